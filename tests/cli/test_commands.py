"""Each command, used as its help says."""

import io
import json
import shlex
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsbvar
from lsbvar.cli import main


@pytest.fixture(scope="module")
def run(tmp_path_factory, small):
    folder = tmp_path_factory.mktemp("runs") / "first"
    assert main(["fit", *small, "prior.alpha_var=2", "sampler.seed=7", f"out='{folder}'"]) == 0
    return folder


def posterior(folder):
    return lsbvar.load(folder).tree["posterior"].to_dataset()


def test_fit_gives_the_draws_of_the_python_call(run, table):
    responses = ["1.10", "${oc.env:HOME}"]
    panel = lsbvar.read_panel(table, id="null", time="1", responses=responses, baseline=["no"])
    sizes = {"chains": 2, "warmup": 20, "draws": 20, "thin": 1, "components": 4}
    fit = lsbvar.fit(panel, prior=lsbvar.Prior(alpha_var=2), seed=7, progress=False, **sizes)
    xr.testing.assert_equal(posterior(run), fit.tree["posterior"].to_dataset())
    assert list(posterior(run)["response"].values) == responses
    assert pd.read_csv(run / "clusters.csv", dtype=str).iloc[6, 0] == "007"


def test_a_config_repeats_its_run_and_nothing_else_is_written(cli, run):
    status, out, err = cli("fit", "--config", run / "config.yaml", "report=false")
    assert status == 0
    assert [str(path) for path in Path().glob("*/*")] == ["runs/table"]
    assert [str(path) for path in Path().iterdir()] == ["runs"]
    xr.testing.assert_equal(posterior("runs/table"), posterior(run))
    assert err.startswith(lsbvar.load(run).panel.describe())
    assert out.startswith("NOT CONVERGED")
    assert "WAIC" in out and str(Path("runs/table").absolute()) in out


def test_a_run_is_replaced_only_when_asked(cli, run, small):
    shutil.copytree(run, "run")
    status, _, err = cli("fit", *small, "model=dp", "out=run")
    assert (status, "already holds a run" in err) == (2, True)
    assert lsbvar.load("run").tree.attrs["model"] == "lsb"
    assert cli("fit", *small, "model=dp", "out=run", "overwrite=true").status == 0
    assert lsbvar.load("run").tree.attrs["model"] == "dp"


def test_resume_extends_a_run(cli, run):
    shutil.copytree(run, "run")
    assert cli("resume", "run", "sampler.draws=30", "report=false").status == 0
    longer = posterior("run")
    assert longer.sizes["draw"] == 30
    xr.testing.assert_equal(longer.isel(draw=slice(20)), posterior(run))


def test_summary(cli, run):
    summary = lsbvar.load(run).summary()
    assert json.loads(cli("summary", run, "--json").out) == summary
    assert ", ".join(map(str, summary["cluster_sizes"])) in cli("summary", run).out


def test_report_and_explore_write_pages(cli, run, data):
    shutil.copytree(run, "run")
    assert cli("report", "run").status == 0
    assert "Methods" in Path("run/report.html").read_text(encoding="utf-8")
    status, out, err = cli("explore", *data, "out=pages/eda.html")
    assert (status, out.strip()) == (0, "pages/eda.html")
    assert err.startswith(lsbvar.load(run).panel.describe())
    assert "before fitting" in Path("pages/eda.html").read_text(encoding="utf-8")


def test_predict_fitted_and_new_subjects(cli, run, table):
    fit = lsbvar.load(run)
    status, out, err = cli("predict", run, "horizon=2")
    assert (status, "NOT converged" in err) == (0, True)
    medians = pd.read_csv(io.StringIO(out))["median"]
    assert np.allclose(medians, fit.predict(None, horizon=2).median("sample").values.ravel())

    pd.read_csv(table, dtype=str).head(2).assign(null="0042").to_csv("new.csv", index=False)
    words = ["predict", run, "data.path=new.csv", "horizon=3", "derived.twice='2 * `1.10`'"]
    assert cli(*words, "out=forecast.csv", "clusters=clusters.csv").status == 0
    forecast = pd.read_csv("forecast.csv", dtype={"id": str, "response": str})
    assert set(forecast["id"]) == {"0042"}
    by_response = forecast.pivot(index="step", columns="response", values="median")
    assert np.allclose(by_response["twice"], 2 * by_response["1.10"])
    clusters = pd.read_csv("clusters.csv", index_col=0)
    assert np.allclose(clusters, fit.classify("new.csv"))


