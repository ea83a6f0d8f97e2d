"""A tiny cohort, short runs of it, and what it means for two runs to be the same."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import lsbvar
from lsbvar.execution import schedule

SMALL = {"components": 4, "chains": 2, "seed": 3, "progress": False, "report": False}
FIXED = {**SMALL, "warmup": 20, "draws": 30, "thin": 2}
# With `short_stages` no check can pass, so this is thinned four times on its way to the limit.
STAGED = {**SMALL, "warmup": 20, "max_sweeps": 250}
KINDS = ("growth", "exact", "diary")
ROOT = Path(lsbvar.__file__).parents[1]


@functools.cache
def panel():
    simulation = lsbvar.simulate(1, subjects=12, seed=5, missing=0.15)
    return lsbvar.read_panel(simulation.table, **simulation.options)


@functools.cache
def structured(kind):
    """That cohort, gaps and all, for one of `KINDS`: the panel, and the structure that takes it."""
    simulation = lsbvar.simulate(1, subjects=12, seed=5, missing=0.15)
    table, options = simulation.table, simulation.options | {"responses": ["y1", "y2"]}
    if kind == "exact":
        table["visit"] = table["visit"] + np.random.default_rng(0).uniform(0, 0.9, len(table))
        options["schedule"] = "exact"
    elif kind == "diary":
        table["day"], table["beep"] = divmod(table["visit"], 4)
        options["time"] = ["day", "beep"]
    return lsbvar.read_panel(table, **options), "diary" if kind == "diary" else "growth"


def fit_of(kind, **options):
    data, structure = structured(kind)
    return lsbvar.fit(data, **{"structure": structure, **options})


def short_stages(monkeypatch):
    monkeypatch.setattr(schedule, "CHECKS", (8, 12, 20))
    monkeypatch.setattr(schedule, "DROPPED", 4)


def plain_open(folder, **options):
    return xr.open_datatree(Path(folder) / "fit.zarr", engine="zarr", **options)


def assert_same_run(found, expected):
    """Every stored value and label has the same bits, and the runs stopped at the same sweep."""
    assert set(found.children) == set(expected.children)
    for group in expected.children:
        xr.testing.assert_equal(found[group].to_dataset(), expected[group].to_dataset())
    for name in ("warmup", "thin", "sweeps", "complete"):
        assert found.attrs[name] == expected.attrs[name], name


def assert_part_of(found, every_sweep):
    """`found` holds exactly the sweeps that its attributes claim: no padding, and no gap.

    `every_sweep` is the same run, kept whole after the same tuning.
    """
    warmup, thin, sweeps = (found.attrs[name] for name in ("warmup", "thin", "sweeps"))
    kept = np.arange(warmup + thin, sweeps + 1, thin) - every_sweep.attrs["warmup"] - 1
    for group in ("posterior", "log_likelihood"):
        np.testing.assert_array_equal(found[group]["draw"], np.arange(len(kept)))
        for name, variable in every_sweep[group].data_vars.items():
            np.testing.assert_array_equal(found[group][name], variable[:, kept], err_msg=name)


def python(code, *args, prefix=(), env=None, **options):
    """Start `code` in a new interpreter that can import the tests."""
    return subprocess.Popen(
        [*prefix, sys.executable, "-c", code, *map(str, args)],
        env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
