"""The search on frozen worlds, written in JAX for the paper's case alone, beside a whole `dsml select` on one core.

The peer's time leaves out a certificate, which dsml's includes.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import peer_case as case
from common import PAPER, print_header, print_row, run, write_table

Tensor = Any
NODES, EDGE, BOUND = 48, 3.6, 3
TRAINED, SCREENED, PICKED, STARTS, MOST_POINTS = 3000, 5000, 320, 16, 10
PROMISING = 0.0075
SPACING = 2 * EDGE / (NODES - 1)


def draw_worlds(rng: np.random.Generator) -> dict[str, Tensor]:
    """For each GP: tables of g minus its mean given the log, and the covariance of their nodes."""
    line = np.linspace(-EDGE, EDGE, NODES)
    points = np.concatenate([case.POINTS, np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2)])
    logged, count, covariances, tables = len(case.POINTS), TRAINED + SCREENED, [], []
    for lengthscales, variance in zip(case.LENGTHSCALES, case.VARIANCES, strict=True):
        prior = variance * np.exp(-(((points[:, None] - points) / lengthscales) ** 2).sum(-1) / 2)
        solved = np.linalg.solve(prior[:logged, :logged] + case.NOISE_STD**2 * np.eye(logged), prior[:logged, logged:])
        covariances.append(prior[logged:, logged:] - prior[logged:, :logged] @ solved)
        values, vectors = np.linalg.eigh(covariances[-1])
        roots = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-2 * case.NOISE_STD**2].astype("f")
        tables.append(rng.standard_normal((count, roots.shape[1]), "f") @ roots.T)
    return {
        "covariance": jnp.array(covariances, "f"),
        "tables": jnp.array(np.stack(tables, -1)),
        "step_noise": case.NOISE_STD * rng.standard_normal((count, case.TASKS, case.HORIZON, 2), "f"),
        "point_noise": case.NOISE_STD * rng.standard_normal((count, MOST_POINTS, 2), "f"),
    }


def stencil(point: Tensor) -> tuple[Tensor, Tensor]:
    """The 16 nodes around a point, and their weights in cubic interpolation."""
    place = jnp.clip((point + EDGE) / SPACING, 1, NODES - 2.001)
    cell = jnp.floor(place)
    s = place - cell
    weights = (
        jnp.stack([-s * (s - 1) * (s - 2) / 3, (s * s - 1) * (s - 2), -s * (s + 1) * (s - 2), s * (s * s - 1) / 3]) / 2
    )
    nodes = cell.astype(int) + jnp.arange(-1, 3)[:, None]
    return (NODES * nodes[:, None, 0] + nodes[:, 1]).ravel(), jnp.outer(weights[:, 0], weights[:, 1]).ravel()


def find_excesses(design: Tensor, pool: dict[str, Tensor], worlds: Tensor, tasks: Tensor) -> tuple[Tensor, Tensor]:
    """Each pairing's loss, and its worst excess."""
    nodes, weights = jax.vmap(stencil)(design)
    across = jnp.einsum("gpkn,pk->ngp", pool["covariance"][:, nodes], weights)
    own = jnp.einsum("qkgp,qk->gqp", across[nodes], weights) + case.NOISE_STD**2 * jnp.eye(len(design))
    inverse = jnp.linalg.inv(own)

    def roll_out(world: Tensor, task: Tensor) -> tuple[Tensor, Tensor]:
        seen = (
            jnp.einsum("pkg,pk->pg", pool["tables"][world, nodes], weights) + pool["point_noise"][world, : len(design)]
        )
        learnt = jnp.einsum("gqp,pg->gq", inverse, seen)

        def step(state: Tensor, given: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            around, shares = stencil(state)
            error = shares @ (pool["tables"][world, around] - (across[around] * learnt).sum(-1))
            return (moved := given[0] + error + given[1]), moved

        references = jnp.array(case.REFERENCES, "f")[:, task]
        _, path = jax.lax.scan(step, jnp.array(case.START, "f"), (references, pool["step_noise"][world, task]))
        tracking = jnp.linalg.norm(path - references, axis=-1) / case.TUBE - 1
        excess = jnp.where(task < 2, tracking, jnp.abs(path[:, 0]) - 2.5)
        return jnp.log1p(jax.nn.softplus(jax.nn.logsumexp(10 * excess))), excess.max()

    return tuple(jax.vmap(roll_out)(worlds, tasks))


def find_log_loss(design: Tensor, pool: dict[str, Tensor], picks: tuple[Tensor, Tensor, Tensor]) -> Tensor:
    return jnp.log(picks[2] @ find_excesses(design, pool, *picks[:2])[0])


excesses, log_loss, with_slopes = map(jax.jit, (find_excesses, find_log_loss, jax.value_and_grad(find_log_loss)))


def pairings(first: int, count: int) -> tuple[Tensor, Tensor]:
    return np.repeat(np.arange(first, first + count), case.TASKS), np.tile(np.arange(case.TASKS), count)


def descend(design: Tensor, pool: dict[str, Tensor], picks: tuple[Tensor, ...]) -> Tensor:
    def objective(flat: Tensor) -> tuple[float, Tensor]:
        value, slopes = with_slopes(flat.reshape(-1, 2).astype("f"), pool, picks)
        return float(value), np.ravel(slopes).astype(float)

    bounds = [(max(-BOUND, value - 1), min(BOUND, value + 1)) for value in design.ravel()]
    found = minimize(objective, design.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 12})
    return found.x.reshape(-1, 2).astype("f")


