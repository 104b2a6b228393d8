"""Runs the program as a user would."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
PROGRAM = BUILD / "bin" / "dsml"
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not (SHARED / "data").exists(), reason="../shared is absent")
needs_mpi = pytest.mark.skipif(not (BUILD / "lib" / "libdsml_mpi.so").exists(), reason="built without MPI")
needs_nvcc = pytest.mark.skipif(not (BUILD / "lib" / "libdsml_cuda.so").exists(), reason="built without CUDA")


def case(name):
    if name in ("paper", "demo"):
        return ROOT / "examples" / "paper" / ("se.toml" if name == "paper" else "problem.toml")
    if name in ("reactor", "reactor runs"):
        return ROOT / "examples" / "reactor" / ("points.toml" if name == "reactor" else "problem.toml")
    if name == "pendulum":
        if not SHARED.exists():
            pytest.skip("../shared is absent")
        return SHARED / "cases" / name / "problem.toml"
    example = ROOT / "examples" / name / "problem.toml"
    return example if example.exists() else ROOT / "tests" / "cases" / name / "problem.toml"


def design(name, file):
    return (SHARED if name == "pendulum" else ROOT / "tests") / "cases" / name / file


def edited(folder, name, *changes):
    """A copy of a case in `folder`, with each (old, new) replaced."""
    shutil.copytree(case(name).parent, folder, dirs_exist_ok=True)
    path = folder / "problem.toml"
    text = case(name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def execute(*words, status=0, **settings):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=900, **settings)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run(*words, **settings):
    return execute(PROGRAM, *words, **settings)


def result(*words, **settings):
    text = run(*words, "--json", **settings).stdout
    found = json.loads(text)
    # Only a doubt may lack a probability.
    assert '"probability": null' not in json.dumps(found | {"doubts": []})
    return found


def mpirun(ranks):
    return [
        "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--mca",
        "btl",
        "self,vader",
        "-n",
        ranks,
    ]


def write_table(path, header, rows):
    path.write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def four_errors(probability, *sample_counts):
    return 4 * math.sqrt(probability * (1 - probability) * sum(1 / count for count in sample_counts))


def nvcc():
    cache = (BUILD / "CMakeCache.txt").read_text()
    return next(line.split("=", 1)[1] for line in cache.splitlines() if line.startswith("CMAKE_CUDA_COMPILER:"))
