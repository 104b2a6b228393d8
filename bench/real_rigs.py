"""dsml on real rigs: each model is fitted to one log and scored on another. Usage: real_rigs.py FOLDER

FOLDER has these, none of which is part of dsml:
tclab/, APMonitor's logs (github.com/APMonitor/arduino, Apache 2.0);
pendulum/, those of the DFKI RIC Underactuated Robotics Lab (Wiebe et al., JOSS 7(74), 3884);
tanks/, the Cascaded Tanks benchmark (Schoukens and Noël 2017) as train.csv and test.csv, with columns u and y;
emps/, the EMPS benchmark (Janot, Gautier and Brunot 2019).
"""

import itertools
import math
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path

from scipy.io import loadmat

from common import Run, print_header, print_row, run, write_table

UNITS = {"steps_1s.txt": (" (%)", " (degC)"), "random_steps_3s.txt": ("", "")}
PENDULUM_LOGS = ("ddp_measured.csv", "direct_collocation_measured.csv")
TANK_EXTRAS = ("GPs", "offset", "linear losses", "lower rim")
EMPS_AUTHORS = {"mass": 95.11, "viscous": 203.5, "dry": 20.39, "offset": -3.16}


def board_columns(log: str) -> str:
    percent, degrees = UNITS[log]
    return ", ".join(f'q{n} = "Heater {n}{percent}", y{n} = "Temperature {n}{degrees}"' for n in (1, 2))


def board(fitted: Path, scored: Path) -> str:
    """Each sensor lags a hidden heater, which loses heat to the room and to the other heater."""
    text = """inputs = ["q1", "q2"]
step = 3
parameter = [
  { name = "gain1", prior = { lognormal = [0.005, 1] } },
  { name = "gain2", prior = { lognormal = [0.003, 1] } },
  { name = "loss", prior = { lognormal = [0.005, 1] } },
  { name = "link", prior = { lognormal = [0.002, 1] } },
  { name = "lag", prior = { lognormal = [20, 0.5] } },
  { name = "room", prior = { normal = [21, 3] }, each_run = true },
]
"""
    for own, other in ((1, 2), (2, 1)):
        text += f"""[[unknown]]
name = "heat{own}"
held = false
gp = {{ features = ["h{own}"] }}
[[state]]
name = "h{own}"
hidden = true
rate = "gain{own}*q{own} - loss*(h{own} - room) + link*(h{other} - h{own}) + heat{own}"
[[state]]
name = "y{own}"
rate = "(h{own} - y{own})/lag"
sensor_std = "fit"
"""
    return f"""{text}[data]
time = "Time (sec)"
initial = {{ h1 = {{ normal = ["y1", 0.5] }}, h2 = {{ normal = ["y2", 0.5] }} }}
columns = {{ {board_columns(scored.name)} }}
files = [{{ path = "{fitted}", columns = {{ {board_columns(fitted.name)} }} }}]
"""


def tanks(fitted: Path, extras: Collection[str]) -> str:
    """The upper level is not measured, and spills into the lower tank. The sensor ends at 10."""
    constants = {"k1": 0.05, "k2": 0.05, "k3": 0.05, "k4": 0.05, "spill": 0.5}
    priors = {name: f"lognormal = [{guess}, 1]" for name, guess in constants.items()}
    optional = {"offset": ("zero", 1), "linear losses": ("loss1 loss2 loss3", 0.01)}
    absent = ""
    for extra, (names, deviation) in optional.items():
        if extra in extras:
            priors |= dict.fromkeys(names.split(), f"normal = [0, {deviation}]")
        else:
            absent += "".join(f"{name} = 0\n" for name in names.split())
    parameters = ", ".join(f'{{ name = "{name}", prior = {{ {prior} }} }}' for name, prior in priors.items())
    lower = "lower + 4*(k2*root(upper) - k3*root(lower) + loss2*upper - loss3*lower + leak) + spill*max(filled - 10, 0)"
    if "lower rim" in extras:
        lower = f"min({lower}, 10 - zero)"
    kernel = "" if "GPs" in extras else ', kernel = "constant"'
    return f"""inputs = ["u"]
parameter = [{parameters}]
output = [{{ name = "y", value = "min(lower + zero, 10)", sensor_std = "fit" }}]
unknown = [
  {{ name = "pump", gp = {{ features = ["u"]{kernel} }} }},
  {{ name = "leak", gp = {{ features = ["upper", "lower"]{kernel} }} }},
]
state = [
  {{ name = "upper", hidden = true, known = "min(filled, 10)" }},
  {{ name = "lower", hidden = true, known = "{lower}" }},
]
data = {{ files = ["{fitted}"], initial = {{ upper = {{ normal = [5, 2] }}, lower = {{ normal = [5, 2] }} }} }}
[define]
"root(h)" = "sqrt(max(h, 0.01))"
filled = "upper + 4*(k4*u - k1*root(upper) - loss1*upper + pump)"
{absent}"""


