"""Plants stated with rates, unknowns, gains, sensors, angles, tables and windows."""

import csv
import math
import random
import statistics

import pytest

from helpers import case, edited, four_errors, result, run, write_table


def problem(folder, text):
    (folder / "p.toml").write_text(text)
    return folder / "p.toml"


def predicted(path, header, points, *flags):
    return result("predict", path, "--at", write_table(path.parent / "at.csv", header, points), *flags)


def rollout(path):
    return result("evaluate", path, "--replay", 0)["rollouts"][0]["steps"]


DECAY = """
step = 0.5
substeps = 1
[[state]]
name = "x"
rate = "-x"
[[task]]
name = "decay"
horizon = 4
initial.x = 1
require = ["x <= 2"]
"""


def test_a_rate_is_integrated_by_runge_kutta_with_t_moving_through_the_step(tmp_path):
    factor = sum((-0.25) ** power / math.factorial(power) for power in range(5))
    steps = rollout(problem(tmp_path, DECAY.replace("substeps = 1", "substeps = 2")))
    assert [step[0] for step in steps] == pytest.approx([factor ** (2 * t) for t in range(5)], rel=1e-13)
    steps = rollout(problem(tmp_path, DECAY.replace('"-x"', '"3*t^2/step"')))
    assert [step[0] for step in steps] == pytest.approx([1 + t**3 for t in range(5)])


@pytest.mark.parametrize("command", ["check", "evaluate"])
def test_coarse_and_unstable_integration(tmp_path, command):
    noisy = DECAY.replace('"-x"', '"-4*x"\nnoise_std = 0.001')
    assert "substeps = 2" in result(command, problem(tmp_path, noisy))["warnings"][0]
    assert not result(command, problem(tmp_path, noisy.replace("substeps = 1", "substeps = 8")))["warnings"]
    long = DECAY.replace("horizon = 4", "horizon = 100")
    message = run(command, problem(tmp_path, long.replace("-x", "-60*x")), status=2).stderr
    assert "p.toml:6: state[0].rate: 'x' blows up" in message
    assert "too stiff" in message
    assert "check the equation" in run(command, problem(tmp_path, long.replace("-x", "x^2")), status=2).stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("torque - load", "torque", "no equation uses the unknown 'load'"),
        ("step = 0.05\n", "", "a rate needs the time of one step"),
        ("substeps = 2", "substeps = 0", "at least one substep"),
        ("mean_load(q, v)", "load", "use mean_load("),
        ("vary.payload", "vary.paylod", "did you mean 'payload'"),
        ("payload = 0.5", 'payload = "0.5 + q"', "vary only a constant"),
        ("from = 40", "from = 46", "never checked"),
        ("from = 40", "from = 40, to = 30", "`from` is after `to`"),
        ('x = "step"', 'x = "stp"', "missing column 'stp'"),
        ('name = "goal"', 'name = "inertia"', "is also a table"),
        ("signal_std = 0.7", 'signal_std = 0.7, times = "torque"', "add it to gp.features"),
        ('rate = "v"', 'rate = "v"\nsensor_std = "auto"', 'sensor_std = "fit"'),
        ('rate = "v"', 'rate = "v"\nsensor_std = "fit"', "too few rows to fit the sensor of 'q'"),
        ('rate = "v"', 'rate = "v"\nperiod = -1', "not positive"),
    ],
)
def test_mistakes(tmp_path, old, new, cause):
    message = run("check", edited(tmp_path, "servo", (old, new)), status=2).stderr
    assert cause in message
    assert "try: " in message


def test_a_table_that_is_not_sorted(tmp_path):
    path = edited(tmp_path, "servo")
    write_table(tmp_path / "reference.csv", "step,angle", [(0, 0), (2, 1), (1, 0.5)])
    assert "reference.csv:4: table 'goal' is not sorted" in run("check", path, status=2).stderr


