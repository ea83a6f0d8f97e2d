"""`lsbvar fit -m`, its folders, and `load_sweep`."""

import json
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import xarray as xr

import lsbvar
from lsbvar.workflow import fitting as api
from lsbvar.workflow.multirun import JOBS_FILE, Job, job_name, write_jobs


def posterior(folder):
    return lsbvar.load(folder).tree["posterior"].to_dataset()


def test_jobs_run_together_and_a_failure_stops_no_other(cli, small, monkeypatch):
    everyone_is_in = threading.Barrier(4, timeout=60)
    fit = api.fit

    def fit_once_all_have_begun(*args, **kwargs):
        everyone_is_in.wait()
        return fit(*args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(api, "fit", fit_once_all_have_begun)
        status, out, err = cli("fit", "-m", *small, "model=lsb,dp", "components=4,0", "out=m")
    assert status == 2
    assert out.count("FAILED") == 2
    heading, *failed = err.splitlines()[-3:]
    assert heading == "2 of 4 jobs failed:"
    assert all("components=0" in line and "not 0" in line for line in failed)
    assert err.count(lsbvar.load("m/components=4,model=dp").panel.describe()) == 1

    assert cli("fit", *small, "model=dp", "out=alone").status == 0
    xr.testing.assert_equal(posterior("m/components=4,model=dp"), posterior("alone"))

    with pytest.warns(lsbvar.LsbvarWarning, match="components=0,model=lsb"):
        sweep = lsbvar.load_sweep("m")
    assert sweep["waic_elpd"].sizes == {"components": 2, "model": 2}
    summary, cell = lsbvar.load("alone").summary(), sweep.sel(model="dp", components=4)
    assert cell["waic_elpd"] == summary["waic"]["elpd"]
    assert [size for size in cell["cluster_sizes"].values if size] == summary["cluster_sizes"]
    assert sweep["max_rhat"].sel(components=0).isnull().all()
    assert "not 0" in sweep["error"].sel(model="dp", components=0).item()

    status, out, err = cli("compare", "m")
    assert (status, "components=4,model=lsb" in out, "left out" in err) == (0, True, True)
    assert len(json.loads(cli("summary", "m", "--json").out)) == 2


def test_a_second_multirun_adds_or_replaces_but_only_when_asked(cli, small):
    def sweep(*words):
        return cli("fit", "-m", *small, "model=parametric", "out=m", *words)

    assert sweep("data.membership=[no],null").status == 0
    assert "already holds a run" in sweep("data.membership=[z2],null").err
    assert "same keys" in sweep("seed=1,2").err
    assert "holds a multirun" in cli("fit", *small, "out=m").err
    assert sweep("data.membership=choice([z2])").status == 0
    assert list(lsbvar.load_sweep("m")["data.membership"].values) == ["[no]", "null", "[z2]"]
    assert sweep("data.membership=choice([z2])", "seed=9", "overwrite=true").status == 0
    assert lsbvar.load(lsbvar.load_sweep("m")["run"].item()).tree.attrs["seed"] == 9


def test_sigterm_on_ray_prints_a_command_that_finishes_every_job(cli, small, environment):
    words = ["fit", "-m", *small, "seed=1,2,3"]
    command = [sys.executable, "-m", "lsbvar", *words, "runner=ray", "runner.jobs=2", "out=my runs"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        # Two runs are begun before their actors have so much as imported lsbvar.
        while process.poll() is None and len(list(Path().glob("*/*/config.yaml"))) < 2:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        err = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in err
    assert not Path("my runs/seed=3").exists()

    assert cli(*shlex.split(err.splitlines()[-1])[1:], "report=false").status == 0
    assert lsbvar.load_sweep("my runs")["complete"].values.tolist() == [True] * 3
    assert cli("fit", *small, "seed=2", "out=alone").status == 0
    xr.testing.assert_equal(posterior("my runs/seed=2"), posterior("alone"))


@pytest.mark.parametrize(
    "values",
    [
        ["../../up", "..", "a/b", "a\\b", "a b", "a:b", "con."],
        ["Height", "height"],
        ["é" * 200 + "a", "é" * 200 + "b"],
        [1, "1", ["a", "b"], "a+b", None, "null"],
    ],
)
def test_folder_names_are_safe_and_distinct(tmp_path, values):
    taken = set()
    for value in values:
        name = job_name({"data.path": value}, taken)
        assert not set(name) & set('/\\:*?"<>| ') and not name.endswith(".")
        (tmp_path / name).mkdir()
        taken.add(name.lower())
    assert len(taken) == len(list(tmp_path.iterdir())) == len(values)


def test_a_damaged_list_of_jobs_is_refused(tmp_path):
    with pytest.raises(lsbvar.InputError, match="not the out= folder of a multirun"):
        lsbvar.load_sweep(tmp_path)
    write_jobs(tmp_path, [Job("../elsewhere", {"seed": 1}, {})])
    with pytest.raises(lsbvar.InputError, match="not a folder inside it"):
        lsbvar.load_sweep(tmp_path)
    (tmp_path / JOBS_FILE).write_text('{"lsbvar_sweep": 2}')
    with pytest.raises(lsbvar.InputError, match="newer"):
        lsbvar.load_sweep(tmp_path)


def test_a_multirun_keeps_each_old_run_until_its_own_has_draws(cli, small, monkeypatch):
    words = ["fit", "-m", *small, "model=dp,parametric", "out=m"]
    assert cli(*words).status == 0

    def fail(*args, **kwargs):
        raise lsbvar.NumericalError("overflow")

    with monkeypatch.context() as patch:
        patch.setattr("lsbvar.sampler.advance", fail)
        assert cli(*words, "seed=9", "overwrite=true").status == 1
    assert lsbvar.load("m/model=dp").tree.attrs["seed"] == 1
    with pytest.warns(lsbvar.LsbvarWarning, match="no results"):
        assert lsbvar.load_sweep("m")["waic_elpd"].isnull().all()
    assert cli("resume", "m", "report=false").status == 0
    assert [
        lsbvar.load(run).tree.attrs["seed"] for run in lsbvar.load_sweep("m")["run"].values
    ] == [9, 9]


def test_a_multirun_over_structures(cli, small):
    assert cli("fit", "-m", *small, "structure=paper,growth,diary", "out=m").status == 0
    sweep = lsbvar.load_sweep("m")
    assert list(sweep["structure"].values) == ["paper", "growth", "diary"]
    for structure, run in zip(sweep["structure"].values, sweep["run"].values, strict=True):
        assert lsbvar.load(run).tree.attrs["structure"] == structure
    assert sweep["n_main_clusters"].notnull().all()


def test_a_multirun_over_a_structures_fields_is_repeated_by_its_config(cli, small):
    fields = ["structure.cluster_by=[level]", "structure.errors=normal", "structure.lags=0,1"]
    words = ["structure=growth", *fields, "structure.subject_effects=false"]
    assert cli("fit", "-m", *small, *words, "out=m").status == 0
    run = Path("m/structure.lags=0")
    chosen = lsbvar.Structure("growth", ["level"], 0, subject_effects=False, errors="normal")
    assert lsbvar.load(run).draws.specification.structure == chosen
    assert cli("fit", "--config", run / "config.yaml", "report=false", "out=again").status == 0
    xr.testing.assert_equal(posterior("again"), posterior(run))
