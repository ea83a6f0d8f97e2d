"""`export` and `outcome`, and the misfits that the commands print."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsbvar


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run with one value in the wrong unit."""
    truth = lsbvar.simulate(1, 40, seed=3)
    truth.table.loc[(truth.table["id"] == 7) & (truth.table["visit"] == 10), "y1"] *= 1000
    with pytest.warns(lsbvar.LsbvarWarning, match="subject 7"):
        panel = lsbvar.read_panel(truth.table, **truth.options)
    folder = tmp_path_factory.mktemp("run")
    options = {"components": 4, "chains": 1, "warmup": 100, "draws": 30, "progress": False}
    lsbvar.fit(panel, **options, out=folder, report=False)
    return folder


def test_misfits_reach_the_summary_and_the_forecasts(cli, run):
    misfits = json.loads(cli("summary", run, "--json").out)["misfits"]
    assert "subject 7" in misfits[0]
    summary, forecast = cli("summary", run), cli("predict", run)
    assert all(text in summary.out and text in forecast.err for text in misfits)
    assert forecast.out.startswith("id,") and "MISFIT" not in forecast.out


def test_clusters_csv_has_the_main_clusters(run):
    table, fit = pd.read_csv(run / "clusters.csv"), lsbvar.load(run)
    assert table["cluster"].tolist() == fit.partition().tolist()
    assert table["main_cluster"].tolist() == fit.partition("main").tolist()
    np.testing.assert_allclose(table.filter(regex="^probability_").sum(axis=1), 1)


def test_predict_can_number_its_clusters_as_the_report_does(cli, run):
    assert cli("predict", run, "clusters=chances.csv", "loss=main").status == 0
    expected = lsbvar.load(run).cluster_probabilities("main")
    np.testing.assert_allclose(pd.read_csv("chances.csv", index_col="id"), expected)


def test_export_replaces_its_own_files_and_no_others(cli, run):
    Path("paper").mkdir()
    Path("paper/checks.csv").write_text("mine")
    refused = cli("export", run, "out=paper")
    assert refused.status == 2 and "overwrite=true" in refused.err
    assert Path("paper/checks.csv").read_text() == "mine"

    Path("paper/checks.csv").rename("paper/notes.csv")
    assert cli("export", run, "out=paper").status == 0
    expected = lsbvar.load(run).characteristics()
    np.testing.assert_allclose(pd.read_csv("paper/characteristics.csv")["sd"], expected["sd"])
    figures = list(Path("paper").glob("*.pdf"))
    assert figures and all(path.read_bytes().startswith(b"%PDF") for path in figures)

    again = cli("export", run, "out=paper", "clusters=5")
    assert again.status == 0 and "descriptive" in again.err
    assert pd.read_csv("paper/classification.csv")["reading"].tolist() == ["descriptive"] * 5
    assert {*Path("paper").iterdir()} == {*map(Path, again.out.split()), Path("paper/notes.csv")}
    assert "number of groups" in cli("export", run, "clusters=a.csv").err


def test_outcome_prints_and_writes_what_python_gives(cli, run):
    fit = lsbvar.load(run)
    later = pd.DataFrame(
        {"id": fit.panel.subjects, "=bmi": np.random.default_rng(0).normal(size=40)}
    )
    later.to_csv("later.csv", index=False)
    ending = cli("outcome", run, "data.path=later.csv", "outcome='=bmi'", "adjust=z1", "out=o.csv")
    assert ending.status == 0 and "Mean =bmi by cluster, adjusted for z1" in ending.out
    np.testing.assert_allclose(pd.read_csv("o.csv"), fit.outcome(later, "=bmi", ["z1"]))
    assert "outcome=COLUMN" in cli("outcome", run, "data.path=later.csv").err
    clash = cli("outcome", run, "data.path=later.csv", "outcome='=bmi'", "out=later.csv")
    assert clash.status == 2 and "exists already" in clash.err
