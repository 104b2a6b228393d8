"""Designs of whole runs, and points with costs, from the command line."""

import csv
import json
import math
import random
import shutil

import pytest

from helpers import (
    PROGRAM,
    ROOT,
    SHARED,
    case,
    design,
    edited,
    execute,
    four_errors,
    mpirun,
    needs_mpi,
    needs_shared,
    result,
    run,
    write_table,
)

LISTED_SAMPLES = 50_000


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("sampler", ["exact", "lowrank"])
def test_listed_success_and_safety(sampler):
    flags = ["evaluate", case("runs"), "--sampler", sampler, "--samples", 10_000]
    found = result(*flags, "--design", design("runs", "design.csv"))
    assert found["probability"] == pytest.approx(0.9414, abs=four_errors(0.9414, 10_000, LISTED_SAMPLES))
    assert found["safety"]["probability"] == pytest.approx(0.9789, abs=four_errors(0.9789, 10_000, LISTED_SAMPLES))
    assert (found["n"], found["cost"]) == (2, 2)
    assert found["locations"][0] == {"experiment": "move", "start": -1, "pace": 1.2}
    without = result(*flags)
    assert without["probability"] == pytest.approx(0.013, abs=four_errors(0.013, 10_000, LISTED_SAMPLES))
    assert without["safety"]["lower"] == 1


@pytest.fixture(scope="module")
def selected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return folder, result("select", case("runs"), "--out", folder)


@pytest.mark.xdist_group("runs")
def test_select_certifies_two_runs_and_their_safety(selected):
    folder, found = selected
    assert (found["status"], found["n"], found["cost"], found["risk"]) == ("certified", 2, 2, 0.05)
    assert min(found["certificate"]["lower"], found["safety"]["lower"]) > 0.95
    for table in ("locations.csv", "worksheet.csv"):
        again = result("evaluate", case("runs"), "--design", folder / table, "--seed", 9, "--samples", 4000)
        assert again["locations"] == found["locations"]
        assert min(again["lower"], again["safety"]["lower"]) > 0.95
    worth = [entry["probability"] for entry in found["without_point"]]
    assert worth == sorted(worth)
    report = (folder / "report.html").read_text()
    assert "run 2: move: abs(q) &#60;= 1.8" in report
    assert "Runs over q and v" in report


@pytest.mark.xdist_group("runs")
def test_a_plan_played_on_the_plant_gives_a_log_that_needs_no_more(selected, tmp_path):
    folder, _ = selected
    rng = random.Random(1)
    for number, entry in enumerate(rows(folder / "worksheet.csv")):
        plan = rows(folder / entry["plan file"])
        q, v, log = float(entry["start"]), 0.0, []
        assert (len(plan), float(plan[0]["q_expected"])) == (11, q)
        assert float(plan[0]["u"]) == pytest.approx(0.6 * float(entry["pace"]))
        for _ in plan:
            u = 0.6 * (float(entry["pace"]) - v)
            log.append((q, v, u))
            q, v = q + 0.2 * v, v + u - 0.15 * math.sin(q) - 0.08 * v * abs(v) + rng.gauss(0, 0.01)
        write_table(tmp_path / f"log{number}.csv", "q,v,u", log)
    problem = edited(tmp_path, "runs", ("[design]", '[data]\nfiles = ["log0.csv", "log1.csv"]\n[design]'))
    found = result("select", problem, "--out", tmp_path)
    assert (found["status"], found["n"]) == ("certified", 0)


