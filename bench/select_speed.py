"""How long `select` takes on the paper's example, in turn with another build of dsml if one is named.

Usage: select_speed.py [OTHER_PROGRAM]
"""

import statistics
import sys
from pathlib import Path

from common import PAPER, PROGRAM, print_header, print_row, run

SEEDS = range(1, 16)


def main() -> None:
    programs = [PROGRAM, *(Path(word).resolve() for word in sys.argv[1:])]
    print_header("seed", *(f"{program}: status, N, certificate samples, seconds" for program in programs))
    times = []
    for seed in SEEDS:
        flags = ("--seed", seed, "--threads", 2, "--backend", "cpu")
        runs = [run("select", PAPER, *flags, program=program) for program in programs]
        times.append([done.seconds for done in runs])
        outcomes = [(done.result, done.seconds) for done in runs]
        print_row(
            seed,
            *(f"{one['status']}, {one['n']}, {one['certificate']['samples']}, {time:.1f}" for one, time in outcomes),
        )
    for name, summary in (("median", statistics.median), ("longest", max)):
        print_row(name, *(f"{summary(column):.1f}" for column in zip(*times, strict=True)))


if __name__ == "__main__":
    main()
