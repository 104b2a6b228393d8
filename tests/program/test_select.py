import csv
import json
import signal
import subprocess
import time

import pytest

from helpers import PROGRAM, ROOT, case, edited, four_errors, result, run, write_table

BOUNDS = "bounds = { h = [0, 4], pump = [0, 4] }"


@pytest.mark.parametrize(("name", "most"), [("paper", 5), ("paper_b", 6), ("pendulum", 2), ("tank", 2)])
def test_certifies_the_best_known_size(tmp_path, name, most):
    found = result("select", case(name), "--out", tmp_path)
    assert (found["status"], found["certificate"]["sampler"]) == ("certified", "exact")
    assert found["n"] <= most
    assert found["certificate"]["lower"] > found["target"]
    assert found["history"][0]["n"] == 0
    assert len(found["without_point"]) == found["n"]
    assert all(entry["probability"] < found["certificate"]["probability"] for entry in found["without_point"])
    assert found == json.loads((tmp_path / "result.json").read_text())
    with (tmp_path / "locations.csv").open() as file:
        assert [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)] == found["locations"]
    again = result("evaluate", case(name), "--design", tmp_path / "locations.csv", "--seed", 77, "--sampler", "lowrank")
    assert again["upper"] > found["target"]


@pytest.mark.parametrize("width", [1, 3])
def test_threads_change_nothing(tmp_path, width):
    problem = edited(tmp_path, "paper", ("horizon = 100", "horizon = 30"), ("delta = 0.01", "delta = 0.2"))
    outputs = {
        run("select", problem, "--json", "--effort", 0.1, "--width", width, "--threads", count, cwd=tmp_path).stdout
        for count in (1, 2, 5)
    }
    assert len(outputs) == 1


def test_nothing_to_measure(tmp_path):
    found = result("select", edited(tmp_path, "one_step", ("<= 0.5", "<= 50")), cwd=tmp_path)
    assert (found["status"], found["n"]) == ("certified", 0)
    assert result("evaluate", tmp_path / "problem.toml", "--design", tmp_path / "dsml-out/locations.csv")["n"] == 0


def test_max_points_gives_the_best_design(tmp_path):
    found = result(
        "select", edited(tmp_path, "tank", (BOUNDS, BOUNDS + "\nmax_points = 1")), "--out", tmp_path, status=3
    )
    assert (found["status"], found["n"]) == ("limit", 1)
    grid = [write_table(tmp_path / f"{h}.csv", "h,pump", [(h, 1)]) for h in (0.9, 1.1, 1.3, 2, 3)]
    best = max(result("evaluate", case("tank"), "--design", path)["probability"] for path in grid)
    assert found["certificate"]["probability"] > best - four_errors(best, 10_000, found["certificate"]["samples"])
    assert len((tmp_path / "locations.csv").read_text().splitlines()) == 2


def test_the_papers_rule_is_labelled(tmp_path):
    found = result("select", case("tank"), "--stop", "paper", cwd=tmp_path)
    assert found["status"] == "uncertified"
    assert "not certified" in found["reason"]
    assert found["history"][-1]["samples"] == 100
    assert found["history"][-1]["probability"] > 0.9


def test_a_lowrank_certificate_says_so(tmp_path):
    assert (
        "low-rank sampler, as asked"
        in run("select", case("reactor"), "--sampler", "lowrank", "--effort", 0.2, cwd=tmp_path).stdout
    )


