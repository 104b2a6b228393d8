"""The fewest measurements after which learning-based controllers meet their constraints.

A problem is the path of a problem file, or a dict with the same keys. Each result is a dict with the
fields that the `dsml` program prints with --json. Calls release the GIL, and Ctrl-C ends them.
"""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

import numpy as np
import tomli_w
from numpy.typing import ArrayLike
from typing_extensions import Unpack

from . import _core
from ._core import Error, InputError

__all__ = ["Error", "InputError", "Options", "evaluate", "fit", "predict", "select", "simulate"]
__version__ = _core.version()

Path = str | os.PathLike[str]
Problem = Path | Mapping[str, Any]
Table = Mapping[str, ArrayLike]
Data = Table | Sequence[Table] | None
Points = Path | Table | Sequence[Mapping[str, float | str]] | None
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


def _result(text: str) -> Result:
    return dict(json.loads(text))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _columns(table: Table) -> dict[str, list[float]]:
    columns = {}
    for name, values in table.items():
        remedy = "\n  try: give one flat array of numbers for each column"
        try:
            array = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"column {name!r}: {error}{remedy}") from None
        if array.ndim != 1:
            raise InputError(f"column {name!r}: its shape is {array.shape}{remedy}")
        columns[str(name)] = array.tolist()
    return columns


def _problem(problem: Problem, data: Data) -> _core.Problem:
    if isinstance(problem, Mapping):
        loaded = _core.parse_problem(
            tomli_w.dumps({key: _plain(value) for key, value in problem.items() if value is not None})
        )
    else:
        loaded = _core.load_problem(problem)
    if data is not None:
        for table in data if isinstance(data, Sequence) else [data]:
            loaded.add_data(_columns(table))
    return loaded


def _design(problem: _core.Problem, points: Points) -> _core.Design:
    if isinstance(points, str | os.PathLike):
        return _core.load_design(problem, points)
    if points is None or len(points) == 0:
        return _core.Design([], [], None)
    if isinstance(points, Sequence):
        rows = cast(Sequence[Mapping[str, Any]], points)
        points = {name: [row.get(name, np.nan) for row in rows] for row in rows for name in row}
    table = dict(points.items())
    kinds = np.atleast_1d(np.asarray(table.get("experiment", []), dtype=object)).tolist()
    has_runs = any(isinstance(kind, str) for kind in kinds)
    if has_runs:
        table["experiment"] = np.zeros(len(kinds))
    columns = _columns(table)
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("design: its columns differ in length\n  try: give every point a value for every feature")
    values = [list(point) for point in zip(*columns.values(), strict=True)]
    return _core.Design(list(columns), values, [str(kind) for kind in kinds] if has_runs else None)


def _choice(name: str, value: str, known: Sequence[str]) -> int:
    if value not in known:
        raise InputError(f"{name}: unknown value {value!r}\n  try: one of {', '.join(known)}")
    return known.index(value)


def _options(options: Options) -> _core.Options:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    return _core.Options(
        options.get("seed", 1),
        options.get("threads", 0),
        _choice("backend", options.get("backend", "auto"), _core.BACKENDS),
        _choice("sampler", options.get("sampler", "auto"), _core.SAMPLERS),
        options.get("device"),
        options.get("samples", 10_000),
        options.get("effort", 1.0),
        options.get("time_limit"),
        _choice("model", options.get("model", "plausible"), _core.MODELS),
        options.get("width", 0),
    )
