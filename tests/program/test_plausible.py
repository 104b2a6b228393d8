"""What is certified when the file leaves the kernel open, and what is said about it."""

import csv
import json
import math
import random
import shutil
import subprocess
import time

import pytest

from helpers import (
    PROGRAM,
    ROOT,
    SHARED,
    case,
    edited,
    execute,
    four_errors,
    mpirun,
    needs_mpi,
    result,
    run,
    write_table,
)

NARROW = """
inputs = ["u"]
data.files = ["log.csv"]
design = { delta = 0.05, bounds = { x = [-4, 4] } }
[[state]]
name = "x"
known = "x + 0.1*u"
gp = { features = ["x"] }
truth = "-0.1*sin(x) - 0.02*x"
[[task]]
name = "hold at 3"
horizon = 10
initial = { x = 3 }
control.u = "10*(0.5*(3 - x) - mean_x(x))"
require = ["abs(x - 3) <= 0.2"]
"""
TWO_PLACES = NARROW + '[[task]]\nname = "hold at -3"\nhorizon = 10\ninitial = { x = -3 }\n'
TWO_PLACES += 'control.u = "10*(0.5*(-3 - x) - mean_x(x))"\nrequire = ["abs(x + 3) <= 0.1"]'
QUICK = ("--effort", 0.1)


def bend(x):
    return -0.1 * math.sin(x) - 0.02 * x


def logged(folder, text=NARROW, rows=40, draw=lambda rng: rng.uniform(-0.45, 0.45)):
    """Within 0.45 of rest, the plant looks linear."""
    rng = random.Random(1)
    points = [draw(rng) for _ in range(rows)]
    write_table(folder / "log.csv", "x,u,x_next", [(x, 0, x + bend(x) + rng.gauss(0, 0.01)) for x in points])
    (folder / "p.toml").write_text(text)
    return folder / "p.toml"


def test_a_narrow_log_is_not_taken_at_its_word(tmp_path):
    problem = logged(tmp_path)
    found = result("select", problem, *QUICK, "--out", tmp_path)
    assert (found["status"], found["certificate"]["kernels"], found["warnings"]) == ("certified", "plausible", [])
    assert [point["x"] for point in found["locations"]] == pytest.approx([3], abs=0.7)
    assert "runs where the log has nothing" in found["notes"][0]
    assert 'class="answer certified"' in (tmp_path / "report.html").read_text()
    truth = result("simulate", problem, "--design", tmp_path / "locations.csv", "--samples", 500)
    assert (truth["probability"], truth["kernels"]) == (1, None)
    assert truth["model"] == found["model"]


def test_one_fitted_kernel_is_fooled_and_says_so(tmp_path):
    problem = logged(tmp_path)
    text = run("select", problem, "--model", "fitted", "--out", tmp_path)
    assert text.stdout.startswith("Certified: no new measurements, with ")
    assert "ignores others that fit nearly as well" in text.stdout
    assert "warning: task 'hold at 3' runs where the log has nothing, such as at x = 3" in text.stderr
    assert 'class="answer certified"' not in (tmp_path / "report.html").read_text()
    assert result("simulate", problem, "--model", "fitted", "--samples", 100)["probability"] == 0


def test_a_given_model_is_the_same_either_way():
    plausible, fitted = (result("evaluate", case("tank"), "--model", model) for model in ("plausible", "fitted"))
    assert plausible == fitted
    assert plausible["kernels"] == "given"


def test_the_band_holds_what_the_controllers_kernel_may_not(tmp_path):
    problem, at = logged(tmp_path), write_table(tmp_path / "at.csv", "x", [[0.2], [3]])
    state = result("predict", problem, "--at", at)["states"][0]
    assert all(low < bend(x) < high for x, low, high in zip((0.2, 3), state["lower"], state["upper"], strict=True))
    assert state["upper"][0] - state["lower"][0] < 0.02
    fitted = result("predict", problem, "--at", at, "--model", "fitted")["states"][0]
    assert fitted["upper"][1] == pytest.approx(fitted["mean"][1] + 1.959964 * fitted["std"][1])
    assert fitted["upper"][1] < bend(3)
    assert run("predict", problem, "--at", at).stdout.startswith("x,mean_x,std_x,lower_x,upper_x\n")


