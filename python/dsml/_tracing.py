"""Runs each function of a problem on symbols, and puts expressions in its place."""

import inspect
import json
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._core import InputError
from ._rehearsal import Numbers, require_agreement, run_on, seeded_points, stand_in
from ._symbols import Symbol, as_number, flatten, in_order, objects, traced

_DEEPEST_TEXT = 12
_CONSTRAINTS = ("require", "keep", "that")


def entries(table: Mapping[str, Any], key: str) -> list[Any]:
    """As in the problem file, anything but a list counts as a list of one."""
    value = table.get(key, [])
    return value if isinstance(value, list) else [value]


def _tables(problem: Mapping[str, Any], *keys: str) -> list[dict[str, Any]]:
    return [entry for key in keys for entry in entries(problem, key) if isinstance(entry, dict)]


def _names(problem: Mapping[str, Any], *keys: str) -> list[str]:
    return [str(entry.get("name")) for entry in _tables(problem, *keys)]


def _function(*names: str, on_numbers: bool) -> Callable[..., Any]:
    """Takes numbers or arrays, and gives an array if there are several names."""

    def call(*arguments: object) -> Any:
        if on_numbers:
            values = np.array([stand_in(name, flatten(arguments)) for name in names])
            return values[0] if len(names) == 1 else values
        operands = [as_number(value) for value in flatten(arguments)]
        slots = ", ".join(f"{{{place}}}" for place in range(len(operands)))
        results = [Symbol(f"{name}({slots})", operands, function=name) for name in names]
        return results[0] if len(results) == 1 else traced(objects(results))

    return call


def _network(network: Mapping[str, Any], on_numbers: bool) -> Callable[..., Any]:
    def call(*arguments: object) -> Any:
        stored = network if "layers" in network else json.loads(Path(network["file"]).read_bytes())
        count = len((stored["layers"] if isinstance(stored, Mapping) else stored)[-1]["weights"])
        numbered = [f"{network['name']}_{output}" for output in range(count)] if count > 1 else [network["name"]]
        return _function(*network.get("outputs", numbered), on_numbers=on_numbers)(*arguments)

    return call


