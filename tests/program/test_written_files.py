"""Nothing of the user's is written over or lost."""

import resource

import pandas as pd

from helpers import case, edited, result, run

CART = """inputs = ["u"]
step = 0.5
[[state]]
name = "x"
known = "0.5*x + u"
noise_std = 0.01
gp = { features = ["x"], kernel = "se", lengthscales = [1], signal_std = 1 }
[[task]]
name = "a"
horizon = 1
initial = { x = 1 }
control.u = "0.5 - mean_x(x)"
require = ["abs(x - 1) <= 0.5"]
[design]
delta = 0.05
bounds = { x = [-2, 2] }
"""


def cart(folder, more, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "p.toml").write_text(CART + more)
    return folder / "p.toml"


def test_select_writes_beside_a_file_that_the_problem_reads(tmp_path):
    candidates = "x\n-1\n0.95\n2\n"
    run("select", cart(tmp_path, 'candidates = "locations.csv"', locations=candidates), "--out", tmp_path)
    assert (tmp_path / "locations.csv").read_text() == candidates
    assert set(pd.read_csv(tmp_path / "locations-2.csv").x) == {0.95}


def test_trajectories_never_replace_a_log(tmp_path):
    log = "x,u\n1,0\n0.6,0\n0.4,1\n"
    path = cart(tmp_path, '[data]\nfiles = ["log.csv"]', log=log)
    assert "reads this file" in run("evaluate", path, "--trajectories", tmp_path / "log.csv", status=2).stderr
    assert (tmp_path / "log.csv").read_text() == log


def test_another_file_of_the_same_name_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("my own notes")
    for _ in range(2):
        run("select", cart(tmp_path, ""), "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*-old-*")] == ["my own notes"]


def test_a_filled_worksheet_outlives_a_sheet_of_runs(tmp_path):
    filled = "x,u,x_next\n-1.9,0,-0.95\n"
    more = (
        '[data]\nfiles = ["worksheet.csv"]\n'
        '[[experiment]]\nname = "push"\nhorizon = 1\ninitial = { x = 1 }\ncontrol.u = "0"\n'
    )
    path = cart(tmp_path, more, worksheet=filled)
    path.write_text(path.read_text().replace("bounds = { x = [-2, 2] }", ""))
    for _ in range(2):
        run("select", path, "--out", tmp_path)
    assert (tmp_path / "worksheet.csv").read_text() == filled
    assert "push" in (tmp_path / "worksheet-2.csv").read_text()


def test_a_candidates_input_is_matched_in_any_case(tmp_path):
    run("select", cart(tmp_path, 'candidates = "jigs.csv"', jigs="X,U,jig\n0.95,0.25,left\n"), "--out", tmp_path)
    sheet = pd.read_csv(tmp_path / "worksheet.csv")
    assert "U" not in sheet
    assert (sheet.u[0], sheet.jig[0]) == (0.25, "left")


def test_a_limit_on_file_sizes_is_an_error_and_the_answer_is_printed(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    done = run("select", case("one_step"), "--out", tmp_path, status=1, preexec_fn=limit)
    assert "cannot write" in done.stderr
    assert "Certified" in done.stdout
    assert not list(tmp_path.glob("*.tmp"))


def test_a_checkpoint_never_replaces_the_problem(tmp_path):
    path = edited(tmp_path, "one_step")
    run("select", path, "--checkpoint", path, "--out", tmp_path, status=2)
    assert result("check", path)
