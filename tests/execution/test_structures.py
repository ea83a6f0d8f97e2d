"""Growth, exact times and diaries through `fit`: every choice, the store, and what is refused."""

import os
import signal

import numpy as np
import pytest
import yaml

import lsbvar
from lsbvar import InputError, Structure
from lsbvar.execution import Interrupted
from tests.execution import runs
from tests.execution.runs import FIXED, KINDS, SMALL, STAGED, assert_same_run, fit_of
from tests.execution.test_resume import QUIET, act_at

BRIEF = {**SMALL, "warmup": 4, "draws": 6}


@pytest.mark.filterwarnings("ignore:The chains had NOT converged")
@pytest.mark.parametrize("kind", KINDS)
def test_stopped_in_warm_up_and_thinned_it_resumes_bit_for_bit(tmp_path, monkeypatch, kind):
    runs.short_stages(monkeypatch)
    unbroken = fit_of(kind, **STAGED | {"max_sweeps": 70}).tree
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        act_at(patch, 9, lambda: os.kill(os.getpid(), signal.SIGINT))
        fit_of(kind, **STAGED | {"max_sweeps": 36}, out=tmp_path)
    assert 0 < lsbvar.load(tmp_path).tree.attrs["sweeps"] < 20
    lsbvar.resume(tmp_path, **QUIET)
    lsbvar.resume(tmp_path, max_sweeps=70, **QUIET)
    stored = runs.plain_open(tmp_path)
    assert_same_run(stored, unbroken)
    assert (stored.attrs["thinnings"], stored.attrs["lsbvar_format"]) == (2, 2)


@pytest.mark.parametrize(
    ("model", "sweep", "sticks"),
    [("dp", "gibbs", {"nu"}), ("parametric", "full", set()), ("lsb", "reference", {"alpha"})],
)
def test_every_model_and_sweep_is_extended_exactly(tmp_path, model, sweep, sticks):
    options = BRIEF | {"model": model, "sweep": sweep}
    whole = fit_of("growth", **options).tree
    fit_of("growth", **options | {"draws": 2}, out=tmp_path)
    assert_same_run(lsbvar.resume(tmp_path, draws=6, **QUIET).tree, whole)
    assert {"nu", "alpha"} & set(whole["posterior"].data_vars) == sticks


def terms(fit, role):
    """What y1 is regressed on."""
    labels = fit.tree["posterior"][f"{role}_term"].values
    return [label.removeprefix("y1 on ") for label in labels if label.startswith("y1 on ")]


def forecasts_are_finite(fit):
    return np.isfinite(fit.predict(horizon=2, samples=5)).all()


@pytest.mark.parametrize(
    ("trait", "expected"),
    [
        ("level", ["first visit", "later visits"]),
        ("shape", ["time", "time²"]),
        ("dynamics", ["previous y1", "previous y2"]),
    ],
)
def test_clusters_differ_in_what_was_asked_for(trait, expected):
    fit = fit_of("growth", **BRIEF, structure=Structure(cluster_by=[trait]))
    assert terms(fit, "cluster") == expected
    assert forecasts_are_finite(fit)


@pytest.mark.parametrize(
    ("kind", "lags"), [("growth", 0), ("growth", 1), ("exact", 3), ("diary", 3)]
)
def test_lags(kind, lags):
    fit = fit_of(kind, **BRIEF, structure=Structure(runs.structured(kind)[1], lags=lags))
    names = ["previous y2", "lag 2 − lag 1 of y2", "lag 3 − lag 2 of y2"]
    assert [name for name in names if name in terms(fit, "shared")] == names[:lags]
    assert forecasts_are_finite(fit)


@pytest.mark.parametrize("kind", ["growth", "diary"])
@pytest.mark.parametrize(
    ("choice", "kept"),
    [({"subject_effects": False}, "value_df"), ({"errors": "normal"}, "subject_df")],
)
def test_a_part_that_is_left_out_is_not_drawn_and_the_config_says_so(tmp_path, kind, choice, kept):
    structure = Structure(kind, **choice)
    fit = fit_of(kind, **BRIEF, structure=structure, out=tmp_path)
    drawn = set(fit.tree["posterior"].data_vars)
    assert {"value_df", "subject_df"} & drawn == {kept}
    assert ("D" in drawn) == (kind == "growth" and structure.subject_effects)
    assert forecasts_are_finite(fit)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    assert Structure(**config["structure"]) == structure


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"base": "growht"}, "'growth'"),
        ({"base": "paper", "lags": 2}, "structure.lags can't be changed"),
        ({"base": "diary", "cluster_by": ["level"]}, "dynamics alone.*structure=growth"),
        ({"base": "diary", "lags": 0}, "no dynamics for clusters to differ in"),
        ({"lags": 0, "cluster_by": ["dynamics"]}, "take dynamics out of structure.cluster_by"),
        ({"lags": 4}, "structure.lags.*3"),
        ({"lags": True}, "structure.lags"),
        ({"cluster_by": []}, "model=parametric"),
        ({"cluster_by": ["levle"]}, "'level'"),
        ({"subject_effects": "no"}, "True or False"),
        ({"errors": "cauchy"}, "structure.errors"),
    ],
)
def test_a_senseless_structure_is_explained(fields, message):
    with pytest.raises(InputError, match=message):
        Structure(**fields)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("growth", {"model": "linear_ddp"}, "model=lsb, dp or parametric"),
        ("growth", {"prior": "paper"}, "prior=paper belongs to the paper's structure"),
        ("diary", {"prior": lsbvar.Prior(phi_mean=0.5)}, "prior.phi_mean belongs"),
        ("growth", {"structure": {"lags": 1}}, "lsbvar.Structure"),
        ("exact", {"structure": "paper"}, "exact times. Give structure=growth"),
        ("diary", {"structure": "paper"}, "Give structure=diary"),
    ],
)
def test_a_senseless_combination_is_explained_and_starts_no_run(tmp_path, kind, options, message):
    with pytest.raises(InputError, match=message):
        fit_of(kind, **FIXED, **options, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