@pytest.mark.xdist_group("runs")
def test_earlier_plans_and_notes_are_kept(selected, tmp_path):
    shutil.copytree(selected[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "run-1.csv").write_text("q,v,u\n1,2,3\n")
    sheet = (tmp_path / "worksheet.csv").read_text() + "done on Monday\n"
    (tmp_path / "worksheet.csv").write_text(sheet)
    resumed = result("select", case("runs"), "--out", tmp_path, "--resume")
    assert resumed == selected[1]
    assert (tmp_path / "run-1.csv").read_text() == "q,v,u\n1,2,3\n"
    assert (tmp_path / "worksheet-old-1.csv").read_text() == sheet
    assert [entry["plan file"] for entry in rows(tmp_path / "worksheet.csv")] == ["run-1-2.csv", "run-2.csv"]


@needs_mpi
@pytest.mark.xdist_group("runs")
def test_ranks_and_threads_change_nothing(selected, tmp_path):
    words = [PROGRAM, "select", case("runs"), "--threads", 1, "--out", tmp_path, "--json"]
    assert json.loads(execute(*mpirun(2), *words).stdout) == selected[1]


@pytest.mark.parametrize(("cost", "experiments"), [(4, ["kick", "kick"]), (1.5, ["glide"])])
def test_the_cheapest_mix_of_experiments_wins(tmp_path, cost, experiments):
    found = result("select", edited(tmp_path, "shaker", ("cost = 4", f"cost = {cost}")), "--out", tmp_path)
    assert [entry["experiment"] for entry in found["locations"]] == experiments
    assert found["cost"] == min(2, cost)
    assert {entry["stop"] == "" for entry in rows(tmp_path / "locations.csv")} == {cost == 4}


def test_a_cost_of_the_parameters_is_lowered(tmp_path):
    changes = [("cost = 4", 'cost = "1 + abs(stop - start)"'), ("cost = 1\n", "cost = 9\n")]
    found = result("select", edited(tmp_path, "shaker", *changes), "--out", tmp_path)
    assert found["status"] == "certified"
    assert found["cost"] == pytest.approx(sum(1 + abs(one["stop"] - one["start"]) for one in found["locations"]))
    # Gliding over all of the task's range would cost 3.
    assert found["cost"] < 2.9


CONFINED = [('require = ["abs(q) <= 1.8"]', 'require = ["abs(v) <= 1.15"]'), ("horizon = 10", "horizon = 8")]


def test_where_no_safe_design_will_do_it_gives_its_best_and_a_campaign_works_outwards(tmp_path):
    problem = edited(tmp_path, "runs", *CONFINED, ("<= 0.06", "<= 0.04"), ("signal_std = 0.15", "signal_std = 0.3"))
    found = result("select", problem, "--out", tmp_path, "--effort", 0.3, status=3)
    assert (found["status"], found["next"]) == ("unreachable", "measure")
    assert "lets later runs go further" in found["reason"]
    assert found["n"] >= 1
    assert found["certificate"]["upper"] >= max(entry["probability"] for entry in found["history"])
    assert found["safety"]["probability"] > 0.95
    campaign = result("campaign", problem, "--effort", 0.3, "--samples", 1000)
    paces = [abs(entry["pace"]) for entry in campaign["locations"]]
    assert (campaign["status"], campaign["unsafe_runs"], campaign["cost"]) == ("certified", 0, len(paces))
    assert max(paces) > 1.5 * paces[0]
    assert campaign["certificate"]["lower"] > 0.95
    assert campaign["simulated"]["lower"] > result("simulate", problem, "--design", tmp_path / "locations.csv")["upper"]


def test_says_so_when_no_run_is_safe(tmp_path):
    problem = edited(tmp_path, "runs", ("abs(q) <= 1.8", "abs(v) <= 0.001"))
    found = result("select", problem, "--out", tmp_path, status=3)
    assert (found["n"], found["status"]) == (0, "unreachable")
    assert "No run was found" in found["reason"]


def test_compare_holds_baselines_to_both_certificates():
    methods = {entry["name"]: entry for entry in result("compare", case("shaker"))["methods"]}
    assert list(methods) == ["dsml", "integrated-variance", "random", "repeated-task"]
    for entry in methods.values():
        assert entry["cost"] >= methods["dsml"]["cost"]
        assert min(entry["certificate"]["lower"], entry["safety"]["lower"]) > 0.9


def test_compare_takes_a_definition_that_uses_an_experiments_parameter(tmp_path):
    changes = ('inputs = ["u"]', 'inputs = ["u"]\ndefine.shove = "push"'), ('u = "push"', 'u = "shove"')
    methods = result("compare", edited(tmp_path, "shaker", *changes), "--effort", 0.1)["methods"]
    assert methods[-1]["name"] == "repeated-task"
    assert methods[-1]["certificate"]["lower"] > 0.9


def test_replay_shows_the_runs_and_predict_still_takes_points(tmp_path):
    shown = result("simulate", case("runs"), "--design", design("runs", "design.csv"), "--replay", 0)["rollouts"]
    assert [entry["task"] for entry in shown] == ["shuttle", "run 1: move", "run 2: move"]
    assert shown[2]["steps"][0][:3] == pytest.approx([0.8, 0, -0.42])
    points = write_table(tmp_path / "at.csv", "q,v", [(0, 1)])
    assert result("predict", case("runs"), "--at", points)["states"][0]["std"] == pytest.approx([0.15])
    assert "must name one for each" in run("evaluate", case("runs"), "--design", points, status=2).stderr


def test_names_stay_text_and_a_run_needs_no_parameter(tmp_path):
    extra = '[[experiment]]\nname = "=rest, \\"x\\""\nhorizon = 10\n'
    extra += 'initial = { q = 0, v = 0 }\ncontrol.u = "0.2*cos(t/2)"\n'
    problem = edited(tmp_path, "runs", ("[design]", f"{extra}cost = 0.01\n[design]"), ("delta = 0.05", "delta = 0.9"))
    found = result("select", problem, "--out", tmp_path, "--effort", 0.2)
    assert {entry["experiment"] for entry in rows(tmp_path / "locations.csv")} == {'\'=rest, "x"'}
    again = result("evaluate", problem, "--design", tmp_path / "locations.csv", "--samples", 10)
    assert again["locations"] == found["locations"] == [{"experiment": '=rest, "x"'}] * found["n"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('q = "start"', 'q = "strat"', "experiment[0].initial.q"),
        ("q = -1.1", 'q = "-1.1"', "expected a number"),
        ("pace = [-1.5, 1.5]", "pace = [1.5, -1.5]", "reversed"),
        ("pace = [", "v = [", "is the name of another"),
        ("horizon = 10", 'horizon = 10\ncost = "pace"', "the cost at ("),
        ("horizon = 10", 'horizon = 10\ncost = "q"', "only its experiment's parameters"),
        ('q = "start"', 'q = "log(start)"', "initial value is not finite"),
        ("risk = 0.05", "risk = 2", "design.risk"),
        ("risk = 0.05", 'require = ["q <= 1"]', "each experiment's `require`"),
        ('"speed(t + 1) - v', '"pace - v', "task[0].control.u"),
    ],
)
def test_mistakes_in_experiments(tmp_path, old, new, message):
    assert message in run("select", edited(tmp_path, "runs", (old, new)), "--out", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("row", "message"),
    [("kik,0,0,", "unknown experiment"), ("kick,0,,", "'push' is missing"), ("kick,0,0,1", "no parameter 'stop'")],
)
def test_mistakes_in_a_table_of_runs(tmp_path, row, message):
    table = write_table(tmp_path / "runs.csv", "experiment,start,push,stop", [["glide,0,,1"], [row]])
    error = run("evaluate", case("shaker"), "--design", table, status=2).stderr
    assert "runs.csv:3" in error
    assert message in error


