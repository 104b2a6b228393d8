"""Learns to swing Gymnasium's pendulum to a side, from one run on it. A GP makes up for its rough gravity."""

from typing import Any

import gymnasium
import numpy as np

import dsml

PROBLEM = {
    "inputs": ["torque"],
    "unknown": [
        {
            "name": "pull",
            "noise_std": 0.01,
            "gp": {"features": ["angle"], "kernel": "se", "lengthscales": [1], "signal_std": 0.7},
        }
    ],
    "define": {
        "new_speed": "speed + 0.05*(3*torque - 13*sin(angle) + pull)",
        "goal(t)": "0.15*(1 - cos(pi*min(t, 30)/30))",
    },
    "state": [{"name": "angle", "known": "angle + 0.05*new_speed"}, {"name": "speed", "known": "new_speed"}],
    "task": [
        {
            "name": "lean",
            "horizon": 50,
            "initial": {"angle": 0, "speed": 0},
            "control": {
                "torque": "clamp((30*(goal(t + 7) - angle) - 10*speed + 13*sin(angle) - mean_pull(angle))/3, -2, 2)"
            },
            "require": [{"that": "abs(angle - 0.3) <= 0.01", "from": 45}],
        }
    ],
    "experiment": [
        {
            "name": "release",
            "horizon": 10,
            "parameters": {"start": [-1, 1]},
            "initial": {"angle": "start", "speed": 0},
            "control": {"torque": "0"},
        }
    ],
    "design": {"delta": 0.05},
}


def read(observation: Any) -> dict[str, float]:
    """The environment measures from upright, and the problem from hanging."""
    return {"angle": np.arctan2(-observation[1], -observation[0]), "speed": observation[2]}


def start(pendulum: Any, initial: dict[str, float]) -> Any:
    pendulum.state = np.array([np.pi + initial["angle"], initial["speed"]])
    return [np.cos(pendulum.state[0]), np.sin(pendulum.state[0]), initial["speed"]]


rig = dsml.GymnasiumRig(gymnasium.make("Pendulum-v1"), readings=read, inputs=["torque"], start=start)
print("before:", dsml.simulate(PROBLEM, rig=rig, samples=5)["probability"])
result = dsml.campaign(PROBLEM, rig=rig, samples=20)
print(result["status"], "after", result["measurements"], "run(s):", result["simulated"]["probability"])
