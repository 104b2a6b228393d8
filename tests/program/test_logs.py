"""What a log means: its time, its runs, its missing cells and its headers."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest

import dsml
from helpers import SHARED, needs_shared, result, run

MODEL = """inputs = ["u"]
[[state]]
name = "x"
known = "x + 0.1*u"
noise_std = 0.01
gp = { features = ["x"], kernel = "se", lengthscales = [1.5], signal_std = 0.2 }
[data]
files = ["log.csv"]
"""
TIMED = 'time = "time"\n'
STEPPED = TIMED + "step = 0.1\n"


def simulate(count=60, start=0.0, seed=0):
    rng = np.random.default_rng(seed)
    rows, x = [], start
    for step in range(count):
        u = round(2 * math.sin(step // 6 + seed), 3)
        rows.append((round(0.1 * step, 6), round(x, 6), u))
        x += 0.1 * u - 0.1 * math.sin(x) + rng.normal(0, 0.01)
    return rows


ROWS = simulate()
RUNS = [simulate(20, start, seed) for seed, start in enumerate((-2, 2, -1.5))]


def lines(rows, form="{},{},{}"):
    return "".join(form.format(*row) + "\n" for row in rows)


def write(folder, log, settings="", model=MODEL):
    (folder / "log.csv").write_text(log)
    (folder / "p.toml").write_text(model + settings)
    return folder / "p.toml"


def read(folder, log, settings=""):
    (folder / "at.csv").write_text("x\n-1\n0\n1\n")
    return result("predict", write(folder, log, settings), "--at", folder / "at.csv")


def posterior_mean(*runs):
    pairs = np.array([(x, after[1] - x - 0.1 * u) for rows in runs for (_, x, u), after in itertools.pairwise(rows)])

    def covariance(points):
        return 0.04 * np.exp(-(np.subtract.outer(points, pairs[:, 0]) ** 2) / 4.5)

    return covariance([-1, 0, 1]) @ np.linalg.solve(covariance(pairs[:, 0]) + 1e-4 * np.eye(len(pairs)), pairs[:, 1])


LABVIEW = (
    "Channels\t2\t\t\nSamples\t60\t60\t\nX0\t0\t0\t\nDelta_X\t0,1\t0,1\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tx\tu\tComment\n"
)
HEADERS = {
    "rostopic": (
        "%time,field.header.seq,field.name0,field.position0,field.effort0\n"
        + "".join(f"{1700000000123456789 + n * 10**8},{n},j1,{x},{u}\n" for n, (_, x, u) in enumerate(ROWS)),
        'time = { column = "%time", scale = 1e-9 }\nstep = 0.1\n'
        'columns = { x = "field.position0", u = "field.effort0" }',
    ),
    "ulog2csv": (
        "timestamp,timestamp_sample,xyz[0],control[0]\n"
        + "".join(f"{5000 + n * 10**5},{4000 + n * 10**5},{x},{u}\n" for n, (_, x, u) in enumerate(ROWS)),
        'time = "timestamp"\ncolumns = { x = "xyz[0]", u = "control[0]" }',
    ),
    "plotjuggler": (
        "__time,/joint/pos,/cmd/effort\n" + "".join(f"{t},{x},\n{t},,{u}\n" for t, x, u in ROWS),
        'time = "__time"\nstep = 0.1\ncolumns = { x = "/joint/pos", u = "/cmd/effort" }',
    ),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + lines(ROWS, "{:+E},{:+.7E},{:+E}"),
        'time = "x-axis"\ncolumns = { x = "1", u = "2" }',
    ),
    "rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6e-3,0.1\n"
        + "".join(f"{n},{x},{u},\n" for n, (_, x, u) in enumerate(ROWS)),
        'columns = { x = "CH1", u = "CH2" }',
    ),
    "tektronix": (
        "Model,MSO54\nRecord Length,60\n\nTIME,CH1,CH2\n" + lines(ROWS),
        'time = "TIME"\ncolumns = { x = "CH1", u = "CH2" }',
    ),
    "labview": (
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\n"
        + LABVIEW
        + lines(ROWS, "{}\t{}\t{}").replace(".", ","),
        'time = "X_Value"',
    ),
}
SAME_LOG = HEADERS | {
    "repeated stamps": (
        "time,x,u\n" + lines(row for n, row in enumerate(ROWS) for _ in range(1 + (n % 3 == 0))),
        TIMED,
    ),
    "every row twice": ("time,x,u\n" + lines(row for row in ROWS for _ in range(2)), TIMED),
    "double spaced": ("x,u\n\n" + lines(ROWS, "{1},{2}\n"), ""),
    "a comment while the clock runs": ("time,x,u\n" + lines(ROWS[:31]) + "# fan on\n" + lines(ROWS[31:]), TIMED),
    "two rates": ("time,x,u\n" + "".join(f"{t},{x},{u}\n{t + 0.05},,{u}\n" for t, x, u in ROWS), STEPPED),
    "on change": (
        "time,x,u\n" + "".join(f"{t},{x},{'' if n % 6 else u}\n" for n, (t, x, u) in enumerate(ROWS)),
        STEPPED,
    ),
    "other units": (
        "ms,mm,u\n" + lines((1000 * t, 1000 * (x - 3), u) for t, x, u in ROWS),
        'time = { column = "ms", scale = 0.001 }\nstep = 0.1\ncolumns.x = { column = "mm", scale = 0.001, offset = 3 }',
    ),
}


@pytest.mark.parametrize("name", SAME_LOG)
def test_one_log_in_many_forms(tmp_path, name):
    found = read(tmp_path, *SAME_LOG[name])
    assert found["states"][0]["mean"] == pytest.approx(posterior_mean(ROWS), abs=1e-6)
    assert not [warning for warning in found["warnings"] if "log.csv: " in warning]


LABELLED = [(*row, "abc"[run]) for run, rows in enumerate(RUNS) for row in rows]
SAME_RUNS = {
    "empty rows": ("x,u\n" + "\n".join(lines(rows, "{1},{2}") for rows in RUNS), ""),
    "rows of commas": ("x,u\n" + ",\n".join(lines(rows, "{1},{2}") for rows in RUNS), ""),
    "comments": ("x,u\n" + "# next run\n".join(lines(rows, "{1},{2}") for rows in RUNS), ""),
    "double spaced": ("x,u\n" + "\n".join(lines(rows, "{1},{2}\n") for rows in RUNS), ""),
    "time restarts": ("time,x,u\n" + "".join(map(lines, RUNS)), TIMED),
    "time restarts, resampled": ("time,x,u\n" + "".join(map(lines, RUNS)), STEPPED),
    "time runs on": (
        "time,x,u\n" + "\n".join(lines((t + 2 * n, x, u) for t, x, u in rows) for n, rows in enumerate(RUNS)),
        STEPPED,
    ),
    "a column": ("x,u,trial\n" + lines(LABELLED, "{1},{2},{3}"), 'run = "trial"'),
    "a column, taking turns": ("time,x,u,trial\n" + lines(sorted(LABELLED), "{},{},{},{}"), TIMED + 'run = "trial"'),
    "segments": ("".join(LABVIEW + lines(rows, "{}\t{}\t{}") for rows in RUNS), 'time = "X_Value"'),
}


@pytest.mark.parametrize("name", SAME_RUNS)
def test_runs_in_one_file(tmp_path, name):
    assert read(tmp_path, *SAME_RUNS[name])["states"][0]["mean"] == pytest.approx(posterior_mean(*RUNS), abs=1e-6)


def test_time_is_named_as_the_cause(tmp_path):
    uneven = "time,x,u\n" + "".join(
        lines([row] + [(row[0] + 0.001, *row[1:])] * (n % 6 == 0)) for n, row in enumerate(ROWS)
    )
    assert "uneven" in read(tmp_path, uneven, TIMED)["warnings"][0]
    (tmp_path / "fast.csv").write_text("time,x,u\n" + lines((t / 2, x, u) for t, x, u in ROWS))
    both = write(tmp_path, "time,x,u\n" + lines(ROWS), TIMED, MODEL.replace('"log.csv"', '"log.csv", "fast.csv"'))
    assert "time step of 0.05" in result("check", both)["warnings"][0]
    in_milliseconds = write(tmp_path, "time,x,u\n" + lines((1000 * t, x, u) for t, x, u in ROWS), STEPPED)
    assert "far below the log's own of 100" in run("check", in_milliseconds, status=2).stderr
    slipped = [(t - 0.35 * (n >= 40), x, u) for n, (t, x, u) in enumerate(ROWS)]
    assert "runs backwards" in run("check", write(tmp_path, "time,x,u\n" + lines(slipped), TIMED), status=2).stderr


@pytest.mark.parametrize("form", ["state", "unknown"])
def test_each_gp_has_the_rows_that_are_complete_for_it(form):
    def part(name):
        return {"noise_std": 0.01, "gp": {"features": [name], "kernel": "se", "lengthscales": 1, "signal_std": 1}}

    problem = {"state": [{"name": name, "known": "0"} | part(name) for name in "ab"]}
    if form == "unknown":
        problem = {
            "state": [{"name": name, "known": f"2*g{name}"} for name in "ab"],
            "unknown": [{"name": f"g{name}"} | part(name) for name in "ab"],
        }
    values = np.linspace(0, 1, 20)
    slow = np.where(np.arange(20) % 4 == 0, values, np.nan)
    for data, rows in [
        ({"a": values, "b": values, "a_next": slow, "b_next": values}, [5, 20]),
        ({"a": values, "b": values, "a_next": slow, "b_next": np.roll(slow, 1)}, [5, 5]),
        ({"a": np.where(np.arange(20) == 9, np.nan, values), "b": values}, [17, 19]),
    ]:
        assert [state["rows"] for state in dsml.fit(problem, data=data)["states"] if state["gp"]] == rows
    assert "column 'a'" in dsml.check(problem, data={"a": slow, "b": values})["warnings"][0]


def test_a_file_without_transitions_names_the_column(tmp_path):
    open_model = MODEL.replace("noise_std = 0.01", "")
    once = write(tmp_path, "x,u\n0,1\n" + lines(ROWS, "{1},"), model=open_model)
    assert "column 'u' is missing" in run("check", once, status=2).stderr
    assert "column 'u' is missing" in run("check", write(tmp_path, "x,u\n" + lines(ROWS, "{1},")), status=2).stderr
    assert (
        "column 'x_next'" in result("check", write(tmp_path, "x,u,x_next\n" + lines(ROWS, "{1},{2},")))["warnings"][0]
    )


@pytest.mark.parametrize("cell", ["#REF!", "about 0.7", "", "oops", "\uff11"])
@pytest.mark.parametrize("row", [0, 1])
def test_a_bad_cell_is_refused_in_any_row(tmp_path, cell, row):
    rows = ["1,first", "2,mean", "3,third"]
    rows[row] = cell + ",odd"
    (tmp_path / "at.csv").write_text("x,label\n" + "\n".join(rows))
    problem = write(tmp_path, "time,x,u\n" + lines(ROWS))
    assert f"at.csv:{row + 2}" in run("predict", problem, "--at", tmp_path / "at.csv", status=2).stderr


def test_a_label_does_not_make_a_row_a_total(tmp_path):
    (tmp_path / "at.csv").write_text("label,x\nlow,1\nmean,2\nhigh,3\nTotal,6\n")
    assert (
        len(
            result("predict", write(tmp_path, "time,x,u\n" + lines(ROWS)), "--at", tmp_path / "at.csv")["states"][0][
                "mean"
            ]
        )
        == 3
    )


def test_a_derivative_has_no_lag_and_does_not_look_ahead():
    rng = np.random.default_rng(0)
    q, v, rows = 0.0, 0.0, []
    for step in range(150):
        u = rng.normal(0, 3) - v - q
        push = u - 2 * math.sin(q)
        rows += [(0.1 * step + t, q + v * t + push * t * t / 2, u) for t in np.arange(10) / 100]
        q, v = q + 0.1 * v + push * 0.005, v + 0.1 * push
    log = pd.DataFrame(rows, columns=["time", "q", "u"])
    gp = {"features": ["q"], "kernel": "se", "lengthscales": 2, "signal_std": 2}
    problem = {
        "inputs": ["u"],
        "step": 0.1,
        "unknown": [{"name": "load", "noise_std": 0.01, "gp": gp}],
        "state": [{"name": "q", "rate": "v"}, {"name": "v", "rate": "u - load"}],
        "data": {"files": [log], "time": "time", "columns": {"v": {"column": "q", "derivative": True}}},
    }
    assert dsml.predict(problem, {"q": [-0.3, 0.3]})["states"][0]["mean"] == pytest.approx(
        2 * np.sin([-0.3, 0.3]), abs=1e-3
    )
    # With v alone in play, what follows the last step's end may not matter.
    problem["state"] = [{"name": "v", "rate": "u - load"}]
    gp["features"] = ["v"]
    before = dsml.fit(problem)["states"][1]["nlml"]
    log.loc[1491:, "q"] += 5
    assert dsml.fit(problem)["states"][1]["nlml"] == before


ODD_TABLES = {
    "a step test": ("time,temp,heater\n" + lines(ROWS, "{},{},50"), ["temp"], ["heater"], []),
    "one sample time": ("u,y,Ts\n1,0,4\n" + lines(ROWS, "{2},{1},"), ["y"], ["u"], ["Ts"]),
    "a set-point": ("time,T1,Q1,SP1,note\n" + lines(ROWS, "{0},{1},{2},{2},ok"), ["T1"], ["Q1"], ["SP1", "note"]),
    "time backwards": ("time,x,u\n" + lines(ROWS[:30] + ROWS[28:]), ["x"], ["u"], []),
    "rostopic": (HEADERS["rostopic"][0], ["position0"], ["effort0"], ["field.header.seq", "field.name0"]),
    "ulog2csv": (HEADERS["ulog2csv"][0], ["xyz_0"], ["control_0"], ["timestamp_sample"]),
    "plotjuggler": (HEADERS["plotjuggler"][0], ["joint_pos"], ["cmd_effort"], []),
    "keysight": (HEADERS["keysight"][0], ["x1"], ["x2"], []),
    "rigol": (HEADERS["rigol"][0], ["CH1"], ["CH2"], ["X", "Start", "Increment"]),
    "tektronix": (HEADERS["tektronix"][0], ["CH1"], ["CH2"], []),
    "labview": (HEADERS["labview"][0], ["x"], ["u"], ["Comment"]),
}


@pytest.mark.parametrize("name", ODD_TABLES)
def test_init_writes_what_passes_check_and_says_what_it_left_out(tmp_path, name):
    text, states, inputs, left_out = ODD_TABLES[name]
    (tmp_path / "log.csv").write_text(text)
    told = run("init", "p.toml", "--from", "log.csv", cwd=tmp_path).stderr
    found = result("check", tmp_path / "p.toml")
    assert (found["states"], found["inputs"]) == (states, inputs)
    assert (found["rows"] >= 59) != ("commented out" in told)
    assert [line.split("'")[1] for line in told.splitlines() if "left out" in line] == left_out


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ('"se"', '"RBF"', "did you mean 'rbf'"),
        ('"se"', '"matern12"', "use one of"),
        ("0.1*u", "ln(u)", "write log(x)"),
        ("0.1*u", "log10(u)", "log(x)/log(10)"),
    ],
)
def test_a_hint_is_never_another_function(tmp_path, old, new, hint):
    assert hint in run("check", write(tmp_path, "", model=MODEL.replace(old, new)), status=2).stderr


def test_advice_is_not_what_the_file_does_already(tmp_path):
    model = MODEL.replace("noise_std = 0.01", "").replace(', kernel = "se", lengthscales = [1.5], signal_std = 0.2', "")
    rows = [(x, 0, 0.9 * x + 0.01 * math.sin(1e4 * x) + (n == 20)) for n, x in enumerate(np.linspace(-1, 1, 60))]
    warnings = " ".join(result("fit", write(tmp_path, "x,u,x_next\n" + lines(rows), model=model))["warnings"])
    assert "outlying" in warnings
    assert "auto" not in warnings.replace("autocorrelation", "")


def test_validate_scores_the_model_and_a_linear_one(tmp_path):
    problem = write(tmp_path, "time,x,u\n" + lines(simulate(200)), TIMED)
    other = np.array(simulate(400, 0.5, 7))
    (tmp_path / "other.csv").write_text("time,x,u\n" + lines(other))
    found = result("validate", problem, "--on", "other.csv", cwd=tmp_path)
    [state] = found["states"]
    means = dsml.predict(problem, {"x": other[:-1, 1]})["states"][0]["mean"]
    assert state["rmse"] == pytest.approx(np.sqrt(np.mean((np.diff(other[:, 1]) - 0.1 * other[:-1, 2] - means) ** 2)))
    assert state["coverage"] == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / 399))
    assert state["rmse"] < state["free_run"]["rmse"] < 0.1
    assert state["free_run"]["coverage"] > 0.8

    fitted = np.array(simulate(200))
    weights = np.linalg.lstsq(np.c_[fitted[:-1, 1:], np.ones(199)], fitted[1:, 1], rcond=None)[0]
    path = [other[0, 1]]
    for u in other[:-1, 2]:
        path.append(weights @ [path[-1], u, 1])
    assert state["linear"]["free_run"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((path - other[:, 1])[1:] ** 2)), rel=1e-5
    )
    assert "Free run of x" in (tmp_path / "dsml-out" / "validation.html").read_text()
    assert dsml.validate(problem, tmp_path / "other.csv")["states"] == found["states"]
    assert "fitted to this log" in json.dumps(dsml.validate(problem, [tmp_path / "log.csv"])["warnings"])


def test_validate_shows_a_model_of_another_plant(tmp_path):
    problem = write(tmp_path, "time,x,u\n" + lines(ROWS), TIMED)
    other = np.array(simulate(100, 0.5, 7))
    [state] = dsml.validate(problem, {"x": other[:, 1], "u": other[:, 2] / 2})["states"]
    assert max(state["coverage"], state["free_run"]["coverage"]) < 0.5


EVEN = [0.1099, 0.0627, 0.0006, -0.0586, -0.1004]


@needs_shared
@pytest.mark.parametrize(
    ("problem", "means", "tolerance"),
    [
        ("multi-rate-log/problem.toml", EVEN, 1e-4),
        ("multi-rate-log/on_change.toml", EVEN, 1e-4),
        ("multi-rate-log/topics.toml", EVEN, 1e-3),
        ("repeated-time-stamp/problem.toml", EVEN, 1e-4),
        ("runs-split-by-blank-line/problem.toml", [0.1029, 0.0569, 0.0016, -0.0567, -0.1054], 1e-4),
        ("one-state-missing-drops-row/problem.toml", [0.1049, 0.0543, -0.0032, -0.0551, -0.0975], 1e-4),
    ],
)
def test_reported_faults_have_their_right_values(problem, means, tolerance):
    path = SHARED / "faults" / problem
    if not path.exists():
        pytest.skip(f"../shared has no {problem}")
    assert result("predict", path, "--at", path.with_name("at.csv"))["states"][-1]["mean"] == pytest.approx(
        means, abs=tolerance
    )
