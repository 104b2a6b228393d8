"""Rival models, finer integration, margins, and what each verdict tells the user to do."""

import math
import random
import statistics

import pytest
import tomllib

from helpers import SHARED, four_errors, needs_shared, result, run, write_table

SERVO = """# A drive, with its load left to a GP.
inputs = ["u"]
step = 0.5

[define]
gain = 1  # from the data sheet
"path(t)" = "1 - cos(t/3)"

[[unknown]]
name = "load"
noise_std = 0.005
gp = { features = ["x"], kernel = "constant", signal_std = 0.3 }

[[state]]
name = "x"  # mm
rate = "gain*u - load"
sensor_std = 0.004

[data]
files = ["log.csv"]

[[task]]
name = "follow"
horizon = 20
initial.x = 0
control.u = "((path(t + 1) - path(t))/step + (path(t) - x) + mean_load(x))/gain"
require = ["abs(x - path(t)) <= 0.06"]

[design]
delta = 0.05
max_points = 0
bounds.x = [0, 2]
"""

INLINE = """inputs = ["u"]  # A drive, with its load left to a GP.
step = 0.5
define = { gain = 1, "path(t)" = "1 - cos(t/3)" }  # from the data sheet
unknown = [{ name = "load", noise_std = 0.005, gp = { features = ["x"], kernel = "constant", signal_std = 0.3 } }]
state = [
  { name = "x", rate = "gain*u - load", sensor_std = 0.004 },  # mm
]
data.files = "log.csv"
design = { delta = 0.05, max_points = 0, bounds.x = [0, 2] }
""" + SERVO[SERVO.index("[[task]]") : SERVO.index("[design]")]


def servo_log(path, seed=1, gain=1.0, lag=0.0, delay=0, sensor_lag=0.0, drift=0.0):
    rng = random.Random(seed)
    x = drive = seen = level = bias = 0
    rows, queue = [], [0] * delay
    for step in range(120):
        level = rng.uniform(-1, 1) - 0.3 * x if step % 4 == 0 else level
        rows.append((level, (seen if sensor_lag else x) + rng.gauss(0, 0.004)))
        queue.append(level)
        command, load = queue.pop(0), 0.2 + bias + rng.gauss(0, 0.005)
        bias += rng.gauss(0, drift)
        for _ in range(100):
            drive += (command - drive) * (0.005 / lag if lag else 1)
            x += 0.005 * (gain * drive - load)
            seen += (x - seen) * 0.005 / (sensor_lag or 1)
    return write_table(path, "u,x", rows)


def servo(folder, text=SERVO, **faults):
    servo_log(folder / "log.csv", **faults)
    (folder / "p.toml").write_text(text)
    return folder / "p.toml"


@pytest.mark.parametrize("seed", range(3))
def test_a_right_model_is_not_doubted(tmp_path, seed):
    found = result("select", servo(tmp_path, seed=seed), "--out", tmp_path)
    assert (found["status"], found["next"], found["doubts"]) == ("certified", "deploy", [])
    assert not (tmp_path / "suggested.toml").exists()


@pytest.mark.parametrize("text", [SERVO, INLINE], ids=["tables", "inline"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"gain": 1.4}, "constant gain"),
        ({"lag": 0.6}, "on the input u"),
        ({"delay": 2}, "delay of 2 steps"),
        ({"drift": 0.01}, "slow drift"),
    ],
)
def test_a_planted_fault_is_named_and_its_mend_ends_the_doubt(tmp_path, text, fault, cause):
    out = tmp_path / "out"
    found = result("select", servo(tmp_path, text, **fault), "--out", out, status=4)
    assert (found["status"], found["next"]) == ("doubtful", "change")
    doubt = found["doubts"][0]
    assert cause in doubt["change"]
    assert doubt["nats"] > 20
    assert doubt["probability"] < 0.9
    mended = (out / "suggested.toml").read_text()
    assert all(comment in mended for comment in ("# A drive", "# from the data sheet", "# mm"))
    assert mended.index("# mm") > mended.index("rate =") - 40
    assert result("fit", "suggested.toml", cwd=out)["doubts"] == []
    assert doubt["change"] in (out / "report.html").read_text()


