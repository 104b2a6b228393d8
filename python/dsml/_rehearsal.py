"""Holds a traced function against the original, on numbers."""

import functools
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._core import InputError
from ._symbols import Symbol, flatten, in_order

Numbers = dict[str, np.float64]
# How far each point lies from where the tasks start.
_SPREADS = (0.1, 0.3, 1, 1, 1, 3, 10, 30)
_AS_IN_DSML: dict[str, Any] = {
    name: getattr(np, name)
    for name in "sin cos tan sinh cosh tanh exp log sqrt abs sign floor hypot pi".split()  # noqa: SIM905
} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "choose": lambda condition, then, otherwise: np.nan if np.isnan(condition) else then if condition else otherwise,
}


def stand_in(name: str, arguments: Sequence[Any]) -> np.float64:
    """A positive, smooth value in place of one of the problem's own functions."""
    phase = zlib.crc32(name.encode()) % 1000
    return np.float64(1.5 + np.sin(phase + sum(np.cos(phase + place) * value for place, value in enumerate(arguments))))


def seeded_points(names: Sequence[str], starts: Mapping[str, float], constants: Mapping[str, float]) -> list[Numbers]:
    random = np.random.default_rng(0)
    points = []
    for step, spread in enumerate(_SPREADS):
        point = {name: np.float64(starts.get(name, 0) + spread * random.normal()) for name in names}
        points.append(
            point | {name: np.float64(value) for name, value in ({"t": step * step} | dict(constants)).items()}
        )
    return points


def run_on(call: Callable[[Numbers], Any], points: list[Numbers]) -> list[Any]:
    """Gives its values at each point, or None. Refuses a function that gives others the second time."""

    def values(point: Numbers) -> Any:
        try:
            with np.errstate(all="ignore"):
                return np.array(flatten(call(point)), dtype=float)
        except Exception:  # The point is outside its domain, or the trace will meet the same error.
            return None

    first = [values(point) for point in points]
    for before, point in reversed(list(zip(first, points, strict=True))):
        again = values(point)
        if before is not None and again is not None and not np.array_equal(before, again, equal_nan=True):
            raise InputError(
                "the function gives other values when it is called again, so it keeps state or draws random numbers\n"
                "  try: keeping what it remembers, such as an integral, in the task's `memory`"
            )
    return first


@functools.cache
def _compiled(form: str, count: int) -> Any:
    text = form.format(*(f"operands[{place}]" for place in range(count)))
    return compile(text.replace("^", "**").replace("if(", "choose("), "<form>", "eval")


def _value(symbol: Symbol, operands: list[Any], point: Numbers) -> Any:
    if symbol.function is not None:
        return stand_in(symbol.function, operands)
    if not operands:
        return point[symbol.form] if symbol.form in point else np.float64(symbol.form.strip("()"))
    if symbol.form in ("and", "or"):
        is_settled = np.isnan(operands[0]) or operands[0] == (symbol.form == "or")
        return operands[0 if is_settled else 1]
    if symbol.is_condition and np.isnan(operands).any():
        return np.float64(np.nan)
    form = f"{{0}} {symbol.form} {{1}}" if symbol.is_condition else symbol.form
    # The forms are dsml's own, and hold none of the user's text.
    return np.float64(eval(_compiled(form, len(operands)), _AS_IN_DSML | {"operands": operands}))


def require_agreement(roots: list[Symbol], points: list[Numbers], expected: list[Any]) -> None:
    """Where dsml's copy is NaN, its sample counts as a failure, so that is no reason to refuse it."""
    order = in_order(roots)
    for point, wanted in zip(points, expected, strict=True):
        if wanted is None:
            continue
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for symbol in order:
                values[id(symbol)] = _value(symbol, [values[id(operand)] for operand in symbol.operands], point)
        found = np.array([values[id(root)] for root in roots])
        rounding = 1e-12 * max((abs(value) for value in values.values() if np.isfinite(value)), default=0)
        if len(found) == len(wanted):
            compared = np.isfinite(wanted) & ~np.isnan(found)
            if np.allclose(found[compared], wanted[compared], rtol=1e-6, atol=1e-9 + rounding):
                continue
        used = sorted({symbol.form for symbol in order if not symbol.operands and symbol.form in point})
        place = ", ".join(f"{name} = {point[name]:.6g}" for name in used) or "a trial point"
        raise InputError(
            f"at {place} the function gives {wanted.tolist()}, but dsml's copy of it gives {found.tolist()}\n"
            "  try: returning new arrays, in place of writing into an array of floats; "
            "and no casts, no branches on types, and no state"
        )
