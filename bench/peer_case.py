"""The paper's case as arrays, for the peers."""

from collections.abc import Callable

import numpy as np
import tomllib
from numpy.typing import NDArray

from common import CASES, PAPER

Array = NDArray[np.float64]
# From a design, a sample count and whether to differentiate: each sample's success.
Peer = Callable[[Array, int, bool], NDArray[np.bool_]]

_problem = tomllib.loads(PAPER.read_text())
_table = np.loadtxt(PAPER.parent / "prior.csv", delimiter=",", skiprows=1)

HORIZON = 100
TASKS = 3
NOISE_STD = 0.01
POINTS = _table[:, :2]
TARGETS = (_table[:, 4:] - _table[:, 2:4]).T
LENGTHSCALES = np.array([state["gp"]["lengthscales"] for state in _problem["state"]])
VARIANCES = np.array([state["gp"]["signal_std"] ** 2 for state in _problem["state"]])
START = np.array(list(_problem["task"][0]["initial"].values()))

_turns = 2 * np.pi * np.arange(1, HORIZON + 1)
# By step, task and state.
REFERENCES = np.array(
    [
        [0 * _turns, 0 * _turns],
        [np.sin(_turns / 50), np.cos(_turns / 50)],
        [2 * np.sin(_turns / 25), np.cos(_turns / 100)],
    ]
).transpose(2, 0, 1)
TUBE = np.maximum(3 * np.exp(-np.arange(1, HORIZON + 1) / 5), 0.1)


def design(name: str) -> Array:
    return np.loadtxt(CASES / "paper" / name, delimiter=",", skiprows=1)
