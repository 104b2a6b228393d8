"""Fits a model to one log of the TCLab board and predicts the other. Usage: tclab.py FOLDER

The logs are APMonitor's (github.com/APMonitor/arduino, Apache 2.0), and are not part of dsml.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from common import print_header, print_row, run, write_table

STEP = 9
HEADERS = {"steps_1s.txt": (" (%)", " (degC)"), "random_steps_3s.txt": ("", "")}
FEATURES = ["y1", "y2", "p1", "p2", "q1", "q2"]


def problem(log: Path) -> str:
    percent, degrees = HEADERS[log.name]
    text = 'inputs = ["q1", "q2"]\n'
    columns = []
    for own, other in ((1, 2), (2, 1)):
        features = [f"y{own}", f"p{own}", f"q{own}", f"y{other}"]
        # The sensor lags its heater, so the step before is a state too.
        text += f'[[state]]\nname = "y{own}"\nknown = "y{own}"\ngp = {{ features = {features} }}\n'
        text += f'[[state]]\nname = "p{own}"\nknown = "y{own}"\n'
        header = f'"Temperature {own}{degrees}"'
        columns.append(
            f'q{own} = "Heater {own}{percent}", y{own} = {header}, p{own} = {{ column = {header}, lag = 1 }}'
        )
    return (
        text + f'[data]\nfiles = ["{log}"]\ntime = "Time (sec)"\nstep = {STEP}\ncolumns = {{ {", ".join(columns)} }}\n'
    )


def transitions(log: Path) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The features at each step, and the change of both temperatures over it."""
    table = np.loadtxt(log, delimiter=",", skiprows=1)
    times = table[:, 0]
    grid = np.arange(times[0], times[-1], STEP)
    levels = np.column_stack([np.interp(grid, times, table[:, column]) for column in (3, 4)])
    energies = [np.interp(grid, times, np.r_[0, np.cumsum(table[:-1, column] * np.diff(times))]) for column in (1, 2)]
    heats = np.diff(np.column_stack(energies), axis=0) / STEP
    return np.hstack([levels[1:-1], levels[:-2], heats[1:]]), np.diff(levels, axis=0)[1:]


def main() -> None:
    first, second = (Path(sys.argv[1]).resolve() / name for name in HEADERS)
    print_header("fitted on", "state", "kernel", "RMS error, °C", "RMS of no change", "95% coverage", "warnings")
    for train, test in ((first, second), (second, first)):
        points, changes = transitions(test)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "p.toml").write_text(problem(train))
            models = [state for state in run("fit", Path(folder, "p.toml")).result["states"] if state["gp"]]
            found = run(
                "predict",
                Path(folder, "p.toml"),
                "--at",
                write_table(Path(folder, "at.csv"), FEATURES, points.tolist()),
            ).result
        for model, state, change in zip(models, found["states"], changes.T, strict=True):
            error = change - state["mean"]
            coverage = np.mean(np.abs(error) <= 1.96 * np.hypot(state["std"], model["noise_std"]))
            sizes = (f"{np.sqrt(np.mean(values**2)):.2f}" for values in (error, change))
            warnings = sum(warning.startswith(state["name"]) for warning in found["warnings"])
            print_row(train.name, state["name"], model["ranking"][0]["kernel"], *sizes, f"{coverage:.0%}", warnings)


if __name__ == "__main__":
    main()
