"""Fitted scikit-learn and GPyTorch models as the `gp` and `noise_std` of a state or an unknown."""

import json
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from . import _core
from ._core import InputError
from ._problems import load_design, load_problem

Term = dict[str, Any]
_MATERN = {1.5: "matern32", 2.5: "matern52", math.inf: "se"}


def _refuse(kernel: object) -> NoReturn:
    raise InputError(
        f"dsml has no kernel like {' '.join(repr(kernel).split())}\n"
        "  try: a sum of scaled RBF, Matern 3/2 or 5/2, rational quadratic, periodic, linear and constant kernels"
    )


def _term(family: str, features: Sequence[str], variance: float, **each: Any) -> Term:
    term: Term = {"kernel": family, "signal_std": math.sqrt(variance)}
    for key, given in each.items():
        values = np.ravel(given)
        if len(values) not in (1, len(features)):
            raise InputError(
                f"the kernel has {len(values)} {key} for {len(features)} feature(s)\n  try: naming each column"
            )
        term |= {"features": list(features), key: np.broadcast_to(values, len(features)).tolist()}
    return term


def _part(terms: list[Term], features: Sequence[str], noise: float, mean: float, known: str | None) -> dict[str, Any]:
    part: dict[str, Any] = {"gp": {"features": list(features), "terms": terms}, "noise_std": math.sqrt(noise)}
    if known is not None:
        part["known"] = f"({known}) + ({mean!r})" if mean else known
    elif mean:
        warnings.warn(
            f"the model's mean of {mean:.6g} is no part of dsml's g: add it to the equations, or pass `known`",
            stacklevel=3,
        )
    return part


def _require_same_prior(
    terms: list[Term], features: Sequence[str], mean: float, seen: Any, prior: Callable[[Any], tuple[Any, Any]]
) -> None:
    """`prior(points)` gives the original's means and covariances. dsml must agree, near the points `seen`."""
    random, count = np.random.default_rng(0), 8
    points = seen[random.integers(len(seen), size=2 * count)] + 0.3 * seen.std(axis=0) * random.normal(
        size=(2 * count, len(features))
    )
    (means, covariance), again = prior(points), prior(points)
    size = math.sqrt(np.diag(covariance).mean())
    if not terms or not size > 0:
        return
    targets, noise = size * random.normal(size=count), 0.3 * size
    solved = np.linalg.solve(covariance[:count, :count] + noise**2 * np.eye(count), covariance[:count, count:]).T
    variances = np.diag(covariance[count:, count:] - solved @ covariance[:count, count:])

    names = {feature: f"f{place}" for place, feature in enumerate(features)}
    renamed = [
        term | ({"features": [names[name] for name in term["features"]]} if "features" in term else {})
        for term in terms
    ]
    gp = {"features": list(names.values()), "terms": renamed}
    document = {"inputs": gp["features"], "state": [{"name": "y", "known": "0", "gp": gp, "noise_std": noise}]}
    given, asked = (dict(zip(names.values(), part.T, strict=True)) for part in (points[:count], points[count:]))
    problem = load_problem(document, given | {"y_next": targets})
    [ours] = json.loads(_core.predict(problem, load_design(problem, asked), _core.Options({"threads": "1"})))["states"]
    errors = [
        ours["mean"] - solved @ targets,
        (np.square(ours["std"]) - variances) / size,
        means - mean,
        np.ravel(again[1] - covariance) / size,
    ]
    if not np.abs(np.concatenate(errors)).max() <= 2e-3 * size + 1e-6 * abs(mean):
        raise InputError(
            "the model's prior is not that of its kernel and mean alone, so dsml's copy would predict otherwise\n"
            "  try: a model that passes its inputs to the kernel as they are; fold any scaling into the lengthscales"
        )


def _in_models_order(model: Any, features: Sequence[str]) -> list[str]:
    columns = [str(name) for name in getattr(model, "feature_names_in_", [])]
    if sorted(columns) == sorted(features):
        return columns
    count = getattr(model, "n_features_in_", len(features))
    if count != len(features) or any(name in columns and columns[place] != name for place, name in enumerate(features)):
        raise InputError(
            f"the regressor was fitted to {columns or f'{count} feature(s)'}, and not to {list(features)}\n"
            "  try: naming each of its columns, in their order"
        )
    return list(features)


def _sklearn_terms(kernel: Any, features: Sequence[str], scale: float) -> list[Term]:
    kind = type(kernel).__name__
    if kind == "Sum":
        return _sklearn_terms(kernel.k1, features, scale) + _sklearn_terms(kernel.k2, features, scale)
    if kind == "Product":
        for factor, other in ((kernel.k1, kernel.k2), (kernel.k2, kernel.k1)):
            if type(factor).__name__ == "ConstantKernel":
                return _sklearn_terms(other, features, scale * factor.constant_value)
    if kind == "ConstantKernel":
        return [_term("constant", features, scale * kernel.constant_value)]
    if kind == "WhiteKernel":
        return [_term("white", features, scale * kernel.noise_level)]
    if kind == "RBF" or (kind == "Matern" and kernel.nu in _MATERN):
        return [_term(_MATERN[getattr(kernel, "nu", math.inf)], features, scale, lengthscales=kernel.length_scale)]
    if kind == "RationalQuadratic":
        return [_term("rq", features, scale, lengthscales=kernel.length_scale) | {"alpha": float(kernel.alpha)}]
    # With more features it is periodic in the distance, and not along each.
    if kind == "ExpSineSquared" and len(features) == 1:
        length = kernel.length_scale * kernel.periodicity / (2 * math.pi)
        return [_term("periodic", features, scale, lengthscales=length, periods=kernel.periodicity)]
    if kind == "DotProduct":
        offset = [_term("constant", features, scale * kernel.sigma_0**2)] if kernel.sigma_0 else []
        return [_term("linear", features, scale, lengthscales=1.0), *offset]
    _refuse(kernel)


