"""A step of `dsml.controller`, beside scikit-learn's `predict` for one point of one of its two GPs."""

import timeit

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import dsml
from common import PAPER, print_header, print_row


def main() -> None:
    model = dsml.fit(PAPER)["states"][0]
    table = np.genfromtxt(PAPER.with_name("prior.csv"), delimiter=",", names=True)
    kernel = model["gp"]["signal_std"] ** 2 * RBF(model["gp"]["lengthscales"])
    peer = GaussianProcessRegressor(kernel, alpha=model["noise_std"] ** 2, optimizer=None)
    peer.fit(np.column_stack([table["x1"], table["x2"]]), table["x1_next"] - table["u1"])
    point, readings = np.array([[0.3, -0.2]]), {"x1": 0.3, "x2": -0.2}
    gap = dsml.predict(PAPER, [readings])["states"][0]["mean"][0] - peer.predict(point)[0]
    controller = dsml.controller(PAPER, dsml.check(PAPER)["tasks"][0])
    ours, theirs = (
        min(timeit.repeat(call, number=1000, repeat=5)) * 1000
        for call in (lambda: controller.step(readings), lambda: peer.predict(point))
    )
    print_header("dsml, µs", "scikit-learn, µs", "ratio", "gap between the means")
    print_row(f"{ours:.2f}", f"{theirs:.0f}", f"{theirs / ours:.0f}", f"{abs(gap):.1g}")


if __name__ == "__main__":
    main()
