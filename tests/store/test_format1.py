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
        [[1.74127329, 0.031772769], [0.031772769, 0.024865709]],
        rtol=1e-6,
    )
    gap = fit.tree["imputed"]["mean"].sel(subject="Albania", visit=1962, response="lifeExp")
    assert float(gap) == pytest.approx(62.861133)
    summary = fit.summary()
    assert (summary["n_subjects"], summary["sweeps"], summary["converged"]) == (16, 240, False)
    assert summary["waic"]["elpd"] == pytest.approx(-264.99952)
    assert summary["max_rhat"] == pytest.approx(1.2647452)
    assert summary["cluster_sizes"] == [5, 5, 3, 2, 1]

    assert fit.panel.covariates.loc["Albania", "continent"] == "Europe"
    assert np.isfinite(fit.predict(None, horizon=2)).all()
