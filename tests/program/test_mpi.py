import pytest

from helpers import PROGRAM, case, edited, execute, mpirun, needs_mpi, run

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


def test_ranks_that_differ_do_not_hang():
    first = [PROGRAM, "evaluate", case("tank"), "--samples"]
    assert "not running the same" in execute(*mpirun(1), *first, 10, ":", "-n", 1, *first, 20, status=1).stderr
