"""Rigs: the user's own, Gymnasium's environments, and FMUs."""

import os
import shutil
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ._core import Error, InputError

Signals = Mapping[str, float]


class Rig(Protocol):
    """Both give the readings. It may also have `state()`, which gives what is true, for the constraints."""

    def reset(self, seed: int, initial: dict[str, float], /) -> Signals: ...
    def step(self, inputs: dict[str, float], /) -> Signals: ...


def _numbers(given: Any) -> dict[str, float]:
    if not hasattr(given, "items"):
        raise TypeError(f"it gave a {type(given).__name__}, and not a dict of readings")
    found = {}
    for name, value in given.items():
        try:
            found[str(name)] = float(np.asarray(value, dtype=float).item())
        except (TypeError, ValueError):
            continue  # Such as a label. If it was a reading, the engine names it as missing.
    return found


class Adapter:
    """Keeps a rig's exceptions out of the engine, and raises them again afterwards."""

    def __init__(self, rig: Rig) -> None:
        for name in ("reset", "step"):
            if isinstance(rig, type) or not callable(getattr(rig, name, None)):
                raise InputError(
                    f"rig: it is no object with a method {name}\n"
                    "  try: give an instance with reset(seed, initial) and step(inputs)"
                )
        self.rig = rig
        self.cause: BaseException | None = None

    def call(self, name: str, *arguments: object) -> dict[str, float] | str | None:
        method = getattr(self.rig, name, None)
        try:
            return _numbers(method(*arguments)) if callable(method) else {}
        except BaseException as error:
            self.cause = error
            return f"{type(error).__name__}: {error}" if isinstance(error, Exception) else None

    def run(self, work: Callable[[], str]) -> str:
        try:
            return work()
        except Error as error:
            if self.cause is not None and not isinstance(self.cause, Exception):
                raise self.cause from None
            raise error from self.cause


class GymnasiumRig:
    """A Gymnasium environment with a Box of actions.

    `readings` names the entries of an observation, or makes a dict of them. `inputs` names those of an action.
    `start(env, initial)` puts the unwrapped environment in a state, and gives the observation there. Without it, the
    environment starts where it likes.
    """

    def __init__(
        self,
        env: Any,
        *,
        readings: Sequence[str] | Callable[[Any], Signals],
        inputs: Sequence[str],
        start: Callable[[Any, dict[str, float]], Any] | None = None,
    ) -> None:
        self.env, self.readings, self.inputs, self.start = env, readings, inputs, start
        self.has_ended = False

    def reset(self, seed: int, initial: dict[str, float]) -> Signals:
        observation, _ = self.env.reset(seed=seed)
        self.has_ended = False
        return self._read(observation if self.start is None else self.start(self.env.unwrapped, initial))

    def step(self, inputs: dict[str, float]) -> Signals:
        if self.has_ended:
            raise RuntimeError("the environment has ended its episode; give it a longer time limit, or wider bounds")
        space = self.env.action_space
        action = np.array([inputs[name] for name in self.inputs], dtype=space.dtype).reshape(space.shape)
        observation, _, terminated, truncated, _ = self.env.step(np.clip(action, space.low, space.high))
        self.has_ended = terminated or truncated
        return self._read(observation)

    def _read(self, observation: Any) -> Signals:
        if callable(self.readings):
            return self.readings(observation)
        return dict(zip(self.readings, np.ravel(observation).tolist(), strict=True))


class FmuRig:
    """An FMU for co-simulation, of FMI 2.0, through FMPy.

    `step` is in the FMU's seconds. `readings`, `inputs` and `initial` map the problem's names to its variables; a list
    stands for names that are the same. `initial` has those whose start values can be set.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        step: float,
        readings: Mapping[str, str] | Sequence[str],
        inputs: Mapping[str, str] | Sequence[str],
        initial: Mapping[str, str] | Sequence[str] = (),
    ) -> None:
        import fmpy

        description = fmpy.read_model_description(os.fspath(path))
        if description.fmiVersion != "2.0" or description.coSimulation is None:
            raise InputError(f"{path}: it is not for co-simulation under FMI 2.0\n  try: exporting it so")
        known = {variable.name: variable.valueReference for variable in description.modelVariables}

        def references(names: Mapping[str, str] | Sequence[str]) -> dict[str, int]:
            pairs = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
            for missing in set(pairs.values()) - known.keys():
                raise InputError(f"{path}: it has no variable {missing!r}\n  try: one of {', '.join(known)}")
            return {name: known[variable] for name, variable in pairs.items()}

        self.readings, self.inputs, self.initial = references(readings), references(inputs), references(initial)
        folder = fmpy.extract(os.fspath(path))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        weakref.finalize(self, self.fmu.freeInstance)
        self.length = step
        self.steps = 0

    def reset(self, seed: int, initial: dict[str, float]) -> Signals:
        self.fmu.reset()
        self.fmu.setupExperiment(startTime=0)
        self._set(self.initial, initial)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.steps = 0
        return self._read()

    def step(self, inputs: dict[str, float]) -> Signals:
        self._set(self.inputs, inputs)
        self.fmu.doStep(currentCommunicationPoint=self.steps * self.length, communicationStepSize=self.length)
        self.steps += 1
        return self._read()

    def _set(self, references: dict[str, int], values: dict[str, float]) -> None:
        self.fmu.setReal(list(references.values()), [values[name] for name in references])

    def _read(self) -> Signals:
        return dict(zip(self.readings, self.fmu.getReal(list(self.readings.values())), strict=True))
