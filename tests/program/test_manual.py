"""Runs what the manual shows."""

import os
import re
import shutil
import sys

import pytest
import tomllib

from helpers import BUILD, PROGRAM, ROOT, execute

PAGES = {page.name: page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")])
def test_the_commands_of_a_page(tmp_path, page):
    """Blocks marked `bash` build, install or need a launcher or a GPU. Those have tests of their own."""
    for folder in ("examples", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "build").symlink_to(BUILD)
    (tmp_path / "cart.toml").write_text(blocks("README.md", "toml")[0])
    paths = {"PATH": f"{PROGRAM.parent}:{os.environ['PATH']}", "PYTHONPATH": str(BUILD / "python")}
    settings = {"cwd": tmp_path, "env": os.environ | paths}
    printed = execute("bash", "-e", "-c", "".join(blocks(page, "sh")), **settings).stdout
    for shown in blocks(page, "text"):
        # The last digits depend on the CPU.
        assert re.sub(r"\d*\.\d+|\d\d+| +", "", shown) in re.sub(r"\d*\.\d+|\d\d+| +", "", printed)
    for code in blocks(page, "python"):
        execute(sys.executable, "-c", code, **settings)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_toml_is_toml(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    prose = re.sub(r"```.*?```", "", PAGES[page], flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = folder / (path or page)
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    assert all(tomllib.loads(text) for text in blocks(page, "toml"))
