"""Success on the true plant after `dsml campaign`, over ten draws of the earlier data, by kernel.

Usage: campaigns.py [paper|coupled|friction ...]
"""

import math
import random
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import draw_paper, print_header, print_row, run, write_table

NOISE = 0.01
ROWS = 40


@dataclass
class Plant:
    """A mass whose speed has an unknown term that does not split into parts of q and of v."""

    truth: str
    unknown: Callable[[float, float], float]

    def draw(self, folder: Path, seed: int, kernel: str) -> Path:
        rng = random.Random(seed)
        points = [(rng.uniform(-2, 2), rng.uniform(-2, 2)) for _ in range(ROWS)]
        rows = [(q, v, 0, v + self.unknown(q, v) + rng.gauss(0, NOISE)) for q, v in points]
        write_table(folder / "prior.csv", ["q", "v", "u", "v_next"], rows)
        path = folder / "problem.toml"
        path.write_text(f"""
inputs = ["u"]
define."speed(t)" = "1.2*sin(t/5)"
data.files = ["prior.csv"]
design = {{ delta = 0.02, bounds = {{ q = [-2, 2], v = [-2, 2] }} }}
[[state]]
name = "q"
known = "q + 0.2*v"
[[state]]
name = "v"
known = "v + u"
truth = "{self.truth}"
noise_std = {NOISE}
gp = {{ features = ["q", "v"], kernel = "{kernel}" }}
[[task]]
name = "swing"
horizon = 32
initial = {{ q = -1.2, v = 0 }}
control.u = "speed(t + 1) - v - mean_v(q, v)"
require = ["abs(v - speed(t)) <= 0.08"]
""")
        return path


PLANTS: dict[str, Callable[[Path, int, str], Path]] = {
    "paper": draw_paper,
    "coupled": Plant(
        "0.4*sin(1.5*q*v) - 0.2*v*cos(q)", lambda q, v: 0.4 * math.sin(1.5 * q * v) - 0.2 * v * math.cos(q)
    ).draw,
    "friction": Plant(
        "-(0.2 + 0.1*cos(2*q))*clamp(v/0.15, -1, 1)",
        lambda q, v: -(0.2 + 0.1 * math.cos(2 * q)) * max(-1, min(1, v / 0.15)),
    ).draw,
}


def main() -> None:
    print_header(
        "plant", "kernel", "draws at 0.95 or more", "of the others, warned", "measurements", "success on the true plant"
    )
    for name in sys.argv[1:] or PLANTS:
        for kernel in ("auto", "se"):
            results = []
            for seed in range(10):
                with tempfile.TemporaryDirectory() as folder:
                    results.append(run("campaign", PLANTS[name](Path(folder), seed, kernel), "--samples", 1000).result)
            failed = [result for result in results if result["simulated"]["probability"] < 0.95]
            warned = sum(bool(result["warnings"]) or result["status"] != "certified" for result in failed)
            counts = [result["measurements"] for result in results]
            successes = " ".join(f"{result['simulated']['probability']:.2f}" for result in results)
            print_row(
                name,
                kernel,
                10 - len(failed),
                f"{warned} of {len(failed)}",
                f"{min(counts)} to {max(counts)}",
                successes,
            )


if __name__ == "__main__":
    main()
