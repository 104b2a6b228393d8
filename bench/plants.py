"""Textbook plants of different character, each with three kinds of log, for the campaign benchmarks."""

import math
import random
from dataclasses import dataclass
from pathlib import Path

from common import write_table

NOISE = 0.01
ROWS = 30
LOGS = ("box", "centre", "feedback")
FUNCTIONS = {"sin": math.sin, "cos": math.cos, "exp": math.exp, "tanh": math.tanh, "abs": abs, "min": min, "max": max}

# The unknown part of a mass's speed, in what the problem file's language and Python have in common.
PLANTS = {
    "coupled": "0.4*sin(1.5*q*v) - 0.2*v*cos(q)",
    "friction": "-(0.2 + 0.1*cos(2*q))*max(-1, min(1, v/0.15))",
    "bump": "0.5*exp(-((q - 0.3)*(q - 0.3) + (v - 1)*(v - 1))/0.3) - 0.1*v",
    "ripple": "0.15*sin(5*q) - 0.1*v",
    "wall": "-0.6/(1 + exp(-8*(q - 0.7))) - 0.05*v",
    "saturation": "-0.5*tanh(2*v) - 0.1*q",
    "pendulum": "-0.5*sin(1.5*q) - 0.1*v*abs(v)",
    "duffing": "0.2*q - 0.15*q*q*q - 0.1*v",
}
# These were first run once the priors were fixed.
HELD_OUT = {
    "dead zone": "-0.4*(max(q - 0.4, 0) + min(q + 0.4, 0)) - 0.08*v",
    "van der Pol": "0.25*(1 - q*q)*v - 0.2*q",
    "Stribeck": "-tanh(10*v)*(0.1 + 0.1*exp(-v*v/0.2)) - 0.1*q",
    "cogging": "0.12*v*sin(3*q) - 0.1*q - 0.1*v",
}


@dataclass
class Case:
    truth: str
    log: str
    seed: int

    def unknown(self, q: float, v: float) -> float:
        return float(eval(self.truth, FUNCTIONS | {"q": q, "v": v}))

    def rows(self) -> list[tuple[float, float, float, float]]:
        rng = random.Random(self.seed)
        rows = []
        q, v = rng.choice([-1.5, 1.5]), 0.0
        for _ in range(ROWS):
            u = -0.6 * q - 0.7 * v + rng.gauss(0, 0.03)
            if self.log != "feedback":
                reach = 2 if self.log == "box" else 0.5
                q, v, u = rng.uniform(-reach, reach), rng.uniform(-reach, reach), 0
            after = v + u + self.unknown(q, v) + rng.gauss(0, NOISE)
            rows.append((q, v, u, after))
            q, v = q + 0.2 * v, after
        return rows

    def write(self, folder: Path, delta: float = 0.02, max_points: int = 50) -> Path:
        write_table(folder / "prior.csv", ["q", "v", "u", "v_next"], self.rows())
        path = folder / "problem.toml"
        path.write_text(f"""
inputs = ["u"]
define."speed(t)" = "1.2*sin(t/5)"
data.files = ["prior.csv"]
design = {{ delta = {delta}, max_points = {max_points}, bounds = {{ q = [-2, 2], v = [-2, 2] }} }}
[[state]]
name = "q"
known = "q + 0.2*v"
[[state]]
name = "v"
known = "v + u"
truth = "{self.truth}"
noise_std = {NOISE}
gp = {{ features = ["q", "v"] }}
[[task]]
name = "swing"
horizon = 32
initial = {{ q = -1.2, v = 0 }}
control.u = "speed(t + 1) - v - mean_v(q, v)"
require = ["abs(v - speed(t)) <= 0.08"]
""")
        return path
