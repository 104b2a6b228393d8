"""The paper's case in PyTorch, GPyTorch and BoTorch. Tensors are by sample, GP, row and feature."""

from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.sampling.pathwise import draw_matheron_paths
from numpy.typing import NDArray

import peer_case as case

Tensor = Any
# From the tasks' states, the error of the controller's mean: g + w - mean, by sample, GP and task.
Step = Callable[[Tensor], Tensor]

torch.set_default_dtype(torch.float64)
torch.set_num_threads(1)
POINTS, TARGETS, LENGTHSCALES, VARIANCES, REFERENCES, TUBE = map(
    torch.tensor, (case.POINTS, case.TARGETS, case.LENGTHSCALES, case.VARIANCES, case.REFERENCES, case.TUBE)
)
NOISE = case.NOISE_STD**2


def as_peer(begin: Callable[[Tensor, int, bool], Step]) -> case.Peer:
    def run(design: case.Array, samples: int, gradient: bool) -> NDArray[np.bool_]:
        locations = torch.tensor(design, requires_grad=gradient)
        with torch.set_grad_enabled(gradient):
            step = begin(locations, samples, gradient)
            states = [torch.tensor(case.START).expand(samples, case.TASKS, 2)]
            for reference in REFERENCES:
                states.append(reference + step(states[-1]).mT)
            path = torch.stack(states[1:], 1)
            tracking = (path - REFERENCES)[:, :, :2].norm(dim=-1) / TUBE[:, None] - 1
            excess = torch.cat([tracking, path[:, :, 2:, 0].abs() - 2.5], -1).flatten(1)
            if gradient:
                torch.nn.functional.softplus((10 * excess).logsumexp(1)).log1p().mean().backward()
                assert locations.grad.isfinite().all() and locations.grad.any()
        return np.asarray((excess <= 0).all(1))

    return run


def covariance(a: Tensor, b: Tensor) -> Tensor:
    squared = sum(
        ((a[..., None, :, None, axis] - b[..., None, None, :, axis]) / LENGTHSCALES[:, axis, None, None]) ** 2
        for axis in range(2)
    )
    return VARIANCES[:, None, None] * torch.exp(-squared / 2)


def inverse_factor(matrix: Tensor) -> tuple[Tensor, Tensor]:
    identity = torch.eye(matrix.shape[-1])
    factor = torch.linalg.cholesky(matrix + NOISE * identity)
    return factor, torch.linalg.solve_triangular(factor, identity, upper=False)


def incremental(locations: Tensor, samples: int, gradient: bool) -> Step:
    """Keeps the inverse factor in bands of rows, so that a step is a few batched products and copies little."""
    shared = torch.cat([POINTS, locations])
    _, whiten = inverse_factor(covariance(shared, shared))
    visited = torch.empty(samples, 0, 2)
    normals = torch.empty(samples, 2, 0, 1)
    whitened: list[Tensor] = []
    bands: list[Tensor] = []

    def step(states: Tensor) -> Tensor:
        nonlocal visited, normals
        # Rows of these are the tasks. The mean given the shared rows cancels against the controller's.
        across = covariance(states.flatten(0, 1), shared) @ whiten.mT
        across = across.unflatten(1, (samples, case.TASKS)).transpose(0, 1).contiguous()
        remainder = covariance(states, states) - across @ across.mT
        rows = visited.shape[1]
        solved = back = torch.zeros(samples, 2, case.TASKS, rows)
        if rows:
            cross = covariance(states, visited) - torch.cat([across @ part.mT for part in whitened], -1)
            pieces = [cross[..., : band.shape[-1]] @ band.mT for band in bands]
            back = sum(
                torch.nn.functional.pad(piece @ band, (0, rows - band.shape[-1]))
                for piece, band in zip(pieces, bands, strict=True)
            )
            solved = torch.cat(pieces, -1)
        factor, inverse = inverse_factor(remainder - solved @ solved.mT)
        fresh = torch.randn(samples, 2, case.TASKS, 1)
        error = solved @ normals + factor @ fresh
        band = torch.cat([-inverse @ back, inverse], -1)
        if rows % 60:
            band = torch.cat([torch.nn.functional.pad(bands.pop(), (0, case.TASKS)), band], -2)
            across = torch.cat([whitened.pop(), across], -2)
        bands.append(band)
        whitened.append(across)
        visited, normals = torch.cat([visited, states], 1), torch.cat([normals, fresh], 2)
        return error[..., 0]

    return step


def make_model(gp: int, points: Tensor, targets: Tensor) -> Any:
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=2))
    kernel.base_kernel.lengthscale, kernel.outputscale = LENGTHSCALES[gp], VARIANCES[gp]
    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=gpytorch.constraints.Positive())
    likelihood.noise = NOISE
    model = SingleTaskGP(
        points,
        targets[..., None],
        likelihood=likelihood,
        covar_module=kernel,
        mean_module=gpytorch.means.ZeroMean(),
        outcome_transform=None,
    )
    return model.requires_grad_(False).eval()


def fantasies(locations: Tensor, samples: int, gradient: bool) -> Step:
    def observe(model: Any, points: Tensor) -> tuple[Any, Tensor]:
        with gpytorch.settings.detach_test_caches(not gradient), gpytorch.settings.fast_pred_var():
            values = model.likelihood(model(points)).rsample()
            return model.get_fantasy_model(points, values), values

    beliefs = [observe(make_model(gp, POINTS, TARGETS[gp]), locations.expand(samples, -1, -1))[0] for gp in range(2)]
    worlds = list(beliefs)

    def step(states: Tensor) -> Tensor:
        errors = []
        for gp, belief in enumerate(beliefs):
            worlds[gp], values = observe(worlds[gp], states)
            with gpytorch.settings.detach_test_caches(not gradient), gpytorch.settings.skip_posterior_variances():
                errors.append(values - belief(states).mean)
        return torch.stack(errors, 1)

    return step


def pathwise(locations: Tensor, samples: int, gradient: bool) -> Step:
    """BoTorch's default of 1,024 random features with a Matheron update: approximate."""
    paths = [draw_matheron_paths(make_model(gp, POINTS, TARGETS[gp]), torch.Size([samples])) for gp in range(2)]

    def observe(points: Tensor) -> Tensor:
        values = torch.stack([path(points) for path in paths], 1)
        return values + case.NOISE_STD * torch.randn_like(values)

    shared = torch.cat([POINTS, locations])
    targets = torch.cat([TARGETS.expand(samples, -1, -1), observe(locations)], -1)
    weights = torch.cholesky_solve(targets.permute(1, 2, 0), inverse_factor(covariance(shared, shared))[0]).permute(
        2, 0, 1
    )
    return lambda states: observe(states) - (covariance(states, shared) * weights[:, :, None]).sum(-1)