def test_a_slow_certificate_is_announced_once_with_the_way_out(tmp_path):
    problem = edited(tmp_path, "paper", ("delta = 0.01", "delta = 0.0001"))
    with subprocess.Popen(
        [PROGRAM, "select", problem], cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        notice = process.stderr.readline()
        assert process.poll() is None
        process.terminate()
        assert "minutes of one core" in notice
        assert "--sampler lowrank" in notice
        assert notice not in process.stderr.read()


def test_too_much_noise_is_unreachable(tmp_path):
    problem = edited(tmp_path, "paper", ("noise_std = 0.01", "noise_std = 0.1"))
    found = result("select", problem, cwd=tmp_path, status=3)
    assert found["status"] == "unreachable"
    assert "tube(t)" in found["diagnosis"]["constraint"]
    assert "evidence, not proof" in found["reason"]
    assert found["history"][-1]["n"] <= 3


def test_progress_from_no_success_and_divergence(tmp_path):
    changes = [
        ('known = "u"', 'known = "u + 1e-3*x^9"'),
        ("horizon = 1\n", "horizon = 30\n"),
        ("signal_std = 1", "signal_std = 4"),
        ("0.1\n", "0.03\n"),
        ("x = 1 }", "x = 0.9 }"),
        ("<= 0.5", "<= 0.25"),
    ]
    problem = edited(tmp_path, "one_step", *changes)
    start = result("evaluate", problem, "--samples", 1000)
    assert start["probability"] < 0.05
    assert start["diverged"] > 100
    assert result("select", problem, cwd=tmp_path)["status"] == "certified"


def test_many_points_are_added_several_at_once(tmp_path):
    changes = [
        ("lengthscales = [1]", "lengthscales = [0.2]"),
        ("horizon = 1\n", "horizon = 20\n"),
        ("0.1\n", "0.01\n"),
        ('"-mean_x(x)"', '"0.15*t - 1.5 - mean_x(x)"'),
        ("x = 1 }", "x = -1.65 }"),
        ("abs(x) <= 0.5", "abs(x - 0.15*t + 1.65) <= 0.15"),
    ]
    found = result("select", edited(tmp_path, "one_step", *changes), "--effort", 0.1, cwd=tmp_path)
    assert found["n"] > 12
    assert len(found["history"]) < found["n"]


def test_the_region_is_respected(tmp_path):
    limits = 'bounds = { h = [0, 4], pump = [1.25, 1.25] }\nrequire = ["abs(h - 1) >= 0.1", "h + pump <= 4.1"]'
    found = result("select", edited(tmp_path, "tank", (BOUNDS, limits)), "--effort", 0.2, cwd=tmp_path)
    assert found["n"] > 0
    assert all(abs(p["h"] - 1) >= 0.1 and p["h"] + p["pump"] <= 4.1 and p["pump"] == 1.25 for p in found["locations"])


def test_candidates_are_respected(tmp_path):
    rows = [(h / 3, pump / 1.7) for h in range(15) for pump in range(6)]
    write_table(tmp_path / "c.csv", "h,pump", rows)
    found = result(
        "select",
        edited(tmp_path, "tank", (BOUNDS, BOUNDS + '\ncandidates = "c.csv"\nrequire = ["h <= 3.1"]')),
        cwd=tmp_path,
    )
    assert 0 < found["n"] <= 3
    assert all((p["h"], p["pump"]) in rows and p["h"] <= 3.1 for p in found["locations"])
    write_table(tmp_path / "c.csv", "h,pump", [(3.5, 1)])
    assert "region is empty" in run("select", tmp_path / "problem.toml", cwd=tmp_path, status=2).stderr


def test_compare(tmp_path):
    methods = result("compare", case("tank"), "--effort", 0.3)["methods"]
    assert [method["name"] for method in methods] == [
        "dsml",
        "integrated-variance",
        "max-variance",
        "space-filling",
        "random",
    ]
    assert all(methods[0]["n"] <= method["n"] and method["certificate"]["lower"] > 0.9 for method in methods)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return result("select", case("reactor"), "--effort", 0.5, "--out", tmp_path_factory.mktemp("unbroken"))


@pytest.mark.parametrize("cause", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_resume_after_a_signal(tmp_path, unbroken, cause):
    flags = [case("reactor"), "--effort", "0.5", "--out", tmp_path]
    with subprocess.Popen([PROGRAM, "select", *flags, "--threads", "1"], stdout=subprocess.DEVNULL) as process:
        checkpoint = tmp_path / "checkpoint.json"
        while process.poll() is None and not (
            checkpoint.exists() and json.loads(checkpoint.read_text())["state"]["stage"] >= 2
        ):
            time.sleep(0.01)
        process.send_signal(cause)
    if cause != signal.SIGKILL:
        assert process.returncode == 130
        stopped = json.loads((tmp_path / "result.json").read_text())
        assert stopped["status"] == "interrupted"
        assert stopped["n"] >= 1
    assert result("select", *flags, "--resume") == unbroken


def test_time_limit(tmp_path):
    found = result(
        "select", case("paper"), "--time-limit", 0.5, "--threads", 1, "--effort", 100, "--out", tmp_path, status=3
    )
    assert found["status"] == "limit"
    assert "time limit" in found["reason"]
    assert result("select", case("tank"), "--time-limit", 600, "--out", tmp_path)["n"] == 2


def test_a_checkpoint_from_elsewhere_is_refused_and_kept(tmp_path):
    fixtures = ROOT / "tests" / "fixtures" / "format-1"
    stored = (fixtures / "checkpoint.json").read_text()
    text = (fixtures / "problem.toml").read_text()
    for checkpoint, problem, flags, cause in [
        (stored, text.replace("delta = 0.1", "delta = 0.11"), [], "different problem"),
        (stored, text, ["--seed", 2], "different problem"),
        (stored[:-40], text, [], "damaged"),
        (stored.replace('"attempts":1', '"attempts":0'), text, [], "damaged"),
    ]:
        (tmp_path / "checkpoint.json").write_text(checkpoint)
        (tmp_path / "problem.toml").write_text(problem)
        assert cause in run("select", tmp_path / "problem.toml", "--resume", "--out", tmp_path, *flags, status=2).stderr
        assert (tmp_path / "checkpoint.json").read_text() == checkpoint


def test_outputs_are_replaced_and_not_rewritten(tmp_path):
    (tmp_path / "result.json").write_text("old")
    (tmp_path / "link").hardlink_to(tmp_path / "result.json")
    run("select", case("cautious"), "--effort", 0.1, "--out", tmp_path)
    assert (tmp_path / "link").read_text() == "old"
    assert not list(tmp_path.glob("*.tmp"))
    assert "cannot create" in run("select", case("cautious"), "--out", tmp_path / "link" / "out", status=1).stderr


def test_edits_to_a_worksheet_without_results_are_kept(tmp_path):
    flags = ["select", case("tank"), "--effort", 0.05, "--out", tmp_path]
    run(*flags)
    run(*flags, "--seed", 2)
    assert [path.name for path in tmp_path.glob("worksheet*")] == ["worksheet.csv"]
    worksheet = tmp_path / "worksheet.csv"
    header, first, *rest = worksheet.read_text().splitlines(keepends=True)
    edit = "".join([header, "1.25" + first[first.index(",") :], *rest])
    worksheet.write_text(edit)
    assert "worksheet-old-1.csv" in run(*flags).stderr
    assert (tmp_path / "worksheet-old-1.csv").read_text() == edit
    assert worksheet.read_text() != edit
