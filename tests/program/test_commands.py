"""The smaller commands, the choice of back end, and the commands in the manual."""

import csv
import os
import re

import pytest

from helpers import BUILD, PROGRAM, ROOT, case, design, edited, execute, needs_nvcc, nvcc, result, run

COMMANDS = [
    "select",
    "evaluate",
    "simulate",
    "fit",
    "predict",
    "compare",
    "campaign",
    "check",
    "init",
    "bench",
    "selftest",
]
NO_GPU = {"env": os.environ | {"CUDA_VISIBLE_DEVICES": ""}}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert re.search(rf"Example:\s+dsml {command}", run(command, "--help").stdout)


def test_without_a_gpu():
    found = result("evaluate", case("tank"), "--samples", 10, **NO_GPU)
    assert (found["format"], found["seed"], found["backend"]["requested"], found["backend"]["used"]) == (
        1,
        1,
        "auto",
        "cpu",
    )
    assert "NVIDIA driver" in found["backend"]["reason"]
    for words in (["evaluate", case("tank")], ["selftest"]):
        assert "NVIDIA driver" in run(*words, "--backend", "cuda", status=1, **NO_GPU).stderr


def test_the_program_needs_neither_cuda_nor_mpi():
    libraries = execute("ldd", PROGRAM).stdout
    assert "libdsml" in libraries
    assert not re.search("libcu|libmpi", libraries)


def test_selftest_and_bench():
    checks = result("selftest", **NO_GPU)["checks"]
    assert all(check["outcome"] == ("skipped" if "CUDA" in check["name"] else "passed") for check in checks)
    found = result("bench", case("paper"), "--design", design("paper", "best.csv"), "--sampler", "exact", **NO_GPU)
    assert found["flops_per_sample"] == 2 * (300 * 105**2 + 105 * 300**2 + 300**3 / 3)
    assert [(timing["backend"], timing["gradient"]) for timing in found["timings"]] == [("cpu", False), ("cpu", True)]


@needs_nvcc
def test_register_budget(tmp_path):
    command = [nvcc(), "-std=c++20", "-O3", "-arch=sm_80", "-cubin", "-Xptxas=-v", ROOT / "kernels/cuda/samples.cu"]
    report = execute(*command, "-o", tmp_path / "samples.cubin").stderr
    spills = re.findall(r"(\d+) bytes spill", report)
    assert set(spills) == {"0"}
    registers = [int(count) for count in re.findall(r"Used (\d+) registers", report)]
    # What the launch planner counts on; LaunchPlan's tests then show two blocks on an SM.
    kernels = re.findall(r"Compiling entry function '(\w+)'", report)
    assert len(registers) == len(kernels) == 3
    for kernel, count in zip(kernels, registers, strict=True):
        assert count <= (256 if "with_extras" in kernel else 128)
    assert "bytes smem" not in report


@pytest.mark.parametrize("setting", [{"DSML_REQUIRE_GPU": "1"}, {"DSML_GPU_LAUNCHER": "env"}])
def test_gpu_tests_can_be_made_to_fail(setting):
    done = execute(BUILD / "bin/dsml_tests", "--gtest_filter=Gpu.Passes*", status=1, env=NO_GPU["env"] | setting)
    assert "no GPU" in done.stdout


def test_trajectories_and_replay(tmp_path):
    problem = edited(tmp_path, "tank", ('"fill"', r'"=1+1, \"x\""'))
    found = result("evaluate", problem, "--samples", 50, "--trajectories", tmp_path / "t.csv")
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 50 * (26 + 16)
    assert rows[0]["task"] == '\'=1+1, "x"'
    assert len({row["sample"] for row in rows if row["succeeded"] == "0"}) == 50 - found["successes"]
    steps = result("evaluate", problem, "--replay", 7)["rollouts"][1]["steps"]
    assert [step[0] for step in steps] == [
        float(row["h"]) for row in rows if (row["sample"], row["task"]) == ("7", "hold")
    ]


def test_init(tmp_path):
    run("init", cwd=tmp_path)
    assert result("select", "problem.toml", "--effort", 0.1, cwd=tmp_path)["n"] >= 1
    assert "already exists" in run("init", cwd=tmp_path, status=2).stderr

    (tmp_path / "log.csv").write_text(
        "Rig 2\nTime (s);Level (m);Pump %;note\n" + "".join(f"{t / 2};{t % 7}.5;{t % 3};ok\n" for t in range(40))
    )
    for table, states, inputs in [
        (tmp_path / "log.csv", ["Level"], ["Pump"]),
        (ROOT / "examples/paper/prior.csv", ["x1", "x2"], []),
        (ROOT / "examples/vehicle/gentle.csv", ["yaw"], ["steer"]),
        (design("tank", "design.csv"), ["h"], ["pump"]),
    ]:
        path = tmp_path / table.stem / "p.toml"
        run("init", path, "--from", table)
        found = result("check", path)
        assert (found["states"], found["inputs"]) == (states, inputs)
