"""CasADi functions as ordinary functions on arrays."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._core import InputError
from ._symbols import Symbol, flatten, objects, traced

_AS_IN_NUMPY = "exp log sqrt sin cos tan sinh cosh tanh floor ceil fmod fabs sign copysign fmin fmax log1p expm1 hypot"
_OPERATIONS: dict[str, Callable[..., Any]] = {name.upper(): getattr(np, name) for name in _AS_IN_NUMPY.split()} | {
    # CasADi's truths are numbers.
    "ADD": lambda a, b: 1 * a + b,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "NEG": np.negative,
    "POW": np.power,
    "CONSTPOW": np.power,
    "SQ": np.square,
    "INV": np.reciprocal,
    "ASIN": np.arcsin,
    "ACOS": np.arccos,
    "ATAN": np.arctan,
    "ATAN2": np.arctan2,
    "ASINH": np.arcsinh,
    "ACOSH": np.arccosh,
    "ATANH": np.arctanh,
    "LT": np.less,
    "LE": np.less_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "NOT": np.logical_not,
    "AND": np.logical_and,
    "OR": np.logical_or,
    "ASSIGN": np.positive,
    "TWICE": lambda value: 2 * value,
    "IF_ELSE_ZERO": lambda condition, value: np.where(condition, value, 0.0),
}


def from_casadi(function: Any) -> Callable[..., Any]:
    """Gives a function with the same names of arguments, for any place in a problem where a Python one may stand."""
    import casadi

    try:
        inputs = [casadi.SX.sym(name, *function.size_in(name)) for name in function.name_in()]
        flat = casadi.Function("flat", inputs, [casadi.densify(output) for output in function.call(inputs)])
    except RuntimeError as error:
        raise InputError(
            f"{function.name()}: it cannot be expanded to SX\n"
            "  try: a function without solvers, integrators or callbacks"
        ) from error
    names = {getattr(casadi, name): name[3:] for name in dir(casadi) if name.startswith("OP_")}
    steps = [names[flat.instruction_id(step)] for step in range(flat.n_instructions())]
    for name in sorted(set(steps) - {"CONST", "INPUT", "OUTPUT", *_OPERATIONS}):
        raise InputError(
            f"{function.name()}: dsml has no operation like CasADi's {name.lower()}\n  try: writing it with others"
        )
    is_named = all(name.isidentifier() for name in function.name_in())
    signature = inspect.Signature(
        [
            inspect.Parameter(name if is_named else f"i{place}", inspect.Parameter.POSITIONAL_OR_KEYWORD)
            for place, name in enumerate(function.name_in())
        ]
    )

    def call(*arguments: object, **named: object) -> Any:
        values = signature.bind(*arguments, **named).args
        given = [_by_columns(function, place, value) for place, value in enumerate(values)]
        if any(isinstance(value, Symbol) for part in given for value in part):
            outputs = _run(flat, steps, given)
        else:
            matrices = [np.reshape(np.array(part, float), flat.size_in(at), order="F") for at, part in enumerate(given)]
            found = [np.array(output.full()) for output in function.call([casadi.DM(matrix) for matrix in matrices])]
            outputs = [output[:, 0] if output.shape[1] == 1 else output for output in found]
        return outputs[0] if len(outputs) == 1 else outputs

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _by_columns(function: Any, place: int, value: object) -> list[Any]:
    """CasADi keeps a matrix column by column. A list of lists has its rows, as in NumPy."""
    shape, values = function.size_in(place), flatten(value)
    if min(shape) > 1 and objects(value).ndim > 1:
        if objects(value).shape != shape:
            raise InputError(
                f"{function.name()} is given the shape {objects(value).shape} as {function.name_in(place)}\n"
                f"  try: giving {shape}"
            )
        return flatten(objects(value).T)
    if len(values) != shape[0] * shape[1]:
        raise InputError(
            f"{function.name()} is given {len(values)} value(s) as {function.name_in(place)}\n"
            f"  try: giving {shape[0] * shape[1]}"
        )
    return flatten(value.T) if isinstance(value, np.ndarray) else values


def _run(flat: Any, steps: list[str], given: list[list[Any]]) -> list[Any]:
    work: list[Any] = [None] * flat.sz_w()
    outputs: list[list[Any]] = [[0.0] * flat.nnz_out(place) for place in range(flat.n_out())]
    for step, name in enumerate(steps):
        sources, targets = flat.instruction_input(step), flat.instruction_output(step)
        if name == "CONST":
            work[targets[0]] = flat.instruction_constant(step)
        elif name == "INPUT":
            work[targets[0]] = given[sources[0]][sources[1]]
        elif name == "OUTPUT":
            outputs[targets[0]][targets[1]] = work[sources[0]]
        else:
            value = _OPERATIONS[name](*(work[source] for source in sources))
            work[targets[0]] = value if isinstance(value, Symbol) else float(value)
    arrays = []
    for place, values in enumerate(outputs):
        array = objects(values) if any(isinstance(value, Symbol) for value in values) else np.array(values, dtype=float)
        arrays.append(traced(array if flat.size2_out(place) == 1 else array.reshape(flat.size_out(place), order="F")))
    return arrays