def test_a_lagging_sensor_gets_a_mend_that_reads_the_same_log(tmp_path):
    """The plant shakes itself, so no lag on an input explains the log as well."""
    servo(tmp_path, SERVO.replace("gain*u - load", "u + sin(t/4) - load").replace("[data]", "[data]\ninitial.x = 'x'"))
    rng = random.Random(2)
    x = seen = 0
    rows = []
    for step in range(150):
        rows.append((0, seen + rng.gauss(0, 0.004)))
        load = rng.gauss(0, 0.005)
        for part in range(100):
            x += 0.005 * (math.sin((step + (part + 0.5) / 100) / 4) - load)
            seen += (x - seen) * 0.005 / 1.5
    write_table(tmp_path / "log.csv", "u,x", rows)
    assert "on the sensor of x" in result("fit", tmp_path / "p.toml", "--out", tmp_path)["doubts"][0]["change"]
    mended = result("fit", tmp_path / "suggested.toml", "--out", tmp_path)
    assert mended["parameters"][0]["estimate"] == pytest.approx(1.5, rel=0.05)


def test_a_design_is_carried_out_on_the_rival(tmp_path):
    """The task runs far from the log, so the certificate needs a run."""
    text = SERVO.replace("max_points = 0", "max_points = 1").replace('"constant"', '"se", lengthscales = [3]')
    text = (
        text.replace("<= 0.06", "<= 0.1")
        .replace("1 - cos(t/3)", "21 - cos(t/3)")
        .replace("initial.x = 0", "initial.x = 20")
    )
    text += '[[experiment]]\nname = "glide"\nhorizon = 12\ninitial.x = 20\ncontrol.u = "0.7"\n'
    found = result("select", servo(tmp_path, text, gain=1.4), "--out", tmp_path, status=4)
    assert found["n"] > 0
    assert found["doubts"][0]["probability"] < 0.9


def test_rivals_can_be_left_out_and_an_edited_suggestion_is_kept(tmp_path):
    problem = servo(tmp_path, gain=1.4)
    assert result("select", problem, "--out", tmp_path, "--no-rivals")["status"] == "certified"
    (tmp_path / "suggested.toml").write_text("# mine")
    assert "Doubt: Make the constant gain" in run("fit", problem, "--out", tmp_path).stdout
    assert (tmp_path / "suggested-old-1.toml").read_text() == "# mine"
    assert tomllib.loads((tmp_path / "suggested.toml").read_text())["parameter"][0]["name"] == "gain"


def test_a_holdout_is_scored_and_never_fitted(tmp_path):
    plain = result("fit", servo(tmp_path))
    problem = servo(tmp_path, SERVO.replace("[data]", '[data]\nholdout = ["other.csv"]'))
    assert "other.csv" in run("check", problem, status=2).stderr
    servo_log(tmp_path / "other.csv", seed=2, gain=1.4)
    found = result("fit", problem)
    assert found["states"] == plain["states"]
    assert found["holdout"] == result("validate", problem, "--out", tmp_path)["states"]
    assert any("x: its free run leaves its band" in warning for warning in found["warnings"])


SPRING = """
inputs = ["u"]
step = 0.1
state = [{ name = "x", rate = "v" }, { name = "v", rate = "-625*x - 0.1*v + u + force" }]
unknown = [{ name = "force", noise_std = 0.01, gp = { features = ["x"], kernel = "constant", signal_std = 1 } }]
design.delta = 0.05
[[task]]
name = "stay"
horizon = 10
initial = { x = 0, v = 0 }
control.u = "-mean_force(x)"
require = ["abs(x) <= 0.001"]
[[experiment]]
name = "shake"
horizon = 40
initial = { x = 0, v = 0 }
control.u = "20*sin(2.5*t)"
require = ["abs(x) <= 0.2"]
"""


