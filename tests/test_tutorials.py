"""Run the tutorials, which are the notebooks in analysis/, far too briefly to mean anything."""

import os
import re
import shlex
from pathlib import Path

import nbformat
import pytest

from docs.tools import tutorials
from lsbvar.cli import main

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs/tutorials"
each_notebook = pytest.mark.parametrize(
    "path", sorted(tutorials.NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem
)
SHORT = {"chains": 2, "warmup": 60, "draws": 30}
SETUP = f"""import functools, lsbvar
lsbvar.fit = functools.partial(lsbvar.fit, components=6, report=False, **{SHORT})"""
SHORTER = {
    "fit": "runner=local components=6 report=false sampler.max_sweeps=null"
    + "".join(f" sampler.{key}={value}" for key, value in SHORT.items()),
    "study": "runner=local study.subjects=30 study.components=5 study.warmup=20 study.draws=20",
}


def shortened(commands):
    return re.sub(
        r"^lsbvar (fit|study) .*",
        lambda command: f"{command[0]} {SHORTER[command[1]]}",
        commands.replace("\\\n", ""),
        flags=re.MULTILINE,
    )


def without_output(page):
    return re.sub(r"\n\n(```text\n.*?\n```|!\[[^\n]*)", "", page.read_text(), flags=re.DOTALL)


@each_notebook
def test_a_tutorial_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.source.startswith(tutorials.SHELL):
            cell.source = shortened(cell.source)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    tutorials.execute(notebook, tmp_path, SETUP)

    tutorials.write_page(notebook, tmp_path / "page.md", tmp_path)
    assert list(tmp_path.glob("runs/**/fit.zarr"))
    assert len(list(tmp_path.glob("page_*.png"))) == len(list(PAGES.glob(f"{path.stem}_*.png")))
    assert str(tmp_path) not in (tmp_path / "page.md").read_text()

    # The commands that are only shown, in the text.
    monkeypatch.chdir(tmp_path)
    for cell in notebook.cells:
        for block in re.findall(r"```sh\n(.*?)```", cell.source, flags=re.DOTALL):
            for line in shortened(block).splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0


@each_notebook
def test_its_page_has_the_same_text_and_code(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the notebook's outputs"
    page = tmp_path / f"{path.stem}.md"
    tutorials.write_page(notebook, page, tmp_path)
    assert page.read_text() == without_output(PAGES / page.name), "Run make tutorials"
