"""The filter's fit as a log grows, and beside the same fit in CasADi. Both use simulated logs of two cascaded tanks."""

import itertools
import math
import random
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np

from common import Run, print_header, print_row, run, write_table

GUESS, TRUTH = 0.05, (0.045, 0.06, 0.065, 0.035)
FLOW_NOISE, SENSOR_NOISE = 0.002, 0.03
LENGTHSCALE, SIGNAL = 3, 0.005
PARAMETERS = ", ".join(f'{{ name = "k{n}", prior = {{ lognormal = [{GUESS}, 1] }} }}' for n in range(1, 5))
PROBLEM = f"""inputs = ["u"]
define."root(level)" = "sqrt(max(level, 0.01))"
parameter = [{PARAMETERS}]
unknown = [{{ name = "pump", noise_std = {FLOW_NOISE} }}, {{ name = "leak", noise_std = {FLOW_NOISE} }}]
state = [
  {{ name = "upper", hidden = true, known = "upper + 4*(k4*u - k1*root(upper) + pump)" }},
  {{ name = "y", sensor_std = {SENSOR_NOISE}, known = "y + 4*(k2*root(upper) - k3*root(y) + leak)" }},
]
data = {{ files = ["log.csv"], initial = {{ upper = {{ normal = [5, 0.1] }}, y = {{ normal = [5, 0.1] }} }} }}
"""


def with_given_gps(problem: str) -> str:
    for name, axes in (("pump", ["u"]), ("leak", ["upper", "y"])):
        kernel = f'kernel = "se", lengthscales = {[LENGTHSCALE] * len(axes)}, signal_std = {SIGNAL}'
        problem = problem.replace(f'name = "{name}",', f'name = "{name}", gp = {{ features = {axes}, {kernel} }},')
    return problem


def simulate(rows: int) -> list[tuple[float, float]]:
    rng = random.Random(1)
    k1, k2, k3, k4 = TRUTH
    upper = lower = 5.0
    log = []
    for step in range(rows):
        pump = 3 + math.sin(step / 23) + 0.7 * math.sin(step / 7.3)
        log.append((pump, lower + rng.gauss(0, SENSOR_NOISE)))
        lower += 4 * (k2 * math.sqrt(upper) - k3 * math.sqrt(lower) + rng.gauss(0, FLOW_NOISE))
        upper += 4 * (k4 * pump - k1 * math.sqrt(upper) + rng.gauss(0, FLOW_NOISE))
    return log


def fit(rows: int, problem: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        write_table(Path(folder, "log.csv"), ["u", "y"], simulate(rows))
        Path(folder, "p.toml").write_text(problem)
        return run("fit", Path(folder, "p.toml"), "--threads", 1)


def features(point: ca.SX, axes: list[np.ndarray]) -> ca.SX:
    """Those whose weights are standard normal under the GP, from a grid of sites."""
    sites = np.array(list(itertools.product(*axes)))
    gram = np.exp(-np.square(sites[:, None] - sites[None]).sum(2) / (2 * LENGTHSCALE**2)) + 1e-8 * np.eye(len(sites))
    near = ca.vertcat(*(ca.exp(-ca.sumsqr(point - site) / (2 * LENGTHSCALE**2)) for site in sites))
    return ca.SX(SIGNAL * ca.DM(np.linalg.inv(np.linalg.cholesky(gram))) @ near)


def filter_step() -> ca.Function:
    """Takes in a reading, then predicts. Gives the new mean and covariance, and the reading's scaled innovation."""
    carried, row, levels = ca.SX.sym("carried", 6), ca.SX.sym("row", 2), ca.SX.sym("levels", 2)
    of_pump, of_leak = features(row[0], [np.linspace(1, 5, 5)]), features(levels, [np.linspace(1, 10, 5)] * 2)
    scores = ca.SX.sym("scores", 4 + of_pump.numel() + of_leak.numel())
    k, roots = GUESS * ca.exp(scores[:4]), ca.sqrt(ca.fmax(levels, 0.01))
    flows = ca.vertcat(ca.dot(of_pump, scores[4 : -of_leak.numel()]), ca.dot(of_leak, scores[-of_leak.numel() :]))
    moved = levels + 4 * (ca.vertcat(k[3] * row[0] - k[0] * roots[0], k[1] * roots[0] - k[2] * roots[1]) + flows)
    move = ca.Function("move", [levels, row, scores], [moved, ca.jacobian(moved, levels)])
    spread = ca.reshape(carried[2:], 2, 2)
    error, variance = row[1] - carried[1], spread[1, 1] + SENSOR_NOISE**2
    mean, slopes = move(carried[:2] + spread[:, 1] * error / variance, row, scores)
    spread = slopes @ (spread - spread[:, 1] @ spread[1, :] / variance) @ slopes.T + (4 * FLOW_NOISE) ** 2 * np.eye(2)
    return ca.Function("step", [carried, row, scores], [ca.vertcat(mean, ca.vec(spread)), error, variance])


def fit_in_casadi(rows: int) -> tuple[list[float], float]:
    """Gauss-Newton on the innovations, to dsml's tolerance."""
    log = np.array(simulate(rows)).T
    start = time.perf_counter()
    step = filter_step()
    scores = ca.MX.sym("scores", step.size1_in(2))
    _, errors, variances = step.mapaccum(rows)([5, 5, 0.01, 0, 0, 0.01], log, scores)
    linearise = ca.Function("linearise", [scores], [errors.T, variances.T, ca.jacobian(errors.T, scores)])
    best, decrement = np.zeros(scores.numel()), math.inf
    while decrement > 1e-3:
        error, variance, slopes = (part.full() for part in linearise(best))
        pull = -(slopes.T @ (error / variance)).ravel() - best
        move = np.linalg.solve(slopes.T @ (slopes / variance) + np.eye(len(best)), pull)
        best, decrement = best + move, move @ pull
    return [GUESS * math.exp(score) for score in best[:4]], time.perf_counter() - start


def main() -> None:
    ours = fit(1024, with_given_gps(PROBLEM))
    theirs, seconds = fit_in_casadi(1024)
    gap = max(
        4 * abs(found["estimate"] - other) / (found["upper"] - found["lower"])
        for found, other in zip(ours.result["parameters"], theirs, strict=True)
    )
    print_header("dsml, s", "CasADi, s", "ratio", "largest gap, in standard deviations")
    print_row(f"{ours.seconds:.3f}", f"{seconds:.3f}", f"{ours.seconds / seconds:.2f}", f"{gap:.2f}")

    with_gp = PROBLEM.replace('name = "leak",', 'name = "leak", gp.features = ["y"],')
    print_header("model", "rows", "seconds", "MB")
    for label, problem in (("parameters", PROBLEM), ("parameters and a GP", with_gp)):
        for rows in (1000, 10_000, 100_000):
            done = fit(rows, problem)
            print_row(label, rows, f"{done.seconds:.2f}", f"{done.megabytes:.0f}")


if __name__ == "__main__":
    main()
