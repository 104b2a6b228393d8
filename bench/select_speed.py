"""The cost that `select` finds and the CPU time that it takes, in turn with another build of dsml if one is named.

Usage: select_speed.py [--other PROGRAM] [--seeds COUNT] [demo | examples | draws | delta]...
"""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from common import DEMO, PAPER, PROGRAM, ROOT, Run, draw_paper, print_header, print_row, run

# A name, a problem, and flags for each `select` of it.
Group = tuple[str, Iterable[tuple[Path, tuple[object, ...]]]]


def seeded(problem: Path, seeds: int) -> list[tuple[Path, tuple[object, ...]]]:
    return [(problem, ("--seed", seed)) for seed in range(1, seeds + 1)]


def demo(_: Path, seeds: int) -> list[Group]:
    return [("the demo", seeded(DEMO, seeds))]


def examples(_: Path, seeds: int) -> list[Group]:
    return [
        (name, seeded(ROOT / "examples" / name / "problem.toml", seeds)) for name in ("heater", "reactor", "quadrotor")
    ]


def draws(folder: Path, _: int) -> list[Group]:
    return [("ten draws", ((draw_paper(folder, 100 + draw, "se"), ("--model", "fitted")) for draw in range(10)))]


def delta(folder: Path, seeds: int) -> list[Group]:
    shutil.copy(PAPER.with_name("prior.csv"), folder)
    (folder / "rare.toml").write_text(PAPER.read_text().replace("delta = 0.01", "delta = 0.001"))
    return [("delta 0.01", seeded(PAPER, seeds)), ("delta 0.001", seeded(folder / "rare.toml", seeds))]


PARTS: dict[str, Callable[[Path, int], list[Group]]] = {part.__name__: part for part in (demo, examples, draws, delta)}


def describe(runs: Iterable[Run]) -> list[str]:
    costs = [f"{one.result['cost']:.3g}" + ("" if one.result["status"] == "certified" else "?") for one in runs]
    return [" ".join(costs), " ".join(f"{one.cpu_seconds:.1f}" for one in runs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    given = parser.parse_args()
    programs = [PROGRAM, *([given.other.resolve()] if given.other else [])]
    columns = ("costs (? if not certified)", "CPU seconds")
    print_header(
        "problem", *columns, *([f"other's {name}" for name in (*columns, "time over ours")] * (len(programs) - 1))
    )
    for part in given.parts:
        with tempfile.TemporaryDirectory() as folder:
            for name, selects in PARTS[part](Path(folder), given.seeds):
                rows = [
                    [run("select", path, *flags, "--threads", 1, "--backend", "cpu", program=one) for one in programs]
                    for path, flags in selects
                ]
                sides = list(zip(*rows, strict=True))
                ours, *others = (statistics.mean(one.cpu_seconds for one in side) for side in sides)
                cells = [cell for side in sides for cell in describe(side)]
                print_row(name, *cells, *(f"{other / ours:.1f}" for other in others))


if __name__ == "__main__":
    main()
