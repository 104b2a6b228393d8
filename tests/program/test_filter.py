"""Parameters, hidden states and outputs: what logs and runs teach, and what dsml says when they cannot."""

import math
import random
import shutil

import pytest

from helpers import ROOT, SHARED, case, edited, four_errors, needs_shared, result, run, write_table

HEATER = """
inputs = ["u"]
parameter = [{ name = "gain", prior = { lognormal = [1, 0.5] } }, { name = "pace", prior = { uniform = [0.05, 0.9] } }]
state = [
  { name = "temp", known = "temp + pace*(core - temp)", sensor_std = "fit" },
  { name = "core", known = "0.9*core + gain*u", noise_std = 0.02, hidden = true },
]
data = { files = ["log.csv"], initial = { temp = 0, core = 0 } }
"""


def heater_log(path, seed=1, rows=200, reading=lambda _step, value: value):
    """Gives the core's true path."""
    rng = random.Random(seed)
    temp = core = level = 0
    table, cores = [], []
    for step in range(rows):
        level = rng.uniform(-1, 1) if step % 7 == 0 else level
        table.append((level, reading(step, temp + rng.gauss(0, 0.05))))
        cores.append(core)
        temp, core = temp + 0.3 * (core - temp), 0.9 * core + 1.4 * level + rng.gauss(0, 0.02)
    write_table(path, "u,temp", table)
    return cores


def problem(folder, text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "p.toml").write_text(text)
    return folder / "p.toml"


def near(parameter, truth):
    """Within four standard deviations."""
    return abs(parameter["estimate"] - truth) <= parameter["upper"] - parameter["lower"]


def chance_within(limit, deviation):
    return math.erf(limit / deviation / 2**0.5)


@pytest.mark.parametrize("every", [1, 3])
def test_a_log_teaches_parameters_noise_and_the_hidden_path(tmp_path, every):
    cores = heater_log(tmp_path / "log.csv", reading=lambda step, value: "" if step % every else value)
    found = result("fit", problem(tmp_path, HEATER))
    assert found["warnings"] == []
    for parameter, truth in zip(found["parameters"], (1.4, 0.3), strict=True):
        assert near(parameter, truth)
        assert parameter["upper"] - parameter["lower"] < 0.1 * truth
    assert found["states"][0]["sensor_std"] == pytest.approx(0.05, rel=4 / math.sqrt(200 / every))
    [path] = found["hidden"]
    inside = [
        low <= cores[int(step)] <= high
        for step, low, high in zip(path["steps"], path["lower"], path["upper"], strict=True)
    ]
    assert sum(inside) > 0.85 * len(inside) > 150


def test_a_row_of_dashes_for_units_does_not_hide_where_the_log_starts(tmp_path):
    heater_log(tmp_path / "log.csv", rows=20)
    expected = result("fit", problem(tmp_path, HEATER))["parameters"]
    (tmp_path / "log.csv").write_text((tmp_path / "log.csv").read_text().replace("temp\n", "temp\n-,-\n"))
    assert result("fit", tmp_path / "p.toml")["parameters"] == expected


def test_validate_scores_what_follows_the_warm_rows(tmp_path):
    heater_log(tmp_path / "log.csv")
    heater_log(tmp_path / "other.csv", seed=2)
    flags = [problem(tmp_path, HEATER), "--on", tmp_path / "other.csv", "--out", tmp_path]
    [temp] = [state for state in result("validate", *flags, "--warm", 50)["states"] if state["name"] == "temp"]
    assert temp["rows"] == 150
    assert temp["rmse"] < temp["free_run"]["rmse"] < 0.1
    assert temp["free_run"]["coverage"] > 0.85
    assert "core" in (tmp_path / "validation.html").read_text()


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        (("lognormal = [1, 0.5]", "lognormal = [1, 0.02]"), "warnings", "gain: the logs put it at"),
        (("state = [", 'state = [{ name = "wall", known = "core", hidden = true },'), "warnings", "wall: no reading"),
        (("0.9*core", "0.3*core"), "warnings", "temp: consecutive residuals"),
        (('"fit"', "0.005"), "warnings", "temp: the model misses its readings"),
    ],
)
def test_a_model_that_the_log_speaks_against(tmp_path, change, kind, message):
    heater_log(tmp_path / "log.csv")
    assert any(message in text for text in result("fit", problem(tmp_path, HEATER, change))[kind])


def test_parameters_that_the_log_cannot_tell_apart(tmp_path):
    heater_log(tmp_path / "log.csv")
    twin = ("parameter = [", 'parameter = [{ name = "volts", prior = { lognormal = [1, 0.5] } }, ')
    found = result("fit", problem(tmp_path, HEATER, twin, ("gain*u", "gain*volts*u")))
    assert any("cannot tell volts from gain" in note for note in found["notes"])
    assert found["parameters"][0]["upper"] > 3 * found["parameters"][0]["lower"]


