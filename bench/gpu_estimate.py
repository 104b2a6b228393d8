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

from common import CASES, PAPER, PROGRAM, print_header, print_row, run

MULTIPROCESSORS = 108
HERTZ = 1.41e9
# `dsml bench` starts with this many, and takes no more where they are slow.
SAMPLES = 16
KINDS = [(sampler, gradient) for sampler in ("exact", "lowrank") for gradient in (False, True)]
SEEDS = range(1, 6)
WIDTH = 16


@dataclass
class Speed:
    rate: float
    latency: float

    def seconds(self, samples: int) -> float:
        return max(self.latency, samples / self.rate)


def estimate_speeds(ptxrun: str) -> dict[tuple[str, bool], Speed]:
    with tempfile.TemporaryDirectory() as folder:
        stats = Path(folder, "stats.json")
        flags = ["--design", CASES / "paper" / "best.csv", "--backend", "cuda", "--time-limit", 1e-3]
        run("bench", PAPER, *flags, launcher=[ptxrun, "--sms", "1", "--stats", str(stats)])
        launches = [launch for launch in json.loads(stats.read_text())["launches"] if "_samples" in launch["kernel"]]
    print_header("sampler", "gradient", "barriers", "warp instructions", "MB", "ms for one", "samples/s", "limit")
    speeds = {}
    for kind, launch in zip(KINDS, launches[-len(KINDS) :], strict=True):
        speed = Speed(SAMPLES * MULTIPROCESSORS / launch["estimated_seconds"], launch["path_cycles"] / SAMPLES / HERTZ)
        counts = (launch[name] // SAMPLES for name in ("barriers", "warp_instructions"))
        figures = (f"{launch['dram_bytes'] / SAMPLES / 1e6:.2f}", f"{1e3 * speed.latency:.1f}", f"{speed.rate:.0f}")
        print_row(*kind, *counts, *figures, launch["estimated_limit"])
        speeds[kind] = speed
    return speeds


def main() -> None:
    speeds = estimate_speeds(str(Path(sys.argv[1]).resolve()))
    print_header("seed", "N", "requests", "samples", "estimated seconds of a whole select's requests")
    prices = []
    for seed in SEEDS:
        command = [str(PROGRAM.with_name("dsml_requests")), str(PAPER), str(seed), str(WIDTH)]
        *requests, end = map(json.loads, subprocess.check_output(command, text=True).splitlines())
        prices.append(sum(speeds[one["sampler"], one["gradient"]].seconds(one["samples"]) for one in requests))
        print_row(seed, end["points"], len(requests), sum(one["samples"] for one in requests), f"{prices[-1]:.2f}")
    print(f"\nMedian: {statistics.median(prices):.2f} s, estimated.")


if __name__ == "__main__":
    main()
