"""Exported controllers, compiled and run, and `dsml.controller`, against the samples' own."""

import ctypes
import re

import pytest
import tomllib

import dsml
from helpers import ROOT, case, edited, execute, result, run, write_table

EXAMPLES = sorted(ROOT.glob("examples/*/*.toml"))
STRICT = ["gcc", "-Wall", "-Wextra", "-Werror"]


def load(folder, name):
    execute(*STRICT, "-shared", "-fPIC", f"{name}.cpp", "-lm", "-o", f"{name}.so", cwd=folder)
    return ctypes.CDLL(str(folder / f"{name}.so"))


def compare(problem, rollout, variables, folder, flags, **choice):
    exported = result("export", problem, "--out", folder, "--name", "unit", *flags)
    library, controller = load(folder, "unit"), dsml.controller(problem, **choice)
    state = (ctypes.c_double * (exported["state_bytes"] // 8))()
    inputs = (ctypes.c_double * len(controller.inputs))()
    for _ in range(2):
        library.unit_reset(state)
        controller.reset()
        for row, readings in zip(rollout["steps"][:-1], rollout["readings"], strict=False):
            expected = [row[variables.index(name)] for name in exported["inputs"]]
            assert library.unit_step(state, (ctypes.c_double * len(readings))(*readings), inputs) == 0
            assert list(inputs) == pytest.approx(expected, rel=1e-9, abs=1e-9)
            found = controller.step(dict(zip(controller.readings, readings, strict=True)))
            assert list(found.values()) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "problem", [*EXAMPLES, case("pilots"), case("dryer")], ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_both_give_the_inputs_of_a_replay(tmp_path, problem):
    command = "simulate" if problem in EXAMPLES else "evaluate"
    # The demo's chains would take most of this file's time, three times over.
    model = "fitted" if problem == case("demo") else "plausible"
    replay = result(command, problem, "--replay", 3, "--model", model)
    rollout = replay["rollouts"][-1]
    compare(
        problem,
        rollout,
        replay["variables"],
        tmp_path,
        ["--task", rollout["task"], "--model", model],
        task=rollout["task"],
        model=model,
    )


def test_a_runs_controller(tmp_path):
    runs = write_table(
        tmp_path / "runs.csv", "experiment,level,goal,slope", [("jacket step", 330, "", ""), ("ramp", "", 350, 1)]
    )
    replay = result("simulate", case("reactor runs"), "--design", runs, "--replay", 0)
    compare(
        case("reactor runs"),
        replay["rollouts"][-1],
        replay["variables"],
        tmp_path,
        ["--design", runs, "--run", 2],
        design=runs,
        run=2,
    )
    assert "no run 3" in run("export", case("reactor runs"), "--design", runs, "--run", 3, status=2).stderr


def test_floats_alone_pass_the_check_and_two_controllers_link(tmp_path):
    for name in ("vessel", "quadrotor"):
        task = tomllib.loads(case(name).read_text())["task"][0]["name"]
        assert (
            result("export", case(name), "--task", task, "--name", name, "--float", "--out", tmp_path)["departure"]
            <= 0.5
        )
        execute(*STRICT, "-Wdouble-promotion", "-Wfloat-conversion", "-c", f"{name}.cpp", cwd=tmp_path)
        wanted = execute("nm", "-u", f"{name}.o", cwd=tmp_path).stdout.split()[1::2]
        assert all(
            re.fullmatch(r"[a-z0-9]+f|mem(set|cpy)|__stack_chk_fail|_GLOBAL_OFFSET_TABLE_", symbol) for symbol in wanted
        )
    for name in ("vessel", "quadrotor"):
        execute(*STRICT, f"{name}_check.c", "vessel.o", "quadrotor.o", "-lm", cwd=tmp_path)
        assert "steps agree" in execute(tmp_path / "a.out").stdout
    # A Cortex-M4 fuses products with sums, which rounds differently.
    execute(*STRICT, "-O2", "-march=native", "quadrotor_check.c", "quadrotor.cpp", "-lm", cwd=tmp_path)
    assert "steps agree" in execute(tmp_path / "a.out").stdout
    check = tmp_path / "vessel_check.c"
    check.write_text(check.read_text().replace("expected[] = {", "expected[] = {1 + "))
    execute(*STRICT, check, "vessel.o", "-lm", cwd=tmp_path)
    assert "FAILED at step 0" in execute(tmp_path / "a.out", status=1).stdout


AWKWARD = """
inputs = ["for"]  # volts */ ??/
state = [{ name = "double", known = "double + for", noise_std = 0.001 }]
[[task]]
name = 'int "*/ /* \\'
horizon = 9
initial.double = OFFSET
control.for = "0.5*(OFFSET + 1 - double)"
require = ["double <= OFFSET + 2"]
"""


def test_any_name_gives_valid_code_and_floats_are_refused_where_they_lose_the_signal(tmp_path):
    problem = tmp_path / "p.toml"
    problem.write_text(AWKWARD.replace("OFFSET", "0"))
    files = result("export", problem, "--out", tmp_path, "--float")["files"]
    execute(*STRICT, *(file for file in files if not file.endswith(".h")), "-lm", cwd=tmp_path)
    execute(tmp_path / "a.out")
    assert "inputs[0]  for: volts" in next(tmp_path.glob("*.h")).read_text()
    assert "--name" in run("export", problem, "--name", "a b", status=2).stderr
    problem.write_text(AWKWARD.replace("OFFSET", "1e7"))
    assert (
        "the input 'for' would be off by"
        in run("export", problem, "--out", tmp_path / "no", "--float", status=2).stderr
    )
    assert not (tmp_path / "no").exists()


def test_a_bad_reading_leaves_the_controller_as_it_was(tmp_path):
    problem = edited(tmp_path, "reactor runs")
    with pytest.raises(dsml.InputError, match="did you mean 'warm up'"):
        dsml.controller(problem, task="warmup")
    troubled, calm = (dsml.controller(problem, task="warm up") for _ in range(2))
    for step in range(60):
        for readings in ({}, {"temp": float("nan")}):
            with pytest.raises(dsml.InputError, match="temp"):
                troubled.step(readings)
        assert troubled.step({"temp": 330 + step / 3, "label": "ignored"}) == calm.step({"temp": 330 + step / 3})
