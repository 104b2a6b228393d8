"""The size of dsml's designs over five seeds, a recheck of each, and the baselines' sizes.

Usage: designs.py [PROBLEM...]
"""

import statistics
import sys
import tempfile
from pathlib import Path

from common import CASES, PAPER, ROOT, print_header, print_row, run, write_design

RECHECK_SAMPLES = 5000


def main() -> None:
    problems = [Path(word).resolve() for word in sys.argv[1:]]
    problems = problems or [
        *(
            ROOT / "examples" / name
            for name in ("arm/problem.toml", "vehicle/problem.toml", "quadrotor/problem.toml", "reactor/points.toml")
        ),
        PAPER,
        CASES / "paper_b/problem.toml",
        CASES / "tank/problem.toml",
    ]
    print_header(
        "problem",
        "target",
        "N, seeds 1 to 5",
        "median s",
        "recheck of seed 1",
        "integrated variance",
        "max variance",
        "space-filling",
        "random",
    )
    for problem in problems:
        runs = [run("select", problem, "--seed", seed) for seed in range(1, 6)]
        sizes = [one.result["n"] if one.result["status"] == "certified" else one.result["status"] for one in runs]
        with tempfile.TemporaryDirectory() as folder:
            flags = write_design(Path(folder, "design.csv"), runs[0].result["locations"])
            recheck = run("evaluate", problem, *flags, "--seed", 99, "--samples", RECHECK_SAMPLES).result
        comparison = run("compare", problem).result
        baselines = [
            f"> {comparison['max_points']}" if method["n"] is None else method["n"]
            for method in comparison["methods"][1:]
        ]
        seconds = statistics.median(one.seconds for one in runs)
        print_row(
            problem.parent.name,
            comparison["target"],
            ", ".join(map(str, sizes)),
            f"{seconds:.1f}",
            f"{recheck['probability']:.4f}",
            *baselines,
        )


if __name__ == "__main__":
    main()