def test_only_the_plant_sees_a_varied_constant(tmp_path):
    text = """
inputs = ["u"]
define = { gain = 2, twice = "2*gain", spare = 1 }
state = [{ name = "x", known = "twice + u" }]
[[task]]
name = "cancel"
horizon = 1
initial.x = 0
vary.gain = { normal = [2, 0.5] }
control.u = "-twice"
require = ["abs(x) <= gain/2"]
"""
    found = result("evaluate", problem(tmp_path, text))
    assert abs(found["probability"] - 0.6827) <= four_errors(0.6827, 10_000)
    assert not found["warnings"]
    assert "changes nothing" in result("check", problem(tmp_path, text + "vary.spare = 2"))["warnings"][0]


def test_a_window_counts_both_ends(tmp_path):
    def success(window):
        text = DECAY.replace('"x <= 2"', f'{{ that = "t <= 1.5 or t >= 2.5", {window} }}')
        return result("evaluate", problem(tmp_path, text), "--samples", 1)["probability"]

    assert [success(window) for window in ("to = 1", "to = 2", "from = 2", "from = 3, to = 9")] == [1, 0, 0, 1]


def test_sensor_noise_reaches_the_plant_only_through_the_controller(tmp_path):
    text = """
inputs = ["u"]
state = [{ name = "x", known = "x + u", sensor_std = 1 }]
task = [{ name = "hold", horizon = 1, initial.x = 0, control.u = "-0.1*x", require = ["abs(x) <= 0.1"] }]
"""
    assert abs(result("evaluate", problem(tmp_path, text))["probability"] - 0.6827) <= four_errors(0.6827, 10_000)


@pytest.mark.parametrize("command", ["evaluate", "simulate"])
def test_a_measurement_of_an_unknown_has_the_sensors_noise(tmp_path, command):
    text = """
inputs = ["u"]
unknown = [
  { name = "d", truth = "0", noise_std = 0.01, gp = { features = ["x"], kernel = "constant", signal_std = 100 } },
]
state = [{ name = "x", known = "x^2 + 0.5*(u + d)", sensor_std = 0.1 }]
task = [{ name = "hold", horizon = 1, initial.x = 0, control.u = "-mean_d(x)", require = ["abs(x) <= 0.2"] }]
"""
    spread = 0.5 * math.sqrt(2 * 0.01**2 + (0.1**2 + 0.3**2) / 0.5**2)
    expected = math.erf(0.2 / spread / 2**0.5)
    found = result(command, problem(tmp_path, text), "--design", write_table(tmp_path / "d.csv", "x", [[1.5]]))
    assert abs(found["probability"] - expected) <= four_errors(expected, 10_000)


@pytest.mark.parametrize("name", ["servo", "valve"])
def test_select_certifies_and_its_worksheet_reads_back(tmp_path, name):
    path = edited(tmp_path, name)
    found = result("select", path, "--out", tmp_path / "out")
    assert (found["status"], found["warnings"]) == ("certified", [])
    with (tmp_path / "out" / "worksheet.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (
        list(rows[0])
        == {"servo": ["q", "v", "torque", "q_next", "v_next"], "valve": ["temp", "p", "u", "p_next"]}[name]
    )
    write_table(tmp_path / "filled.csv", ",".join(rows[0]), [[*list(row.values())[:-1], 0.1] for row in rows])
    path.write_text(path.read_text() + '[data]\nfiles = ["filled.csv"]\n')
    assert result("check", path)["rows"] == found["n"]


def test_the_arms_torques_lie_in_their_bands(tmp_path):
    with (case("arm").parent / "near_rest.csv").open() as file:
        points = [[float(row[name]) for name in ("q1", "q2", "v1", "v2")] for row in csv.DictReader(file)]
    found = predicted(edited(tmp_path, "arm"), "q1,q2,v1,v2", points)
    truths = {
        "load1": [0.7 * (math.sin(q1) + math.sin(q1 + q2)) + 0.3 * math.tanh(v1) for q1, q2, v1, _ in points],
        "load2": [0.7 * math.sin(q1 + q2) + 0.15 * math.tanh(v2) for q1, q2, _, v2 in points],
    }
    assert [state["name"] for state in found["states"]] == list(truths)
    assert not found["warnings"]
    for state in found["states"]:
        bands = list(zip(state["lower"], truths[state["name"]], state["upper"], strict=True))
        assert statistics.mean(low <= truth <= high for low, truth, high in bands) >= 0.9
        assert max(high - low for low, _, high in bands) < 0.05


