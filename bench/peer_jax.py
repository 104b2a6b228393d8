"""The paper's case in JAX: one sample is written out, then vectorised and compiled."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpy.typing import NDArray

import peer_case as case

Tensor = Any

jax.config.update("jax_enable_x64", True)
# A scan needs fixed shapes, so the rollout is cut into scans of growing size.
STEPS_PER_SCAN = 20
_keys = itertools.count()


def covariance(a: Tensor, b: Tensor) -> Tensor:
    squared = sum(
        ((a[:, None, axis] - b[None, :, axis]) / case.LENGTHSCALES[:, axis, None, None]) ** 2 for axis in range(2)
    )
    return case.VARIANCES[:, None, None] * jnp.exp(-squared / 2)


def inverse_factor(matrix: Tensor) -> tuple[Tensor, Tensor]:
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)
    factor = jnp.linalg.cholesky(matrix + case.NOISE_STD**2 * identity)
    return factor, solve_triangular(factor, identity, lower=True)


def excesses(shared: Tensor, whiten: Tensor, normals: Tensor) -> Tensor:
    """Rows of the inverse factor that are not reached yet are zero, and so drop out."""

    def step(carry: tuple[Tensor, ...], given: tuple[Tensor, Tensor]) -> tuple[tuple[Tensor, ...], Tensor]:
        states, visited, whitened, inverse = carry
        row, reference = given
        across = covariance(states, shared) @ whiten.mT
        solved = (covariance(states, visited) - across @ whitened.mT) @ inverse.mT
        factor, corner = inverse_factor(covariance(states, states) - across @ across.mT - solved @ solved.mT)
        band = jax.lax.dynamic_update_slice(-corner @ (solved @ inverse), corner, (0, 0, row))
        error = solved @ normals[:, : len(visited)] + factor @ jax.lax.dynamic_slice_in_dim(normals, row, case.TASKS, 1)
        moved = reference + error[..., 0].T
        put = jax.lax.dynamic_update_slice_in_dim
        return (moved, put(visited, states, row, 0), put(whitened, across, row, 1), put(inverse, band, row, 1)), moved

    carry = (
        jnp.tile(case.START, (case.TASKS, 1)),
        jnp.zeros((0, 2)),
        jnp.zeros((2, 0, len(shared))),
        jnp.zeros((2, 0, 0)),
    )
    parts = []
    more, same = (0, STEPS_PER_SCAN * case.TASKS), (0, 0)
    for first in range(0, case.HORIZON, STEPS_PER_SCAN):
        carry = (
            carry[0],
            jnp.pad(carry[1], (more, same)),
            jnp.pad(carry[2], (same, more, same)),
            jnp.pad(carry[3], (same, more, more)),
        )
        steps = np.arange(first, first + STEPS_PER_SCAN)
        carry, part = jax.lax.scan(step, carry, (steps * case.TASKS, case.REFERENCES[steps]))
        parts.append(part)
    path = jnp.concatenate(parts)
    tracking = jnp.linalg.norm((path - case.REFERENCES)[:, :2], axis=-1) / case.TUBE[:, None] - 1
    return jnp.concatenate([tracking.ravel(), jnp.abs(path[:, 2, 0]) - 2.5])


def loss(locations: Tensor, normals: Tensor) -> tuple[Tensor, Tensor]:
    shared = jnp.concatenate([case.POINTS, locations])
    excess = jax.vmap(excesses, (None, None, 0))(shared, inverse_factor(covariance(shared, shared))[1], normals)
    return jnp.log1p(jax.nn.softplus(jax.nn.logsumexp(10 * excess, 1))).mean(), (excess <= 0).all(1)


forward = jax.jit(loss)
backward = jax.jit(jax.grad(loss, has_aux=True))


def incremental(design: case.Array, samples: int, gradient: bool) -> NDArray[np.bool_]:
    normals = jax.random.normal(jax.random.key(next(_keys)), (samples, 2, case.HORIZON * case.TASKS, 1))
    value, successes = (backward if gradient else forward)(design, normals)
    assert np.isfinite(value).all()
    return np.asarray(successes)
