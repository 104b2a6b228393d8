"""The demo's design for ten seeds, and its success on the demo's true plant."""

import tempfile
from pathlib import Path

from common import DEMO, print_header, print_row, run, write_design


def main() -> None:
    print_header("seed", "status", "N", "under the model", "on the true plant", "seconds")
    for seed in range(1, 11):
        done = run("select", DEMO, "--seed", seed)
        found = done.result
        with tempfile.TemporaryDirectory() as folder:
            flags = write_design(Path(folder, "design.csv"), found["locations"])
            truth = run("simulate", DEMO, *flags, "--seed", seed, "--samples", 2000).result
        claims = (found["certificate"]["probability"], truth["probability"])
        print_row(seed, found["status"], found["n"], *(f"{value:.4f}" for value in claims), f"{done.seconds:.0f}")


if __name__ == "__main__":
    main()
