"""dsml beside the Python tools on the paper's case: one core, double precision, one run."""

import math
import os
import sys
import time
import warnings

import numpy as np
import torch

import peer_case as case
import peer_jax
import peer_torch
from common import CASES, PAPER, print_header, print_row, run

KNOWN_WITH_TWO = 0.63
# Each peer, the sampler it is held against, the batch sizes it may choose from, and samples for its check.
PEERS = {
    "PyTorch, incremental": (peer_torch.as_peer(peer_torch.incremental), "exact", (8, 32), 384),
    "JAX, incremental": (peer_jax.incremental, "exact", (2,), 384),
    "GPyTorch, fantasy models": (peer_torch.as_peer(peer_torch.fantasies), "exact", (4,), 48),
    "BoTorch, pathwise": (peer_torch.as_peer(peer_torch.pathwise), "lowrank", (16, 64), 384),
}


def milliseconds(peer: case.Peer, batch: int, gradient: bool) -> float:
    """For one sample: the fastest call. JAX's first one compiles, so it never stands alone."""
    times: list[float] = []
    while len(times) < (3 if peer is peer_jax.incremental else 1) or sum(times) < 3:
        start = time.perf_counter()
        peer(case.design("best.csv"), batch, gradient)
        times.append(time.perf_counter() - start)
    return 1000 * min(times) / batch


def main() -> None:
    if len(os.sched_getaffinity(0)) > 1:
        # The libraries size their thread pools as they load, so start again on one core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"JAX_PLATFORMS": "cpu"})
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    print_header(
        "peer", "success with two.csv (0.63)", "ms a sample", "dsml is faster by", "with gradient", "dsml is faster by"
    )
    for name, (peer, sampler, batches, samples) in PEERS.items():
        found = np.mean([peer(case.design("two.csv"), batches[-1], False) for _ in range(samples // batches[-1])])
        error = math.sqrt(KNOWN_WITH_TWO * (1 - KNOWN_WITH_TWO) / samples)
        if sampler == "exact" and abs(found - KNOWN_WITH_TWO) > 4 * error:
            raise SystemExit(f"{name} gives {found:.3f}, so its time means nothing")
        ours = run(
            "bench", PAPER, "--design", CASES / "paper/best.csv", "--sampler", sampler, "--backend", "cpu"
        ).result
        cells = []
        for timing in ours["timings"]:
            theirs = min(milliseconds(peer, batch, timing["gradient"]) for batch in batches)
            cells += [f"{theirs:.1f}", f"{theirs * timing['samples_per_second'] / 1000:.1f} ({sampler})"]
        print_row(name, f"{found:.2f} ± {error:.2f}", *cells)


if __name__ == "__main__":
    main()
