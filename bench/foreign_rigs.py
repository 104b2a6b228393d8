"""Campaigns on other people's simulators. Usage: foreign_rigs.py FOLDER [SEEDS] [NAME...]

Each folder in FOLDER has a problem.toml, and a rig.py with a class Rig. None of them is part of dsml.
"""

import runpy
import sys
import time
from pathlib import Path

import dsml
from common import print_header, print_row


def main() -> None:
    print_header("rig", "seed", "status", "runs", "unsafe", "successes of 100", "seconds")
    for path in sorted(Path(sys.argv[1]).glob("*/rig.py")):
        if sys.argv[3:] and path.parent.name not in sys.argv[3:]:
            continue
        for seed in range(1, 1 + (int(sys.argv[2]) if sys.argv[2:] else 5)):
            start = time.perf_counter()
            rig = runpy.run_path(str(path))["Rig"]()
            found = dsml.campaign(path.with_name("problem.toml"), rig=rig, seed=seed, samples=100)
            counts = found["measurements"], found["unsafe_runs"], found["simulated"]["successes"]
            print_row(path.parent.name, seed, found["status"], *counts, f"{time.perf_counter() - start:.0f}")
            for doubt in found["doubts"]:
                print(doubt, file=sys.stderr)


if __name__ == "__main__":
    main()
