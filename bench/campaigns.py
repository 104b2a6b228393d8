"""Success on the true plant after `dsml campaign`, under plausible kernels and under the fitted one.

Usage: campaigns.py [--seeds N] [PLANT ...]
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from os import cpu_count
from pathlib import Path

from common import print_header, print_row, run
from plants import HELD_OUT, LOGS, PLANTS, Case

MODELS = ("plausible", "fitted")
ENOUGH = 0.95


@dataclass
class Outcome:
    certified: bool
    success: float
    measurements: int
    warned: bool
    seconds: float

    @property
    def holds(self) -> bool:
        return self.certified and self.success >= ENOUGH

    def __str__(self) -> str:
        return f"{self.success:.2f} ({self.measurements}{'' if self.certified else ', not certified'})"


def play(case: Case, model: str) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        done = run("campaign", case.write(Path(folder)), "--model", model, "--samples", 2000, "--threads", 1)
    result = done.result
    success = result["simulated"]["probability"]
    certified = result["status"] == "certified"
    return Outcome(certified, success, result["measurements"], bool(result["warnings"]), done.seconds)


def play_all(plants: dict[str, str], seeds: int) -> dict[str, list[Outcome]]:
    print_header("plant", "model", *(f"{log} log: true success (measurements)" for log in LOGS))
    outcomes: dict[str, list[Outcome]] = {model: [] for model in MODELS}
    with ThreadPoolExecutor(cpu_count()) as pool:
        rows = {
            (name, model): [[pool.submit(play, Case(truth, log, seed), model) for seed in range(seeds)] for log in LOGS]
            for name, truth in plants.items()
            for model in MODELS
        }
        for (name, model), cells in rows.items():
            print_row(name, model, *(", ".join(str(job.result()) for job in cell) for cell in cells))
            outcomes[model] += [job.result() for cell in cells for job in cell]
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("plants", nargs="*")
    given = parser.parse_args()
    groups = {}
    for title, plants in (("used while choosing the priors", PLANTS), ("held out", HELD_OUT)):
        if chosen := {name: truth for name, truth in plants.items() if name in (given.plants or plants)}:
            groups[title] = play_all(chosen, given.seeds)

    print_header("plants", "model", f"certified and at {ENOUGH}", "measurements", "with a warning", "seconds of a core")
    for title, outcomes in groups.items():
        for model, results in outcomes.items():
            print_row(
                title,
                model,
                f"{sum(result.holds for result in results)} of {len(results)}",
                sum(result.measurements for result in results),
                sum(result.warned for result in results),
                round(sum(result.seconds for result in results)),
            )


if __name__ == "__main__":
    main()