def test_fit_warns_against_pasting_and_gives_the_controllers_kernel(tmp_path):
    problem = logged(tmp_path)
    text = run("fit", problem).stdout
    assert "Do not paste" in text.splitlines()[0]
    controller = "\n".join(line[2:] for line in text[text.index("# gp = ") :].splitlines())
    noise = result("fit", problem)["states"][0]["plausible"]["noise_std"]
    at = write_table(tmp_path / "at.csv", "x", [[3]])
    expected = result("predict", problem, "--at", at)["states"][0]
    problem.write_text(NARROW.replace('gp = { features = ["x"] }', f"noise_std = {noise}\n{controller}"))
    pasted = result("predict", problem, "--at", at)
    assert pasted["kernels"] == "given"
    assert (pasted["states"][0]["mean"], pasted["states"][0]["std"]) == (expected["mean"], expected["std"])


def test_samplers_agree_and_bounds_allow_for_shared_kernels(tmp_path):
    problem = logged(
        tmp_path, NARROW.replace('["x"] }', '["x"], kernel = "se" }').replace("horizon = 10", "horizon = 600")
    )
    exact, lowrank = (
        result("evaluate", problem, "--samples", 1024, "--sampler", name) for name in ("exact", "lowrank")
    )
    assert lowrank["lowrank_error"]["mean"] > 0
    assert 0.05 < exact["probability"] < 0.95
    assert max(exact["lower"], lowrank["lower"]) < min(exact["upper"], lowrank["upper"])
    assert exact["upper"] - exact["lower"] > 1.03 * four_errors(exact["probability"], 1024)


def test_replay_shows_the_samples_that_were_counted(tmp_path):
    problem = logged(tmp_path)
    found = result("evaluate", problem, "--samples", 90, "--trajectories", tmp_path / "t.csv")
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len({row["sample"] for row in rows if row["succeeded"] == "1"}) == found["successes"]
    steps = result("evaluate", problem, "--replay", 77)["rollouts"][0]["steps"]
    assert [step[0] for step in steps] == [float(row["x"]) for row in rows if row["sample"] == "77"]


