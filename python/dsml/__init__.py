"""The fewest measurements after which learning-based controllers meet their constraints.

A problem is the path of a problem file, or a dict with the same keys, in which a function on NumPy arrays may stand for
any expression. Each result is a dict with the fields that the `dsml` program prints with --json.
Calls release the GIL, and Ctrl-C ends them.
"""

import json
import os
from collections.abc import Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from typing_extensions import Unpack

from . import _core
from ._casadi import from_casadi
from ._core import Error, InputError
from ._kernels import from_gpytorch, from_sklearn
from ._onnx import from_onnx
from ._problems import Data, Path, Points, Problem, Table, columns_of
from ._problems import load_design as _design
from ._problems import load_problem as _problem
from ._saving import save

__all__ = [
    "Error",
    "InputError",
    "Options",
    "campaign",
    "check",
    "compare",
    "evaluate",
    "fit",
    "from_casadi",
    "from_gpytorch",
    "from_onnx",
    "from_sklearn",
    "predict",
    "save",
    "select",
    "simulate",
    "validate",
]
__version__ = _core.version()

Result = dict[str, Any]


class Options(TypedDict, total=False):
    """Keyword arguments of every function, with the meaning of the command line's flags."""

    seed: int
    threads: int
    backend: Literal["auto", "cpu", "cuda"]
    sampler: Literal["auto", "exact", "lowrank"]
    device: int
    samples: int
    effort: float
    width: int
    time_limit: float
    model: Literal["plausible", "fitted"]
    batch: int
    warm: int


def select(
    problem: Problem, *, data: Data = None, out: Path | None = None, resume: bool = False, **options: Unpack[Options]
) -> Result:
    """Finds the smallest certified design; see the result's "status". `out` gets the program's files.

    `data` adds earlier measurements: tables of arrays, named as the states and inputs are.
    """
    return _result(_core.select(_problem(problem, data), out, resume, _options(options)))


def evaluate(problem: Problem, design: Points = None, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Estimates success under the model. `design` is a file, a table, or the "locations" from `select`."""
    loaded = _problem(problem, data)
    return _result(_core.evaluate(loaded, _design(loaded, design), _options(options)))


def simulate(problem: Problem, design: Points = None, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Estimates success on the problem's `truth`."""
    loaded = _problem(problem, data)
    return _result(_core.simulate(loaded, _design(loaded, design), _options(options)))


def fit(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Fits what the problem leaves out, and checks the model."""
    return _result(_core.fit(_problem(problem, data), _options(options)))


def predict(problem: Problem, at: Points, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Gives arrays for each state's g: the controller's "mean" and "std", and the 95% band "lower" and "upper"."""
    loaded = _problem(problem, data)
    result = _result(_core.predict(loaded, _design(loaded, at), _options(options)))
    for state in result["states"]:
        state.update({name: np.array(state[name]) for name in ("mean", "std", "lower", "upper")})
    return result


def validate(
    problem: Problem,
    on: Path | Table | Sequence[Path | Table],
    *,
    data: Data = None,
    out: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """Scores the model on logs that it was not fitted to. `out` gets validation.html."""
    given = on if isinstance(on, Sequence) and not isinstance(on, str) else [on]
    logs = [
        _core.Log(log, {}) if isinstance(log, str | os.PathLike) else _core.Log("", columns_of(log)) for log in given
    ]
    return _result(_core.validate(_problem(problem, data), logs, out, _options(options)))


def compare(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Counts the measurements that other ways of choosing need for the same certificate."""
    return _result(_core.compare(_problem(problem, data), _options(options)))


def campaign(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Selects, measures the problem's `truth` and refits, until nothing is left to measure."""
    return _result(_core.campaign(_problem(problem, data), _options(options)))


def check(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Reads the data and compiles the expressions, without fitting or sampling."""
    return _result(_core.check(_problem(problem, data), _options(options)))


def _result(text: str) -> Result:
    return dict(json.loads(text))


def _options(options: Options) -> _core.Options:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    given = {name: value for name, value in options.items() if value is not None}
    return _core.Options({name.replace("_", "-"): str(value) for name, value in given.items()})
