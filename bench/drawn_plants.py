"""Campaigns on plants with a hidden state that are drawn from their own priors. Usage: drawn_plants.py [PLANTS]"""

import math
import random
import statistics
import sys
import tempfile
from pathlib import Path

from common import CASES, print_header, print_row, run

PRIORS = {"gain": 0.04, "loss": 0.05, "pace": 0.2}
SPREAD = 0.3
LEAK_SIZE, LEAK_LENGTH = 0.2, 20
WAVES = 40
QUICK = ("--effort", 0.3, "--threads", 1)


def draw_leak(rng: random.Random) -> str:
    """A draw from the SE kernel, by random Fourier features."""
    size = LEAK_SIZE * math.sqrt(2 / WAVES)
    return " + ".join(
        f"{size * rng.gauss(0, 1):.6f}*cos({rng.gauss(0, 1 / LEAK_LENGTH):.6f}*core + {rng.uniform(0, math.tau):.6f})"
        for _ in range(WAVES)
    )


def draw_oven(rng: random.Random, has_leak: bool) -> tuple[str, dict[str, float]]:
    # Wider limits than the case's own, so that a campaign takes a few runs and not ten.
    text = (CASES / "oven" / "problem.toml").read_text().replace("<= 60", "<= 90").replace('<= 1"', '<= 1.5"')
    truths = {name: median * math.exp(rng.gauss(0, SPREAD)) for name, median in PRIORS.items()}
    for name, truth in truths.items():
        text = text.replace(f'name = "{name}",', f'name = "{name}", truth = {truth},')
    if has_leak:
        text = text.replace('(core - 20)"', '(core - 20) - leak"').replace("20*loss/", "(20*loss + mean_leak(40))/")
        text += f"""
[[unknown]]
name = "leak"
noise_std = 0.01
truth = "{draw_leak(rng)}"
gp = {{ features = ["core"], kernel = "se", lengthscales = [{LEAK_LENGTH}], signal_std = {LEAK_SIZE} }}
"""
    return text, truths


def mean_and_error(values: list[float]) -> str:
    return f"{statistics.mean(values):.3f} ± {statistics.stdev(values) / math.sqrt(len(values)):.3f}"


def main() -> None:
    plants = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print_header("plants", "intervals that hold the truth", "certified", "their true success", "unsafe runs")
    for has_leak in (False, True):
        held: list[float] = []
        successes: list[float] = []
        unsafe = runs = 0
        for seed in range(plants):
            text, truths = draw_oven(random.Random(seed), has_leak)
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "p.toml").write_text(text)
                found = run("campaign", Path(folder, "p.toml"), "--seed", seed + 1, "--samples", 500, *QUICK).result
            held.append(statistics.mean(p["lower"] <= truths[p["name"]] <= p["upper"] for p in found["parameters"]))
            unsafe += found["unsafe_runs"]
            runs += found["measurements"]
            if found["status"] == "certified":
                successes.append(found["simulated"]["probability"])
        label = "three parameters and a GP" if has_leak else "three parameters"
        print_row(
            label,
            mean_and_error(held),
            f"{len(successes)} of {plants}",
            mean_and_error(successes),
            f"{unsafe} of {runs}",
        )


if __name__ == "__main__":
    main()
