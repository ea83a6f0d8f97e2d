"""A seed gives the draws that release 3789c04 gave, and the same results from them."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import values
from tests.released.values import label

pytestmark = pytest.mark.filterwarnings("ignore::lsbvar.LsbvarWarning")

# Another processor rounds differently. The full sweep's force is in single precision.
DOUBLE, SINGLE = 1e-7, 2e-3
# R-hat ranks distances from the median, where the two middle draws tie but for rounding: the last
# bit moves it by a rank. store/test_format1.py holds it exactly, on draws whose bits are fixed.
ONE_RANK = 1e-2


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
        if "/diagnostics/" in name:  # R-hat, then ESS
            np.testing.assert_allclose(ours[0], theirs[0], rtol=ONE_RANK, err_msg=name)
            np.testing.assert_allclose(ours[1], theirs[1], rtol=tolerance, err_msg=name)
        elif name.endswith("/max_rhat"):
            np.testing.assert_allclose(ours, theirs, rtol=ONE_RANK, err_msg=name)
        elif theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=name)


@pytest.mark.parametrize("case", values.CHAINS, ids=" ".join)
def test_draws(case, released):
    found = values.last_draws(released["table"], *case)
    tolerance = SINGLE if "full" in case else DOUBLE
    assert_as_released(found, released, label("draws", *case), tolerance)


@pytest.mark.parametrize("case", values.RESULTS, ids=" ".join)
def test_forecasts_clusters_scores_and_diagnostics(case, released):
    found = values.results(released["table"], *case)
    assert_as_released(found, released, label("results", *case))


@pytest.mark.parametrize("scenario", values.SCENARIOS)
def test_simulated_tables(scenario, released):
    assert_as_released(values.simulated(scenario), released, label("simulate", scenario))


def test_the_prior_on_the_number_of_clusters(released):
    assert_as_released(values.elicited(), released, "elicit")
