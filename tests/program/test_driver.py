"""What the program makes of a driver that has a GPU but cannot run it, with a stand-in for that driver."""

import json
import os

import pytest

from helpers import PROGRAM, case, execute, mpirun, needs_mpi, needs_nvcc, result, run

DRIVER = r"""
#include <stdio.h>
#include <stdlib.h>
int cuInit(unsigned flags) { return atoi(getenv("DRIVER_STATUS")); }
int cuDeviceGetCount(int* count) { return *count = 1, 0; }
int cuGetErrorString(int status, const char** text) { return *text = "the driver's own words", 0; }
int cuCtxGetCurrent(void** context) { return *context = (void*)0x1234, 0; }
int cuCtxSetCurrent(void* context) { return fprintf(stderr, "context %p\n", context), 0; }
"""
NO_DEVICE = 100
DRIVER_MISMATCH = 803
EVALUATE = ("evaluate", case("one_step"), "--samples", 10)


@pytest.fixture
def driver(tmp_path):
    execute("cc", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "libcuda.so.1", input=DRIVER)
    return lambda status: os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "DRIVER_STATUS": str(status)}


def test_no_gpu_is_no_fault_unless_one_was_named(driver):
    assert result(*EVALUATE, env=driver(NO_DEVICE))["warnings"] == []
    assert "running on the CPU" in result(*EVALUATE, "--device", 0, env=driver(NO_DEVICE))["warnings"][0]


@pytest.mark.parametrize(
    ("status", "flags", "cause"),
    [(DRIVER_MISMATCH, [], "the driver's own words"), (0, ["--device", 3], "no CUDA device 3"), (0, [], "CUDA")],
)
def test_a_gpu_that_cannot_be_opened_warns_and_fails_the_selftest(driver, status, flags, cause):
    found = result(*EVALUATE, *flags, env=driver(status))
    assert found["backend"]["used"] == "cpu"
    assert cause in found["warnings"][0]
    checked = result("selftest", case("one_step"), "--samples", 4, *flags, status=1, env=driver(status))
    assert [check["outcome"] for check in checked["checks"] if cause in check["detail"]] == ["failed"]


@needs_nvcc
def test_the_callers_context_comes_back(driver):
    assert "context 0x1234" in run(*EVALUATE, env=driver(0)).stderr


@needs_mpi
def test_a_rank_that_fell_back_is_reported(driver):
    command = [PROGRAM, *EVALUATE, "--json"]
    second = ["-n", 1, "env", f"DRIVER_STATUS={DRIVER_MISMATCH}", *command]
    (warning,) = json.loads(execute(*mpirun(1), *command, ":", *second, env=driver(NO_DEVICE)).stdout)["warnings"]
    assert warning.startswith("rank(s) 1 of 2 run on the CPU")
    assert "the driver's own words" in warning