TWO_FORCES = """
inputs = ["u"]
data.files = ["log.csv"]
design = { delta = 0.1, bounds = { x = [-1, 1] } }
state = [{ name = "x", known = "u + exp(a) + t*b" }]
task = [
  { name = "go", horizon = 1, initial.x = 0, control.u = "-exp(mean_a(x)) - 2*mean_b(x)", require = "abs(x) <= 0.1" },
]
unknown = [
  { name = "a", noise_std = 1e-4, gp = { features = ["x"], kernel = "constant", signal_std = 1 } },
  { name = "b", noise_std = 1e-4, gp = { features = ["x"], kernel = "constant", signal_std = 1 } },
]
"""


def test_unknowns_are_solved_for_or_given_or_named_as_inseparable(tmp_path):
    path = problem(tmp_path, TWO_FORCES)
    rows = [(0, 0, 0.25), *((math.exp(-2) + 0.25 * t, 0, 0.25) for t in range(5))]
    write_table(tmp_path / "log.csv", "x,u,b", rows)
    assert [state["mean"][0] for state in predicted(path, "x", [[0]])["states"]] == pytest.approx([-2, 0.25], abs=1e-5)
    write_table(tmp_path / "log.csv", "x,u", [row[:2] for row in rows[1:]])
    path.write_text(TWO_FORCES.replace("t*b", "2*b"))
    assert any("cannot tell the g of a from the g of b" in note for note in result("fit", path)["notes"])

    path.write_text(TWO_FORCES.replace("t*b", "2*b").replace('data.files = ["log.csv"]', ""))
    for _ in range(2):
        run("select", path, "--out", tmp_path / "out")
    assert [sheet.name for sheet in (tmp_path / "out").glob("worksheet*")] == ["worksheet.csv"]
    assert (tmp_path / "out" / "worksheet.csv").read_text().startswith("x,u,x is free,x_next,a,b\n")


def noisy_log(folder, seed, rows):
    """g = -0.1 x, under a sensor with 20 times the plant's noise."""
    rng = random.Random(seed)
    x, u, table = 0.0, 0.0, []
    for step in range(rows):
        u = rng.uniform(-0.3, 0.3) if step % 5 == 0 else u
        table.append((x + rng.gauss(0, 0.04), u))
        x += 0.1 * u - 0.1 * x + rng.gauss(0, 0.002)
    write_table(folder / "log.csv", "x,u", table)


NOISY = """
inputs = ["u"]
data.files = ["log.csv"]
state = [{ name = "x", known = "x + 0.1*u", sensor_std = "fit", gp.features = ["x"] }]
"""


def slope_of(path, *flags):
    state = predicted(path, "x", [[-0.08], [0.08]], *flags)["states"][0]
    return (state["mean"][1] - state["mean"][0]) / 0.16, (state["upper"][1] + state["lower"][1]) / 0.16


@pytest.mark.parametrize("rows", [400, 3000])
def test_sensor_noise_does_not_bias_the_fit(tmp_path, rows):
    noisy_log(tmp_path, 1, rows)
    path = problem(tmp_path, NOISY)
    found = result("fit", path, "--model", "fitted")
    assert found["states"][0]["sensor_std"] == pytest.approx(0.04, rel=4 / math.sqrt(2 * rows))
    assert not any("autocorrelation" in warning for warning in found["warnings"])
    assert slope_of(path) == pytest.approx((-0.1, -0.1), rel=4 / math.sqrt(rows))

    path = problem(tmp_path, NOISY.replace('sensor_std = "fit", ', ""))
    assert slope_of(path, "--model", "fitted")[0] < -0.13
    assert any('sensor_std = "fit"' in warning for warning in result("fit", path, "--model", "fitted")["warnings"])