def test_a_sensor_in_coarse_steps_sets_a_floor(tmp_path):
    write_table(tmp_path / "log.csv", "u,temp", [(0, round(5 * 0.99**step)) for step in range(200)])
    text = HEATER.replace("temp = 0, core = 0", "core = 5").replace("noise_std = 0.02", "noise_std = 1")
    found = result("fit", problem(tmp_path, text))
    assert found["states"][0]["sensor_std"] == pytest.approx(12**-0.5, rel=0.02)
    assert any("sensor_std is at its floor" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("0.9*core", "exp(exp(core + 9))"), "log.csv:2: the filter diverges"),
        (("[0.05, 0.9]", "[0.5, 0.5]"), "the prior has no width"),
        (("hidden = true", "hidden = true, sensor_std = 1"), "a hidden state has no sensor"),
        (("core = 0 }", "cor = 0 }"), "data.initial.cor"),
        (('name = "pace"', 'name = "temp"'), "is the name of another"),
        ((", hidden = true", ""), "hidden"),
        (
            (
                "state = [",
                "state = [" + "".join(f'{{ name = "s{k}", known = "0", hidden = true }},' for k in range(31)),
            ),
            "the limits are 32 states",
        ),
    ],
)
def test_bad_input(tmp_path, change, message):
    heater_log(tmp_path / "log.csv")
    assert message in run("fit", problem(tmp_path, HEATER, change), status=2).stderr


GAIN = """
inputs = ["u"]
unknown = [{ name = "gain", noise_std = 0.001, gp = { features = ["x"], kernel = "constant", signal_std = 0.3 } }]
state = [{ name = "x", known = "x + (1 + gain)*u", sensor_std = 0.1 }]
design.delta = 0.05
[[task]]
name = "jump"
horizon = 1
initial.x = 0
control.u = "1"
require = ["abs(x - 1 - mean_gain(0)) <= 0.05"]
[[experiment]]
name = "square"
horizon = 40
parameters.level = [0, 1]
initial.x = 0
control.u = "level*(1 - 2*mod(t, 2))"
"""


@pytest.mark.parametrize("sampler", ["exact", "lowrank"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_run_teaches_no_more_than_its_readings(tmp_path, level, sampler):
    """Least squares on 41 readings, of which 20 are at the level. With the input off, they say nothing."""
    runs = write_table(tmp_path / "runs.csv", "experiment,level", [("square", level)])
    expected = chance_within(0.05, (0.3**-2 + level**2 * 20 * 21 / 41 / 0.1**2) ** -0.5)
    found = result("evaluate", problem(tmp_path, GAIN), "--design", runs, "--sampler", sampler)
    assert abs(found["probability"] - expected) <= four_errors(expected, 10_000)


def test_points_teach_a_parameter(tmp_path):
    text = """
inputs = ["u"]
parameter = [{ name = "gain", prior = { normal = [1, 0.3] } }]
state = [{ name = "x", known = "gain*u", noise_std = 0.05 }]
task = [{ name = "tell", horizon = 1, initial.x = 0, control.u = "gain", require = ["abs(u - gain) <= 0.06"] }]
design = { delta = 0.05, bounds = { u = [0, 2], x = [0, 0] } }
"""
    path = problem(tmp_path, text)
    points = write_table(tmp_path / "points.csv", "u,x", [(1, 0)])
    expected = chance_within(0.06, (0.3**-2 + 0.05**-2) ** -0.5)
    assert abs(result("evaluate", path, "--design", points)["probability"] - expected) <= four_errors(expected, 10_000)
    found = result("select", path, "--out", tmp_path)
    assert (found["status"], found["n"]) == ("certified", 1)
    assert found["locations"][0]["u"] > 1.6


def test_hidden_states_are_measured_by_runs(tmp_path):
    text = case("oven").read_text()
    without_runs = text[: text.index("[[experiment]]")] + "[design]\ndelta = 0.1\n"
    found = result("select", problem(tmp_path, without_runs), "--out", tmp_path, status=3)
    assert "[[experiment]]" in found["reason"]


@pytest.mark.parametrize("kernel", ["given", "plausible"])
def test_a_campaign_learns_from_readings_and_then_succeeds(tmp_path, kernel):
    changes = [(', kernel = "matern52", lengthscales = [25]', "")] if kernel == "plausible" else []
    found = result("campaign", edited(tmp_path, "vessel", *changes), "--samples", 2000)
    assert (found["status"], found["unsafe_runs"]) == ("certified", 0)
    assert found["measurements"] > 0
    assert found["simulated"]["probability"] > 0.95 - four_errors(0.95, 2000)
    assert near(found["parameters"][0], 0.16)


def test_the_tutorials_ramp_ends_its_loop(tmp_path):
    shutil.copy(ROOT / "docs" / "tutorial-ramp.csv", tmp_path)
    path = edited(tmp_path, "vessel", ('"cool_run.csv"', '"cool_run.csv", "tutorial-ramp.csv"'))
    found = result("select", path, "--out", tmp_path)
    assert (found["status"], found["n"], found["warnings"]) == ("certified", 0, [])
    assert "exchange" in (tmp_path / "report.html").read_text()


@needs_shared
def test_the_cascaded_tanks(tmp_path):
    flags = ["--on", SHARED / "data" / "tanks" / "test.csv", "--warm", 50, "--out", tmp_path]
    found = result("validate", SHARED / "cases" / "tanks" / "problem.toml", *flags)
    [level] = [state["free_run"] for state in found["states"] if state["name"] == "y"]
    assert level["rmse"] <= 0.40
    assert level["coverage"] >= 0.85
