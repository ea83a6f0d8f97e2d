"""The promise that old runs open. See format1.md."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lsbvar
from tests.execution.runs import assert_same_run, plain_open


def test_a_run_of_format_1_opens_whole_and_summarises(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    fit = lsbvar.load(tmp_path)
    assert_same_run(fit.tree.load(), plain_open(tmp_path))
    assert fit.tree.attrs["lsbvar_format"] == 1

    # The figures that the run gave when it was written.
    np.testing.assert_allclose(
        fit.tree["posterior"]["Sigma"].mean(["chain", "draw"]),
        [[1.79229918, 0.031642819], [0.031642819, 0.025219660]],
        rtol=1e-6,
    )
    gap = fit.tree["imputed"]["mean"].sel(subject="Albania", visit=1962, response="lifeExp")
    assert float(gap) == pytest.approx(62.837252)
    summary = fit.summary()
    assert (summary["n_subjects"], summary["sweeps"], summary["converged"]) == (16, 240, False)
    assert summary["waic"]["elpd"] == pytest.approx(-266.02163)
    assert summary["max_rhat"] == pytest.approx(1.2942087)
    assert summary["cluster_sizes"] == [12, 2, 1, 1]

    assert fit.panel.covariates.loc["Albania", "continent"] == "Europe"
    assert np.isfinite(fit.predict(None, horizon=2)).all()


@pytest.mark.filterwarnings("ignore:This run began under")
def test_a_run_of_format_1_can_be_extended(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    before = lsbvar.load(tmp_path).tree["posterior"].to_dataset().load()
    after = lsbvar.resume(tmp_path, draws=80, report=False, progress=False).tree["posterior"]
    assert after.to_dataset().isel(draw=slice(40)).equals(before)
    variance = after["Sigma"][:, 40:, 0, 0]
    assert variance.sizes["draw"] == 40
    assert float(variance.mean()) == pytest.approx(1.79, rel=0.15)
