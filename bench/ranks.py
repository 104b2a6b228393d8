"""Two MPI ranks against one, with two threads beside them to show what the second core is worth."""

import shutil
import statistics

from common import CASES, PAPER, print_header, print_row, run

SAMPLES = 20_000
REPETITIONS = 3


def main() -> None:
    if not shutil.which("mpirun"):
        print("There is no mpirun, so the ranks are not timed.")
        return
    seconds: dict[tuple[int, int], list[float]] = {(1, 1): [], (2, 1): [], (1, 2): []}
    for _ in range(REPETITIONS):
        for (ranks, threads), values in seconds.items():
            launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
            flags = ("--design", CASES / "paper" / "best.csv", "--samples", SAMPLES, "--threads", threads)
            values.append(run("evaluate", PAPER, *flags, launcher=launcher).seconds)

    print_header("ranks", "threads", "seconds, start-up included", "speed-up of the fastest", "of the median")
    for (ranks, threads), values in seconds.items():
        ratios = [f"{pick(seconds[1, 1]) / pick(values):.2f}" for pick in (min, statistics.median)]
        print_row(ranks, threads, ", ".join(f"{value:.1f}" for value in values), *ratios)


if __name__ == "__main__":
    main()
