"""`dsml validate` on real rigs: each model is fitted to one log and scored on the other. Usage: real_rigs.py FOLDER

FOLDER has tclab/, APMonitor's logs (github.com/APMonitor/arduino, Apache 2.0), and pendulum/, those of the DFKI RIC
Underactuated Robotics Lab (Wiebe et al., JOSS 7(74), 3884). They are not part of dsml.
"""

import itertools
import sys
import tempfile
from pathlib import Path

from common import print_header, print_row, run

UNITS = {"steps_1s.txt": (" (%)", " (degC)"), "random_steps_3s.txt": ("", "")}
PENDULUM_LOGS = ("ddp_measured.csv", "direct_collocation_measured.csv")


def board_columns(log: str) -> str:
    percent, degrees = UNITS[log]
    return ", ".join(
        f'q{n} = "Heater {n}{percent}", y{n} = "Temperature {n}{degrees}", '
        f'p{n} = {{ column = "Temperature {n}{degrees}", lag = 1 }}'
        for n in (1, 2)
    )


def board(fitted: Path, scored: Path) -> str:
    text = 'inputs = ["q1", "q2"]\n'
    for own, other in ((1, 2), (2, 1)):
        features = [f"y{own}", f"p{own}", f"q{own}", f"y{other}"]
        # The sensor lags its heater, so the step before is a state too.
        text += f'[[state]]\nname = "y{own}"\nknown = "y{own}"\ngp = {{ features = {features} }}\n'
        text += f'[[state]]\nname = "p{own}"\nknown = "y{own}"\n'
    return f"""{text}[data]
time = "Time (sec)"
step = 9
columns = {{ {board_columns(scored.name)} }}
files = [{{ path = "{fitted}", columns = {{ {board_columns(fitted.name)} }} }}]
"""


def pendulum(fitted: Path, _scored: Path) -> str:
    return f"""inputs = ["u"]
step = 0.05
unknown = [{{ name = "load", gp = {{ features = ["q", "v"] }} }}]
state = [{{ name = "q", rate = "v", sensor_std = "fit" }}, {{ name = "v", rate = "5.2*u - load", sensor_std = "fit" }}]
[data]
files = ["{fitted}"]
time = "time"
columns = {{ q = "position", v = "velocity", u = "torque" }}
"""


def main() -> None:
    print_header("scored on", "state", "one step", "in band", "free run", "in band", "linear: one step", "free run")
    for rig, logs, describe in (("tclab", UNITS, board), ("pendulum", PENDULUM_LOGS, pendulum)):
        for fitted, scored in itertools.permutations(Path(sys.argv[1], rig, log).resolve() for log in logs):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "p.toml").write_text(describe(fitted, scored))
                states = run("validate", Path(folder, "p.toml"), "--on", scored).result["states"]
            for state in states:
                if state["name"].startswith("p"):
                    continue
                ours = [
                    text
                    for score in (state, state["free_run"])
                    for text in (f"{score['rmse']:.2g}", f"{score['coverage']:.0%}")
                ]
                print_row(
                    scored.stem,
                    state["name"],
                    *ours,
                    *(f"{score['rmse']:.2g}" for score in (state["linear"], state["linear"]["free_run"])),
                )


if __name__ == "__main__":
    main()
