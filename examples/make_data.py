"""Simulates the earlier data of the examples from their `truth`."""

import csv
import math
import random
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

HERE = Path(__file__).parent
SUBSTEPS = 200


def write(name: str, header: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
    with (HERE / name).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{value:.5f}" for value in row] for row in rows)


def integrate(rates: Callable[..., list[float]], state: list[float], step: float, *held: float) -> list[float]:
    """Over one step, by the midpoint rule in many small ones."""
    length = step / SUBSTEPS
    for _ in range(SUBSTEPS):
        middle = [value + length / 2 * rate for value, rate in zip(state, rates(*state, *held), strict=True)]
        state = [value + length * rate for value, rate in zip(state, rates(*middle, *held), strict=True)]
    return state


def vehicle(rng: random.Random) -> None:
    rows = []
    yaw = 0.0
    for step in range(40):
        steer = 0.025 * math.sin(step / 3) + rng.gauss(0, 0.008)
        rows.append((yaw, steer))
        push = 7.6 * math.tanh(19 * steer / 7.6) - 1.5 * yaw**3 + rng.gauss(0, 0.05)
        [yaw] = integrate(lambda now, held: [held - 5 * now], [yaw], 0.1, push)
    write("vehicle/gentle.csv", ["yaw", "steer"], rows)


def arm_rates(*values: float) -> list[float]:
    q1, q2, v1, v2, torque1, torque2 = values
    m11, m12, m22 = 0.25 * (3 + 2 * math.cos(q2)), 0.25 * (1 + math.cos(q2)), 0.25
    net1 = torque1 - 4.905 * (2 * math.sin(q1) + math.sin(q1 + q2)) + m22 * math.sin(q2) * v2 * (2 * v1 + v2)
    net2 = torque2 - 4.905 * math.sin(q1 + q2) - m22 * math.sin(q2) * v1**2
    determinant = m11 * m22 - m12**2
    return [v1, v2, (m22 * net1 - m12 * net2) / determinant, (m11 * net2 - m12 * net1) / determinant]


def arm(rng: random.Random) -> None:
    rows = []
    state = [0.0] * 4
    for step in range(41):
        q1, q2, v1, v2 = state
        torque1 = 1.5 * math.sin(step / 7) + rng.gauss(0, 0.4) - v1
        torque2 = 0.5 * math.sin(step / 3) + rng.gauss(0, 0.15) - 0.3 * v2
        rows.append((*state, torque1, torque2))
        load1 = 0.7 * (math.sin(q1) + math.sin(q1 + q2)) + 0.3 * math.tanh(v1) + rng.gauss(0, 0.01)
        load2 = 0.7 * math.sin(q1 + q2) + 0.15 * math.tanh(v2) + rng.gauss(0, 0.01)
        state = integrate(arm_rates, state, 0.05, torque1 - load1, torque2 - load2)
    write("arm/near_rest.csv", ["q1", "q2", "v1", "v2", "torque1", "torque2"], rows)


def reactor_step(rng: random.Random, temp: float, jacket: float) -> float:
    heat = 3 / (1 + math.exp(-(temp - 342) / 9)) - 0.01 * (temp - 300) + rng.gauss(0, 0.04)
    return integrate(lambda now: [0.16 * (jacket - now) + heat], [temp], 1)[0]


def reactor(rng: random.Random) -> None:
    rows = []
    temp = 312.0
    for step in range(60):
        jacket = (308, 322, 314, 325)[step // 15]
        rows.append((temp + rng.gauss(0, 0.02), jacket))
        temp = reactor_step(rng, temp, jacket)
    write("reactor/cool_run.csv", ["T reactor (K)", "T jacket (K)"], rows)


def reactor_ramp(rng: random.Random) -> None:
    """A run like the one that `select` asks for."""
    rows = []
    temp = 325.0
    for step in range(31):
        seen = temp + rng.gauss(0, 0.02)
        rows.append((seen, seen + 3 * (min(356.57, 325 + 1.6049 * (step + 1)) - seen)))
        temp = reactor_step(rng, temp, rows[-1][1])
    write("../docs/tutorial-run.csv", ["T reactor (K)", "T jacket (K)"], rows)


def vessel_log(rng: random.Random, name: str, start: float, steps: int, law: Callable[[int, float], float]) -> None:
    def rates(temp: float, jacket: float, setpoint: float, noise: float) -> list[float]:
        heat = 3 / (1 + math.exp(-(temp - 342) / 9)) - 0.01 * (temp - 300) + noise
        return [0.16 * (jacket - temp) + heat, (setpoint - jacket) / 2]

    rows = []
    state = [start, start]
    for step in range(steps + 1):
        seen = state[0] + rng.gauss(0, 0.05)
        rows.append((seen, law(step, seen)))
        state = integrate(rates, state, 1, rows[-1][1], rng.gauss(0, 0.02))
    write(name, ["T vessel (K)", "Set-point (K)"], rows)


def vessel(rng: random.Random) -> None:
    vessel_log(rng, "vessel/cool_run.csv", 312, 59, lambda step, _: (308, 322, 314, 325)[step // 15])


def vessel_ramp(rng: random.Random) -> None:
    """The run that the tutorial's `select` asks for."""
    vessel_log(
        rng,
        "../docs/tutorial-ramp.csv",
        325,
        30,
        lambda step, seen: seen + 2 * (min(351.16, 326.5 + 1.5 * step) - seen),
    )


def heater(rng: random.Random) -> None:
    rows = []
    temp = 22.0
    for step in range(40):
        power = (15, 5, 20, 10)[step // 10]
        rows.append((temp + rng.gauss(0, 0.02), power))
        drift = -0.006 * (temp - 22) - 4e-5 * (temp - 22) ** 2 + rng.gauss(0, 0.003)
        temp += 10 * (0.004 * power + drift)
    write("heater/low_power.csv", ["temp", "power"], rows)


def quadrotor(rng: random.Random) -> None:
    def rates(vy: float, tilt: float, roll: float, drag: float) -> list[float]:
        return [9.81 * math.sin(tilt) - drag, (roll - tilt) / 0.15]

    rows = []
    vy = tilt = 0.0
    for step in range(21):
        roll = 0.06 * math.cos(step / 2.5)
        rows.append((vy, tilt, 9.81, roll))
        vy, tilt = integrate(rates, [vy, tilt], 0.1, roll, 0.25 * vy + 0.22 * vy * abs(vy) + rng.gauss(0, 0.02))
    write("quadrotor/hover.csv", ["vy", "tilt", "thrust", "roll"], rows)


if __name__ == "__main__":
    for simulate in (vehicle, arm, reactor, reactor_ramp, vessel, vessel_ramp, heater, quadrotor):
        simulate(random.Random(1))
