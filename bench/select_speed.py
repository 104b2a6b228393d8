"""How long `select` takes on the paper's example, with DGEMM's rate on the same two cores between the runs."""

import statistics
import time

import numpy as np
from threadpoolctl import threadpool_limits

from common import PAPER, print_header, print_row, run

SEEDS = range(1, 16)
THREADS = 2
SIZE = 1024


def gflops_per_core() -> float:
    """Sustained for a second, as `select` is, and not the best moment."""
    matrix = np.full((SIZE, SIZE), 0.5)
    product = np.empty_like(matrix)
    count, start = 0, time.perf_counter()
    with threadpool_limits(THREADS):
        while (seconds := time.perf_counter() - start) < 1:
            np.matmul(matrix, matrix, out=product)
            count += 1
    # OpenBLAS's threads spin for a while after their work.
    time.sleep(0.3)
    return 2 * SIZE**3 * count / seconds / THREADS / 1e9


def main() -> None:
    print_header("seed", "status", "N", "certificate samples", "seconds", "DGEMM GFLOP/s a core")
    times, rates = [], []
    for seed in SEEDS:
        rates.append(gflops_per_core())
        done = run("select", PAPER, "--model", "fitted", "--seed", seed, "--threads", THREADS)
        times.append(done.seconds)
        outcome = (done.result["status"], done.result["n"], done.result["certificate"]["samples"])
        print_row(seed, *outcome, f"{done.seconds:.1f}", f"{rates[-1]:.1f}")
    print(f"\nMedian: {statistics.median(times):.1f} s, on cores that did {statistics.median(rates):.1f} GFLOP/s.")


if __name__ == "__main__":
    main()
