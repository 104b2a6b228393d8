"""Values that record what is done to them, so that ordinary NumPy code becomes dsml's expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from ._core import InputError

_SAME_NAME = "sin cos tan sinh cosh tanh exp log sqrt sign floor".split()  # noqa: SIM905
_FORMS = {name: name + "({0})" for name in _SAME_NAME} | {
    "add": "({0} + {1})",
    "subtract": "({0} - {1})",
    "multiply": "({0}*{1})",
    "divide": "({0}/{1})",
    "true_divide": "({0}/{1})",
    "floor_divide": "floor({0}/{1})",
    "power": "({0}^{1})",
    "float_power": "({0}^{1})",
    "negative": "(-{0})",
    "positive": "{0}",
    "conjugate": "{0}",
    "absolute": "abs({0})",
    "fabs": "abs({0})",
    "square": "({0}^2)",
    "reciprocal": "(1/{0})",
    "arcsin": "asin({0})",
    "arccos": "acos({0})",
    "arctan": "atan({0})",
    "arctan2": "atan2({0}, {1})",
    "arcsinh": "log({0} + hypot({0}, 1))",
    "arccosh": "log({0} + sqrt({0}^2 - 1))",
    "arctanh": "(log((1 + {0})/(1 - {0}))/2)",
    "hypot": "hypot({0}, {1})",
    "remainder": "mod({0}, {1})",
    "fmod": "(sign({0})*mod(abs({0}), abs({1})))",
    "copysign": "if({1} < 0, -abs({0}), abs({0}))",
    "minimum": "min({0}, {1})",
    "fmin": "min({0}, {1})",
    "maximum": "max({0}, {1})",
    "fmax": "max({0}, {1})",
    "ceil": "(-floor(-{0}))",
    "log1p": "log(1 + {0})",
    "log10": "(log({0})/log(10))",
    "log2": "(log({0})/log(2))",
    "expm1": "(exp({0}) - 1)",
    "deg2rad": "({0}*pi/180)",
    "radians": "({0}*pi/180)",
    "rad2deg": "({0}*180/pi)",
    "degrees": "({0}*180/pi)",
}
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_JOINS = {"logical_and": "and", "bitwise_and": "and", "logical_or": "or", "bitwise_or": "or"}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "==", "and": "or", "or": "and"}
# An operand that leaves the other as it is, on the left and on the right.
_NEUTRAL = {
    "add": (0, 0),
    "subtract": (None, 0),
    "multiply": (1, 1),
    "minimum": (math.inf, math.inf),
    "maximum": (-math.inf, -math.inf),
}


class _Dispatcher:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **settings: Any) -> Any:
        arrays = [objects(value) for value in inputs]
        if ufunc.__name__ == "clip":
            result = np.minimum(np.maximum(traced(arrays[0]), arrays[1]), arrays[2])
        elif ufunc.__name__ == "matmul":
            result = np.matmul(*arrays)
        else:
            each = np.frompyfunc(lambda *operands: _apply(ufunc, *operands), ufunc.nin, 1)
            kept = {key: settings[key] for key in ("axis", "keepdims") if key in settings}
            if method == "reduce" and kept.get("axis", 0) is None:
                arrays, kept["axis"] = [arrays[0].ravel()], 0
            result = getattr(each, method)(*arrays, **kept)
        target = settings.get("out", [None])[0]
        if isinstance(target, np.ndarray) and target.dtype == object:
            target[...] = result
            return target
        return traced(result)

    def __array_function__(
        self, function: Any, types: object, arguments: Sequence[Any], settings: Mapping[str, Any]
    ) -> Any:
        if function.__name__ in _FUNCTIONS:
            return _FUNCTIONS[function.__name__](*arguments, **settings)
        return traced(function(*map(_without_dispatch, arguments), **settings))


class Symbol(_Dispatcher, NDArrayOperatorsMixin):
    """A number whose text is `form` with its operands' texts filled in, or a condition that joins two by `form`."""

    def __init__(self, form: str, operands: Sequence["Symbol"] = (), *, is_condition: bool = False) -> None:
        self.form = form
        self.operands = tuple(operands)
        self.is_condition = is_condition

    def __bool__(self) -> NoReturn:
        raise InputError(
            "the function branches on a value that is known only while the plant runs\n"
            "  try: np.where(a <= b, x, y) for `if`; np.minimum, np.maximum and np.clip for min and max; & and | for "
            "`and` and `or`; and np.stack([a, b]) for np.array([a, b]) before any of those"
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "the function needs a plain number where the value is known only while the plant runs\n"
            "  try: np.sin for math.sin, and so on; and np.stack([a, b]) in place of filling in an array of floats"
        )

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """NumPy asks the entries of a plain array of objects for methods such as sin."""
        if name not in _FORMS:
            raise AttributeError(name)
        return lambda *others: getattr(np, name)(self, *others)


class Traced(_Dispatcher, NDArray[np.object_]):  # type: ignore[misc]
    """An array of symbols and numbers."""


