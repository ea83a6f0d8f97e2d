import dataclasses
import os
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

import lsbvar
from lsbvar import InputError, sampler
from lsbvar.execution import pipeline, pool, run_tasks
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.posterior.diagnostics import diagnosis as diagnostics
from lsbvar.sampler.problem import build_problem
from tests.execution import runs
from tests.execution.runs import FIXED, SMALL, STAGED, assert_part_of, assert_same_run, panel


def by_hand(sweeps, warmup, thin):
    """Each chain in a single call, with no driver and no store."""
    chosen = specify(panel(), "lsb", 4)
    problem = build_problem(panel(), chosen, resolve_prior(panel(), chosen, "auto", 3), "full")
    blocks = [
        sampler.advance(problem, sampler.start(problem, 3, j), sweeps, warmup=warmup, thin=thin)[1]
        for j in range(2)
    ]
    return problem, {name: np.stack([block[name] for block in blocks]) for name in blocks[0]}


def assert_imputed(tree, problem, draws):
    cells = tuple(problem.missing.T)
    mean, sd = (tree["imputed"][name].values for name in ("mean", "sd"))
    np.testing.assert_allclose(mean[cells], draws.mean(axis=(0, 1)), rtol=1e-10)
    np.testing.assert_allclose(sd[cells], draws.std(axis=(0, 1), ddof=1), rtol=1e-9)
    assert np.isfinite(mean).sum() == np.isfinite(sd).sum() == len(problem.missing) > 0


def test_the_store_holds_all_that_the_sampler_drew(unbroken):
    problem, drawn = by_hand(80, 20, 2)
    assert unbroken.attrs["sweeps"] == 80
    assert_imputed(unbroken, problem, drawn.pop("imputed"))
    stored = unbroken["log_likelihood"]["y"]
    np.testing.assert_allclose(stored, drawn.pop("log_likelihood"), rtol=1e-7)
    assert drawn.pop("B").size == 0
    stored = {**unbroken["posterior"].data_vars, **unbroken["sample_stats"].data_vars}
    assert set(stored) == set(drawn)
    for name, values in drawn.items():
        np.testing.assert_array_equal(stored[name], values)


def test_a_thinned_run_holds_the_right_sweeps_and_their_imputations(staged, every_sweep):
    assert [staged.attrs[name] for name in ("warmup", "thin", "sweeps")] == [80, 16, 250]
    assert_part_of(staged, every_sweep)
    problem, drawn = by_hand(250, 20, 1)
    assert_imputed(staged, problem, drawn["imputed"][:, np.arange(96, 251, 16) - 21])


@pytest.mark.filterwarnings("ignore:The chains had NOT converged")
@pytest.mark.parametrize("knob", ["BLOCK_SECONDS", "BLOCK_BYTES"])
def test_block_sizes_and_worker_counts_change_no_bit(staged, monkeypatch, tmp_path, knob):
    runs.short_stages(monkeypatch)
    monkeypatch.setattr(pipeline, knob, 0)
    monkeypatch.setattr(pool, "usable_cpus", lambda: 1)
    assert_same_run(lsbvar.fit(panel(), **STAGED, out=tmp_path).tree, staged)


def test_a_chain_does_not_depend_on_the_others(unbroken):
    three = lsbvar.fit(panel(), **FIXED | {"chains": 3}).tree["posterior"]["Sigma"]
    np.testing.assert_array_equal(three[:2], unbroken["posterior"]["Sigma"])
    assert not np.array_equal(three[0], three[2])


def test_a_run_stops_at_the_first_check_that_passes(monkeypatch, every_sweep):
    runs.short_stages(monkeypatch)
    real, seen = diagnostics.diagnose, []

    def diagnose(tree, quick):
        seen.append((tree.attrs["sweeps"], tree["posterior"].sizes["draw"]))
        return dataclasses.replace(real(tree, quick=quick), converged=len(seen) == 4)

    monkeypatch.setattr(diagnostics, "diagnose", diagnose)
    tree = lsbvar.fit(panel(), **STAGED).tree
    assert seen == [(28, 8), (32, 12), (40, 20), (48, 12)]
    assert tree.attrs["sweeps"] == 48 and tree.attrs["complete"]
    assert_part_of(tree, every_sweep)


