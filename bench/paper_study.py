"""The paper's study: ten repetitions with fresh earlier data and a fresh start, SE kernels fitted.

Further arguments go to `dsml select`; with --stop paper it uses the paper's own rule.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from common import draw_paper, print_header, print_row, run, write_design


def main() -> None:
    curve: dict[int, list[float]] = {}
    sizes = []
    print_header("draw", "status", "N", "under the model", "on the true plant: origin, circle, sweep", "warnings")
    for seed in range(10):
        with tempfile.TemporaryDirectory() as folder:
            problem = draw_paper(Path(folder), seed, "se")
            selection = run("select", problem, "--model", "fitted", *sys.argv[1:]).result
            flags = write_design(Path(folder, "design.csv"), selection["locations"])
            truth = run("simulate", problem, *flags, "--model", "fitted", "--samples", 1000).result
        sizes.append(selection["n"])
        for entry in selection["history"]:
            curve.setdefault(entry["n"], []).append(entry["probability"])
        tasks = ", ".join(f"{task['probability']:.2f}" for task in truth["tasks"])
        print_row(
            seed,
            selection["status"],
            selection["n"],
            f"{selection['certificate']['probability']:.4f}",
            tasks,
            len(selection["warnings"]),
        )
    print(f"\nN ranges from {min(sizes)} to {max(sizes)}; the paper reports 6 to 9.")
    print_header("N", "draws that got here", "mean success", "lowest", "highest")
    for size, values in sorted(curve.items()):
        print_row(size, len(values), *(f"{value:.3f}" for value in (statistics.mean(values), min(values), max(values))))


if __name__ == "__main__":
    main()
