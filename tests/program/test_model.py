"""Fitting, the model checks, awkward data, and the loop with a plant."""

import csv
import json
import math
import random

import pytest

from helpers import SHARED, case, edited, needs_shared, result, run, write_table

GIVEN = 'kernel = "se", lengthscales = [1, 1], signal_std = 1'


def regression(folder, rows, gp='kernel = "se"', noise="", features=("a", "b"), known="0", rest=""):
    write_table(folder / "data.csv", ",".join([*features, "y_next"]), rows)
    names = json.dumps(features)
    (folder / "p.toml").write_text(
        f'inputs = {names}\n[[state]]\nname = "y"\nknown = "{known}"\n{noise}\n'
        f'gp = {{ features = {names}, {gp} }}\n[data]\nfiles = ["data.csv"]\n{rest}'
    )
    return folder / "p.toml"


def predict(problem, points, header="a,b"):
    found = result("predict", problem, "--at", write_table(problem.parent / "at.csv", header, points))
    state = found["states"][0]
    assert all(math.isfinite(value) for value in state["mean"] + state["std"])
    return state["mean"], state["std"], " ".join(found["warnings"])


def smooth_rows(count=40):
    rng = random.Random(1)
    points = [(rng.uniform(-2, 2), rng.uniform(-2, 2)) for _ in range(count)]
    return [(a, b, math.sin(a) * math.cos(b) + rng.gauss(0, 0.01)) for a, b in points]


@needs_shared
def test_gpml_demo(tmp_path):
    rows = [line.split(",") for line in (SHARED / "data/gpml/demo.csv").read_text().splitlines()[1:]]
    gp = 'kernel = "matern32", lengthscales = [0.25], signal_std = 1'
    given = result("fit", regression(tmp_path, rows, gp, "noise_std = 0.1", ["x"], "0.5*x + 1"))["states"][0]
    assert given["nlml"] == pytest.approx(11.9706317, abs=1e-6)
    fitted = result("fit", regression(tmp_path, rows, features=["x"]))["states"][0]
    found = (fitted["nlml"], *fitted["gp"]["lengthscales"], fitted["gp"]["signal_std"], fitted["noise_std"])
    assert found == pytest.approx((14.1310908, 0.370317, 1.985645, 0.149188), abs=1e-4)


def test_gpy_predictions(tmp_path):
    problem = regression(
        tmp_path, [(x, 10 * x * math.sin(x)) for x in (1, 3, 5, 6, 7, 8)], noise="noise_std = 1e-4", features=["x"]
    )
    mean, std, _ = predict(problem, [[2], [4], [5.5], [6.5], [7.5]], "x")
    assert mean == pytest.approx([15.16918, -27.98708, -39.31636, 14.52606, 69.18504], abs=1e-4)
    assert std == pytest.approx([7.78861, 3.83179, 0.63150, 0.52745, 0.86170], abs=1e-4)


@needs_shared
def test_pendulum_logs(tmp_path):
    changes = [
        ("../../data", str(SHARED / "data")),
        ("noise_std = 0.181", ""),
        (", lengthscales = [1.794, 41.12], signal_std = 0.856", ""),
    ]
    text = case("pendulum").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    (tmp_path / "p.toml").write_text(text)
    found = result("fit", tmp_path / "p.toml")
    state = found["states"][1]
    assert (state["rows"], round(state["nlml"], 2), round(state["noise_std"], 3)) == (189, -39.24, 0.181)
    assert state["gp"]["lengthscales"] == pytest.approx([1.79, 41], rel=0.01)
    assert "autocorrelation" in found["warnings"][0]


@needs_shared
def test_tclab_files_load_as_they_are(tmp_path):
    (tmp_path / "p.toml").write_text(f"""
inputs = ["q"]
state = [{{ name = "y", known = "y", gp = {{ features = ["y", "before", "q"] }} }}, {{ name = "before", known = "y" }}]
[data]
time = "Time (sec)"
step = 10
[[data.files]]
path = "{SHARED}/data/tclab/steps_1s.txt"
columns = {{ q = "Heater 1 (%)", y = "Temperature 1 (degC)", before = {{ column = "Temperature 1 (degC)", lag = 1 }} }}
[[data.files]]
path = "{SHARED}/data/tclab/random_steps_3s.txt"
columns = {{ q = "Heater 1", y = "Temperature 1", before = {{ column = "Temperature 1", lag = 1 }} }}
""")
    found = result("check", tmp_path / "p.toml")
    assert (found["rows"], found["notes"][:-1]) == (58 + 59, [])