class _Tracer:
    def __init__(self, problem: dict[str, Any]) -> None:
        self.problem = problem
        self.vectors = {
            "states": _names(problem, "state"),
            "inputs": entries(problem, "inputs"),
            "unknowns": _names(problem, "unknown"),
        }
        self.definitions: dict[str, str] = {}

    def names(self) -> tuple[list[str], list[str]]:
        """Of the values, and of the functions."""
        names = ["t", "step", *(name for vector in self.vectors.values() for name in vector)]
        for task in _tables(self.problem, "task", "experiment"):
            names += [*task.get("memory", {}), *task.get("parameters", {})]
        names += _names(self.problem, "parameter", "output") + [f"estimate_{name}" for name in self.vectors["states"]]
        functions = _names(self.problem, "table")
        functions += [kind + name for name in _names(self.problem, "state", "unknown") for kind in ("mean_", "std_")]
        for head in self.problem.get("define", {}):
            (functions if "(" in head else names).append(head.partition("(")[0].strip())
        return names, functions

    def points(self) -> list[Numbers]:
        def numbers(table: Any) -> dict[str, float]:
            pairs = table.items() if isinstance(table, Mapping) else ()
            return {name: value for name, value in pairs if isinstance(value, int | float)}

        starts = next((numbers(task.get("initial")) for task in _tables(self.problem, "task")), {})
        constants = numbers(self.problem.get("define")) | numbers({"step": self.problem.get("step")})
        return seeded_points(self.names()[0], starts, constants)

    def call(self, function: Callable[..., Any], point: Numbers | None = None) -> Any:
        """On symbols, unless there is a point."""
        signature = inspect.signature(function)
        values, functions = self.names()
        on_numbers = point is not None
        scope: dict[str, Any] = {name: Symbol(name) for name in values} if point is None else dict(point)
        scope |= {name: _function(name, on_numbers=on_numbers) for name in functions}
        scope |= {
            network.get("name", ""): _network(network, on_numbers) for network in _tables(self.problem, "network")
        }
        for short, (long, names) in zip("xug", self.vectors.items(), strict=True):
            is_alone = not (set(names) - {short}) & signature.parameters.keys()
            if short in names and short in signature.parameters and len(names) > 1 and is_alone:
                raise InputError(
                    f"its argument {short!r} could be that one of the {long}, or all of them\n"
                    f"  try: calling it {long}, and taking {long}[{names.index(short)}] for the one"
                )
            for name in (short, long):
                vector = [Symbol(each) if point is None else point[each] for each in names]
                scope.setdefault(name, np.array(vector) if on_numbers else traced(objects(vector)))
        bound = signature.bind_partial()
        for name, parameter in signature.parameters.items():
            if name in scope:
                bound.arguments[name] = scope[name]
            elif parameter.default is parameter.empty and parameter.kind not in (
                parameter.VAR_POSITIONAL,
                parameter.VAR_KEYWORD,
            ):
                raise InputError(
                    f"its argument {name!r} is not a name of the problem\n  try: one of {', '.join(scope)}"
                )
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    def define(self, text: str) -> str:
        number = len(self.definitions) + len(self.problem.get("define", {}))
        while f"traced_{number}" in self.definitions or f"traced_{number}" in self.problem.get("define", {}):
            number += 1
        self.definitions[f"traced_{number}"] = text
        return f"traced_{number}"

    def write(self, roots: list[Symbol]) -> list[str]:
        """What is used twice or lies deep becomes a definition, so the text grows only as the work does."""
        order = in_order(roots)
        uses = Counter(map(id, [*roots, *(operand for symbol in order for operand in symbol.operands)]))
        texts: dict[int, str] = {}
        depths: dict[int, int] = {}
        for symbol in order:
            parts = [texts[id(operand)] for operand in symbol.operands]
            depth = 1 + max((depths[id(operand)] for operand in symbol.operands), default=0)
            if symbol.is_condition:
                text = f" {symbol.form} ".join(f"({part})" if symbol.form in ("and", "or") else part for part in parts)
            else:
                text = symbol.form.format(*parts) if parts else symbol.form
                if parts and (uses[id(symbol)] > 1 or depth > _DEEPEST_TEXT):
                    text, depth = self.define(text), 1
            texts[id(symbol)], depths[id(symbol)] = text, depth
        return [texts[id(root)] for root in roots]

    def trace(self, function: Callable[..., Any], where: str, *, is_constraint: bool, count: int | None) -> list[str]:
        try:
            points = self.points()
            expected = run_on(lambda point: self.call(function, point), points)
            results = flatten(self.call(function))
            if count not in (None, len(results)):
                raise InputError(f"the function gives {len(results)} value(s)\n  try: giving {count}")
            roots = [_as_constraint(value) if is_constraint else as_number(value) for value in results]
            require_agreement(results if is_constraint else roots, points, expected)
            return self.write(roots)
        except (ValueError, TypeError) as error:
            # NumPy wraps an error that it meets while it converts a value.
            cause = error if isinstance(error, InputError) else error.__cause__
            if not isinstance(cause, InputError):
                raise
            raise InputError(f"{where}: {cause}") from error

    def lower(self, value: Any, key: str, where: str) -> Any:
        is_list = key in ("require", "keep", "terminal") or where.endswith("mpc.cost")
        if isinstance(value, list) or (callable(value) and is_list):
            lowered = []
            for place, entry in enumerate(value if isinstance(value, list) else [value]):
                lowered += self.expand(entry, key, f"{where}[{place}]")
            return lowered
        if isinstance(value, dict):
            return {name: self.lower(entry, name, f"{where}.{name}".lstrip(".")) for name, entry in value.items()}
        if callable(value) and key == "control":
            texts = self.trace(value, where, is_constraint=False, count=len(self.vectors["inputs"]))
            return dict(zip(self.vectors["inputs"], texts, strict=True))
        return self.trace(value, where, is_constraint=False, count=1)[0] if callable(value) else value

    def expand(self, entry: Any, key: str, where: str) -> list[Any]:
        if callable(entry):
            return self.trace(entry, where, is_constraint=key in _CONSTRAINTS, count=None)
        if isinstance(entry, dict) and callable(entry.get("that")):
            return [entry | {"that": text} for text in self.expand(entry["that"], "that", where)]
        return [self.lower(entry, "", where)]

    def run(self) -> dict[str, Any]:
        for key in ("rate", "known"):
            if callable(self.problem.get(key)):
                states = _tables(self.problem, "state")
                texts = self.trace(self.problem.pop(key), key, is_constraint=False, count=len(states))
                for state, text in zip(states, texts, strict=True):
                    if "rate" in state or "known" in state:
                        raise InputError(f"{key}: state {state.get('name')!r} has an equation too\n  try: keeping one")
                    state[key] = text
        lowered: dict[str, Any] = self.lower(self.problem, "", "")
        if self.definitions:
            lowered["define"] = lowered.get("define", {}) | self.definitions
        return lowered


def _as_constraint(value: object) -> Symbol:
    if not isinstance(value, Symbol) or not value.is_condition or value.form in ("==", "!="):
        raise InputError(
            "the function gives something other than inequalities\n  try: returning abs(x) <= 1, or the like"
        )
    if value.form in ("and", "or"):
        return Symbol(value.form, [_as_constraint(part) for part in value.operands], is_condition=True)
    return Symbol(value.form[0] + "=", value.operands, is_condition=True)


def trace_problem(problem: dict[str, Any]) -> dict[str, Any]:
    """`problem` is made of dicts and lists, and may be changed."""
    return _Tracer(problem).run()