def stage(log: Path) -> str:
    return f"""inputs = ["u"]
step = 0.001
parameter = [
  {{ name = "mass", prior = {{ lognormal = [50, 1] }} }},
  {{ name = "viscous", prior = {{ lognormal = [100, 1] }} }},
  {{ name = "dry", prior = {{ lognormal = [10, 1] }} }},
  {{ name = "offset", prior = {{ normal = [0, 10] }} }},
]
unknown = [{{ name = "push", noise_std = 2 }}]
state = [
  {{ name = "q", rate = "v", sensor_std = "fit" }},
  {{ name = "v", rate = "(35.15*u - viscous*v - dry*tanh(v/1e-4) - offset + push)/mass", hidden = true }},
]
data = {{ files = ["{log}"], initial = {{ v = {{ normal = [0, 0.01] }} }} }}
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


def validate(problem: str, scored: Path, *flags: object) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.toml").write_text(problem)
        return run("validate", Path(folder, "p.toml"), "--on", scored, *flags)


def choose_tanks(train: Path) -> Collection[str]:
    """The extras under which the fit has the best free run on the training record."""
    errors = {}
    print_header("tanks with", "free run on the training record")
    for count in range(len(TANK_EXTRAS) + 1):
        for extras in itertools.combinations(TANK_EXTRAS, count):
            [level] = validate(tanks(train, extras), train, "--warm", 50).result["states"]
            errors[extras] = level["free_run"]["rmse"] or math.inf
            print_row(", ".join(extras) or "no extras", f"{errors[extras]:.3f}")
    return min(errors, key=lambda extras: errors[extras])


def show_scores(problem: str, scored: Path, *flags: object) -> None:
    done = validate(problem, scored, *flags)
    for state in done.result["states"]:
        if state["rmse"] is not None:
            scores = (f"{score['rmse']:.3g} ({score['coverage']:.0%})" for score in (state, state["free_run"]))
            print_row(scored.stem, state["name"], *scores, f"{done.seconds:.1f}")


def show_stage(source: Path) -> None:
    signals = loadmat(source)
    with tempfile.TemporaryDirectory() as folder:
        rows = zip(signals["qm"][:, 0].tolist(), signals["vir"][:, 0].tolist(), strict=True)
        Path(folder, "p.toml").write_text(stage(write_table(Path(folder, "log.csv"), ["q", "u"], rows)))
        done = run("fit", Path(folder, "p.toml"))
    print_header("EMPS", "estimate", "central 95%", "its authors")
    for found in done.result["parameters"]:
        interval = f"{found['lower']:.4g} to {found['upper']:.4g}"
        print_row(found["name"], f"{found['estimate']:.4g}", interval, EMPS_AUTHORS[found["name"]])
    print(f"{done.seconds:.1f} s", *done.result["warnings"], sep="\n")


def main() -> None:
    data = Path(sys.argv[1]).resolve()
    train, test = data / "tanks" / "train.csv", data / "tanks" / "test.csv"
    extras = choose_tanks(train)
    print_header("scored on", "sensor", "one step", "free run", "seconds")
    for rig, logs, describe in (("tclab", UNITS, board), ("pendulum", PENDULUM_LOGS, pendulum)):
        for fitted, scored in itertools.permutations(data / rig / log for log in logs):
            show_scores(describe(fitted, scored), scored)
    show_scores(tanks(train, extras), test, "--warm", 50)
    show_stage(data / "emps" / "DATA_EMPS.mat")


if __name__ == "__main__":
    main()