def test_the_tutorials_log_ends_its_loop(tmp_path):
    shutil.copy(ROOT / "docs" / "tutorial-run.csv", tmp_path)
    problem = edited(tmp_path, "reactor runs", ('"cool_run.csv"', '"cool_run.csv", "tutorial-run.csv"'))
    found = result("select", problem, "--out", tmp_path)
    assert (found["status"], found["n"], found["warnings"]) == ("certified", 0, [])


POINTS = """
inputs = ["u", "w", "z"]
[[state]]
name = "x"
known = "x + u + z"
noise_std = 0.01
gp = {{ features = ["x", "w"], terms = [{{ features = ["x"], kernel = "se", lengthscales = [1], signal_std = 0.3 }}] }}
[[task]]
name = "hold"
horizon = 1
initial = {{ x = 1 }}
control = {{ u = "-mean_x(x, 0)", w = "0", z = "0" }}
require = ["abs(x - 1) <= {width}"]
[design]
delta = 0.1
bounds = {{ x = [-2, 2], w = [-8, 8] }}
{more}
"""


def points(folder, more="", width=0.2):
    (folder / "p.toml").write_text(POINTS.format(more=more, width=width))
    return folder / "p.toml"


def test_points_move_to_where_they_cost_less_and_an_unused_feature_is_free(tmp_path):
    plain = result("select", points(tmp_path), "--out", tmp_path)
    assert plain["locations"] == [{"x": pytest.approx(1, abs=0.2), "w": 0}]
    assert (plain["free"], plain["cost"]) == (["w"], 1)
    assert any("'w' is free" in note for note in plain["notes"])
    assert rows(tmp_path / "worksheet.csv")[0]["w is free"] == "yes"
    priced = result("select", points(tmp_path, 'cost = "exp(2*x)"'), "--out", tmp_path)
    assert priced["status"] == "certified"
    assert priced["cost"] == pytest.approx(sum(math.exp(2 * point["x"]) for point in priced["locations"]))
    assert priced["cost"] < 0.7 * math.exp(2)
    assert not list(tmp_path.glob("worksheet-old*"))


