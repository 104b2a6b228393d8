"""The MPC's first input and its speed, against IPOPT's on random problems with limits on inputs, rates and states.

Usage: mpc_plans.py [PROBLEMS]
"""

import statistics
import sys
import time
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy.linalg import solve_discrete_are

import dsml
from common import print_header, print_row

PENALTY, CLOSED_LOOP_STEPS = 100, 10


@dataclass
class Plant:
    """Inputs lie within 1 of 0."""

    a: Any
    b: Any
    bend: float
    effort: float
    steps: int
    start: Any
    rate: float | None
    ceiling: float | None

    def step(self, x: Any, u: Any, sin: Any) -> Any:
        return self.a @ x + self.b @ u + self.bend * (sin(x) - x)


def draw(seed: int) -> Plant:
    rng = np.random.default_rng(seed)
    states, inputs = int(rng.integers(2, 6)), int(rng.integers(1, 3))
    a = np.eye(states) + 0.15 * rng.normal(size=(states, states))
    a *= rng.uniform(0.95, 1.15) / np.abs(np.linalg.eigvals(a)).max()
    b, effort = 0.2 * rng.normal(size=(states, inputs)), rng.uniform(0.05, 1)
    # From this start, a controller without limits would pass them.
    value = solve_discrete_are(a, b, np.eye(states), effort**2 * np.eye(inputs))
    gain = np.linalg.solve(effort**2 * np.eye(inputs) + b.T @ value @ b, b.T @ value @ a)
    start = rng.normal(size=states)
    path = np.array([np.linalg.matrix_power(a - b @ gain, step) @ start for step in range(50)])
    scale = rng.uniform(1, 2) / np.abs(path @ gain.T).max()
    ceiling = max(path[0, 0], 0) + rng.uniform(0.5, 0.9) * (path[:, 0].max() - max(path[0, 0], 0)) + 0.01
    bends, has_rate, has_ceiling = rng.random(3) < 0.5
    return Plant(
        *(a, b, 0.02 * bends, effort, int(rng.choice([10, 20, 50, 100])), scale * start),
        rng.uniform(0.2, 0.8) if has_rate else None,
        scale * ceiling if has_ceiling else None,
    )


def for_dsml(plant: Plant, horizon: int) -> dict[str, Any]:
    states, inputs = (
        [f"{letter}{place}" for place in range(count)] for letter, count in zip("xu", plant.b.shape, strict=True)
    )
    keep = [f"abs({name} - last_{name}) <= {plant.rate}" for name in inputs if plant.rate]
    mpc = {
        "steps": plant.steps,
        "cost": states + [f"{plant.effort}*{name}" for name in inputs],
        "terminal": states,
        "limits": {name: [-1, 1] for name in inputs},
        "keep": keep + ([f"x0 <= {plant.ceiling}"] if plant.ceiling else []),
    }
    task = {"name": "settle", "horizon": horizon, "initial": dict(zip(states, plant.start, strict=True)), "mpc": mpc}
    memory = {f"last_{name}": {"initial": 0, "next": name} for name in inputs if plant.rate}
    return {
        "inputs": inputs,
        "state": [{"name": name} for name in states],
        "known": lambda x, u: plant.step(x, u, np.sin),
        "task": [task | {"memory": memory, "require": ["x0 <= 1e9"]}],
    }


def ipopt(plant: Plant) -> tuple[Any, float] | None:
    """Its first input, and its seconds for a step of the closed loop from a warm start. None if it fails."""
    opti = casadi.Opti()
    states, inputs = plant.b.shape
    x, u = opti.variable(states, plant.steps + 1), opti.variable(inputs, plant.steps)
    now, last = opti.parameter(states), opti.parameter(inputs)
    cost = casadi.sumsqr(x) + plant.effort**2 * casadi.sumsqr(u)
    opti.subject_to([x[:, 0] == now, x[:, 1:] == plant.step(x[:, :-1], u, casadi.sin), opti.bounded(-1, u, 1)])
    changes = casadi.vec(casadi.diff(casadi.horzcat(last, u), 1, 1))
    excesses = [changes - plant.rate, -changes - plant.rate] if plant.rate else []
    for excess in excesses + ([x[0, :].T - plant.ceiling] if plant.ceiling else []):
        slack = opti.variable(excess.numel())
        opti.subject_to(PENALTY * excess <= slack)
        cost += casadi.sumsqr(slack)
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "max_iter": 300})
    solve = opti.to_function("solve", [now, last, opti.x], [u[:, 0], opti.x])
    state, applied, plan, seconds = plant.start, np.zeros(inputs), np.zeros(opti.nx), 0.0
    firsts: list[Any] = []
    for _ in range(CLOSED_LOOP_STEPS + 1):
        start = time.process_time()
        first, plan = solve(state, applied, plan)
        seconds += time.process_time() - start
        if not firsts and not solve.stats()["success"]:
            return None
        firsts.append(applied := first.full().ravel())
        state = plant.step(state, applied, np.sin)
    return firsts[0], seconds / len(firsts)


def seconds_a_step(plant: Plant) -> float:
    controller, rounds = dsml.controller(for_dsml(plant, CLOSED_LOOP_STEPS)), []
    for _ in range(3):
        controller.reset()
        state, seconds = plant.start, 0.0
        for _ in range(CLOSED_LOOP_STEPS + 1):
            readings = {f"x{place}": value for place, value in enumerate(state)}
            start = time.perf_counter()
            inputs = controller.step(readings)
            seconds += time.perf_counter() - start
            state = plant.step(state, np.array(list(inputs.values())), np.sin)
        rounds.append(seconds / (CLOSED_LOOP_STEPS + 1))
    return min(rounds)


def main() -> None:
    count, seed, unstable = int(sys.argv[1]) if sys.argv[1:] else 200, 0, 0
    outcomes: list[str] = []
    ours, theirs = [], []
    while len(outcomes) < count:
        plant = draw(seed := seed + 1)
        if (best := ipopt(plant)) is None:
            continue
        problem = for_dsml(plant, 1)
        row = dsml.evaluate(problem, replay=0, threads=1)["rollouts"][0]["steps"][0]
        first = np.array(row[len(plant.start) :][: len(best[0])], dtype=float)
        is_reported = dsml.evaluate(problem, samples=1, threads=1)["mpc"]["unconverged"] > 0
        outcomes.append("near" if np.abs(first - best[0]).max() <= 0.02 else "reported" if is_reported else "silent")
        if outcomes[-1] != "near":
            print(f"seed {seed}: {first} for {best[0]}, {outcomes[-1]}", file=sys.stderr)
        ours.append(seconds_a_step(plant))
        theirs.append(best[1])
        unstable += np.abs(np.linalg.eigvals(plant.a)).max() > 1
    print_header("problems", "unstable", "IPOPT failed", "within 1%", "off and reported", "off in silence")
    print_row(count, unstable, seed - count, *map(outcomes.count, ("near", "reported", "silent")))
    ratios = np.divide(theirs, ours)
    print(f"\nIPOPT's time over ours: {sum(theirs) / sum(ours):.0f} in all, median {statistics.median(ratios):.0f}")


if __name__ == "__main__":
    main()
