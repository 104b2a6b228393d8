"""How often `select` doubts a right model, and how often it certifies a wrong one.

Usage: doubts.py rates [PROBLEMS] | edge [SEEDS] | time
"""

import math
import random
import statistics
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import dsml
from common import ROOT, print_header, print_row

STEP, FINE, TARGET, EDGE = 0.2, 20, 0.95, 0.897
# The first is quick, and weeds out the faults that break nothing.
MODELS: tuple[Literal["fitted", "plausible"], ...] = ("fitted", "plausible")


@dataclass
class Servo:
    """A mass on a spring, or without `has_mass` a heater, with a force that the model leaves to its GP."""

    has_mass: bool
    gain: float
    spring: float
    phase: float
    sensor: float
    lag: float = 0
    delay: int = 0
    rng: random.Random = field(default_factory=random.Random)

    def reset(self, seed: int, initial: dict[str, float]) -> dict[str, float]:
        self.rng.seed(seed)
        self.x, self.v, self.drive = initial["x"], 0.0, 0.0
        self.queue = [0.0] * self.delay
        return self.read()

    def step(self, inputs: dict[str, float]) -> dict[str, float]:
        self.queue.append(inputs["u"])
        command, noise, length = self.queue.pop(0), self.rng.gauss(0, 0.01), STEP / FINE
        for _ in range(FINE):
            settled = command + (self.drive - command) * math.exp(-length / self.lag) if self.lag else command
            drive = (self.drive + settled) / 2 if self.lag else command
            first = self.rates(self.x, self.v, drive, noise)
            rates = self.rates(self.x + length / 2 * first[0], self.v + length / 2 * first[1], drive, noise)
            self.x, self.v, self.drive = self.x + length * rates[0], self.v + length * rates[1], settled
        return self.read()

    def rates(self, x: float, v: float, drive: float, noise: float) -> tuple[float, float]:
        force = self.gain * drive - self.spring * x + 0.3 * math.sin(1.5 * x + self.phase) + noise
        return (v, force - 0.8 * v) if self.has_mass else (force, 0)

    def state(self) -> dict[str, float]:
        return {"x": self.x, "v": self.v}

    def read(self) -> dict[str, float]:
        return {name: value + self.rng.gauss(0, self.sensor) for name, value in self.state().items()}


def write_problem(rig: Servo, gain: float, fits_noises: bool) -> dict[str, Any]:
    sensor = "fit" if fits_noises else rig.sensor
    force = "gain*u - spring*x + d"
    states = [("x", "v"), ("v", force + " - 0.8*v")] if rig.has_mass else [("x", force)]
    wanted = "(path(t + 1) - path(t))/step + 2*(path(t) - x)"
    if rig.has_mass:
        wanted = "(speed(t + 1) - speed(t))/step + 0.8*v + 4*(path(t) - x) + 3*(speed(t) - v)"
    return {
        "inputs": ["u"],
        "step": STEP,
        "define": {"gain": gain, "spring": rig.spring, "path(t)": "(1 - cos(t/4))/2", "speed(t)": "sin(t/4)/8/step"},
        "unknown": [
            {"name": "d", "held": False, "noise_std": None if fits_noises else 0.01, "gp": {"features": ["x"]}}
        ],
        "state": [{"name": name, "rate": rate, "sensor_std": sensor} for name, rate in states],
        "task": [
            {
                "name": "follow",
                "horizon": 30,
                "initial": {name: 0 for name, _ in states},
                "control": {"u": f"({wanted} + spring*x - mean_d(x))/gain"},
                "require": ["abs(x - path(t)) <= 1"],
            }
        ],
        "design": {"delta": 1 - TARGET, "max_points": 0, "bounds": {"x": [-1, 2]}},
    }


def take_log(rig: Servo, rng: random.Random) -> dict[str, list[float]]:
    rows, readings, level = [], rig.reset(rng.getrandbits(30), {"x": 0}), 0.0
    for step in range(rng.randint(60, 160)):
        level = rng.uniform(-0.5, 1.5) if step % 6 == 0 else level
        rows.append(readings | {"u": (level * (1 + rig.spring) - readings["x"]) / rig.gain})
        readings = rig.step({"u": rows[-1]["u"]})
    return {name: [row[name] for row in rows] for name in rows[0]}


