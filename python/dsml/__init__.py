"""The fewest measurements after which learning-based controllers meet their constraints.

A problem is the path of a problem file, or a dict with the same keys, in which a function on NumPy arrays may stand for
any expression. Each result is a dict with the fields that the `dsml` program prints with --json.
Calls release the GIL, and Ctrl-C ends them.
"""

import json
import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from typing_extensions import Unpack

from . import _core
from ._casadi import from_casadi
from ._core import Controller, Error, InputError
from ._kernels import from_gpytorch, from_sklearn
from ._onnx import from_onnx
from ._problems import Data, Path, Points, Problem, Table, columns_of
from ._problems import load_design as _design
from ._problems import load_problem as _problem
from ._rigs import Adapter, FmuRig, GymnasiumRig, Rig
from ._saving import save

__all__ = [
    "Controller",
    "Error",
    "FmuRig",
    "GymnasiumRig",
    "InputError",
    "Options",
    "Rig",
    "campaign",
    "check",
    "compare",
    "controller",
    "evaluate",
    "export",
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
    stop: Literal["certificate", "paper"]
    no_rivals: bool
    pool_memory: float
    resume: bool


def select(problem: Problem, *, data: Data = None, out: Path | None = None, **options: Unpack[Options]) -> Result:
    """Finds the smallest certified design; see the result's "status". `out` gets the program's files.

    `data` adds earlier measurements: tables of arrays, named as the states and inputs are.
    """
    return _result(_core.select(_problem(problem, data), out, _options(options)))


def evaluate(
    problem: Problem,
    design: Points = None,
    *,
    data: Data = None,
    replay: int | None = None,
    trajectories: Path | None = None,
    keep: int = 100,
    **options: Unpack[Options],
) -> Result:
    """Estimates success under the model. `design` is a file, a table, or the "locations" from `select`.

    With `replay`, it gives that one sample step by step. `trajectories` gets the first `keep` samples as CSV.
    """
    return _estimate(_problem(problem, data), design, False, replay, trajectories, keep, options)


def simulate(
    problem: Problem,
    design: Points = None,
    *,
    data: Data = None,
    rig: Rig | None = None,
    replay: int | None = None,
    trajectories: Path | None = None,
    keep: int = 100,
    **options: Unpack[Options],
) -> Result:
    """As `evaluate`, on the problem's `truth`. With a `rig`, it plays each task there, by default 100 times."""
    loaded = _problem(problem, data)
    if rig is None:
        return _estimate(loaded, design, True, replay, trajectories, keep, options)
    if design is not None or replay is not None or trajectories is not None:
        raise InputError("rig: it takes no design, replay or trajectories\n  try: `campaign`, which measures on a rig")
    return _on_rig(_core.simulate_on, loaded, rig, None, False, options)


def fit(problem: Problem, *, data: Data = None, out: Path | None = None, **options: Unpack[Options]) -> Result:
    """Fits what the problem leaves out, and checks the model. If there is a doubt, `out` gets suggested.toml."""
    return _result(_core.fit(_problem(problem, data), out, _options(options)))


def controller(
    problem: Problem,
    task: str | None = None,
    *,
    design: Points = None,
    run: int = 0,
    data: Data = None,
    **options: Unpack[Options],
) -> Controller:
    """A task's controller, or that of a design's run from 1, with all that it has learnt from the data."""
    loaded = _problem(problem, data)
    return Controller(loaded, task or "", _design(loaded, design), run, _options(options))


def export(
    problem: Problem,
    task: str | None = None,
    *,
    out: Path,
    name: str = "",
    float: bool = False,
    design: Points = None,
    run: int = 0,
    data: Data = None,
    **options: Unpack[Options],
) -> Result:
    """Writes that controller to `out`, as source that needs only libm."""
    loaded = _problem(problem, data)
    return _result(_core.export(loaded, task or "", _design(loaded, design), run, out, name, float, _options(options)))


def predict(problem: Problem, at: Points, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Gives arrays for each state's g: the controller's "mean" and "std", and the 95% band "lower" and "upper"."""
    loaded = _problem(problem, data)
    result = _result(_core.predict(loaded, _design(loaded, at), _options(options)))
    for state in result["states"]:
        state.update({name: np.array(state[name]) for name in ("mean", "std", "lower", "upper")})
    return result


def validate(
    problem: Problem,
    on: Path | Table | Sequence[Path | Table] = (),
    *,
    data: Data = None,
    out: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """Scores the model on logs that it was not fitted to, by default data.holdout. `out` gets validation.html."""
    given = on if isinstance(on, Sequence) and not isinstance(on, str) else [on]
    logs = [
        _core.Log(log, {}) if isinstance(log, str | os.PathLike) else _core.Log("", columns_of(log)) for log in given
    ]
    return _result(_core.validate(_problem(problem, data), logs, out, _options(options)))


def compare(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Counts the measurements that other ways of choosing need for the same certificate."""
    return _result(_core.compare(_problem(problem, data), _options(options)))


def campaign(
    problem: Problem,
    *,
    data: Data = None,
    rig: Rig | None = None,
    out: Path | None = None,
    mend: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Selects, measures the problem's `truth` or a `rig`, and refits, until nothing is left to measure.

    On a rig, `out` gets each log as it is taken, `resume` goes on from there, and `mend` takes the leading change of
    each doubt. Once it is certified, it plays each task `samples` times, by default 100.
    """
    if rig is not None:
        return _on_rig(_core.campaign_on, _problem(problem, data), rig, out, mend, options)
    if out is not None or mend or options.get("resume"):
        raise InputError("campaign: out, mend and resume are for a rig\n  try: giving one, or leaving them out")
    return _result(_core.campaign(_problem(problem, data), _options(options)))


def check(problem: Problem, *, data: Data = None, **options: Unpack[Options]) -> Result:
    """Reads the data and compiles the expressions, without fitting or sampling."""
    return _result(_core.check(_problem(problem, data), _options(options)))


def _estimate(
    problem: _core.Problem,
    points: Points,
    on_truth: bool,
    replay: int | None,
    file: Path | None,
    keep: int,
    options: Options,
) -> Result:
    design = _design(problem, points)
    if replay is not None:
        return _result(_core.replay(problem, design, on_truth, replay, 1, file, _options(options)))
    result = _result((_core.simulate if on_truth else _core.evaluate)(problem, design, _options(options)))
    if file is not None:
        _core.replay(problem, design, on_truth, 0, min(keep, result["samples"]), file, _options(options))
    return result


def _on_rig(
    work: Callable[..., str], problem: _core.Problem, rig: Rig, out: Path | None, mend: bool, options: Options
) -> Result:
    adapter, episodes = Adapter(rig), options.pop("samples", None)
    episodes = 100 if episodes is None else episodes
    return _result(adapter.run(lambda: work(problem, adapter, episodes, out or "", mend, _options(options))))


def _result(text: str) -> Result:
    return dict(json.loads(text))


def _options(options: Options) -> _core.Options:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    given = {name: value for name, value in options.items() if value is not None}
    return _core.Options({name.replace("_", "-"): str(value) for name, value in given.items()})