def objects(value: object) -> NDArray[np.object_]:
    return np.asarray(value, dtype=object)


def flatten(value: object) -> list[Any]:
    if isinstance(value, list | tuple):
        return [entry for part in value for entry in flatten(part)]
    return [
        leaf for entry in objects(value).flat for leaf in (flatten(entry) if isinstance(entry, np.ndarray) else [entry])
    ]


def traced(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.item() if value.ndim == 0 else value.view(Traced)
    return type(value)(map(traced, value)) if type(value) in (list, tuple) else value


def _without_dispatch(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_without_dispatch, value))
    return objects(value) if isinstance(value, _Dispatcher) else value


def as_number(value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return Symbol("if({0}, 1, 0)", [value]) if value.is_condition else value
    if not isinstance(value, int | float | np.number | np.bool_) or not math.isfinite(value):
        raise InputError(f"the function gives {value!r} where a finite number is needed\n  try: returning numbers")
    return Symbol(f"({float(value)!r})" if value < 0 else repr(float(value) + 0.0))


def _as_condition(value: Any) -> Symbol:
    if isinstance(value, Symbol) and value.is_condition:
        return value
    return Symbol("!=", [as_number(value), as_number(0)], is_condition=True)


def _opposite(condition: Symbol) -> Symbol:
    is_join = condition.form in ("and", "or")
    operands = [_opposite(part) for part in condition.operands] if is_join else condition.operands
    return Symbol(_OPPOSITES[condition.form], operands, is_condition=True)


def _apply(ufunc: np.ufunc, *operands: Any) -> Any:
    name = ufunc.__name__
    if not any(isinstance(operand, Symbol) for operand in operands):
        return ufunc(*operands)
    for side, neutral in enumerate(_NEUTRAL.get(name, ())):
        if not isinstance(operands[side], Symbol) and operands[side] == neutral:
            return as_number(operands[1 - side])
    if name in _COMPARISONS:
        return Symbol(_COMPARISONS[name], [as_number(operand) for operand in operands], is_condition=True)
    if name in _JOINS:
        return Symbol(_JOINS[name], [_as_condition(operand) for operand in operands], is_condition=True)
    if name in ("logical_not", "invert"):
        return _opposite(_as_condition(operands[0]))
    if name not in _FORMS:
        raise InputError(f"np.{name} is not among dsml's functions\n  try: writing it with {', '.join(_SAME_NAME)}")
    return Symbol(_FORMS[name], [as_number(operand) for operand in operands])


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    if not isinstance(condition, Symbol):
        return then if condition else otherwise
    return Symbol("if({0}, {1}, {2})", [_as_condition(condition), as_number(then), as_number(otherwise)])


def _clip(values: Any, a_min: Any = None, a_max: Any = None, **names: Any) -> Any:
    low, high = names.get("min", a_min), names.get("max", a_max)
    values = values if low is None else np.maximum(traced(objects(values)), low)
    return values if high is None else np.minimum(traced(objects(values)), high)


def _solve(matrix: Any, right: Any) -> Any:
    """By elimination, with the larger of each two rows as the pivot."""
    size = len(matrix)
    rows = list(traced(np.column_stack([objects(matrix), objects(right)])))
    for pivot in range(size):
        for other in range(pivot + 1, size):
            swaps = abs(rows[other][pivot]) > abs(rows[pivot][pivot])
            rows[pivot], rows[other] = (
                np.where(swaps, rows[other], rows[pivot]),
                np.where(swaps, rows[pivot], rows[other]),
            )
        rows[pivot] = rows[pivot] / rows[pivot][pivot]
        rows = [row if place == pivot else row - row[pivot] * rows[pivot] for place, row in enumerate(rows)]
    return np.stack(rows)[:, size:].reshape(objects(right).shape)


def _norm(values: Any, ord: float | None = None, axis: int | None = None) -> Any:
    sizes = abs(traced(np.atleast_1d(objects(values))))
    if ord is not None and sizes.ndim > 1 and axis is None:
        raise InputError("np.linalg.norm of a matrix cannot be traced with `ord`\n  try: giving an axis")
    if ord == math.inf:
        return np.maximum.reduce(sizes, axis=axis)
    power = 2 if ord is None else ord
    return np.add.reduce(sizes**power, axis=axis) ** (1 / power)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda values, axis=None: ufunc.reduce(traced(np.atleast_1d(objects(values))), axis=axis)


# Those for which NumPy's own code would compare values, or wants floats.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda *arrays: traced(np.frompyfunc(_choose, 3, 1)(*map(objects, arrays))),
    "clip": _clip,
    "solve": _solve,
    "inv": lambda matrix: _solve(matrix, np.eye(len(matrix))),
    "norm": _norm,
    "max": _reduction(np.maximum),
    "amax": _reduction(np.maximum),
    "min": _reduction(np.minimum),
    "amin": _reduction(np.minimum),
    "all": _reduction(np.logical_and),
    "any": _reduction(np.logical_or),
}
