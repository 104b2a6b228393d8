"""Fits an SE kernel to 1,000 rows with dsml and with scikit-learn, each on all cores."""

import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from common import print_header, print_row, run, write_table

ROWS = 1000


def main() -> None:
    print_header("features", "dsml s", "scikit-learn s", "ratio", "dsml NLML", "scikit-learn NLML")
    for features in (2, 4):
        rng = np.random.default_rng(features)
        points = rng.uniform(-3, 3, (ROWS, features))
        targets = np.sin(2 * points[:, 0]) * np.cos(points[:, 1:].mean(axis=1)) + rng.normal(0, 0.05, ROWS)
        names = [f"u{index}" for index in range(features)]
        with tempfile.TemporaryDirectory() as folder:
            write_table(Path(folder, "data.csv"), [*names, "y_next"], np.column_stack([points, targets]).tolist())
            state = f'{{ name = "y", known = "0", gp = {{ features = {names}, kernel = "se" }} }}'
            Path(folder, "p.toml").write_text(f'inputs = {names}\nstate = [{state}]\ndata.files = ["data.csv"]')
            ours = run("fit", Path(folder, "p.toml"), "--model", "fitted")
        # One start and no checks, where dsml's time has several starts, its checks and reading the file.
        start = time.perf_counter()
        theirs = GaussianProcessRegressor(ConstantKernel() * RBF(np.ones(features)) + WhiteKernel()).fit(
            points, targets
        )
        seconds = time.perf_counter() - start
        likelihoods = ours.result["states"][0]["nlml"], -theirs.log_marginal_likelihood_value_
        print_row(
            features,
            f"{ours.seconds:.2f}",
            f"{seconds:.2f}",
            f"{seconds / ours.seconds:.1f}",
            *(f"{value:.3f}" for value in likelihoods),
        )


if __name__ == "__main__":
    main()
