"""The promise that old runs of growth and diary open. See format2.md."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lsbvar
from tests.execution.runs import assert_same_run, plain_open

# What each run gave when it was written: the mean |beta|, WAIC, and the median and 80% band of the
# first subject's next value.
FIGURES = {
    "growth": (0.24785885, -155.92088, (44.097, 45.11, 45.988)),
    "exact": (0.83603804, -192.25267, (43.506, 44.891, 46.119)),
    "diary": (0.16697238, -610.64792, (60.659, 61.519, 62.421)),
}


@pytest.fixture(params=FIGURES)
def run(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format2.zip"), tmp_path)
    return tmp_path / request.param


def test_a_run_of_format_2_opens_whole_summarises_and_forecasts(run):
    beta, elpd, band = FIGURES[run.name]
    fit = lsbvar.load(run)
    assert_same_run(fit.tree.load(), plain_open(run))
    assert fit.tree.attrs["lsbvar_format"] == 2
    assert float(abs(fit.tree["posterior"]["beta"]).mean()) == pytest.approx(beta)
    summary = fit.summary()
    assert (summary["sweeps"], summary["converged"]) == (220, False)
    assert summary["waic"]["elpd"] == pytest.approx(elpd)

    ahead = fit.predict(horizon=1, samples=2000).isel(subject=0, step=0, response=0)
    found = np.quantile(ahead, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(found, band, rtol=0, atol=0.1 * np.ptp(band))


@pytest.mark.filterwarnings("ignore:This run began under")
def test_a_run_of_format_2_can_be_extended(run):
    before = lsbvar.load(run).tree["posterior"].to_dataset().load()
    after = lsbvar.resume(run, draws=40, report=False, progress=False).tree["posterior"]
    assert after.to_dataset().isel(draw=slice(20)).equals(before)
    noise = np.log(after["sigma"]).mean(["chain", "noise_class"])
    assert noise.sizes["draw"] == 40
    np.testing.assert_allclose(noise[20:].mean("draw"), noise[:20].mean("draw"), atol=0.4)
