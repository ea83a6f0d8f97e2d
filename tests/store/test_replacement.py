"""Overwriting never leaves a folder without a whole run."""

import dataclasses
import os
import shutil
import signal
import threading

import numpy as np
import pandas as pd
import pytest
import yaml

import lsbvar
from lsbvar import sampler
from lsbvar.execution import Interrupted, driver, pipeline
from lsbvar.store import folder
from lsbvar.workflow.causes import likely_cause
from tests.execution.runs import FIXED, assert_same_run, panel

QUIET = {"progress": False, "report": False}
# It ends at the old run's last sweep, so their checkpoints have the same name.
NEW = FIXED | {"seed": 4}


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return lsbvar.fit(panel(), **FIXED, out=tmp_path_factory.mktemp("old"))


@pytest.fixture(scope="module")
def new():
    return lsbvar.fit(panel(), **NEW).tree


@pytest.fixture
def run(old, tmp_path):
    return shutil.copytree(old.path, tmp_path / "run")


def contents(run):
    return {p.relative_to(run): p.is_file() and p.read_bytes() for p in run.rglob("*")}


def test_a_death_at_any_step_of_the_move_leaves_one_run_whole(run, old, new, monkeypatch):
    before, copies, lock = contents(run), [], threading.RLock()
    monkeypatch.setattr(driver, "COMMIT_SECONDS", 1e9)

    def copying(change):
        def changed(path, *args, **kwargs):
            with lock:
                ours = str(path).startswith(str(run)) and os.path.exists(path)
                if ours and os.path.basename(os.path.dirname(path)) in ("run", folder.REPLACEMENT):
                    copies.append(run.with_name(str(len(copies))))
                    shutil.copytree(run, copies[-1], copy_function=os.link)
                return change(path, *args, **kwargs)

        return changed

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying(getattr(os, name)))
        lsbvar.fit(panel(), **NEW, out=run, overwrite=True)
    assert contents(run).keys() == before.keys()

    seeds = []
    for copy in copies:
        seeds.append(lsbvar.load(copy).tree.attrs["seed"])
        if seeds[-1] == FIXED["seed"]:
            assert contents(copy).items() >= before.items()
        else:
            assert_same_run(lsbvar.resume(copy, **QUIET).tree, new)
            assert yaml.safe_load((copy / "config.yaml").read_text())["seed"] == NEW["seed"]
            assert {p.name for p in copy.iterdir()} == {p.name for p in run.iterdir()}
            assert (copy / "clusters.csv").read_bytes() == (run / "clusters.csv").read_bytes()
    assert seeds == sorted(seeds) and seeds.count(3) >= 4 and seeds.count(4) >= 6


def stop_in_warm_up(monkeypatch):
    real = sampler.advance

    def advance(problem, state, *args, **options):
        if state["sweep"] == 5:
            os.kill(os.getpid(), signal.SIGINT)
        return real(problem, state, *args, **options)

    monkeypatch.setattr(sampler, "advance", advance)
    monkeypatch.setattr(pipeline, "BLOCK_SECONDS", 0)
    monkeypatch.setattr("lsbvar.execution.signals.ECHO_SECONDS", 1e9)


def test_a_replacement_stopped_in_warm_up_keeps_both_runs(run, old, new, monkeypatch):
    with monkeypatch.context() as patch:
        stop_in_warm_up(patch)
        patch.setattr(pipeline, "ROUNDS_AHEAD", 1)
        with pytest.raises(Interrupted, match="old run stays") as caught:
            lsbvar.fit(panel(), **NEW, out=run, overwrite=True)
    assert str(caught.value).endswith(str(run / folder.REPLACEMENT))
    with pytest.warns(lsbvar.LsbvarWarning, match="To carry on the new one"):
        assert_same_run(lsbvar.resume(run, **QUIET).tree, old.tree)
    resumed = lsbvar.resume(caught.value.fit, **QUIET)
    assert resumed.path == run and not (run / folder.REPLACEMENT).exists()
    assert_same_run(resumed.tree, new)


def test_a_new_fit_that_fails_names_its_columns_and_costs_nothing(run, monkeypatch):
    def advance(*args, **options):
        raise lsbvar.NumericalError("a precision matrix is not positive definite")

    monkeypatch.setattr(sampler, "advance", advance)
    rng = np.random.default_rng(1)
    kg = (60 + 10 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 5))).round(1).ravel()
    table = pd.DataFrame({"id": np.repeat(range(40), 5), "t": np.tile(range(5), 40), "kg": kg})
    table = table.assign(cm=rng.normal(170, 9, 200), lb=(kg * 2.20462).round(3))
    options = {"id": "id", "time": "t", "responses": ["kg", "cm"]}
    sound = lsbvar.read_panel(table, **options)
    values = np.concatenate([sound.y, table["lb"].to_numpy().reshape(40, 5, 1)], axis=2)
    before = contents(run)
    with pytest.raises(lsbvar.NumericalError, match=r"one at a time.*The old run in .* is kept"):
        lsbvar.fit(sound, **NEW, out=run, overwrite=True)
    assert contents(run) == before

    twins = dataclasses.replace(sound, y=values, responses=("kg", "cm", "lb"))
    assert "'kg' and 'lb' determine each other" in likely_cause(twins, "auto")
    assert "prior=auto" not in likely_cause(twins, "auto")
    assert "prior=auto" in likely_cause(twins, "paper")
    values[7, 2, 1] = 1e9
    assert "'cm' is 1e+09 for subject 7" in likely_cause(twins, "auto")


def test_a_run_in_memory_says_why_it_cannot_resume():
    with pytest.raises(lsbvar.InputError, match="in memory only"):
        lsbvar.resume(lsbvar.fit(panel(), **FIXED))
    with pytest.raises(lsbvar.InputError, match="folder's path"):
        lsbvar.load(5)
