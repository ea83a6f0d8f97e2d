"""A seed gives the draws that release 3789c04 gave, and the same results from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lsbvar.posterior.diagnostics import mixing
from lsbvar.posterior.diagnostics.diagnosis import diagnose
from tests.released import values
from tests.released.values import label

pytestmark = pytest.mark.filterwarnings("ignore::lsbvar.LsbvarWarning")

# Another processor rounds differently. The full sweep's force is in single precision.
DOUBLE, SINGLE = 1e-7, 2e-3


@pytest.fixture(scope="module")
def released():
    text = Path(values.__file__).with_suffix(".json").read_text(encoding="utf-8")
    return {name: np.array(entries) for name, entries in json.loads(text).items()}


def assert_as_released(found, released, group, tolerance=DOUBLE):
    """Every array of the release is there, and equal. There may be new ones."""
    names = [name for name in released if name.startswith(f"{group}/")]
    assert names
    for name in names:
        ours, theirs = found[name.removeprefix(f"{group}/")], released[name]
        assert ours.shape == theirs.shape, name
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=name)


@pytest.mark.parametrize("case", values.CHAINS, ids=" ".join)
def test_draws(case, released):
    found = values.last_draws(released["table"], *case)
    tolerance = SINGLE if "full" in case else DOUBLE
    assert_as_released(found, released, label("draws", *case), tolerance)


def diagnosed_with_tie(fit, side, monkeypatch):
    """R-hat ranks distances from the median, where the two middle draws tie but for rounding.

    Here the lower one is the nearer (-1), they tie (0), or it is the farther (1).
    """

    def rank_normalise(ascending, order, table, halves, scores, rhat, between):
        for i, (draws, places) in enumerate(zip(ascending, order, strict=True)):
            plain, between[i] = mixing._score_rhat(draws, places, table, halves, scores[i])
            low, high = draws[len(draws) // 2 - 1], draws[len(draws) // 2]
            distance = np.where(draws <= low, low - draws + side * 1e-300, draws - high)
            by, spare = np.argsort(distance), np.empty(len(draws))
            folded = mixing._score_rhat(distance[by], places[by], table, halves, spare)[0]
            rhat[i] = np.fmax(plain, folded)

    with monkeypatch.context() as patch:
        patch.setattr(mixing, "_rank_normalise", rank_normalise)
        return diagnose(fit.tree).table.set_index("quantity")["rhat"]


@pytest.mark.parametrize("case", values.RESULTS, ids=" ".join)
def test_forecasts_clusters_scores_and_diagnostics(case, released, monkeypatch):
    group = label("results", *case)
    fit = values.fit_for_results(released["table"], *case)
    found = values.results(released["table"], fit)
    rhats = pd.concat([diagnosed_with_tie(fit, side, monkeypatch) for side in (-1, 0, 1)], axis=1)
    worst = found["diagnosis/max_rhat"]
    assert worst == np.nanmax([found[f"diagnostics/{name}"][0] for name in rhats.index])

    # Ours and the release's must each be one of the three. Then the release's stands in for ours.
    for quantity, possible in rhats.iterrows():
        name = f"diagnostics/{quantity}"
        ours, theirs = found[name], released[f"{group}/{name}"]
        for rhat in (ours[0], theirs[0]):
            assert np.isclose(rhat, possible, rtol=DOUBLE, atol=0, equal_nan=True).any(), name
        found[name] = np.r_[theirs[0], ours[1:]]
    found["diagnosis/max_rhat"] = np.nanmax([found[f"diagnostics/{q}"][0] for q in rhats.index])
    assert_as_released(found, released, group)


@pytest.mark.parametrize("scenario", values.SCENARIOS)
def test_simulated_tables(scenario, released):
    assert_as_released(values.simulated(scenario), released, label("simulate", scenario))


def test_the_prior_on_the_number_of_clusters(released):
    assert_as_released(values.elicited(), released, "elicit")
