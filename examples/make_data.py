"""Simulates the earlier data of the vehicle, arm and reactor examples from their `truth`."""

import csv
import math
import random
from collections.abc import Iterable, Sequence
from pathlib import Path

HERE = Path(__file__).parent


def write(name: str, header: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
    with (HERE / name).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{value:.5f}" for value in row] for row in rows)


def vehicle(rng: random.Random) -> None:
    rows = []
    yaw = 0.0
    for step in range(40):
        steer = 0.025 * math.sin(step / 3) + rng.gauss(0, 0.008)
        rows.append((yaw, steer))
        yaw = 0.6 * yaw + 0.6 * math.tanh(1.5 * steer / 0.6) - 0.12 * yaw**3 + rng.gauss(0, 0.004)
    write("vehicle/gentle.csv", ["yaw", "steer"], rows)


def arm(rng: random.Random) -> None:
    dt = 0.05
    rows = []
    for _ in range(30):
        q1, q2, v1, v2, a1, a2 = (rng.uniform(-reach, reach) for reach in (0.25, 0.25, 0.6, 0.6, 3, 3))
        next1 = v1 + dt * (a1 - 3 * math.sin(q1) - 1.5 * math.sin(q1 + q2) - 0.5 * math.tanh(v1))
        next2 = v2 + dt * (a2 - 2.5 * math.sin(q1 + q2) - 0.4 * math.tanh(v2))
        rows.append((q1, q2, v1, v2, a1, a2, next1 + rng.gauss(0, 0.003), next2 + rng.gauss(0, 0.003)))
    write("arm/near_rest.csv", ["q1", "q2", "v1", "v2", "a1", "a2", "v1_next", "v2_next"], rows)


def reactor(rng: random.Random) -> None:
    rows = []
    temp = 312.0
    for step in range(60):
        jacket = (308, 322, 314, 325)[step // 15]
        rows.append((temp, jacket))
        heat = 3 / (1 + math.exp(-(temp - 342) / 9)) - 0.01 * (temp - 300)
        temp += 0.15 * (jacket - temp) + heat + rng.gauss(0, 0.04)
    write("reactor/cool_run.csv", ["T reactor (K)", "T jacket (K)"], rows)


if __name__ == "__main__":
    for simulate in (vehicle, arm, reactor):
        simulate(random.Random(1))