def judge(seed: int, fault: str) -> str | None:
    """The limit is one that the model as written meets with a quarter to spare. None if the fault does not break it."""
    rng = random.Random(seed)
    gain = rng.uniform(0.5, 2)
    rig = Servo(seed % 2 == 0, gain, rng.uniform(0.3, 1.5), rng.uniform(0, 6), rng.uniform(0.002, 0.01))
    rig.lag = STEP * rng.uniform(1, 4) if fault == "lag" else 0
    rig.delay = rng.randint(1, 3) if fault == "delay" else 0
    rig.gain *= rng.uniform(1.15, 1.6) ** rng.choice([-1, 1]) if fault == "constant" else 1
    problem, log = write_problem(rig, gain, rng.random() < 0.5), take_log(rig, rng)
    margin = dsml.evaluate(problem, data=log, samples=200, model="fitted")["tasks"][0]["constraints"][0]["margin"]
    if margin is None:
        return None
    problem["task"][0]["require"] = [f"abs(x - path(t)) <= {1.25 * (1 - margin)}"]
    for model in () if fault == "none" else MODELS:
        if dsml.simulate(problem, rig=rig, data=log, samples=40, model=model)["upper"] >= TARGET:
            return None
    found = dsml.select(problem, data=log)
    if (found["status"] == "certified") != (fault == "none"):
        print(seed, fault, found["status"], found["doubts"], file=sys.stderr)
    return str(found["status"])


def show_rates(count: int) -> None:
    print_header("planted", "problems", "certified", "doubtful", "other")
    for place, fault in enumerate(("none", "lag", "delay", "constant")):
        statuses: Counter[str] = Counter()
        seed = 10_000 * place
        while statuses.total() < (count if fault == "none" else math.ceil(count / 3)):
            statuses.update(filter(None, [judge(seed := seed + 1, fault)]))
        known = statuses["certified"], statuses["doubtful"]
        print_row(fault, statuses.total(), *known, statuses.total() - sum(known))


def edge_problem(limits: list[float], delta: float = 0.1) -> dict[str, Any]:
    rollout = {"horizon": 2, "initial": {"x": 0.5}, "control": {"u": "1 - mean_x(x)"}}
    return {
        "inputs": ["u"],
        "state": [{"name": "x", "known": "u", "noise_std": 0.03, "gp": {"features": ["x"]}}],
        "task": [rollout | {"name": "hold", "require": [{"that": f"abs(x - 1) <= {limits[0]}", "from": 1}]}],
        "experiment": [rollout | {"name": "push", "require": [f"x <= {limits[1]}"]}],
        "design": {"delta": delta, "max_points": 1},
    }


def show_edge(seeds: int) -> None:
    """One run is the only design. Each limit in turn is set so that it holds just too seldom for a target of 0.9."""
    log = {"x": [-1, -0.5, 0, 0.4], "u": [0] * 4, "x_next": [-0.8, -0.5, 0.02, 0.37]}

    def evaluate(limits: list[float], delta: float, samples: int, seed: int) -> list[dict[str, Any]]:
        found = dsml.evaluate(
            edge_problem(limits, delta), [{"experiment": "push"}], data=log, samples=samples, seed=seed
        )
        return [found, found["safety"]]

    def limits_for(delta: float) -> list[float]:
        return [-part["tasks"][0]["constraints"][0]["margin"] for part in evaluate([0, 0], delta, 4000, 0)]

    print_header("just too tight", "its mean probability", "seeds", "certified", "of which below the target")
    for place, tight in enumerate(("success", "safety")):
        limits = limits_for(0.02)
        slope = (limits_for(0.06)[place] - limits_for(0.14)[place]) / 0.08
        limits[place] = limits_for(1 - EDGE)[place]
        # The last round only measures.
        for turn in range(4):
            shares = [evaluate(limits, 0.1, 40_000, 1000 + 10 * turn + seed)[place]["probability"] for seed in range(8)]
            limits[place] += (turn < 3) * slope * (EDGE - statistics.mean(shares))
        statuses = [dsml.select(edge_problem(limits), data=log, seed=seed)["status"] for seed in range(seeds)]
        # The controller's kernel depends on the seed, and so does the true probability.
        certified = [seed for seed, status in enumerate(statuses) if status == "certified"]
        truths = [evaluate(limits, 0.1, 1_000_000, seed)[place]["probability"] for seed in certified]
        print(sorted(truths), file=sys.stderr)
        share = f"{statistics.mean(shares):.4f} ± {statistics.stdev(shares) / math.sqrt(len(shares)):.4f}"
        print_row(tight, share, seeds, len(truths), sum(truth <= 0.9 for truth in truths))


def show_time() -> None:
    """`fit` does the same work on the rivals as `select`, so their time shows best there."""
    print_header("example", "status", "select, s", "of which rivals, s")
    for path in sorted(ROOT.glob("examples/*/*.toml")):
        seconds = []
        for work, trusts in ((dsml.fit, True), (dsml.fit, False), (dsml.select, False)):
            start = time.process_time()
            result = work(path, no_rivals=trusts)
            seconds.append(time.process_time() - start)
        print_row(path.relative_to(ROOT), result["status"], f"{seconds[2]:.1f}", f"{seconds[1] - seconds[0]:.2f}")


if __name__ == "__main__":
    if sys.argv[1] == "time":
        show_time()
    else:
        {"rates": show_rates, "edge": show_edge}[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 100)