@pytest.mark.parametrize(("period", "name"), [(2 * math.pi, "2 pi"), (360, "360")])
def test_a_wrapped_angle(tmp_path, period, name):
    rng = random.Random(3)
    unit = period / (2 * math.pi)
    x, rows = 0.0, []
    for step in range(200):
        u = 3 + math.sin(step / 9)
        rows.append((step, unit * math.remainder(x, 2 * math.pi), unit * u))
        x += 0.1 * u - 0.1 * math.sin(x) + rng.gauss(0, 0.01)
    write_table(tmp_path / "log.csv", "time,x,u", rows)
    text = 'inputs = ["u"]\nstep = 1\ndata = { files = ["log.csv"], time = "time" }\n'
    text += '[[state]]\nname = "x"\nknown = "x + 0.1*u"\ngp.features = ["x"]\n'
    assert f"jump(s) of about {name}" in result("check", problem(tmp_path, text))["warnings"][0]
    found = predicted(problem(tmp_path, text + f"period = {period}"), "x", [[3 * unit], [3 * unit - 5 * period]])
    state = found["states"][0]
    assert not found["warnings"]
    assert state["mean"][0] == pytest.approx(-0.1 * math.sin(3) * unit, abs=4 * state["std"][0])
    assert state["std"][0] < 0.005 * unit
    assert (state["mean"][1], state["upper"][1]) == pytest.approx(
        (state["mean"][0], state["upper"][0]), abs=1e-6 * unit
    )


def test_an_unknown_gain_is_fitted(tmp_path):
    rng = random.Random(2)
    points = [(rng.uniform(-2, 2), rng.uniform(-100, 100)) for _ in range(60)]
    write_table(
        tmp_path / "log.csv", "x,u,x_next", [(x, u, math.cos(x) * u / 50 + 0.3 + rng.gauss(0, 0.01)) for x, u in points]
    )
    text = 'inputs = ["u"]\ndata.files = ["log.csv"]\n[[state]]\nname = "x"\nknown = "0"\n'
    text += 'gp.terms = [{ features = ["x"], times = "u" }, { kernel = "constant" }]'
    state = predicted(problem(tmp_path, text), "x,u", [[1, 1000]])["states"][0]
    assert state["mean"][0] == pytest.approx(20 * math.cos(1) + 0.3, abs=4 * state["std"][0])
    assert state["upper"][0] - state["lower"][0] < 0.5
    assert 'times = "u"' in run("fit", tmp_path / "p.toml").stdout


def test_an_equation_without_a_gp_is_held_against_the_log(tmp_path):
    rng = random.Random(4)
    q, v, rows = 0.0, 0.0, []
    for _ in range(60):
        rows.append((q, v, rng.gauss(1, 1)))
        q, v = q + 0.02 * v, v + 0.02 * rows[-1][2] + rng.gauss(0, 0.002)
    write_table(tmp_path / "log.csv", "q,v,u", rows)
    text = """
inputs = ["u"]
data.files = ["log.csv"]
state = [
  { name = "q", known = "q + 0.02*v" },
  { name = "v", known = "v+0.02*u", noise_std = 2e-3, gp = { features = "v", kernel = "constant", signal_std = 0.01 } },
]
"""
    assert not result("fit", problem(tmp_path, text))["warnings"]
    wrong = problem(tmp_path, text.replace("q + 0.02*v", "q - 0.2*v"))
    assert result("fit", wrong)["warnings"][0].startswith("q: its equation misses")
    write_table(
        tmp_path / "log.csv", "q,v,u", [("off" if step == 9 else q, v, u) for step, (q, v, u) in enumerate(rows)]
    )
    assert result("check", wrong)["rows"] == 59


def test_fit_prints_what_reads_back(tmp_path):
    path = edited(tmp_path, "crane")
    text = path.read_text()
    printed = run("fit", path).stdout
    before = result("evaluate", path, "--samples", 200)
    path.write_text(text[: text.index("[[unknown]]")] + printed + text[text.index("[data]") :])
    assert result("evaluate", path, "--samples", 200)["tasks"] == before["tasks"]
