"""`simulate` and `campaign` on rigs."""

import math
import random
import runpy
import sys

import pytest

import dsml
from helpers import ROOT, SHARED, execute, four_errors, needs_shared, result
from test_python import WITH_PACKAGE

PROBLEM = """# A cart against a wind.
inputs = ["u"]
step = 2
define.gain = 1
data = { time = "ms", columns.x = { column = "x", scale = 0.001 } }
design.delta = 0.05
[[state]]
name = "x"
known = "x + gain*u"
noise_std = 0.01
gp = { features = ["x"], kernel = "constant", signal_std = 0.2 }
[[task]]
name = "go"
horizon = 4
initial.x = { uniform = [-1, 1] }
control.u = "(1 - x - mean_x(x))/gain"
require = ["abs(x - 1) <= 0.05"]
[[experiment]]
name = "rock"
horizon = 16
initial.x = 0
control.u = "0.5*sin(t) - 0.5*x"
require = ["x <= 3"]
"""


class Cart:
    def __init__(self, wind=0.15, gain=1, trouble=lambda _step, readings: readings):
        self.wind, self.gain, self.trouble = wind, gain, trouble

    def reset(self, seed, initial):
        self.rng, self.x, self.steps = random.Random(seed), initial["x"], 0
        return {"x": self.x, "label": "ignored"}

    def step(self, inputs):
        self.x += self.gain * inputs["u"] + self.wind + self.rng.gauss(0, 0.01)
        self.steps += 1
        return self.trouble(self.steps, {"x": self.x})


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM)
    return tmp_path / "p.toml"


def test_episodes_are_judged_on_the_state_if_the_rig_has_one(problem):
    expected = (0.5 + math.erf(1 / 2**0.5) / 2) ** 4
    found = dsml.simulate(problem, rig=Cart(wind=0.04), samples=1000)
    assert abs(found["probability"] - expected) <= four_errors(expected, 1000)
    assert found["tasks"][0]["constraints"][0]["margin"] < 0
    rig = Cart(wind=0)
    assert dsml.simulate(problem, rig=rig)["successes"] == 100
    rig.state = lambda: {"x": rig.x + 0.2}
    assert dsml.simulate(problem, rig=rig)["successes"] == 0


def test_a_campaign_leaves_a_problem_that_has_its_logs(problem, tmp_path):
    found = dsml.campaign(problem, rig=Cart(), out=tmp_path / "out")
    assert (found["status"], found["next"], found["measurements"], found["unsafe_runs"]) == (
        "certified",
        "deploy",
        1,
        0,
    )
    assert found["simulated"]["successes"] >= 95
    assert dsml.campaign(problem, rig=Cart())["certificate"] == found["certificate"]
    measured = tmp_path / "out" / "measured.toml"
    assert "# A cart against a wind." in measured.read_text()
    assert dsml.controller(measured).step({"x": 1})["u"] == pytest.approx(-0.15, abs=0.01)


def test_a_run_ends_at_the_step_that_breaks_a_limit(problem, tmp_path):
    found = dsml.campaign(problem, rig=Cart(wind=2), out=tmp_path, samples=0)
    assert found["unsafe_runs"] >= 1
    levels = [float(line.split(",")[0]) for line in (tmp_path / "log-1.csv").read_text().split()[1:]]
    assert max(levels[:-1]) <= 3 < levels[-1]


def fails(step, readings):
    if step == 9:
        raise OSError("cable")
    return readings


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        (fails, "step 9: the rig raised an error: OSError: cable"),
        (lambda step, readings: {"x": math.nan} if step == 9 else readings, "step 9: the rig's reading of 'x' is nan"),
        (lambda step, readings: {} if step == 9 else readings, "step 9: the rig gave no reading of 'x'"),
    ],
)
def test_a_failing_rig_loses_no_row_and_the_campaign_resumes(problem, tmp_path, trouble, message):
    with pytest.raises(dsml.Error, match=message):
        dsml.campaign(problem, rig=Cart(trouble=trouble), out=tmp_path)
    rows = (tmp_path / "log-1.csv").read_text()
    assert len(rows.splitlines()) == 1 + 9
    found = dsml.campaign(problem, rig=Cart(), out=tmp_path, resume=True)
    assert (found["status"], found["measurements"], found["model"][0]["rows"]) == ("certified", 1, 8)
    dsml.campaign(problem, rig=Cart(), out=tmp_path, samples=0)
    assert (tmp_path / "log-1.csv").read_text() == rows
    problem.write_text(PROBLEM.replace("0.05", "0.06"))
    with pytest.raises(dsml.InputError, match="different problem"):
        dsml.campaign(problem, rig=Cart(), out=tmp_path, resume=True)


def test_a_mend_is_taken_only_if_asked_for(problem, tmp_path):
    found = dsml.campaign(problem, rig=Cart(gain=1.3), out=tmp_path)
    assert (found["status"], found["mends"], found["simulated"]["samples"]) == ("doubtful", [], 0)
    assert result("fit", tmp_path / "suggested.toml")["parameters"][0]["estimate"] == pytest.approx(1.3, abs=0.04)
    found = dsml.campaign(problem, rig=Cart(gain=1.3), out=tmp_path, resume=True, mend=True)
    assert found["status"] == "certified"
    assert "constant gain" in found["mends"][0]
    assert found["simulated"]["successes"] >= 90


@pytest.mark.parametrize("example", ["on_gymnasium.py", "on_fmu.py"])
def test_the_adapters_examples(example):
    before, after = execute(sys.executable, ROOT / "examples" / example, **WITH_PACKAGE).stdout.splitlines()
    assert before == "before: 0.0"
    assert after.startswith("certified")
    assert after.endswith(" 1.0")


@needs_shared
def test_the_heater_board(tmp_path):
    folder = SHARED / "rigs" / "heater"
    found = dsml.campaign(folder / "problem.toml", rig=runpy.run_path(str(folder / "rig.py"))["Rig"](), out=tmp_path)
    assert (found["status"], found["unsafe_runs"]) == ("certified", 0)
    assert found["measurements"] <= 5
    assert found["simulated"]["successes"] >= 95