@pytest.fixture(scope="module")
def two_places(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    problem = logged(folder, TWO_PLACES)
    return problem, run("select", problem, *QUICK, "--json", "--threads", 1, "--out", folder).stdout


@pytest.mark.xdist_group("two places")
class TestTwoPlaces:
    def test_threads_change_nothing(self, tmp_path, two_places):
        assert run("select", two_places[0], *QUICK, "--json", "--threads", 3, cwd=tmp_path).stdout == two_places[1]

    @needs_mpi
    def test_ranks_change_nothing(self, tmp_path, two_places):
        assert (
            execute(*mpirun(2), PROGRAM, "select", two_places[0], *QUICK, "--json", cwd=tmp_path).stdout
            == two_places[1]
        )

    def test_resume_changes_nothing(self, tmp_path, two_places):
        flags = [two_places[0], *map(str, QUICK), "--out", tmp_path]
        with subprocess.Popen([PROGRAM, "select", *flags, "--threads", "1"], stdout=subprocess.DEVNULL) as process:
            checkpoint = tmp_path / "checkpoint.json"
            while process.poll() is None and not (
                checkpoint.exists() and json.loads(checkpoint.read_text())["state"]["stage"] >= 2
            ):
                time.sleep(0.002)
            process.kill()
        assert json.loads(checkpoint.read_text())["state"]["phase"] != "done"
        assert run("select", *flags, "--resume", "--json").stdout == two_places[1]

    def test_the_worksheet_is_ordered_by_value_and_reads_back(self, tmp_path, two_places):
        found = json.loads(two_places[1])
        with two_places[0].with_name("worksheet.csv").open() as file:
            rows = list(csv.DictReader(file))
        worth = {
            point["x"]: rest["probability"]
            for point, rest in zip(found["locations"], found["without_point"], strict=True)
        }
        assert len(worth) >= 2
        assert [float(row["x"]) for row in rows] == sorted(worth, key=worth.get)
        assert "Refitting part-way may save the rest" in rows[0]["dsml advice"]
        rows[0]["x_next"] = float(rows[0]["x"]) + bend(float(rows[0]["x"]))
        write_table(tmp_path / "sheet.csv", ",".join(rows[0]), [row.values() for row in rows])
        assert (
            result("check", logged(tmp_path, TWO_PLACES.replace('"log.csv"', '"log.csv", "sheet.csv"')))["rows"] == 41
        )


def test_a_released_checkpoints_certificate_is_earned_again(tmp_path):
    """It certified no measurements, under one fitted kernel."""
    fixtures = ROOT / "tests" / "fixtures" / "format-1" / "open"
    for model, count in (("fitted", 0), ("plausible", 1)):
        shutil.copy(fixtures / "checkpoint.json", tmp_path)
        found = result("select", fixtures / "p.toml", *QUICK, "--model", model, "--resume", "--out", tmp_path)
        assert (found["status"], found["n"], found["certificate"]["kernels"]) == ("certified", count, model)


def test_a_campaign_measures_one_point_between_refits(tmp_path):
    found = result("campaign", logged(tmp_path, TWO_PLACES), *QUICK, "--samples", 500)
    assert found["status"] == "certified"
    assert [entry["measured"] for entry in found["history"]] == [1] * found["measurements"] + [0]
    assert found["simulated"]["probability"] > 0.95


def test_features_that_feedback_ties_together_are_named(tmp_path):
    rng = random.Random(1)
    points = [(rng.uniform(-1, 1), rng.uniform(-1, 1)) for _ in range(25)]
    rows = [(x, -2 * x + rng.gauss(0, 0.01), w, math.sin(x) + rng.gauss(0, 0.01)) for x, w in points]
    write_table(tmp_path / "log.csv", "x,u,w,x_next", rows)
    problem = tmp_path / "p.toml"
    problem.write_text(
        'inputs = ["u", "w"]\ndata.files = ["log.csv"]\n'
        '[[state]]\nname = "x"\nknown = "0"\ngp.features = ["x", "u", "w"]'
    )
    assert any("x and u move together" in note for note in result("fit", problem)["notes"])
    assert any("x and u move together" in text for text in result("fit", problem, "--model", "fitted")["warnings"])


def test_auto_is_judged_on_all_of_a_long_log(tmp_path):
    problem = logged(tmp_path, rows=5000, draw=lambda rng: rng.gauss(0, 0.33))
    found = result("predict", problem, "--at", write_table(tmp_path / "at.csv", "x", [[1]]), "--model", "fitted")
    assert found["states"][0]["mean"][0] == pytest.approx(bend(1), abs=3 * found["states"][0]["std"][0])


def test_auto_finds_the_two_features_of_sixteen_that_matter(tmp_path):
    rng = random.Random(1)
    names = [f"u{index}" for index in range(16)]
    points = [[rng.uniform(-1, 1) for _ in names] for _ in range(90)]
    rows = [[*point, math.sin(2 * point[3]) + point[11] ** 2 + rng.gauss(0, 0.01)] for point in points]
    write_table(tmp_path / "log.csv", ",".join([*names, "y_next"]), rows)
    (tmp_path / "p.toml").write_text(
        f'inputs = {names}\ndata.files = ["log.csv"]\n[[state]]\nname = "y"\nknown = "0"\ngp.features = {names}'
    )
    terms = result("fit", tmp_path / "p.toml", "--model", "fitted")["states"][0]["gp"]["terms"]
    assert {name for term in terms for name in term["features"]} == {"u3", "u11"}


def test_the_constant_kernel_and_rbf(tmp_path):
    write_table(tmp_path / "log.csv", "x,x_next", [(0, 2), (1, 4)])

    def mean_and_std(gp):
        text = 'data.files = ["log.csv"]\n[[state]]\nname = "x"\nknown = "0"\nnoise_std = 1\n'
        text += f'gp = {{ features = ["x"], {gp} }}'
        (tmp_path / "p.toml").write_text(text)
        state = result("predict", tmp_path / "p.toml", "--at", write_table(tmp_path / "at.csv", "x", [[3]]))["states"][
            0
        ]
        return state["mean"][0], state["std"][0]

    assert mean_and_std('kernel = "constant", signal_std = 1') == pytest.approx((2, 3**-0.5))
    assert mean_and_std('kernel = "linear", lengthscales = [1], signal_std = 1, centres = [1]') == pytest.approx(
        (-2, 2**0.5)
    )
    given = ", lengthscales = [2], signal_std = 1"
    assert mean_and_std('kernel = "rbf"' + given) == mean_and_std('kernel = "se"' + given)
    assert mean_and_std('kernel = "constant"')[0] == pytest.approx(3, abs=0.4)


def test_real_logs_with_the_hyperparameters_left_out(tmp_path):
    changes = [
        ("../../data", str(SHARED / "data")),
        (", lengthscales = [1.8], signal_std = 0.022", ""),
        (", lengthscales = [1.794, 41.12], signal_std = 0.856", ""),
    ]
    # The torque limit is tight enough for some plausible plants to break it whatever is measured.
    problem = edited(tmp_path, "pendulum", *changes, ("delta = 0.05", "delta = 0.02"))
    found = result("select", problem, *QUICK, "--out", tmp_path, status=3)
    assert (found["status"], found["diagnosis"]["constraint"]) == ("unreachable", "abs(u) <= 9")
    assert "rule out the kernels that fail" in found["reason"]
    assert 0 < found["n"] <= 6
