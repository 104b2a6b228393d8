"""What the benchmark scripts share."""

import json
import math
import os
import random
import re
import subprocess
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = Path(os.environ.get("DSML_PROGRAM", ROOT / "build" / "bin" / "dsml"))
DEMO = ROOT / "examples" / "paper" / "problem.toml"
PAPER = DEMO.with_name("se.toml")
CASES = ROOT / "tests" / "cases"


@dataclass
class Run:
    result: dict[str, Any]
    seconds: float
    megabytes: float
    cpu_seconds: float


def run(*words: object, launcher: Sequence[str] = (), program: Path = PROGRAM) -> Run:
    """Runs dsml in a scratch folder, with its times and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["time", "-q", "-f", "%M %U %S", "-o", "peak", *launcher, str(program), *map(str, words), "--json"]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
        seconds = time.perf_counter() - start
        if done.returncode not in (0, 3):
            raise SystemExit(done.stderr)
        kilobytes, *spent = map(float, Path(folder, "peak").read_text().split())
        return Run(json.loads(done.stdout), seconds, kilobytes / 1000, sum(spent))


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[float]]) -> Path:
    path.write_text(",".join(header) + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def write_design(path: Path, locations: Sequence[dict[str, float]]) -> list[object]:
    """Gives the flags that name the design."""
    if not locations:
        return []
    return ["--design", write_table(path, locations[0], [point.values() for point in locations])]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def draw_paper(folder: Path, seed: int, kernel: str, rows: int = 100) -> Path:
    """The paper's example with fresh earlier data and a fresh start, and its hyperparameters left to fit."""
    rng = random.Random(seed)
    start = f"x1 = {rng.uniform(-3, 3):.2f}, x2 = {rng.uniform(-3, 3):.2f}"
    table = []
    for _ in range(rows):
        x1, x2 = rng.uniform(-3, 3), rng.uniform(-3, 3)
        next1 = x1 + (math.cos(2 * math.pi * x1) - 1) * x2
        next2 = 1 / (1 + math.exp(-5 * x1)) - 0.5 + math.cos(math.pi * x2)
        table.append((x1, x2, 0, 0, next1 + rng.gauss(0, 0.01), next2 + rng.gauss(0, 0.01)))
    write_table(folder / "prior.csv", ["x1", "x2", "u1", "u2", "x1_next", "x2_next"], table)
    text = re.sub(r"kernel = .*", f'kernel = "{kernel}" }}', PAPER.read_text())
    path = folder / "problem.toml"
    path.write_text(text.replace("x1 = 2.16, x2 = -0.58", start))
    return path
