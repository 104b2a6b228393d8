"""Problems, tables and designs, from what Python users have to what the engine reads."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, cast

import numpy as np
import tomli_w

from . import _core
from ._core import InputError
from ._tracing import entries, trace_problem


class Table(Protocol):
    """A dict of arrays, or a pandas frame."""

    def items(self) -> Any: ...
    def __len__(self) -> int: ...


Path = str | os.PathLike[str]
Problem = Path | Mapping[str, Any]
Data = Table | Sequence[Table] | None
Points = Path | Table | Sequence[Mapping[str, float | str]] | None
Columns = dict[str, list[float]]


def _is_frame(value: object) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "columns")


def _frame_column(series: Any) -> Any:
    """Times count in seconds. None for text."""
    if series.dtype.kind in "mM":
        return (series - series.min()).dt.total_seconds()
    try:
        return series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return None


def columns_of(table: Table, labels: str | None = None) -> Columns:
    """Of a frame, it leaves out the columns of text, but numbers the values of the one that has the runs' `labels`."""
    if _is_frame(table):
        frame = cast(Any, table)
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        found = {
            name: series.factorize()[0] if name == labels else _frame_column(series) for name, series in frame.items()
        }
        table = {name: values for name, values in found.items() if values is not None}
    columns = {}
    for name, values in table.items():
        remedy = "\n  try: give one flat array of numbers for each column"
        try:
            array = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"column {name!r}: {error}{remedy}") from None
        if array.ndim != 1:
            raise InputError(f"column {name!r}: its shape is {array.shape}{remedy}")
        columns[str(name)] = array.tolist()
    return columns


def tables_of(data: Data) -> list[Columns]:
    return [] if data is None else [columns_of(table) for table in (data if isinstance(data, Sequence) else [data])]


def _plain(value: object) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def lower(problem: Mapping[str, Any]) -> tuple[dict[str, Any], dict[int, Columns]]:
    """Gives what a problem file would hold, and the frames that stood in data.files, by their places."""
    plain = _plain(problem)
    frames = {}
    data = plain.get("data")
    if isinstance(data, dict) and "files" in data:
        data["files"] = [entry if isinstance(entry, dict) else {"path": entry} for entry in entries(data, "files")]
        for place, entry in enumerate(data["files"]):
            if _is_frame(entry.get("path")):
                frames[place] = columns_of(entry["path"], entry.get("run", data.get("run")))
                entry["path"] = f"data-{place + 1}.csv"
    return trace_problem(plain), frames


def load_problem(problem: Problem, data: Data) -> _core.Problem:
    if isinstance(problem, Mapping):
        document, frames = lower(problem)
        loaded = _core.parse_problem(tomli_w.dumps(document))
        for place, columns in frames.items():
            loaded.set_data(place, columns)
    else:
        loaded = _core.load_problem(problem)
    for columns in tables_of(data):
        loaded.add_data(columns)
    return loaded


def load_design(problem: _core.Problem, points: Points) -> _core.Design:
    if isinstance(points, str | os.PathLike):
        return _core.load_design(problem, points)
    if points is None or len(points) == 0:
        return _core.Design([], [], None)
    if isinstance(points, Sequence):
        rows = cast(Sequence[Mapping[str, Any]], points)
        points = {name: [row.get(name, np.nan) for row in rows] for row in rows for name in row}
    table = dict(points.items())
    kinds = np.atleast_1d(np.asarray(table.get("experiment", []), dtype=object)).tolist()
    has_runs = any(isinstance(kind, str) for kind in kinds)
    if has_runs:
        table["experiment"] = np.zeros(len(kinds))
    columns = columns_of(table)
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError("design: its columns differ in length\n  try: give every point a value for every feature")
    values = [list(point) for point in zip(*columns.values(), strict=True)]
    return _core.Design(list(columns), values, [str(kind) for kind in kinds] if has_runs else None)