def test_the_papers_se_model_draws_a_warning_for_x2():
    warnings = result("fit", case("paper"))["warnings"]
    assert warnings
    assert all(warning.startswith("x2: ") and "Try: " in warning for warning in warnings)


def test_the_printed_model_pastes_back(tmp_path):
    problem = edited(tmp_path, "paper", (', kernel = "se", lengthscales = [1.131, 0.548], signal_std = 0.785', ""))
    fitted = result("fit", problem)
    assert len(fitted["states"][1]["gp"]["terms"]) > 1
    assert fitted["warnings"] == []
    problem.write_text('inputs = ["u1", "u2"]\ndata.files = ["prior.csv"]\n' + run("fit", problem).stdout)
    pasted = result("fit", problem)["states"]
    assert [(state["nlml"], state["fitted"]) for state in pasted] == [
        (state["nlml"], False) for state in fitted["states"]
    ]


def test_a_missing_state_shows_as_autocorrelation(tmp_path):
    rng = random.Random(2)
    rows, x, hidden = [], 0.0, 0.0
    for _ in range(300):
        u = rng.uniform(-1, 1)
        rows.append((x, u))
        x, hidden = 0.3 * x + u + hidden, 0.9 * hidden + rng.gauss(0, 0.02)
    write_table(tmp_path / "log.csv", "x,u", rows)
    (tmp_path / "p.toml").write_text(
        'inputs = ["u"]\ndata.files = ["log.csv"]\n[[state]]\nname = "x"\nknown = "u"\n'
        'gp = { features = ["x"], kernel = "se" }'
    )
    assert any("missing state" in warning for warning in result("fit", tmp_path / "p.toml")["warnings"])


@pytest.mark.parametrize("noise", ["noise_std = 0", "noise_std = 0.1"])
@pytest.mark.parametrize("targets", [(1, 1, 1), (0, 1, 2)])
def test_repeated_rows(tmp_path, noise, targets):
    mean, std, warnings = predict(regression(tmp_path, [(0, 0, y) for y in targets], GIVEN, noise), [(0, 0)])
    variance = float(noise.split("=")[1]) ** 2
    assert mean[0] == pytest.approx(3 / (3 + variance), abs=1e-3)
    assert std[0] == pytest.approx(math.sqrt(variance / (3 + variance)), abs=1e-5)
    assert ("outlying" in warnings) == (targets[0] == 0)


def test_one_row(tmp_path):
    assert predict(regression(tmp_path, [(0, 0, 2)], GIVEN, "noise_std = 1"), [(0, 0)])[0] == pytest.approx([1])
    assert (
        "give gp.lengthscales, gp.signal_std, noise_std"
        in run("fit", regression(tmp_path, [(0, 0, 2)]), status=2).stderr
    )


@pytest.mark.parametrize("gp", ['kernel = "se"', 'kernel = "auto"'])
class TestAwkwardData:
    def test_no_noise(self, tmp_path, gp):
        problem = regression(tmp_path, [(a, b, math.sin(a) * math.cos(b)) for a, b, _ in smooth_rows()], gp)
        assert predict(problem, [(0.5, 0.5)])[0] == pytest.approx([math.sin(1) / 2], abs=1e-3)

    def test_constant_output(self, tmp_path, gp):
        mean, _, warnings = predict(regression(tmp_path, [(a, b, 3) for a, b, _ in smooth_rows()], gp), [(0, 0)])
        assert mean == pytest.approx([3], abs=1e-4)
        assert "bound" in warnings
        assert (
            "no scale for g"
            in run("fit", regression(tmp_path, [(a, b, 0) for a, b, _ in smooth_rows()], gp), status=2).stderr
        )

    def test_constant_feature(self, tmp_path, gp):
        rest = "[design]\ndelta = 0.1\nbounds = { a = [-2, 2], b = [0, 8] }"
        rows = [(a, 1, math.sin(a) + 0.01 * b) for a, b, _ in smooth_rows()]
        _, std, warnings = predict(regression(tmp_path, rows, gp, rest=rest), [(1, 1), (1, 7)])
        assert "b is constant in the data" in warnings
        assert std[1] > 20 * std[0]

    def test_identical_columns(self, tmp_path, gp):
        problem = regression(tmp_path, [(a, a, math.sin(a) + 0.005 * b) for a, b, _ in smooth_rows()], gp)
        assert predict(problem, [(1, 1)])[0] == pytest.approx([math.sin(1)], abs=0.02)

    def test_scales_and_offsets(self, tmp_path, gp):
        expected, spread, _ = predict(regression(tmp_path, smooth_rows(), gp), [(0.5, -1)])
        for change in (lambda a, b: (a * 1e6, b), lambda a, b: (1e6 + a * 1e-3, b * 1e-6)):
            problem = regression(tmp_path, [(*change(a, b), y) for a, b, y in smooth_rows()], gp)
            assert predict(problem, [change(0.5, -1)])[0] == pytest.approx(expected, abs=spread[0])

    def test_large_offset_of_the_output(self, tmp_path, gp):
        mean, _, warnings = predict(
            regression(tmp_path, [(a, b, 1e6 + 1e-3 * y) for a, b, y in smooth_rows()], gp), [(0, 0)]
        )
        assert mean == pytest.approx([1e6], abs=1)
        assert "offset of g into `known`" in warnings


