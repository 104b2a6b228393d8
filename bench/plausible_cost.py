"""What plausible kernels and `auto` cost, each as a ratio of two times in this run."""

import json
import math
import random
import tempfile
from pathlib import Path
from typing import Any

from common import CASES, DEMO, draw_paper, print_header, print_row, run, write_table

BEST = ("--design", CASES / "paper" / "best.csv")


def show(label: str, ours: float, other: float, goal: float) -> None:
    print_row(label, f"{ours:.3g}", f"{other:.3g}", f"{ours / other:.2f}", goal)


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(entry)}" for key, entry in value.items()) + " }"
    return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else json.dumps(value)


def with_controllers_kernels(folder: Path) -> Path:
    text = DEMO.read_text().replace("prior.csv", str(DEMO.with_name("prior.csv")))
    for state in run("fit", DEMO).result["states"]:
        text = text.replace('gp = { features = ["x1", "x2"] }', f"gp = {inline(state['plausible']['controller'])}", 1)
    (folder / "fixed.toml").write_text(text)
    return folder / "fixed.toml"


def milliseconds_a_sample(problem: Path) -> float:
    """With the drawing of its kernels, and without the start."""
    few, many = (run("evaluate", problem, *BEST, "--samples", samples).seconds for samples in (256, 4256))
    return (many - few) / 4


def fit_and_drawing(problem: Path) -> tuple[float, float]:
    fit, both = (run("fit", problem, "--model", model).seconds for model in ("fitted", "plausible"))
    return fit, both - fit


def many_features(folder: Path, count: int) -> Path:
    rng = random.Random(count)
    names = [f"u{index}" for index in range(count)]
    points = [[rng.uniform(-1, 1) for _ in names] for _ in range(200)]
    rows = [[*point, math.sin(2 * point[0]) + point[1] ** 2 + rng.gauss(0, 0.01)] for point in points]
    write_table(folder / "wide.csv", [*names, "y_next"], rows)
    state = f'{{ name = "y", known = "0", gp = {{ features = {names} }} }}'
    (folder / "wide.toml").write_text(f'inputs = {names}\nstate = [{state}]\ndata.files = ["wide.csv"]')
    return folder / "wide.toml"


def main() -> None:
    print_header("this, against that", "this", "that", "ratio", "goal")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fixed = milliseconds_a_sample(with_controllers_kernels(folder))
        show(
            "ms for a sample under plausible kernels; under the same terms fixed",
            milliseconds_a_sample(DEMO),
            fixed,
            2.5,
        )
        fit, drawing = fit_and_drawing(DEMO)
        show(
            "s to warm up the chains on 100 rows; the rest of select",
            drawing,
            run("select", DEMO).seconds - fit - drawing,
            1,
        )
        fit, drawing = fit_and_drawing(draw_paper(folder, 0, "auto", 20_000))
        show("s to warm up the chains on 20,000 rows; the fit", drawing, fit, 1)
        (narrow, narrow_drawing), (wide, wide_drawing) = (
            fit_and_drawing(many_features(folder, count)) for count in (8, 32)
        )
        show("s for auto on 200 rows with 32 features; with 8", wide, narrow, 4)
        show("the same with the chains", wide + wide_drawing, narrow + narrow_drawing, 4)


if __name__ == "__main__":
    main()
