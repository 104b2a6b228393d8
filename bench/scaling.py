"""Time and peak memory as samples, horizon, rows and states grow."""

import math
import random
import shutil
import tempfile
from pathlib import Path

from common import CASES, PAPER, draw_paper, print_header, print_row, run, write_table

BEST = ("--design", CASES / "paper" / "best.csv")


def show(label: str, *words: object) -> None:
    done = run(*words)
    outcome = f"{done.result['status']}, N = {done.result['n']}" if "status" in done.result else ""
    print_row(label, f"{done.seconds:.1f}", f"{done.megabytes:.0f}", outcome)


def with_horizon(folder: Path, horizon: int) -> Path:
    shutil.copy(PAPER.parent / "prior.csv", folder)
    (folder / "problem.toml").write_text(PAPER.read_text().replace("horizon = 100", f"horizon = {horizon}"))
    return folder / "problem.toml"


def ring(folder: Path, states: int) -> Path:
    """Each state has its own GP, of itself and its neighbour."""
    rng = random.Random(0)
    names = [f"x{index}" for index in range(states)]
    pairs = list(zip(names, names[1:] + names[:1], strict=True))
    points = [[rng.uniform(-2, 2) for _ in names] for _ in range(30)]
    rows = [
        x
        + [0] * states
        + [math.sin(a) * math.cos(b) + rng.gauss(0, 0.02) for a, b in zip(x, x[1:] + x[:1], strict=True)]
        for x in points
    ]
    write_table(folder / "ring.csv", names + [f"u{name}" for name in names] + [f"{name}_next" for name in names], rows)
    text = f'inputs = {[f"u{name}" for name in names]}\ndata.files = ["ring.csv"]\n[design]\ndelta = 0.05\n'
    text += "".join(f"bounds.{name} = [-2, 2]\n" for name in names)
    for name, other in pairs:
        text += f'[[state]]\nname = "{name}"\nknown = "u{name}"\nnoise_std = 0.02\n'
        text += (
            f'gp = {{ features = ["{name}", "{other}"], kernel = "se", lengthscales = [1.3, 1.3], signal_std = 0.7 }}\n'
        )
    text += '[[task]]\nname = "wave"\nhorizon = 50\n'
    for index, (name, other) in enumerate(pairs):
        text += f"initial.{name} = {math.sin(index)}\n"
        text += f'control.u{name} = "sin((t + 1)/8 + {index}) - mean_{name}({name}, {other})"\n'
    text += f"require = {[f'abs({name} - sin(t/8 + {index})) <= 0.13' for index, name in enumerate(names)]}\n"
    (folder / "ring.toml").write_text(text)
    return folder / "ring.toml"


def main() -> None:
    print_header("run", "seconds", "peak MB", "outcome")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for samples in (1000, 10_000):
            show(f"evaluate paper, exact, {samples} samples", "evaluate", PAPER, *BEST, "--samples", samples)
        for horizon in (100, 1000, 10_000):
            flags = ("--sampler", "lowrank", "--samples", 1000)
            show(
                f"evaluate paper, lowrank, 1000 samples, horizon {horizon}",
                "evaluate",
                with_horizon(folder, horizon),
                *BEST,
                *flags,
            )
        for rows in (2000, 20_000):
            show(
                f"fit and select paper, SE, {rows} rows",
                "select",
                draw_paper(folder, 0, "se", rows),
                "--model",
                "fitted",
            )
        for states in (3, 12):
            show(f"evaluate a ring of {states} states, exact, 10000 samples", "evaluate", ring(folder, states))
        show("select a ring of 12 states", "select", ring(folder, 12))


if __name__ == "__main__":
    main()