def test_units_do_not_change_the_probability(tmp_path):
    def probability(unit):
        rest = f'[[task]]\nname = "t"\nhorizon = 5\ninitial.y = 0\ncontrol = {{ a = "{unit}*t/2", b = "2.2" }}\n'
        rest += f'require = ["abs(y - mean_y({unit}*(t - 1)/2, 2.2)) <= {0.06 * unit}"]'
        return result(
            "evaluate", regression(tmp_path, [(a * unit, b, y * unit) for a, b, y in smooth_rows()], rest=rest)
        )["probability"]

    assert 0.05 < probability(1) < 0.95
    assert [probability(1e-5), probability(1e7)] == pytest.approx([probability(1)] * 2, abs=5e-4)


def test_a_large_log_uses_every_row(tmp_path):
    found = result("fit", regression(tmp_path, smooth_rows(3000)))
    state = found["states"][0]
    assert state["rows"] == 3000
    assert state["inducing"]["error"]["largest"] < 1e-3
    assert state["noise_std"] == pytest.approx(0.01, rel=4 / math.sqrt(2 * 3000))
    assert "all 3000 rows are used" in found["notes"][0]


def test_a_problem_saved_on_windows(tmp_path):
    problem = edited(tmp_path, "reactor", ('"cool_run.csv"', r"'logs\cool_run.csv'"), ("# K", "# °K"))
    (tmp_path / "logs").mkdir()
    (tmp_path / "cool_run.csv").rename(tmp_path / "logs/cool_run.csv")
    text = problem.read_text()
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        problem.write_text(text, encoding=encoding, newline="\r\n")
        assert result("check", problem)["rows"] == 59


def test_the_worksheet_loop(tmp_path):
    problem = edited(tmp_path, "reactor")
    planned = result("select", problem, "--effort", 0.2, "--out", tmp_path)["n"]
    worksheet = tmp_path / "worksheet.csv"
    with worksheet.open() as file:
        rows = list(csv.DictReader(file))
    assert [row["temp_next"] for row in rows] == [""] * planned
    for row in rows[1:]:
        temp = float(row["temp"])
        heat = 3 / (1 + math.exp(-(temp - 342) / 9)) - 0.01 * (temp - 300)
        row["jacket"] = temp - 5
        row["temp_next"] = temp + (1 - math.exp(-0.16)) * (heat / 0.16 - 5)
    filled = write_table(worksheet, ",".join(rows[0]), [row.values() for row in rows]).read_text()

    edited(tmp_path, "reactor", ('"cool_run.csv"', '"cool_run.csv", "worksheet.csv"'))
    found = result("select", problem, "--effort", 0.2, "--out", tmp_path)
    assert found["n"] <= 1
    assert found["model"][1]["rows"] == 59 + planned - 1
    assert "worksheet.csv:2: 1 row skipped" in found["notes"][0]
    assert worksheet.read_text() == filled
    assert (tmp_path / "worksheet-2.csv").exists()


def test_campaign():
    found = result("campaign", case("reactor"), "--batch", 2, "--effort", 0.2, "--samples", 2000)
    assert found["status"] == "certified"
    assert found["rounds"] >= 3
    assert found["measurements"] == sum(entry["measured"] for entry in found["history"])
    assert all(entry["measured"] <= 2 for entry in found["history"])
    assert found["history"][-1]["planned"] == 0
    assert found["simulated"]["probability"] > 0.95