def test_with_defaults_an_easy_posterior_runs_until_it_has_converged():
    simulation = lsbvar.simulate("single", subjects=30)
    easy = lsbvar.read_panel(simulation.table, **simulation.options)
    fit = lsbvar.fit(easy, "parametric", chains=2, progress=False)
    assert fit.summary()["converged"]
    assert fit.tree["posterior"].sizes["draw"] >= 1000
    assert fit.tree.attrs["sweeps"] < 10_000


@pytest.mark.parametrize(
    ("model", "components", "extra"),
    [
        ("lsb", 1, {"alpha_scale"}),
        ("dp", 200, {"nu"}),
        ("parametric", 4, set()),
        ("linear_ddp", 3, {"nu", "Omega"}),
    ],
)
def test_every_model_is_stored_and_extended_exactly(tmp_path, model, components, extra):
    options = SMALL | {"components": components, "warmup": 3}
    whole = lsbvar.fit(panel(), model, **options, draws=6).tree
    lsbvar.fit(panel(), model, **options, draws=2, out=tmp_path)
    lsbvar.resume(tmp_path, draws=6, progress=False, report=False)
    assert_same_run(runs.plain_open(tmp_path), whole)
    shared = {"Phi", "Gamma", "Sigma", "phi_mean", "allocation", "n_clusters"}
    assert set(whole["posterior"].data_vars) == shared | extra
    # This cohort has no time-varying covariate, so there is no B. Forecasts do without it.
    assert np.isfinite(lsbvar.load(tmp_path).predict(None, horizon=1)).all()
    assert whole["posterior"]["allocation"].dtype == (np.int16 if components > 127 else np.int8)


def test_the_folder_has_what_repeats_the_run(tmp_path):
    prior = lsbvar.Prior(alpha_var=np.float64(2), phi_mean=np.eye(3), base="paper")
    fit = lsbvar.fit(panel(), **FIXED, prior=prior, out=tmp_path)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    again = lsbvar.fit(
        panel(),
        **{key: config[key] for key in ("model", "components", "seed")},
        **config["sampler"],
        prior=lsbvar.Prior(**config["prior"]),
        runner=config["runner"]["name"],
    )
    assert_same_run(again.tree, fit.tree)
    assert fit.tree.attrs["prior"] == "custom"
    assert len(pd.read_csv(tmp_path / "clusters.csv")) == 12


def test_a_failed_report_costs_only_the_report(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr("lsbvar.report.write_report", lambda fit, path: 1 / 0, raising=False)
    with pytest.warns(lsbvar.LsbvarWarning, match="report could not be written: ZeroDivision"):
        lsbvar.fit(panel(), **FIXED | {"report": True}, out=tmp_path)
    assert_same_run(lsbvar.load(tmp_path).tree, unbroken)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "lbs"}, "Did you mean 'lsb'"),
        ({"sweep": "gibs"}, "Did you mean 'gibbs'"),
        ({"runner": "locl"}, "Did you mean 'local'"),
        ({"prior": "papr"}, "Did you mean 'paper'"),
        ({"prior": {"alpha_var": 1}}, "lsbvar.Prior"),
        ({"address": "auto"}, "use it with runner=ray"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"chains": True}, "chains must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"thin": float("nan")}, "thin must be a whole number"),
        ({"warmup": -1}, "warmup must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
        ({"overwrite": "false"}, "True or False"),
        ({"draws": 10**12, "chains": 1000}, "of memory"),
    ],
)
def test_a_bad_option_is_named_and_starts_no_run(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        lsbvar.fit(panel(), **FIXED | options, out=tmp_path / "run")
    assert not (tmp_path / "run" / "fit.zarr").exists()


def test_what_the_machine_has_no_room_for_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="free"):
        lsbvar.fit(panel(), **FIXED, out=tmp_path)
    monkeypatch.setattr("lsbvar.memory.usable_memory", lambda: 10**7)
    with pytest.raises(InputError, match=r"2 chains of 100,000 draws .* go to disk"):
        lsbvar.fit(panel(), **FIXED | {"draws": 10**5})
    monkeypatch.setattr("lsbvar.memory.usable_memory", lambda: panel().y.nbytes)
    with pytest.raises(InputError, match="Fitting 12 subjects at"):
        lsbvar.fit(panel(), **FIXED)


