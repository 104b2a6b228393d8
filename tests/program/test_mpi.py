import json
import os
import subprocess
import time

import pytest

from helpers import PROGRAM, case, design, edited, execute, mpirun, needs_mpi, run

pytestmark = needs_mpi


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_change_nothing(tmp_path, ranks):
    flags = ["select", case("tank"), "--json", "--effort", 0.05, "--backend", "cpu"]
    shared = execute(*mpirun(ranks), PROGRAM, *flags, "--out", tmp_path / "shared")
    assert shared.stdout == run(*flags, "--out", tmp_path / "alone").stdout
    assert shared.stderr.count("result.json") == 1


@pytest.mark.parametrize("sampler", ["exact", "lowrank"])
def test_uneven_ranks_change_nothing(sampler):
    """Long enough for the shares to follow the clock, with one rank given more threads than the other."""
    flags = ["evaluate", case("paper"), "--json", "--samples", 1500, "--sampler", sampler, "--backend", "cpu"]
    shared = execute(*mpirun(1), PROGRAM, *flags, "--threads", 1, ":", "-n", 1, PROGRAM, *flags, "--threads", 3)
    assert shared.stdout == run(*flags).stdout


def test_ranks_change_nothing_with_hidden_states_and_parameters():
    flags = ["evaluate", case("oven"), "--design", design("oven", "design.csv"), "--json", "--backend", "cpu"]
    assert execute(*mpirun(2), PROGRAM, *flags).stdout == run(*flags).stdout


def test_an_error_on_one_rank_ends_all(tmp_path):
    broken = edited(tmp_path, "tank", ("horizon = 25", "horizon = 0"))
    done = execute(*mpirun(1), PROGRAM, "evaluate", case("tank"), ":", "-n", 1, PROGRAM, "evaluate", broken, status=2)
    assert "rank 1: " in done.stderr
    assert "a horizon of 0" in done.stderr


def test_a_failed_write_on_the_first_rank_ends_all(tmp_path):
    (tmp_path / "file").touch()
    assert (
        "cannot create"
        in execute(*mpirun(2), PROGRAM, "select", case("tank"), "--out", tmp_path / "file/out", status=1).stderr
    )


def two_ranks(first, second, status):
    return execute(*mpirun(1), PROGRAM, *first, ":", "-n", 1, PROGRAM, *second, status=status).stderr


def test_ranks_that_differ_stop_and_name_the_difference(tmp_path):
    same = ["evaluate", case("reactor"), "--samples", 10]
    assert "differ in --seed: 1 and 2" in two_ranks(same, [*same, "--seed", 2], 2)
    assert "--samples 20" in two_ranks(same, [*same[:-1], 20], 2)
    other = edited(tmp_path, "reactor", ("<= 0.45", "<= 0.5"))
    assert "differ in their problem" in two_ranks(same, ["evaluate", other, *same[2:]], 2)
    other = edited(tmp_path, "reactor")
    with (tmp_path / "cool_run.csv").open("a") as log:
        log.write("330,325\n")
    assert "differ in their data" in two_ranks(same, ["evaluate", other, *same[2:]], 2)
    tank = ["evaluate", case("tank"), "--samples", 10]
    assert "the same design" in two_ranks(tank, [*tank, "--design", design("tank", "design.csv")], 1)


def test_a_task_farm(tmp_path):
    flags = ["select", case("one_step"), "--effort", 0.1, "--mpi", "off", "--out"]
    two_ranks([*flags, tmp_path / "a"], [*flags, tmp_path / "b", "--seed", 2], 0)
    assert [json.loads((tmp_path / name / "result.json").read_text())["seed"] for name in "ab"] == [1, 2]


def test_a_shell_under_srun():
    shell = os.environ | {"SLURM_STEP_NUM_TASKS": "4"}
    assert run("--version", env=shell).stdout.startswith("dsml")
    told = run("check", case("tank"), env=shell, status=1).stderr
    assert "SLURM_STEP_NUM_TASKS=4" in told
    assert "--mpi off" in told
    run("check", case("tank"), env=shell | {"DSML_MPI": "off"})
    run("check", case("tank"), env=shell | {"SLURM_PTY_PORT": "1234"})
    # A step that is started from that shell inherits its port.
    task = shell | {"SLURM_PTY_PORT": "1234", "SLURM_PROCID": "1"}
    assert "SLURM_STEP_NUM_TASKS=4" in run("check", case("tank"), env=task, status=1).stderr


def stages_saved(checkpoint):
    return json.loads(checkpoint.read_text())["state"]["stage"] if checkpoint.exists() else 0


def test_the_design_is_on_disk_before_mpirun_kills(tmp_path):
    command = [*mpirun(2), PROGRAM, "select", case("paper"), "--effort", 50, "--out", tmp_path]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and stages_saved(tmp_path / "checkpoint.json") < 2:
            time.sleep(0.05)
        process.terminate()
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"
    assert len((tmp_path / "locations.csv").read_text().splitlines()) > 1
