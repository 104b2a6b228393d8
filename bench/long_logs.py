"""How the time of a fit, and its error, grow with the log."""

import tempfile
from pathlib import Path

import numpy as np

from common import print_header, print_row, run, write_table

PROBLEM = """inputs = ["u"]
state = [{ name = "x", known = "0", gp = { features = ["x", "u"] } }]
data.files = ["log.csv"]
"""


def main() -> None:
    print_header("rows", "seconds", "over the first", "peak MB", "rms error of g")
    first = 0.0
    for rows in (10_000, 100_000, 1_000_000):
        rng = np.random.default_rng(0)
        x, u = rng.uniform(-2, 2, (2, rows + 200))
        g = np.sin(1.5 * x) * np.cos(u) + 0.3 * np.tanh(2 * u)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            table = np.c_[x, u, g + rng.normal(0, 0.05, len(g))][200:]
            np.savetxt(folder / "log.csv", table, "%.6f", ",", header="x,u,x_next", comments="")
            (folder / "p.toml").write_text(PROBLEM)
            done = run(
                "predict", folder / "p.toml", "--at", write_table(folder / "at.csv", "xu", np.c_[x, u][:200].tolist())
            )
        first = first or done.seconds
        error = np.sqrt(np.mean((done.result["states"][0]["mean"] - g[:200]) ** 2))
        print_row(
            f"{rows:,}", f"{done.seconds:.1f}", f"{done.seconds / first:.1f}", f"{done.megabytes:.0f}", f"{error:.5f}"
        )


if __name__ == "__main__":
    main()