def search(seed: int) -> Tensor:
    rng = np.random.default_rng(seed)
    pool, trained = draw_worlds(rng), pairings(0, TRAINED)
    path = np.concatenate([case.REFERENCES[::4].reshape(-1, 2), np.tile(case.START, (8, 1))])

    def pick(design: Tensor) -> tuple[Tensor, ...]:
        losses = np.array(excesses(design, pool, *trained)[0], float)
        chances = (losses + 0.2 * losses.mean()) / (1.2 * losses.sum())
        chosen = rng.choice(len(chances), PICKED, p=chances)
        return trained[0][chosen], trained[1][chosen], (1 / chances[chosen]).astype("f")

    design = np.zeros((0, 2), "f")
    picks = (*(part[:PICKED] for part in trained), np.ones(PICKED, "f"))
    while len(design) < MOST_POINTS:
        starts = [np.vstack([design, rng.normal(rng.choice(path), 0.1)]).astype("f") for _ in range(STARTS)]
        design = min(starts, key=lambda start: float(log_loss(start, pool, picks)))
        for _ in range(2):
            design = descend(design, pool, picks := pick(design))
        worst = np.reshape(excesses(design, pool, *pairings(TRAINED, SCREENED))[1], (SCREENED, -1)).max(1)
        if np.mean(worst > 0) <= PROMISING:
            break
    return design


def main() -> None:
    if len(os.sched_getaffinity(0)) > 1:
        # The libraries size their thread pools as they load, so start again on one core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"JAX_PLATFORMS": "cpu"})
    print_header("seed", "JAX: points", "their success", "seconds", "dsml: points", "their success", "seconds")
    for seed in (1, 2, 3):
        start = time.perf_counter()
        design = search(seed)
        seconds = time.perf_counter() - start
        with tempfile.TemporaryDirectory() as folder:
            path = write_table(Path(folder, "design.csv"), ["x1", "x2"], design.tolist())
            checked = run("evaluate", PAPER, "--design", path, "--samples", 3000).result["probability"]
        ours = run("select", PAPER, "--seed", seed, "--backend", "cpu")
        theirs = (len(design), f"{checked:.4f}", f"{seconds:.1f}" + (", with compiling" if seed == 1 else ""))
        print_row(
            seed, *theirs, ours.result["n"], f"{ours.result['certificate']['probability']:.4f}", f"{ours.seconds:.1f}"
        )


if __name__ == "__main__":
    main()
