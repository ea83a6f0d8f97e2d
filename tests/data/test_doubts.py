"""Values that can be read, but that would mislead a fit."""

import numpy as np
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import cohort, read, said

TABLE = cohort(subjects=40)
RNG = np.random.default_rng(0)


def test_a_response_of_two_values_or_of_words():
    ill = TABLE.weight % 0.1 > 0.05
    assert said(read(TABLE.assign(weight=1 + ill)), "Warning", "only two values, 1 and 2")
    with pytest.raises(InputError, match="only text: 'no', 'yes'") as error:
        read(TABLE.assign(weight=np.where(ill, "yes", "no")))
    assert "data.missing" not in str(error.value)


@pytest.mark.parametrize("factor", [1000, 10, 0.001])
@pytest.mark.parametrize("role", ["baseline", "varying"])
def test_a_wild_covariate_is_named(role, factor):
    table = TABLE.assign(mage=TABLE.mage * np.where(TABLE.child == 7, factor, 1))
    panel = read(table, **{"baseline": None, role: "mage"})
    assert said(panel, "Warning", "mage is", "subject 7", "Check the unit")


def test_skewed_and_rare_covariates_are_not_wild():
    income, rare = RNG.lognormal(10, 1, 41)[TABLE.child], 1.0 * (TABLE.child == 3)
    table = TABLE.assign(income=income, rare=rare, dose=RNG.exponential(size=len(TABLE)))
    assert not said(read(table, baseline="income + rare", varying="dose + age"), "Check the unit")


def test_the_rare_end_of_a_rating_scale_is_not_wild():
    rating = np.where(TABLE.index == 9, 7, 1 + (TABLE.index % 13 == 0))
    assert not said(read(TABLE.assign(weight=rating)), "Check the unit")


def test_nearly_collinear_responses_are_named():
    table = TABLE.assign(lb=(TABLE.weight * 2.20462).round(3), total=TABLE.height + TABLE.weight)
    both = ["height", "weight"]
    assert said(read(table, responses=[*both, "lb"]), "lb is nearly a linear function of weight,")
    assert said(read(table, responses=[*both, "total"]), "total is nearly", "height, weight")
    levels = TABLE.assign(
        height=TABLE.height + 1e4 * TABLE.child, weight=TABLE.weight + 1e4 * TABLE.child
    )
    assert not said(read(table), "nearly") and not said(read(levels), "nearly")


def test_a_sum_of_responses_says_that_it_is_one():
    panel = read(TABLE, responses="height + weight")
    assert panel.y.shape[2] == 1 and said(panel, "their sum", "data.responses=[height,weight]")
    assert not said(read(TABLE, responses="I(height + weight)"), "their sum")


def test_an_ordered_categorical_keeps_its_order():
    order = ["low", "medium", "high"]
    table = TABLE.assign(dose=pd.Categorical.from_codes(TABLE.child % 3, order, ordered=True))
    assert read(table, baseline="dose").baseline == ("Intercept", "dose[medium]", "dose[high]")


def test_the_limit_on_levels_is_stated_as_it_is_applied():
    table = cohort(subjects=30).assign(site=lambda t: "s" + (t.child % 28).astype(str))
    with pytest.raises(InputError, match=r"28 levels .* 30 subjects.* nine for every ten"):
        read(table, baseline="site")


def test_a_handful_of_subjects_is_warned_of():
    assert said(read(cohort(subjects=3)), "Warning", "too small")
