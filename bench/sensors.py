"""How well a fit sees through sensor noise: on simulated logs, or on two logs of a real pendulum.

Usage: sensors.py [PENDULUM_LOG OTHER_PENDULUM_LOG]
"""

import csv
import math
import random
import statistics
import sys
import tempfile
from bisect import bisect_right
from pathlib import Path

from common import print_header, print_row, run, write_table

SLOPE = -0.1
NOISE = 0.002
SENSOR = 20 * NOISE
ROWS = 1000
PROBE = 0.08
SIMULATED = (
    'inputs = ["u"]\ndata.files = ["log.csv"]\n[[state]]\nname = "x"\nknown = "x + 0.1*u"\ngp.features = ["x"]\n'
)

STEP = 0.05
GAIN = 5.2
PENDULUM = """
inputs = ["u"]
step = {step}
data = {{ files = ["{log}"], time = "time", columns = {{ q = "position", v = "velocity", u = "torque" }} }}
"""
FORMS = {
    "a gp for each state": f"""state = [
  {{ name = "q", known = "q + step*v + step^2/2*{GAIN}*u", gp.features = ["q"] }},
  {{ name = "v", known = "v + step*{GAIN}*u", gp.features = ["q", "v"] }},
]""",
    "rates, an unknown torque and fitted sensors": f"""unknown = [{{ name = "load", gp.features = ["q", "v"] }}]
state = [
  {{ name = "q", rate = "v", sensor_std = "fit" }},
  {{ name = "v", rate = "{GAIN}*(u + load)", sensor_std = "fit" }},
]""",
}


def simulated(folder: Path) -> None:
    print_header("seed", "slope without sensor_std", "slope with it fitted", "sensor_std")
    at = write_table(folder / "at.csv", ["x"], [[-PROBE], [PROBE]])
    table = []
    for seed in range(10):
        rng = random.Random(seed)
        x, u, rows = 0.0, 0.0, []
        for step in range(ROWS):
            u = rng.uniform(-0.3, 0.3) if step % 5 == 0 else u
            rows.append((x + rng.gauss(0, SENSOR), u))
            x += 0.1 * u + SLOPE * x + rng.gauss(0, NOISE)
        write_table(folder / "log.csv", ["x", "u"], rows)
        ratios = []
        for sensor in ("", 'sensor_std = "fit"'):
            (folder / "p.toml").write_text(SIMULATED + sensor)
            low, high = run("predict", folder / "p.toml", "--at", at).result["states"][0]["mean"]
            ratios.append((high - low) / (2 * PROBE) / SLOPE)
        ratios.append(run("fit", folder / "p.toml", "--model", "fitted").result["states"][0]["sensor_std"] / SENSOR)
        print_row(seed, *(f"{ratio:.3f}" for ratio in ratios))
        table.append(ratios)
    print_row("mean, over the truth", *(f"{statistics.mean(column):.3f}" for column in zip(*table, strict=True)))


def resample(log: Path) -> list[tuple[float, float, float]]:
    """The angle and speed at each step, and the mean torque over it."""
    with log.open() as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    times = [row["time"] for row in rows]
    steps = []
    for index in range(int(times[-1] / STEP)):
        first = bisect_right(times, index * STEP) - 1
        share = (index * STEP - times[first]) / (times[first + 1] - times[first])
        q, v = ((1 - share) * rows[first][name] + share * rows[first + 1][name] for name in ("position", "velocity"))
        impulse = sum(
            rows[row]["torque"] * (min(times[row + 1], (index + 1) * STEP) - max(times[row], index * STEP))
            for row in range(first, bisect_right(times, (index + 1) * STEP - 1e-12))
        )
        steps.append((q, v, impulse / STEP))
    return steps


def pendulum(folder: Path, logs: list[Path]) -> None:
    print_header("fitted on", "form", "rms error of the next q", "of the next v")
    for log, other in (logs, logs[::-1]):
        steps = resample(other)
        at = write_table(folder / "at.csv", ["q", "v"], [step[:2] for step in steps])
        for form, text in FORMS.items():
            (folder / "p.toml").write_text(PENDULUM.format(step=STEP, log=log) + text)
            states = run("predict", folder / "p.toml", "--at", at).result["states"]
            zeros = [0.0] * len(steps)
            g = {"q": zeros, "v": zeros, "load": zeros} | {state["name"]: state["mean"] for state in states}
            errors = []
            for index, (q, v, u) in enumerate(steps[:-1]):
                kick = STEP * GAIN * (u + g["load"][index])
                after = (q + STEP * (v + kick / 2) + g["q"][index], v + kick + g["v"][index])
                errors.append([(ours - logged) ** 2 for ours, logged in zip(after, steps[index + 1], strict=False)])
            print_row(
                log.stem, form, *(f"{math.sqrt(statistics.mean(each)):.4f}" for each in zip(*errors, strict=True))
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if len(sys.argv) == 3:
            pendulum(Path(folder), [Path(word).resolve() for word in sys.argv[1:]])
        else:
            simulated(Path(folder))


if __name__ == "__main__":
    main()
