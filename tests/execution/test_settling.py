"""A warm-up that has left the chains on their way is taken up again."""

import numpy as np
import pytest
import xarray as xr

import lsbvar
from lsbvar.execution import driver, schedule
from lsbvar.execution.settling import has_settled
from tests.execution import runs

pytestmark = pytest.mark.filterwarnings("ignore:The chains had NOT converged")
OPTIONS = {**runs.SMALL, "warmup": 10, "max_sweeps": 120}


def first_draws(drift=0.0, apart=0.0, accepted=0.7, step=0.05):
    rng = np.random.default_rng(0)
    loglik = rng.standard_normal((4, 100, 1)) + drift * np.linspace(0, 1, 100)[:, None]
    loglik[0] += apart
    outcomes = np.where(rng.random((4, 100, 1)) < 0.5, rng.random((4, 100, 1)) < accepted, np.nan)
    stats = {
        "acceptance": (("chain", "draw", "move"), outcomes),
        "step_size": (("chain", "draw"), np.full((4, 100), step)),
    }
    return xr.DataTree.from_dict(
        {
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "subject"), loglik)}),
            "sample_stats": xr.Dataset(stats, {"move": ["trajectory"]}),
        }
    )


@pytest.mark.parametrize(
    ("given", "settled"),
    [
        ({}, True),
        ({"drift": 20}, False),
        ({"apart": 5}, False),
        ({"accepted": 1.0}, False),
        ({"accepted": 1.0, "step": 1.0}, True),
        ({"accepted": 0.05}, False),
    ],
)
def test_drift_and_a_wrong_step_show_that_chains_have_not_settled(given, settled):
    assert has_settled(first_draws(**given)) == settled


@pytest.fixture
def settles_at_50(monkeypatch):
    monkeypatch.setattr(schedule, "REVIEWED", 4)
    monkeypatch.setattr(schedule, "REVIEWED_WARMUPS", range(1, 100))
    monkeypatch.setattr(driver, "has_settled", lambda tree: tree.attrs["sweeps"] > 50)


def test_a_longer_warm_up_starts_its_draws_afresh_and_resumes_bit_for_bit(
    settles_at_50, monkeypatch, tmp_path
):
    unbroken = runs.fit_of("growth", **OPTIONS).tree
    assert unbroken.attrs["warmup"] == 2 * (2 * 10 + 4) + 4
    assert unbroken["posterior"].sizes["draw"] == 120 - 52
    assert (unbroken["sample_stats"]["step_size"].diff("draw") == 0).all()

    def interrupt(tree):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "has_settled", interrupt)
        runs.fit_of("growth", **OPTIONS, out=tmp_path)
    runs.assert_same_run(lsbvar.resume(tmp_path, progress=False, report=False).tree, unbroken)


def test_an_old_run_outlasts_draws_that_may_yet_be_dropped(settles_at_50, monkeypatch, tmp_path):
    old = lsbvar.fit(runs.panel(), **runs.FIXED, out=tmp_path).tree.load()
    seen = []

    def look(tree):
        seen.append(runs.plain_open(tmp_path).attrs["sweeps"])
        if len(seen) == 1:
            raise KeyboardInterrupt
        return len(seen) > 2

    monkeypatch.setattr(driver, "has_settled", look)
    with pytest.raises(KeyboardInterrupt):
        lsbvar.fit(runs.panel(), **OPTIONS, out=tmp_path, overwrite=True)
    lsbvar.resume(tmp_path / "lsbvar-replacement", progress=False, report=False)
    assert seen == [old.attrs["sweeps"]] * 3
    assert runs.plain_open(tmp_path).attrs["sweeps"] == 120


def test_a_fit_opened_before_its_draws_were_dropped_reads_no_others(
    settles_at_50, monkeypatch, tmp_path
):
    opened = []

    def look(tree):
        opened.append(lsbvar.load(tmp_path))
        return len(opened) > 2  # by then the chunks have their first names again

    monkeypatch.setattr(driver, "has_settled", look)
    lsbvar.fit(runs.panel(), **OPTIONS, out=tmp_path)
    with pytest.raises(lsbvar.InputError, match="Open it again"):
        opened[0].tree["posterior"]["Sigma"].load()
