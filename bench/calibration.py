"""With g drawn from the prior that docs/methods.md states, does a certified design succeed as often as it claims?

Each g is a sum of random cosines. Usage: calibration.py [DRAWS]
"""

import math
import random
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from pathlib import Path

from common import print_header, print_row, run, write_design
from plants import Case

DELTA = 0.1
HALF_WIDTH = 2
# dsml takes this from the log. Here it has to be fixed before there is one.
TYPICAL_AMPLITUDE = 0.03
COSINES = 60
# The spectrum of a Matern kernel is Student's t with these degrees of freedom; that of SE is normal.
FREEDOMS = (3, 5, math.inf)


def amplitude(rng: random.Random) -> float:
    return TYPICAL_AMPLITUDE * math.exp(rng.gauss(0, 2))


def stationary_term(rng: random.Random, features: str) -> list[str]:
    size, freedom = amplitude(rng) * math.sqrt(2 / COSINES), rng.choice(FREEDOMS)
    lengthscales = [0.7 * HALF_WIDTH * math.exp(rng.gauss(0, 1.1)) for _ in features]
    parts = []
    for _ in range(COSINES):
        spread = 1 if math.isinf(freedom) else math.sqrt(freedom / rng.gammavariate(freedom / 2, 2))
        pairs = zip(features, lengthscales, strict=True)
        angle = " + ".join(f"{rng.gauss(0, spread / length):.6f}*{name}" for name, length in pairs)
        parts.append(f"{size * rng.gauss(0, 1):.9f}*cos({angle} + {rng.uniform(0, math.tau):.4f})")
    return parts


def draw_unknown(rng: random.Random) -> str:
    parts = [part for features in ("qv", "q", "v") for part in stationary_term(rng, features)]
    parts += [f"{amplitude(rng) * rng.gauss(0, 1) / HALF_WIDTH:.9f}*{name}" for name in "qv"]
    return " + ".join([*parts, f"{amplitude(rng) * rng.gauss(0, 1):.9f}"])


def trial(seed: int, model: str) -> tuple[float, float] | None:
    """What the certificate claims and what the plant gives, unless there is no certificate."""
    with tempfile.TemporaryDirectory() as folder:
        problem = Case(draw_unknown(random.Random(seed)), "box", seed).write(Path(folder), DELTA, max_points=12)
        flags = ("--model", model, "--threads", 1)
        found = run("select", problem, *flags, "--effort", 0.1).result
        if found["status"] != "certified":
            return None
        design = write_design(Path(folder, "design.csv"), found["locations"])
        return found["certificate"]["lower"], run("simulate", problem, *design, *flags, "--samples", 400).result[
            "probability"
        ]


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 150
    print_header("model", "certified", "mean lower bound", "mean success on the plant")
    for model in ("plausible", "fitted"):
        with ThreadPoolExecutor(cpu_count()) as pool:
            pairs = [pair for pair in pool.map(trial, range(draws), [model] * draws) if pair]
        claims, successes = zip(*pairs, strict=True)
        error = statistics.stdev(successes) / math.sqrt(len(pairs))
        means = (f"{statistics.mean(claims):.3f}", f"{statistics.mean(successes):.3f} ± {error:.3f}")
        print_row(model, f"{len(pairs)} of {draws}", *means)


if __name__ == "__main__":
    main()
