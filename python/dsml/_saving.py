"""A problem as files that need no Python."""

import csv
import io
import json
import pathlib
import sys
from collections.abc import Mapping
from typing import Any

import tomli_w

from ._core import InputError
from ._problems import Columns, Data, Path, Problem, load_problem, lower, tables_of
from ._tracing import entries

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def _as_csv(columns: Columns) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


class _Bundle:
    def __init__(self, source: pathlib.Path) -> None:
        self.source = source
        self.files = {"problem.toml": b""}

    def add(self, name: str, content: bytes) -> str:
        given = pathlib.Path(name)
        number = 1
        while self.files.setdefault(name, content) != content:
            number += 1
            name = f"{given.stem}-{number}{given.suffix}"
        return name

    def take(self, table: dict[str, Any], key: str) -> None:
        if key in table:
            path = self.source / table[key].replace("\\", "/")
            table[key] = self.add(path.name, path.read_bytes())

    def take_data(self, data: dict[str, Any], frames: dict[int, Columns], added: list[Columns]) -> None:
        # Added tables are under the problem's own names, so the common settings must not reach them.
        common = {key: data.pop(key) for key in list(data) if key not in ("files", "holdout", "initial") and added}
        for place, entry in enumerate(data.setdefault("files", [])):
            if place in frames:
                entry["path"] = self.add(entry["path"], _as_csv(frames[place]))
            else:
                self.take(entry, "path")
            columns = common.get("columns", {}) | entry.get("columns", {})
            data["files"][place] = common | entry | ({"columns": columns} if columns else {})
        held = [entry if isinstance(entry, dict) else {"path": entry} for entry in entries(data, "holdout")]
        for entry in held:
            self.take(entry, "path")
        if held:
            data["holdout"] = [common | entry for entry in held]
        for columns in added:
            time = common.get("time")
            has_time = (time.get("column") if isinstance(time, dict) else time) in columns
            kept = [*(("time", "step") if has_time else ()), *(("run",) if common.get("run") in columns else ())]
            entry = {key: common[key] for key in kept if key in common}
            data["files"].append(entry | {"path": self.add("data.csv", _as_csv(columns))})


def save(problem: Problem, folder: Path, *, data: Data = None, overwrite: bool = False) -> pathlib.Path:
    """Writes problem.toml and all that it needs into `folder`, for the command line. Gives that file's path."""
    if isinstance(problem, Mapping):
        bundle = _Bundle(pathlib.Path())
    else:
        load_problem(problem, None)
        bundle = _Bundle(pathlib.Path(problem).parent)
        problem = tomllib.loads(pathlib.Path(problem).read_text(encoding="utf-8-sig"))
    document, frames = lower(problem)
    load_problem(document, None)
    if data is not None or "data" in document:
        bundle.take_data(document.setdefault("data", {}), frames, tables_of(data))
    for table in entries(document, "table") + entries(document, "network"):
        bundle.take(table, "file")
        if "layers" in table:
            table["file"] = bundle.add("network.json", json.dumps({"layers": table.pop("layers")}).encode())
    bundle.take(document.get("design", {}), "candidates")
    bundle.files["problem.toml"] = tomli_w.dumps({"format": 1} | document).encode()

    paths = {pathlib.Path(folder, name): content for name, content in bundle.files.items()}
    for path, content in paths.items():
        if not overwrite and path.exists() and path.read_bytes() != content:
            raise InputError(f"{path}: a different file is there already\n  try: another folder, or overwrite=True")
    pathlib.Path(folder).mkdir(parents=True, exist_ok=True)
    for path, content in paths.items():
        path.write_bytes(content)
    return pathlib.Path(folder, "problem.toml")
