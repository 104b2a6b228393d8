"""Dense ONNX networks as a problem's [[network]]."""

import os
from typing import Any

import numpy as np

from ._core import InputError

_ACTIVATIONS = {
    "Tanh": "tanh",
    "Relu": "relu",
    "Sigmoid": "sigmoid",
    "Softplus": "softplus",
    "Elu": "elu",
    "LeakyRelu": "leaky_relu",
}
_ALPHAS = {"Elu": 1.0, "LeakyRelu": 0.01}
_RESHAPES = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Dropout", "Cast")


class _Layers:
    """Affine steps are merged into one layer until an activation ends it."""

    def __init__(self, width: int) -> None:
        self.done: list[dict[str, Any]] = []
        self.start(width)

    def start(self, width: int) -> None:
        self.weights: Any = np.eye(width)
        self.biases: Any = np.zeros(width)
        self.is_open = False

    def add(self, matrix: Any, offset: Any = 0.0) -> None:
        self.weights, self.biases = matrix @ self.weights, matrix @ self.biases + np.ravel(offset)
        self.is_open = True

    def scale(self, factor: Any, offset: Any = 0.0) -> None:
        self.add(np.diag(np.ravel(factor) * np.ones(len(self.biases))), offset)

    def end(self, activation: str) -> None:
        self.done.append({"weights": self.weights.tolist(), "biases": self.biases.tolist(), "activation": activation})
        self.start(len(self.biases))

    def take(self, kind: str, constants: list[Any], place: int, settings: dict[str, Any]) -> bool:
        """The running value is the node's input number `place`. False for what a dense network cannot do."""
        if kind in _ACTIVATIONS and np.isclose(settings.get("alpha", _ALPHAS.get(kind, 0)), _ALPHAS.get(kind, 0)):
            self.end(_ACTIVATIONS[kind])
        elif kind == "Gemm" and place == 0 and not settings.get("transA"):
            matrix = constants[0] if settings.get("transB") else constants[0].T
            self.add(
                settings.get("alpha", 1.0) * matrix,
                settings.get("beta", 1.0) * (constants[1] if len(constants) > 1 else 0.0),
            )
        elif kind == "MatMul":
            self.add(np.atleast_2d(constants[0].T if place == 0 else constants[0]))
        elif kind == "Add":
            self.scale(1.0, constants[0])
        elif kind == "Sub":
            self.scale(1.0 - 2 * place, (2 * place - 1.0) * constants[0])
        elif kind == "Mul" or (kind == "Div" and place == 0):
            self.scale(constants[0] if kind == "Mul" else 1 / constants[0])
        else:
            return kind in _RESHAPES
        return True


def from_onnx(model: Any, name: str = "network") -> dict[str, Any]:
    """`model` is a path or a loaded model: a chain of dense layers, activations and scalings by constants."""
    import onnx

    graph = (onnx.load(os.fspath(model)) if isinstance(model, str | os.PathLike) else model).graph
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor).astype(float) for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in constants]
    remedy = f"\n  try: exporting one chain of dense layers, with activations among {', '.join(_ACTIVATIONS)}"
    if len(inputs) != 1 or len(graph.output) != 1 or inputs[0].type.tensor_type.shape.dim[-1].dim_value == 0:
        raise InputError(f"{name}: the network needs one input of a known width, and one output{remedy}")
    layers = _Layers(inputs[0].type.tensor_type.shape.dim[-1].dim_value)
    current = inputs[0].name
    for node in graph.node:
        settings = {attribute.name: onnx.helper.get_attribute_value(attribute) for attribute in node.attribute}
        if node.op_type == "Constant" and "value" in settings:
            constants[node.output[0]] = onnx.numpy_helper.to_array(settings["value"]).astype(float)
            continue
        sources = [source for source in node.input if source]
        known = [constants[source] for source in sources if source in constants]
        is_link = current in sources and len(known) == len(sources) - 1
        if not is_link or not layers.take(node.op_type, known, sources.index(current), settings):
            raise InputError(f"{name}: its {node.op_type} node {node.name!r} is not part of a dense network{remedy}")
        current = node.output[0]
    if current != graph.output[0].name:
        raise InputError(f"{name}: its output is not that of its last node{remedy}")
    if layers.is_open or not layers.done:
        layers.end("linear")
    return {"name": name, "layers": layers.done}
