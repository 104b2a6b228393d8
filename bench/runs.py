"""Designs of runs: their cost beside the baselines', campaigns on the true plants, and what a run's steps cost.

Usage: runs.py [compare] [campaigns] [speed]
"""

import re
import sys
import tempfile
from pathlib import Path

from common import CASES, PAPER, ROOT, print_header, print_row, run

SEEDS = range(1, 6)
METHODS = ["dsml", "integrated-variance", "random", "repeated-task"]

TANK = """
inputs = ["pump"]
step = 1
state = [{ name = "h", rate = "pump - outflow" }]
[[unknown]]
name = "outflow"
truth = "0.3*sqrt(abs(h) + 0.05)"
noise_std = 0.004
gp = { features = ["h"], kernel = "matern52", lengthscales = [1], signal_std = 0.25 }
[[task]]
name = "fill"
horizon = 20
initial = { h = 0.3 }
control.pump = "0.08 + mean_outflow(h) + 0.5*(0.3 + 0.08*t - h)"
require = ["abs(h - 0.3 - 0.08*t) <= 0.035"]
[[experiment]]
name = "hold"
horizon = 8
parameters = { level = [0.2, 2.4] }
initial = { h = 0.3 }
control.pump = "clamp(0.5*(level - h) + 0.2, -1, 1)"
require = ["h <= 3.2"]
cost = "1 + level"
[design]
delta = 0.05
"""

SPRING = """
inputs = ["force"]
step = 0.1
state = [{ name = "x", rate = "v" }, { name = "v", rate = "force - load" }]
[[unknown]]
name = "load"
truth = "0.8*x + 0.5*x^3 + 0.3*v"
noise_std = 0.02
gp = { features = ["x", "v"], kernel = "se", lengthscales = [1, 4], signal_std = 1.2 }
[[task]]
name = "swing"
horizon = 30
initial = { x = 0, v = 1.5 }
control.force = "-2.25*sin(0.15*t + 0.075) + 4*(sin(0.15*t) - x) + 3*(1.5*cos(0.15*t) - v) + mean_load(x, v)"
require = ["abs(x - sin(0.15*t)) <= 0.03"]
[[experiment]]
name = "step"
horizon = 10
parameters = { goal = [-1.6, 1.6] }
initial = { x = 0, v = 0 }
control.force = "9*(goal - x) - 5*v"
require = ["abs(x) <= 1.7"]
[[experiment]]
name = "sine"
horizon = 30
parameters = { size = [0, 2], period = [15, 60] }
initial = { x = 0, v = 0 }
control.force = "9*(size*sin(2*pi*t/period) - x) - 5*v"
require = ["abs(x) <= 1.7"]
cost = 2.5
[design]
delta = 0.05
"""


def plants(folder: Path) -> dict[str, Path]:
    (folder / "tank.toml").write_text(TANK)
    (folder / "spring.toml").write_text(SPRING)
    return {
        "carriage": CASES / "runs" / "problem.toml",
        "shaker": CASES / "shaker" / "problem.toml",
        "tank": folder / "tank.toml",
        "spring": folder / "spring.toml",
        "reactor": ROOT / "examples" / "reactor" / "problem.toml",
        "heater": ROOT / "examples" / "heater" / "problem.toml",
    }


def compare(folder: Path) -> None:
    print_header("plant", *METHODS)
    for name, problem in plants(folder).items():
        costs: dict[str, list[str]] = {method: [] for method in METHODS}
        for seed in SEEDS:
            for method in run("compare", problem, "--seed", seed).result["methods"]:
                costs[method["name"]].append("-" if method["cost"] is None else f"{method['cost']:.3g}")
        print_row(name, *(", ".join(values) for values in costs.values()))


def campaigns(folder: Path) -> None:
    print_header("plant", "certified", "runs", "broke a limit", "success on the true plant")
    for name, problem in plants(folder).items():
        # A campaign's rounds take the seeds that follow its own.
        found = [run("campaign", problem, "--seed", 100 * seed, "--samples", 2000).result for seed in SEEDS]
        print_row(
            name,
            sum(entry["status"] == "certified" for entry in found),
            ", ".join(str(entry["measurements"]) for entry in found),
            sum(entry["unsafe_runs"] for entry in found),
            ", ".join(f"{entry['simulated']['probability']:.2f}" for entry in found),
        )


def speed(folder: Path) -> None:
    """The paper's third task, left out, as a task, and as a run."""
    head, first, second, last = (
        PAPER.read_text().replace("prior.csv", str(PAPER.with_name("prior.csv"))).split("[[task]]")
    )
    base = "[[task]]".join([head, first, second])
    third = last[: last.index("[design]")]
    (folder / "run.csv").write_text("experiment\nthird\n")
    forms = {
        "without": (base, []),
        "task": (f"{base}[[task]]{third}", []),
        "run": (
            base + "[[experiment]]" + re.sub(r'name = ".*"', 'name = "third"', third),
            ["--design", folder / "run.csv"],
        ),
    }
    seconds = dict.fromkeys(forms, float("inf"))
    for _ in range(3):
        for name, (text, flags) in forms.items():
            (folder / "p.toml").write_text(text)
            taken = run("evaluate", folder / "p.toml", "--samples", 1500, *flags).seconds
            seconds[name] = min(seconds[name], taken)
    print_header("", "ratio")
    ratio = (seconds["run"] - seconds["without"]) / (seconds["task"] - seconds["without"])
    print_row("what a run of 100 steps adds, over what such a task does", f"{ratio:.2f}")
    ratio = run("select", CASES / "runs" / "problem.toml").seconds / run("select", PAPER).seconds
    print_row("select on the carriage, over select on the paper's case", f"{ratio:.2f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (compare, campaigns, speed):
            if len(sys.argv) == 1 or part.__name__ in sys.argv:
                part(Path(folder))


if __name__ == "__main__":
    main()