def test_a_run_that_only_coarse_steps_keep_safe(tmp_path):
    (tmp_path / "p.toml").write_text(SPRING)
    found = result("select", tmp_path / "p.toml", "--out", tmp_path, status=4)
    assert "substeps = 4" in found["doubts"][0]["change"]
    flags = ["--design", tmp_path / "locations.csv", "--samples", 200]
    assert any("too coarse" in warning for warning in result("evaluate", tmp_path / "p.toml", *flags)["warnings"])
    assert result("evaluate", tmp_path / "suggested.toml", *flags)["safety"]["probability"] == 0


def one_step(folder, experiment, limit=0.3, gp='kernel = "constant", signal_std = 0.1'):
    (folder / "p.toml").write_text(f"""
inputs = ["u"]
state = [{{ name = "x", known = "u", noise_std = 0.1, gp = {{ features = ["x"], {gp} }} }}]
task = [{{ name = "go", horizon = 1, initial.x = 0, control.u = "-mean_x(x)", require = ["abs(x) <= {limit}"] }}]
experiment = [{{ name = "try", horizon = 1, control.u = "0", {experiment} }}]
design = {{ delta = 0.05, risk = 0.01 }}
""")
    return folder / "p.toml"


def test_a_runs_limits_hold_from_its_start_and_margins_are_at_each_target(tmp_path):
    problem = one_step(tmp_path, 'parameters.start = [-2, 2], initial.x = "start", require = ["x <= 1"]')
    runs = tmp_path / "runs.csv"
    assert (
        result("evaluate", problem, "--design", write_table(runs, "experiment,start", [("try", 1.5)]))["safety"][
            "probability"
        ]
        == 0
    )
    found = result("evaluate", problem, "--design", write_table(runs, "experiment,start", [("try", 0)]))
    normal = statistics.NormalDist()
    for part, room, share, deviation in (
        (found, 0.3, 0.025, math.sqrt(0.015)),
        (found["safety"], 1, 0.01, math.sqrt(0.02)),
    ):
        reach = normal.inv_cdf(1 - share)
        error = deviation * four_errors(share, 4000) / normal.pdf(reach)
        assert part["tasks"][0]["constraints"][0]["margin"] == pytest.approx(room - reach * deviation, abs=error)


def test_a_run_that_gains_nothing_is_not_prescribed(tmp_path):
    problem = one_step(tmp_path, "initial.x = 9", gp='kernel = "se", lengthscales = [0.1], signal_std = 0.2')
    found = result("select", problem, "--out", tmp_path, status=3)
    assert (found["status"], found["n"], found["next"]) == ("unreachable", 0, "change")
    assert "gains anything" in found["reason"]
    assert "knew g" not in found["reason"]
    assert not any(entry["biased"] for entry in found["history"])
    assert all(entry["lower"] <= found["certificate"]["probability"] for entry in found["history"])


def test_an_empty_tank_is_not_said_to_blow_up(tmp_path):
    text = SERVO.replace("gain*u - load", "u - 0.3*sqrt(x) - load")
    (tmp_path / "p.toml").write_text(text)
    write_table(tmp_path / "log.csv", "u,x", [(0, 0.006), (0, -0.008), (0, 0.001)])
    assert "square root of a negative number" in run("fit", tmp_path / "p.toml", status=2).stderr
    (tmp_path / "p.toml").write_text(text.replace('files = ["log.csv"]', "").replace("(path(t) - x)", "-1"))
    assert "sqrt(max(x, 0))" in run("evaluate", tmp_path / "p.toml", status=2).stderr


@needs_shared
@pytest.mark.parametrize(("rig", "cause"), [("heater", "Add a lag of about"), ("reactor", "Make the constant ua")])
def test_the_rough_models_of_two_simulators(tmp_path, rig, cause):
    found = result("select", SHARED / "rigs" / rig / "rough.toml", "--out", tmp_path, status=4)
    assert found["doubts"][0]["change"].startswith(cause)
    assert result("fit", tmp_path / "suggested.toml", "--out", tmp_path)["doubts"] == []
