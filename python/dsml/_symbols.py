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
    "arcsinh": "if({0} < 0, -log(hypot({0}, 1) - {0}), log({0} + hypot({0}, 1)))",
    "arccosh": "log({0} + sqrt({0}^2 - 1))",
    "arctanh": "(log((1 + {0})/(1 - {0}))/2)",
    "hypot": "hypot({0}, {1})",
    "copysign": "if({1} < 0, -abs({0}), abs({0}))",
    "minimum": "min({0}, {1})",
    "maximum": "max({0}, {1})",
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
        target, chosen = settings.get("out", [None])[0], settings.get("where", True)
        if ufunc.__name__ == "clip":
            result = np.minimum(np.maximum(traced(arrays[0]), arrays[1]), arrays[2])
        elif ufunc.__name__ == "matmul":
            result = np.matmul(*arrays)
        elif method == "reduce":
            return _store(_reduce(ufunc, arrays[0], **(settings | {"out": None})), target)
        else:
            each = np.frompyfunc(lambda *operands: _apply(ufunc, *operands, counts=method != "__call__"), ufunc.nin, 1)
            result = getattr(each, method)(*arrays, **({"axis": settings["axis"]} if "axis" in settings else {}))
        if chosen is not True:
            if target is None:
                raise InputError(f"np.{ufunc.__name__} leaves values unset with `where` alone\n  try: giving `out` too")
            result = _where(chosen, result, target)
        return _store(result, target)

    def __array_function__(
        self, function: Any, types: object, arguments: Sequence[Any], settings: Mapping[str, Any]
    ) -> Any:
        if function.__name__ in _FUNCTIONS:
            return _FUNCTIONS[function.__name__](*arguments, **settings)
        if function.__name__ in ("mean", "average", "cumsum"):
            arguments = [np.frompyfunc(as_number, 1, 1)(objects(arguments[0])), *arguments[1:]]
        return traced(function(*map(_without_dispatch, arguments), **settings))


class Symbol(_Dispatcher, NDArrayOperatorsMixin):
    """A number whose text is `form` with its operands' texts filled in, or a condition that joins two by `form`."""

    def __init__(
        self, form: str, operands: Sequence["Symbol"] = (), *, is_condition: bool = False, function: str | None = None
    ) -> None:
        self.form = form
        self.operands = tuple(operands)
        self.is_condition = is_condition
        self.function = function  # The problem's own that it calls, if any.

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
        if name not in _FORMS and name not in _COMPOSED:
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


def in_order(roots: Sequence[Symbol], enters: Callable[[Symbol], bool] = lambda _: True) -> list[Symbol]:
    """Each symbol that the roots are made of, once, and after its operands."""
    seen, order = set(), []
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        symbol, is_finished = stack.pop()
        if is_finished:
            order.append(symbol)
        elif id(symbol) not in seen:
            seen.add(id(symbol))
            stack += [(symbol, True), *((operand, False) for operand in symbol.operands if enters(symbol))]
    return order


def _store(result: Any, target: Any) -> Any:
    """An array of floats cannot hold symbols. `a += b` still works, since that rebinds the name."""
    if isinstance(target, np.ndarray) and target.dtype == object:
        target[...] = objects(result)
        return target
    return traced(result)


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


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, Symbol) and value.is_condition)


def _is_defined(value: Any) -> Any:
    """True unless it has left a function's domain. dsml cannot test for NaN, so this tests the arguments."""
    if not isinstance(value, Symbol):
        return not math.isnan(value)
    holds: Any = True
    for symbol in in_order([value], lambda part: not part.form.startswith("if(")):
        if symbol.form in _DOMAINS:
            inside = _DOMAINS[symbol.form](*symbol.operands)
            holds = inside if holds is True else holds & inside
    return holds


