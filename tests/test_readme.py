"""The README's commands work as they are written, and the manual's links lead somewhere."""

import functools
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import lsbvar
from lsbvar.cli import main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
SHORT = ["runner=local", "sampler.warmup=50", "sampler.draws=50"]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, flags=re.DOTALL)


def run(line):
    words = shlex.split(line, comments=True)[1:]
    assert main(words + SHORT * (words[0] == "fit")) == 0


@pytest.fixture
def children(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = lsbvar.simulate("cohort", subjects=40).table.rename(columns={"id": "child"})
    table.to_csv("children.csv", index=False)


def test_the_two_commands_come_first_and_the_demo_fits(tmp_path, monkeypatch):
    assert [line.split()[:2] for line in blocks("sh")[0].splitlines()] == [
        ["make", "demo"],
        ["make", "test"],
    ]
    monkeypatch.chdir(tmp_path)
    run(re.search(r"^demo:.*\n\t(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1])
    assert Path("runs/demo/report.html").stat().st_size > 100_000


def test_the_commands_for_your_own_file(children):
    lines = blocks("sh")[1].replace("\\\n", " ").splitlines()
    for line in lines[1:]:
        run(line)
    assert len(pd.read_csv("runs/children/clusters.csv")) == 40
    assert len(pd.read_csv("forecast.csv")) == 40 * 5 * 2


def test_the_python_example(children, monkeypatch):
    monkeypatch.setattr(lsbvar, "fit", functools.partial(lsbvar.fit, warmup=50, draws=50))
    names = {}
    exec(blocks("python")[0], names)
    assert len(names["clusters"]) == 40
    assert names["forecast"].shape[1:] == (40, 5, 2)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