def test_a_forecast_that_the_machine_has_no_room_for_is_refused_at_once(unbroken, monkeypatch):
    monkeypatch.setattr("lsbvar.memory.usable_memory", lambda: 2 * 10**9)
    fit = lsbvar.Fit(unbroken)
    for forecast in (fit.predict, fit.forecast_table):
        with pytest.raises(InputError, match=r"1,000,000 samples .* GB.* Ask for fewer samples"):
            forecast(horizon=1000, samples=10**6)


def test_a_shells_cap_on_memory_is_seen():
    code = """
import resource, lsbvar.memory
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
print(lsbvar.memory.usable_memory())
"""
    assert 5e8 < int(runs.python(code).communicate()[0]) < 1e9


def test_a_numerical_failure_names_its_chain_and_keeps_the_draws(
    tmp_path, monkeypatch, every_sweep
):
    real, calls = sampler.advance, []
    doomed = every_sweep["posterior"]["Sigma"].values[1, 30]

    def advance(*args, **options):
        state, block = real(*args, **options)
        if (block["Sigma"] == doomed).all(axis=(1, 2)).any():
            calls.append(1)
            block["Gamma"][-1] = np.nan
        return state, block

    monkeypatch.setattr(sampler, "advance", advance)
    monkeypatch.setattr(pipeline, "BLOCK_SECONDS", 0)
    with pytest.raises(lsbvar.NumericalError, match=r"Chain 1 failed .* Gamma .* likely cause"):
        lsbvar.fit(panel(), **SMALL, warmup=20, draws=100, out=tmp_path)
    assert len(calls) == 1
    tree = lsbvar.load(tmp_path).tree
    assert tree.attrs["sweeps"] == 50
    assert_part_of(tree, every_sweep)


def test_progress_goes_to_standard_error_or_nowhere(capfd, monkeypatch):
    runs.short_stages(monkeypatch)
    monkeypatch.setattr("lsbvar.execution.progress.LINE_SECONDS", 0)
    lsbvar.fit(panel(), **FIXED)
    assert capfd.readouterr() == ("", "")
    with pytest.warns(lsbvar.LsbvarWarning):
        lsbvar.fit(panel(), **STAGED | {"progress": None, "max_sweeps": 60})
    out, err = capfd.readouterr()
    assert not out
    assert err.startswith(panel().describe())
    assert "The draws will take about" in err and "R-hat" in err and "ESS" in err


def test_concurrent_fits_share_a_terminal_and_the_threads(tmp_path, capfd, monkeypatch, unbroken):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    folders = [tmp_path / "[red]a", tmp_path / "[" / "b]"]
    options = FIXED | {"progress": True}
    threads = [
        threading.Thread(target=lsbvar.fit, args=[panel()], kwargs=options | {"out": folder})
        for folder in folders
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert "chain 1" in capfd.readouterr().err
    for folder in folders:
        assert_same_run(lsbvar.load(folder).tree, unbroken)


def test_tasks_can_fit_and_can_fail_alone(unbroken):
    def task(n):
        return lsbvar.fit(panel(), **FIXED).tree if n else 1 / n

    count = min(os.cpu_count(), 3) + 1
    results = dict(run_tasks(task, range(count), "local"))
    assert isinstance(results.pop(0), ZeroDivisionError)
    assert len(results) == count - 1
    for tree in results.values():
        assert_same_run(tree, unbroken)