def test_only_a_commands_own_output_is_replaced(cli, run, table):
    shutil.copy(table, "precious.csv")
    for words in (["predict", run], ["simulate", "subjects=5"]):
        assert cli(*words, "out=precious.csv").status == 2
        assert Path("precious.csv").read_bytes() == table.read_bytes()
        assert [cli(*words, f"out={words[0]}.csv").status for _ in range(2)] == [0, 0]
    assert cli("simulate", "subjects=5", "out=precious.csv", "overwrite=true").status == 0
    assert Path("precious.csv").read_bytes() == Path("simulate.csv").read_bytes()


def test_compare_ranks_runs_and_cross_validates(cli, run, small):
    assert cli("fit", *small, "model=parametric", "out=other/first").status == 0
    status, out, _ = cli("compare", "other/first", run, "kfold=2", "runner=local", "out=rank.csv")
    assert (status, "cross-validation" in out) == (0, True)
    ranking = pd.read_csv("rank.csv")
    assert list(ranking["model"]) == ["lsb", "parametric"]
    assert ranking["name"].is_unique
    assert "named twice" in cli("compare", run, run).err


@pytest.mark.parametrize("scenario", ["cohort", "2"])
def test_simulate_prints_a_command_that_fits_its_table(cli, scenario):
    status, out, _ = cli("simulate", f"scenario={scenario}", "subjects=40", "out='my (1).csv'")
    assert status == 0
    expected = lsbvar.simulate(scenario, subjects=40)
    command = shlex.split(out.splitlines()[-1])[1:]
    tiny = ["sampler.warmup=1", "sampler.draws=4", "sampler.chains=1", "components=2"]
    assert cli(*command, *tiny, "runner=local", "report=false", "out=run").status == 0
    panel = lsbvar.read_panel(expected.table, **expected.options)
    assert lsbvar.load("run").panel.baseline == panel.baseline
    np.testing.assert_allclose(lsbvar.load("run").panel.y, panel.y)


def test_an_interrupted_study_says_how_to_carry_on(cli, monkeypatch):
    def terminated(*args, **kwargs):
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("lsbvar.study.run_study", terminated)
    status, _, err = cli("study", "out=my study", "overwrite=true", "runner=local")
    assert status == 130
    assert err.endswith("    lsbvar study 'out=my study' runner=local\n")


def test_study(cli):
    sizes = ["study.replicates=1", "study.subjects=30", "study.warmup=10", "study.draws=10"]
    status, out, _ = cli("study", "study=quick", *sizes, "runner=local", "out=study")
    assert (status, "oracle" in out) == (0, True)
    assert Path("study/study.zarr").is_dir()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fitt"], "Did you mean 'fit'?"),
        (["fit"], "data.path=FILE"),
        (["fit", "data=gapminder", "runner=local", "data.time=yaer"], "Did you mean 'year'?"),
        (["fit", "data=gapminder", "runner=local", "data.path=absent.csv"], "absent.csv"),
        (["fit", "data=gapminder", "runner=local", "sampler.sweep=gibs"], "'gibbs'"),
        (["fit", "data=gapminder", "runner=local", "runner.address=auto"], "runner=ray"),
        (["fit", "-m", "data=gapminder", "runner=local", "seed=1,2", "data.id=x"], "'x'"),
        (["fit", "-m", "data=gapminder", "runner=local,ray"], "one value"),
        (["fit", "--config", "absent.yaml"], "absent.yaml"),
        (["summary"], "needs a run folder"),
        (["summary", "absent"], "no run at absent"),
        (["resume", "absent"], "no run at absent"),
        (["simulate", "scenario=cohrt"], "Did you mean 'cohort'?"),
        (["simulate", "out=table.xlsx"], "table.csv"),
        (["explore", "data=gapminder", "out=eda.csv"], ".html"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(cli, words, message):
    status, out, err = cli(*words)
    assert (status, out) == (2, "")
    assert message in err
    assert not list(Path().iterdir())