@pytest.mark.parametrize("repeats", ["true", "false"])
def test_candidates_keep_their_rows_and_repeat_only_if_allowed(tmp_path, repeats):
    places = [1, 0.97, 1.03, 0.94, 1.06, -2]
    table = [(f"=jig {index}", x, 3, 0.5, 9) for index, x in enumerate(places)]
    write_table(tmp_path / "c.csv", "label,x,w,z,x_next", table[:1] + table[-1:] if repeats == "true" else table)
    problem = points(tmp_path, f'candidates = "c.csv"\nrepeats = {repeats}', width=0.021)
    found = result("select", problem, "--out", tmp_path)
    chosen = [point["x"] for point in found["locations"]]
    assert len(chosen) >= 2
    assert len(set(chosen)) == (1 if repeats == "true" else len(chosen))
    assert [row["label"] for row in found["other_columns"]] == [f"=jig {places.index(x)}" for x in chosen]
    for row in rows(tmp_path / "worksheet.csv"):
        assert row["label"] == f"'=jig {places.index(float(row['x']))}"
        assert (row["z"], row["x_next"], row["x_next of the candidate"]) == ("0.5", "", "9")
    run("select", problem, "--out", tmp_path)
    assert not list(tmp_path.glob("worksheet-*"))


PENDULUM_RUNS = """
[[experiment]]
name = "swing"
horizon = 50
parameters = { goal = [-5, 6.5] }
initial = { q = 0, v = 0 }
control.u = "6*(goal*min(1, t/40) - q) + 1.2*(if(t < 40, goal/2, 0) - v) - mean_v(q, v)/gain"
require = ["abs(u) <= 9"]

[design]
delta = 0.05
"""


@needs_shared
def test_runs_from_hanging_rest_on_the_real_pendulums_logs(tmp_path):
    text = case("pendulum").read_text().replace("../../data", str(SHARED / "data"))
    (tmp_path / "p.toml").write_text(text[: text.index("[design]")] + PENDULUM_RUNS)
    found = result("select", tmp_path / "p.toml", "--out", tmp_path, "--effort", 0.3, status=3)
    # Going over the top takes a torque that the logs leave too uncertain, so this is the first of several rounds.
    assert found["reason"].startswith("No safe design reaches the target of 0.95 yet")
    # It is the fewest runs that may do as well as any.
    shares = {entry["n"]: entry["probability"] for entry in found["history"]}
    assert 0 < found["n"] < max(shares)
    assert shares[found["n"] - 1] < max(shares.values()) <= found["certificate"]["upper"]
    assert found["certificate"]["lower"] > found["history"][0]["probability"]
    assert found["safety"]["lower"] > 0.95
    plan = rows(tmp_path / "run-1.csv")
    assert (float(plan[0]["q_expected"]), float(plan[0]["v_expected"])) == (0, 0)
    assert max(abs(float(row["u"])) for row in plan) <= 9
