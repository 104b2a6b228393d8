"""From a CasADi model to a report: a pendulum under predictive control, with an unknown friction."""

import casadi
import numpy as np

import dsml

x, u, friction = casadi.SX.sym("x", 2), casadi.SX.sym("u"), casadi.SX.sym("friction")
rates = casadi.vertcat(x[1], u - 4 * casadi.sin(x[0]) - friction)
pendulum = casadi.Function("pendulum", [x, u, friction], [rates], ["x", "u", "friction"], ["rates"])

goal = np.array([1.2, 0.0])
problem = {
    "inputs": ["torque"],
    "step": 0.1,
    "state": [{"name": "angle"}, {"name": "speed"}],
    # Arguments go by name: x has all the states, u all the inputs, and friction is the unknown.
    "rate": dsml.from_casadi(pendulum),
    "unknown": [
        {
            "name": "friction",
            "noise_std": 0.02,
            "gp": {"features": ["speed"], "kernel": "se", "lengthscales": [1.2], "signal_std": 1.0},
            "truth": lambda speed: 0.6 * np.tanh(speed) + 0.2 * speed,
        }
    ],
    "task": [
        {
            "name": "lift",
            "horizon": 20,
            "initial": {"angle": 0, "speed": 0},
            "mpc": {
                "steps": 8,
                "cost": lambda x, torque: [np.diag([4, 0.5]) @ (x - goal), 0.1 * (torque - 4 * np.sin(goal[0]))],
                "terminal": lambda x: 3 * (x - goal),
                "limits": {"torque": [-6, 6]},
            },
            "require": [lambda angle: angle <= 1.25, {"that": lambda x: np.abs(x - goal) <= [0.02, 0.1], "from": 15}],
        }
    ],
    "design": {"delta": 0.05, "bounds": {"speed": [-1, 3]}},
}

selection = dsml.select(problem, out="dsml-out")
print(selection["status"], selection["locations"], "- see dsml-out/report.html")
print("on the true plant:", dsml.simulate(problem, selection["locations"], samples=500)["probability"])
print("for the command line:", dsml.save(problem, "dsml-out/problem", overwrite=True))
