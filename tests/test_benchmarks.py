"""Every benchmark still runs. One is a module of benchmarks/ with a `main`, and takes `--toy`."""

import importlib
import os
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BENCHMARKS = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts)
    for file in sorted((ROOT / "benchmarks").rglob("*.py"))
    if '__name__ == "__main__"' in file.read_text(encoding="utf-8")
]


def test_the_docs_name_no_benchmark_that_is_not_found():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    named = set(re.findall(r"python -m (benchmarks[.\w]*\w)", text))
    assert "benchmarks.speed" in named
    assert named <= {name.removesuffix(".__main__") for name in BENCHMARKS}


@pytest.mark.xdist_group("moves")  # the profile of a sweep compiles the same kernels
@pytest.mark.filterwarnings("ignore::lsbvar.LsbvarWarning")
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_prints_a_table_at_toy_size(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setattr(sys, "argv", [name, "--toy"])
    try:
        importlib.import_module(name).main()
    except SystemExit as stop:
        assert not stop.code
    assert re.search(r"^\|-.*\|\n\| \S", capfd.readouterr().out, re.MULTILINE)
