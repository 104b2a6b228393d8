"""What released versions wrote. The fixtures are never regenerated."""

import json
import shutil

import pytest

from helpers import ROOT, edited, result, run

FIXTURES = ROOT / "tests" / "fixtures"


def fields(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(fields(entry, f"{path}.{key}") for key, entry in value.items()))
    return {path}.union(*(fields(entry, path) for entry in value)) if isinstance(value, list) else {path}


def resumed(problem, checkpoint, folder):
    shutil.copy(checkpoint, folder / "checkpoint.json")
    return result("select", problem, "--resume", "--backend", "cpu", "--out", folder)


@pytest.mark.parametrize(
    ("name", "checkpoint"),
    [("format-1", "checkpoint.json"), ("release-0.2/runs", "finished.json"), ("release-0.2/priced", "finished.json")],
)
def test_a_finished_search_gives_its_stored_result(tmp_path, name, checkpoint):
    stored = json.loads((FIXTURES / name / "result.json").read_text())
    found = resumed(FIXTURES / name / "problem.toml", FIXTURES / name / checkpoint, tmp_path)
    assert found["locations"] == stored["locations"]
    assert found["certificate"]["successes"] == stored["certificate"]["successes"]
    assert fields(stored) <= fields(found)


@pytest.mark.parametrize("name", ["runs", "priced", "network"])
def test_a_search_from_halfway_is_certified(tmp_path, name):
    folder = FIXTURES / "release-0.2" / name
    found = resumed(folder / "problem.toml", folder / "halfway.json", tmp_path)
    assert found["status"] == "certified"
    assert found["n"] <= json.loads((folder / "result.json").read_text())["n"]


def test_a_released_certificate_is_not_taken_over_where_names_may_have_changed(tmp_path):
    """That fingerprint missed the names of a network's outputs. With these swapped, the controller cannot learn."""
    folder = FIXTURES / "release-0.2" / "network"
    problem = tmp_path / "swapped.toml"
    problem.write_text((folder / "problem.toml").read_text().replace('["trust", "spare"]', '["spare", "trust"]'))
    shutil.copy(folder / "finished.json", tmp_path / "checkpoint.json")
    assert result("select", problem, "--resume", "--out", tmp_path, status=3)["status"] == "unreachable"


@pytest.mark.parametrize(
    "changes",
    [
        [('name = "net"', 'name = "net"\noutputs = ["net_1", "net_0"]')],
        [("control.trim", "control.u")],
        [('name = "low"', 'name = "other"'), ('name = "high"', 'name = "low"'), ('name = "other"', 'name = "high"')],
    ],
)
def test_swapped_names_are_another_problem(tmp_path, changes):
    tables = """table = [{ name = "low", x = [0, 1], y = [0, 0] }, { name = "high", x = [0, 1], y = [1, 1] }]\n"""
    with_tables = ("[[network]]", tables + "[[network]]")
    flags = ["--effort", 0.1, "--resume", "--out", tmp_path / "out"]
    for _ in range(2):
        run("select", edited(tmp_path, "pilots", with_tables), *flags, status=3)
    changed = edited(tmp_path, "pilots", with_tables, *changes)
    assert "different problem" in run("select", changed, *flags, status=2).stderr