def from_sklearn(model: Any, features: Sequence[str], known: str | None = None) -> dict[str, Any]:
    """`model` is a fitted GaussianProcessRegressor or a kernel. Any mean is added to the state's `known`."""
    if hasattr(model, "fit") and not hasattr(model, "kernel_"):
        raise InputError("the regressor has not been fitted\n  try: calling its fit first, or passing its kernel")
    is_regressor = hasattr(model, "kernel_")
    alpha, spread, mean = (model.alpha, model._y_train_std, model._y_train_mean) if is_regressor else (0, 1, 0)
    if np.ptp(alpha) > 0 or np.size(spread) > 1:
        raise InputError("the regressor has several outputs, or an alpha for each row\n  try: one output and one alpha")
    scale = float(np.ravel(spread)[0]) ** 2
    kernel, features = model.kernel_ if is_regressor else model, _in_models_order(model, features)
    terms = _sklearn_terms(kernel, features, scale)
    noise = scale * float(np.ravel(alpha)[0]) + sum(
        term["signal_std"] ** 2 for term in terms if term["kernel"] == "white"
    )
    terms = [term for term in terms if term["kernel"] != "white"]
    seen = (
        np.asarray(model.X_train_, float) if is_regressor else np.random.default_rng(0).normal(size=(9, len(features)))
    )
    # Between two arrays, a kernel leaves out its white noise.
    _require_same_prior(terms, features, 0, seen, lambda points: (np.zeros(1), scale * kernel(points, points.copy())))
    return _part(terms, features, noise, float(np.ravel(mean)[0]), known)


def _numbers(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()


def _gpytorch_terms(kernel: Any, features: Sequence[str], scale: float) -> list[Term]:
    kind = type(kernel).__name__
    if len(kernel.batch_shape) > 0:
        _refuse(kernel)
    if kernel.active_dims is not None:
        chosen = [features[place] for place in kernel.active_dims.tolist()]
    else:
        chosen = list(features)
    if kind == "ScaleKernel":
        # It takes over the active dimensions of its base.
        inner = features if kernel.base_kernel.active_dims is not None else chosen
        return _gpytorch_terms(kernel.base_kernel, inner, scale * kernel.outputscale.item())
    if kind == "AdditiveKernel":
        return [term for part in kernel.kernels for term in _gpytorch_terms(part, chosen, scale)]
    if kind == "RBFKernel" or (kind == "MaternKernel" and kernel.nu in _MATERN):
        return [
            _term(_MATERN[getattr(kernel, "nu", math.inf)], chosen, scale, lengthscales=_numbers(kernel.lengthscale))
        ]
    if kind == "RQKernel":
        return [_term("rq", chosen, scale, lengthscales=_numbers(kernel.lengthscale)) | {"alpha": kernel.alpha.item()}]
    if kind == "PeriodicKernel":
        periods = _numbers(kernel.period_length)
        lengths = np.sqrt(_numbers(kernel.lengthscale)) * periods / (2 * math.pi)
        return [_term("periodic", chosen, scale, lengthscales=lengths, periods=periods)]
    if kind == "LinearKernel":
        return [_term("linear", chosen, scale, lengthscales=_numbers(kernel.variance) ** -0.5)]
    if kind == "ConstantKernel":
        return [_term("constant", chosen, scale * kernel.constant.item())]
    _refuse(kernel)


def from_gpytorch(model: Any, features: Sequence[str], known: str | None = None) -> dict[str, Any]:
    """`model` is an ExactGP with a `covar_module`, a `mean_module` and a Gaussian likelihood. `known` is as above."""
    means = type(model.mean_module).__name__
    is_transformed = any(getattr(model, name, None) is not None for name in ("input_transform", "outcome_transform"))
    if means not in ("ZeroMean", "ConstantMean") or model.likelihood.noise.numel() > 1 or is_transformed:
        raise InputError(
            "the model has a varying mean or noise, or a transform\n"
            "  try: a zero or constant mean, one noise, and data in its own units"
        )
    mean = model.mean_module.constant.item() if means == "ConstantMean" else 0.0
    like = model.train_inputs[0] if model.train_inputs else model.likelihood.noise
    seen = (
        _numbers(like).reshape(len(like), -1)
        if model.train_inputs
        else np.random.default_rng(0).normal(size=(9, len(features)))
    )
    if seen.shape[1] != len(features):
        raise InputError(
            f"the model has {seen.shape[1]} feature(s), and not {len(features)}\n  try: naming each column"
        )
    terms = _gpytorch_terms(model.covar_module, features, 1.0)

    def prior(points: Any) -> tuple[Any, Any]:
        normal = model.forward(like.new_tensor(points))
        return _numbers(normal.mean), _numbers(normal.covariance_matrix)

    _require_same_prior(terms, features, mean, seen, prior)
    return _part(terms, features, model.likelihood.noise.item(), mean, known)
