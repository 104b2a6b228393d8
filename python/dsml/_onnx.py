"""Dense ONNX networks as a problem's [[network]]."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ._core import InputError

_ACTIVATIONS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "Tanh": ("tanh", np.tanh),
    "Relu": ("relu", lambda x: np.maximum(x, 0)),
    "Sigmoid": ("sigmoid", lambda x: (1 + np.tanh(x / 2)) / 2),
    "Softplus": ("softplus", lambda x: np.logaddexp(0, x)),
    "Elu": ("elu", lambda x: np.maximum(x, 0) + np.expm1(np.minimum(x, 0))),
    "LeakyRelu": ("leaky_relu", lambda x: np.maximum(x, 0.01 * x)),
}
_RESHAPES = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Dropout", "Expand")
# Their results depend on the shape of their input alone.
_OF_SHAPES = ("Shape", "Size")
_FLOAT, _DOUBLE = 1, 11
_OPEN_END = 1e30
_SPREADS = (1, 0.1, 1, 3, 10, 30)


class _RefusedError(Exception):
    """Why a node cannot be part of a dense network."""


class _Layers:
    """Affine steps are merged into one layer until an activation ends it."""

    def __init__(self, width: int) -> None:
        self.done: list[tuple[Any, Any, str | None]] = []
        self.start(width)

    def start(self, width: int) -> None:
        self.weights: Any = np.eye(width)
        self.biases: Any = np.zeros(width)
        self.is_open = False

    def add(self, matrix: Any, offset: Any = 0.0) -> None:
        if matrix.shape[1] != len(self.biases):
            raise _RefusedError(f"takes {matrix.shape[1]} values at a time, of {len(self.biases)}")
        self.weights, self.biases = matrix @ self.weights, matrix @ self.biases + np.ravel(offset)
        self.is_open = True

    def scale(self, factor: Any, offset: Any = 0.0) -> None:
        self.add(np.diag(factor * np.ones(len(self.biases))), offset)

    def end(self, activation: str | None) -> None:
        self.done.append((self.weights, self.biases, activation))
        self.start(len(self.biases))

    def add_hinges(self, hinges: list[tuple[int, Any, Any]], offset: Any) -> None:
        """The sum of `factor * relu(sign * (x - corner))` over (sign, corner, factor), plus `offset`."""
        each = np.ones(len(self.biases))
        self.add(
            np.vstack([np.diag(sign * each) for sign, _, _ in hinges]),
            np.concatenate([-sign * corner * each for sign, corner, _ in hinges]),
        )
        self.end("Relu")
        self.add(np.hstack([np.diag(factor * each) for _, _, factor in hinges]), offset * each)

    def clip(self, low: Any, high: Any) -> None:
        has_low, has_high = (end is not None and np.all(np.abs(end) < _OPEN_END) for end in (low, high))
        if has_low:
            self.add_hinges([(1, low, 1), *([(1, high, -1)] if has_high else [])], low)
        elif has_high:
            self.add_hinges([(-1, high, -1)], high)

    def __call__(self, values: Any) -> Any:
        for weights, biases, activation in self.done:
            values = weights @ values + biases
            values = values if activation is None else _ACTIVATIONS[activation][1](values)
        return values


def _add_node(
    layers: _Layers, kind: str, operands: list[Any], place: int, settings: dict[str, Any], shape: Any
) -> None:
    """The running value is operand number `place`, and the result has that `shape`. An absent operand is None."""
    constants: list[Any] = [*operands[:place], *operands[place + 1 :], None, None]

    def spread(value: Any) -> Any:
        return None if value is None else np.broadcast_to(value, shape).ravel()

    if kind == "Gemm" and place == 0 and not settings.get("transA"):
        matrix = constants[0] if settings.get("transB") else constants[0].T
        offset = 0.0 if constants[1] is None else settings.get("beta", 1.0) * constants[1]
        layers.add(settings.get("alpha", 1.0) * matrix, offset)
    elif kind == "MatMul":
        layers.add(np.atleast_2d(constants[0].T if place == 0 else constants[0]))
    elif np.prod(shape) != len(layers.biases):
        raise _RefusedError("changes the number of values")
    elif kind == "Elu" and settings.get("alpha", 1.0) != 1:
        raise _RefusedError(f"has an alpha of {settings['alpha']:.6g}, and dsml's elu has 1")
    elif kind == "PRelu" or (kind == "LeakyRelu" and not np.isclose(settings.get("alpha", 0.01), 0.01)):
        layers.add_hinges([(1, 0, 1), (-1, 0, -(spread(constants[0]) if kind == "PRelu" else settings["alpha"]))], 0)
    elif kind in _ACTIVATIONS:
        layers.end(kind)
    elif kind in ("Add", "Sub"):
        signs = (1, 1) if kind == "Add" else (1 - 2 * place, 2 * place - 1)
        layers.scale(signs[0], signs[1] * spread(constants[0]))
    elif kind == "Mul" or (kind == "Div" and place == 0):
        layers.scale(spread(constants[0] if kind == "Mul" else 1 / constants[0]))
    elif kind == "Neg":
        layers.scale(-1)
    elif kind == "Clip" and place == 0:
        layers.clip(settings.get("min", spread(constants[0])), settings.get("max", spread(constants[1])))
    elif kind in ("Max", "Min"):
        layers.clip(*(spread(constants[0]), None)[:: 1 if kind == "Max" else -1])
    elif kind == "BatchNormalization" and place == 0 and not settings.get("training_mode"):
        gain, offset, mean, variance = (spread(value.reshape(-1, *[1] * (len(shape) - 2))) for value in constants[:4])
        factor = gain / np.sqrt(variance + settings.get("epsilon", 1e-5))
        layers.scale(factor, offset - factor * mean)
    elif kind == "Cast" and settings["to"] not in (_FLOAT, _DOUBLE):
        raise _RefusedError("rounds its values, since it casts to neither float nor double")
    elif kind not in (*_RESHAPES, "Cast"):
        raise _RefusedError("is not part of a dense network")


def _chain(graph: Any, source: str, output: str, name: str) -> list[tuple[Any, int]]:
    """The nodes from the input to the output, each with the place of its running value. Other branches do not count."""
    varying, makers = {source}, {}
    for node in graph.node:
        makers.update(dict.fromkeys(node.output, node))
        if node.op_type.startswith("Random") or (node.op_type not in _OF_SHAPES and varying & set(node.input)):
            varying.update(node.output)
    links: list[tuple[Any, int]] = []
    while output != source:
        node = makers.get(output)
        places = [] if node is None else [place for place, operand in enumerate(node.input) if operand in varying]
        if node is None or len(places) != 1 or node.op_type.startswith("Random"):
            what = "output" if node is None else f"{node.op_type} node {node.name!r}"
            raise InputError(
                f"{name}: its {what} has {len(places)} operands that vary, where a chain has one\n"
                "  try: exporting a policy with deterministic=True, and without skip connections"
            )
        links.insert(0, (node, places[0]))
        output = node.input[places[0]]
    return links


def from_onnx(model: Any, name: str = "network", output: str | None = None) -> dict[str, Any]:
    """`model` is a path or a loaded model. Its first output, or the one named, must come from its input by a chain of
    dense layers, activations, clamps and scalings by constants. An input of several axes is taken row by row."""
    import onnx
    from onnx.reference import ReferenceEvaluator

    model = onnx.load(os.fspath(model)) if isinstance(model, str | os.PathLike) else model
    graph = model.graph
    stored = {tensor.name for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in stored]
    remedy = f"\n  try: exporting one chain of dense layers, with activations among {', '.join(_ACTIVATIONS)}"
    shape = [axis.dim_value for axis in inputs[0].type.tensor_type.shape.dim] if len(inputs) == 1 else []
    if not shape or shape[-1] == 0 or not graph.output:
        raise InputError(f"{name}: the network needs one input of a known width, and an output{remedy}")
    # Along the batch, it takes one at a time.
    shape = [max(1, length) for length in shape]
    output = output or graph.output[0].name
    links = _chain(graph, inputs[0].name, output, name)
    names = sorted({value for node, _ in links for value in (*node.input, node.output[0]) if value} | {output})

    random, kind = np.random.default_rng(0), onnx.helper.tensor_dtype_to_np_dtype(inputs[0].type.tensor_type.elem_type)
    points = [(spread * random.normal(size=shape)).astype(kind) for spread in _SPREADS]
    try:
        original = ReferenceEvaluator(model)
        with np.errstate(all="ignore"):
            runs = [dict(zip(names, original.run(names, {inputs[0].name: at}), strict=True)) for at in 2 * points]
    except Exception as error:
        raise InputError(f"{name}: ONNX cannot run it on an input of shape {shape}: {error}{remedy}") from error

    layers = _Layers(int(np.prod(shape)))
    for node, place in links:
        settings = {attribute.name: onnx.helper.get_attribute_value(attribute) for attribute in node.attribute}
        operands = [np.asarray(runs[0][value], dtype=float) if value else None for value in node.input]
        try:
            _add_node(layers, node.op_type, operands, place, settings, np.shape(runs[0][node.output[0]]))
        except _RefusedError as why:
            raise InputError(f"{name}: its {node.op_type} node {node.name!r} {why}{remedy}") from None
    if layers.is_open or not layers.done:
        layers.end(None)

    for at, run in zip(2 * points, runs, strict=True):
        ours, theirs = layers(at.ravel().astype(float)), np.ravel(run[output])
        # The original rounds in single precision, by a share of the largest value on its way.
        rounding = 1e-5 * max(np.abs(run[node.output[0]]).max() for node, _ in links) if links else 0
        if np.isfinite(theirs).all() and not np.allclose(ours, theirs, rtol=1e-4, atol=rounding):
            raise InputError(f"{name}: the file gives {theirs.tolist()} where its layers give {ours.tolist()}{remedy}")
    return {
        "name": name,
        "layers": [
            {
                "weights": weights.tolist(),
                "biases": biases.tolist(),
                "activation": _ACTIVATIONS[end][0] if end else "linear",
            }
            for weights, biases, end in layers.done
        ],
    }
