"""Estimates for an A100 on the paper's case, from executing the CUDA module on the CPU. None is a GPU result.

Usage: gpu_estimate.py PTXRUN
"""

import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common import CASES, PAPER, PROGRAM, print_header, print_row, run

MULTIPROCESSORS = 108
HERTZ = 1.41e9
# `dsml bench` starts with this many, and takes no more where they are slow.
SAMPLES = 16
KINDS = [(sampler, gradient) for sampler in ("exact", "lowrank") for gradient in (False, True)]
SEEDS = range(1, 6)
WIDTH = 16
WARP = 32
COUNTERS = ("path_cycles", "estimated_seconds", "barriers", "warp_instructions", "dram_bytes")
REQUESTS = PROGRAM.with_name("dsml_requests")


@dataclass
class Speed:
    rate: float
    latency: float

    def seconds(self, samples: int) -> float:
        return max(self.latency, samples / self.rate)


def show(kind: tuple[str, bool], launch: dict[str, Any], samples: int, side_by_side: int) -> Speed:
    """One multiprocessor has run all the samples, so many at a time in each block."""
    latency = launch["path_cycles"] * side_by_side / samples / HERTZ
    speed = Speed(samples * MULTIPROCESSORS / launch["estimated_seconds"], latency)
    counts = (launch[name] // samples for name in ("barriers", "warp_instructions"))
    figures = (f"{launch['dram_bytes'] / samples / 1e6:.3f}", f"{1e3 * latency:.1f}", f"{speed.rate:.0f}")
    print_row(*kind, *counts, *figures, launch["estimated_limit"])
    return speed


def estimate_speeds(ptxrun: str) -> dict[tuple[str, bool], Speed]:
    with tempfile.TemporaryDirectory() as folder:
        stats, design = Path(folder, "stats.json"), CASES / "paper" / "best.csv"
        launcher = [ptxrun, "--sms", "1", "--stats", str(stats)]

        def launches_of(name: str) -> list[Any]:
            return [launch for launch in json.loads(stats.read_text())["launches"] if name in launch["kernel"]]

        run("bench", PAPER, "--design", design, "--backend", "cuda", "--time-limit", 1e-3, launcher=launcher)
        launches, in_worlds = launches_of("_samples")[-len(KINDS) :], []
        for wish in ("outcomes", "gradient"):
            rollouts = int(subprocess.check_output([*launcher, str(REQUESTS), str(PAPER), str(design), wish]))
            # One request may take several launches.
            parts = launches_of("_worlds")
            in_worlds.append(parts[0] | {name: sum(part[name] for part in parts) for name in COUNTERS})
    print_header("sampler", "gradient", "barriers", "warp instructions", "MB", "ms for one", "samples/s", "limit")
    speeds = {kind: show(kind, launch, SAMPLES, 1) for kind, launch in zip(KINDS, launches, strict=True)}
    for gradient, launch in zip((False, True), in_worlds, strict=True):
        speeds["worlds", gradient] = show(("worlds", gradient), launch, rollouts, WARP)
    return speeds


def main() -> None:
    speeds = estimate_speeds(str(Path(sys.argv[1]).resolve()))
    print_header("seed", "N", "requests", "samples", "estimated seconds of a whole select's requests")
    prices = []
    for seed in SEEDS:
        command = [str(REQUESTS), str(PAPER), str(seed), str(WIDTH)]
        *requests, end = map(json.loads, subprocess.check_output(command, text=True).splitlines())
        prices.append(sum(speeds[one["sampler"], one["gradient"]].seconds(one["samples"]) for one in requests))
        print_row(seed, end["points"], len(requests), sum(one["samples"] for one in requests), f"{prices[-1]:.2f}")
    print(f"\nMedian: {statistics.median(prices):.2f} s, estimated.")


if __name__ == "__main__":
    main()
