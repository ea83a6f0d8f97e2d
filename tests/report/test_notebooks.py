"""Run the notebooks in analysis/, at sizes far too small for their results to mean anything."""

import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
SHORT = {"chains": 2, "warmup": 20, "draws": 30, "thin": 1}
SAMPLING = SHORT | {"components": 5, "progress": False}
SMALL = {
    "1_cohort": {"subjects": 45, "sampling": SAMPLING | {"report": False}},
    "2_xarray_and_arviz": {"sampling": SAMPLING},
    "3_sweep_and_study": {
        "overrides": [
            "components=5",
            "report=false",
            *(f"sampler.{k}={v}" for k, v in SHORT.items()),
        ],
        "study_size": SHORT | {"replicates": 1, "scenarios": [1], "subjects": 30, "components": 5},
    },
}
FIGURES = {"1_cohort": 6, "2_xarray_and_arviz": 0, "3_sweep_and_study": 2}


@pytest.mark.parametrize("path", sorted((ROOT / "analysis").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), (
        "Clear outputs before committing"
    )
    (sizes,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    for name, value in SMALL[path.stem].items():
        assert f"{name} = " in sizes.source
        sizes.source += f"\n{name} = {value!r}"

    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == FIGURES[path.stem]
    assert list(tmp_path.glob("runs/**/fit.zarr"))