def _past_nan(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: _choose(_is_defined(a), _choose(_is_defined(b), ufunc(a, b), a), b)


def _divide_with_rest(a: Any, b: Any) -> tuple[Any, Any]:
    """As NumPy does, by the exact remainder: 1 // 0.1 is 9. Each half of b has an exact product with the quotient."""
    stretched = b * (2.0**27 + 1)
    high = stretched - (stretched - b)
    quotient = np.floor(a / b)
    rest = (a - quotient * high) - quotient * (b - high)
    is_over = rest * np.sign(b) < 0
    return _choose(is_over, quotient - 1, quotient), _choose(is_over, rest + b, rest)


_DOMAINS: dict[str, Callable[..., Any]] = {
    **{_FORMS[name]: lambda x: x >= 0 for name in ("sqrt", "log", "log10", "log2")},
    **{_FORMS[name]: lambda x: abs(x) <= 1 for name in ("arcsin", "arccos", "arctanh")},
    _FORMS["arccosh"]: lambda x: x >= 1,
    _FORMS["log1p"]: lambda x: x >= -1,
    _FORMS["power"]: lambda x, y: (x >= 0) | (np.floor(y) == y),
    _FORMS["divide"]: lambda x, y: (x != 0) | (y != 0),
}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "fmin": _past_nan(np.minimum),
    "fmax": _past_nan(np.maximum),
    "isnan": lambda x: np.logical_not(_is_defined(x)),
    "floor_divide": lambda a, b: _divide_with_rest(a, b)[0],
    "remainder": lambda a, b: _divide_with_rest(a, b)[1],
    "fmod": lambda a, b: np.sign(a) * _divide_with_rest(abs(a), abs(b))[1],
}


def _apply(ufunc: np.ufunc, *operands: Any, counts: bool = False) -> Any:
    """NumPy's sum of two truths is true or false, unless it `counts` them along an axis."""
    name = ufunc.__name__
    if name == "add" and counts:
        operands = tuple(float(value) if isinstance(value, bool | np.bool_) else value for value in operands)
    if not any(isinstance(operand, Symbol) for operand in operands):
        return ufunc(*operands)
    if name in ("add", "multiply") and not counts and all(map(_is_truth, operands)):
        name = "logical_or" if name == "add" else "logical_and"
    if name in _COMPOSED:
        return _COMPOSED[name](*operands)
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


def _where(*arrays: Any) -> Any:
    return traced(np.frompyfunc(_choose, 3, 1)(*map(objects, arrays)))


def _clip(values: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **names: Any) -> Any:
    low, high = names.get("min", a_min), names.get("max", a_max)
    values = values if low is None else np.maximum(traced(objects(values)), low)
    return _store(values if high is None else np.minimum(traced(objects(values)), high), out)


def _nan_to_num(values: Any, copy: bool = True, nan: float = 0.0, **_: Any) -> Any:
    found = _where(np.frompyfunc(_is_defined, 1, 1)(objects(values)), values, nan)
    return _store(found, None if copy else values)


def _reduce(ufunc: np.ufunc, values: Any, axis: Any = 0, **settings: Any) -> Any:
    given = np.atleast_1d(objects(values))
    initial = settings.get("initial")
    has_initial = isinstance(initial, Symbol | int | float | np.number)
    if (chosen := settings.get("where", True)) is not True:
        given = objects(_where(chosen, given, initial if ufunc.identity is None else ufunc.identity))
    each = np.frompyfunc(lambda *operands: _apply(ufunc, *operands, counts=True), 2, 1)
    axes = tuple(range(given.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    for one in axes:
        given = each.reduce(given, axis=int(one), keepdims=True)
    result = given if settings.get("keepdims") is True else given.squeeze(axes)
    return _store(each(objects(initial), result) if has_initial else result, settings.get("out"))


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
    return lambda values, axis=None, **settings: _reduce(ufunc, values, axis, **settings)


# Those for which NumPy's own code would compare values, or wants floats.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "nan_to_num": _nan_to_num,
    "sum": _reduction(np.add),
    "prod": _reduction(np.multiply),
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
