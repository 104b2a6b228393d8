"""The rules of docs/architecture.md that a reader of one file cannot check."""

import graphlib
import re

from helpers import ROOT

SOURCES = [
    path
    for folder in ("host", "kernels", "include")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".cpp", ".hpp", ".h", ".cu", ".cuh")
]


def included_by(path):
    for name in re.findall(r'^#include "(.+)"', path.read_text(), re.MULTILINE):
        for place in (ROOT / name, ROOT / "include" / name, path.parent / name):
            if place.is_file():
                yield place.resolve()
                break


def folder_of(path):
    return "/".join(path.relative_to(ROOT).parts[:2])


def test_no_file_includes_itself_through_others():
    order = list(graphlib.TopologicalSorter({path: set(included_by(path)) for path in SOURCES}).static_order())
    assert len(order) == len(SOURCES)


def test_each_folder_uses_only_those_above_it_in_the_manual():
    table = (ROOT / "docs" / "architecture.md").read_text()
    order = re.findall(r"^\| `((?:host|kernels)/\w+)/` \|", table, re.MULTILINE)
    folders = [path for root in ("host", "kernels") for path in (ROOT / root).iterdir() if path.is_dir()]
    assert sorted(order) == sorted(map(folder_of, folders))
    for path in SOURCES:
        for used in included_by(path):
            if folder_of(path) in order and folder_of(used) in order:
                assert order.index(folder_of(used)) <= order.index(folder_of(path)), f"{path} includes {used}"
