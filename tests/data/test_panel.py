import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lsbvar.data import Panel, example, read_panel
from lsbvar.data.first_visit import first_visit_prior
from lsbvar.data.limits import LIMITS
from lsbvar.errors import InputError, LsbvarWarning
from tests.data.cohorts import OPTIONS, assert_twins, cohort, edit, read, said, save

NAN = np.nan
RAGGED = """id,t,a,b,group
10,3,5,6,x
10,1,1,,x
2,2,,8,y
2,3,9,10,y
2,4,,,y
7,1,1,1,x
8,1,1,1,
8,2,2,2,
9,2,3,4,y
9,4,7,2,y
"""


def ragged(tmp_path, **options):
    names = {"id": "id", "time": "t", "responses": ["a", "b"], "baseline": ["group"]}
    return read(save(tmp_path, RAGGED), **names, **options)


def test_gaps_late_entry_and_drop_out_land_where_they_belong(tmp_path):
    panel = ragged(tmp_path)
    assert panel.subjects.tolist() == [2, 9, 10]
    assert panel.times.tolist() == [1, 2, 3, 4]
    expected = [
        [[NAN, NAN], [NAN, 8], [9, 10], [NAN, NAN]],
        [[NAN, NAN], [3, 4], [NAN, NAN], [7, 2]],
        [[1, NAN], [NAN, NAN], [5, 6], [NAN, NAN]],
    ]
    np.testing.assert_array_equal(panel.y, expected)
    assert (panel.start.tolist(), panel.stop.tolist()) == ([1, 1, 0], [3, 4, 3])
    assert panel.z.tolist() == panel.w.tolist() == [[1, 1], [1, 1], [1, 0]]
    assert panel.baseline == ("Intercept", "group[y]")
    assert panel.dropped.to_numpy().tolist() == [
        [7, "fewer than two observed visits"],
        [8, "missing group"],
    ]
    assert ragged(tmp_path, first_visit="zero").start.tolist() == [0, 0, 0]


def test_the_description_has_counts_coding_and_drops(tmp_path):
    text = ragged(tmp_path).describe()
    for words in (
        "3 subjects at 4 scheduled visits: 6 observed visits",
        "a (37.5% missing)",
        "group: categorical; reference x (1), against y (2)",
        "missing group: 1 (id 8)",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("trend", "expected"),
    [("linear", [1, 2, 3, 4]), ("sqrt", np.sqrt([1, 2, 3, 4])), ("log", np.log([1, 2, 3, 4]))],
)
def test_the_trend_is_of_the_scheduled_visit_number(tmp_path, trend, expected):
    np.testing.assert_array_equal(ragged(tmp_path, trend=trend).x[..., 0], [expected] * 3)


def test_a_clean_table_raises_no_warning_and_is_left_unchanged():
    table = cohort()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        panel = read_panel(table, **OPTIONS)
    assert panel.notes == ()
    pd.testing.assert_frame_equal(table, cohort())


def test_warnings_point_at_the_callers_line():
    with pytest.warns(LsbvarWarning, match="unevenly spaced") as caught:
        read_panel(cohort(), **OPTIONS, visits=[0, 1, 3])
    assert caught[0].filename == __file__


def test_gapminder():
    path, options = example("gapminder")
    panel = read_panel(path, **options)
    assert panel.y.shape == (142, 12, 2)
    assert (panel.subjects[0], panel.notes) == ("Afghanistan", ())
    np.testing.assert_allclose(panel.y[0, 0], [28.801, np.log(779.4453145)])
    derived = read_panel(path, **options | {"responses": ["lifeExp", "log(gdpPercap)"]})
    np.testing.assert_allclose(derived.y, panel.y, rtol=1e-15)


@pytest.mark.parametrize("plain", [True, False])
def test_a_round_trip_through_zarr_loses_nothing(tmp_path, plain):
    table = cohort().assign(dose=lambda t: t.age * t.mage)
    table.loc[[3, 5, 6, 7], ["height", "weight"]] = NAN
    options = {"baseline": None, "trend": None}
    if not plain:
        table = table.assign(
            child=table.child.map("é{:03}".format), age="wave " + table.age.map(str)
        )
        options = {"baseline": "sex * log(mage)", "varying": ["dose"], "membership": ["mage"]}
    panel = read(table, **options)
    observed, constant = panel.to_datasets()
    tree = xr.DataTree.from_dict({"observed_data": observed, "constant_data": constant})
    tree.to_zarr(tmp_path / "z", consolidated=False)
    back = Panel.from_tree(xr.open_datatree(tmp_path / "z", engine="zarr", consolidated=False))

    assert_twins(back, panel)
    assert len(panel.dropped) == 1
    assert back.coding == panel.coding == json.loads(json.dumps(panel.coding, allow_nan=False))
    assert (back.describe(), back.fingerprint()) == (panel.describe(), panel.fingerprint())
    pd.testing.assert_frame_equal(back.covariates, panel.covariates)
    for name in ("subjects", "times", "planned", "origin"):
        np.testing.assert_array_equal(getattr(back, name), getattr(panel, name), strict=True)
    with pytest.raises(InputError, match="damaged"):
        Panel.from_tree(xr.DataTree.from_dict({"observed_data": observed}))


def test_the_fingerprint_follows_ids_and_responses_only():
    clean = read(cohort()).fingerprint()
    assert read(cohort(), baseline=None).fingerprint() == clean
    assert read(edit(cohort(), 5, "height", 60.05)).fingerprint() != clean
    assert read(cohort().assign(child=lambda t: t.child + 1)).fingerprint() != clean


def test_the_first_visit_prior_is_the_moments_of_complete_visits():
    panel = read(cohort())
    np.testing.assert_allclose(panel.first_mean, panel.y.mean(axis=0))
    np.testing.assert_allclose(panel.first_cov[2], np.cov(panel.y[:, 2].T))


@pytest.mark.parametrize("seed", range(10))
def test_the_first_visit_prior_is_proper_and_follows_the_units_however_sparse(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(8, 5, 3))
    y[rng.random(y.shape) < 0.5] = NAN
    y[:, 1], y[:, 2, 0], y[:, 3, 1] = NAN, 0.1, y[:, 3, 2]
    mean, cov = first_visit_prior(y)
    assert np.isfinite(mean).all() and (np.linalg.eigvalsh(cov) > 0).all()
    for units in np.array([[1e6, 1e-3, 2.54], [1e120, 1e100, 1e-120]]):
        other_mean, other_cov = first_visit_prior(y * units)
        np.testing.assert_allclose(other_mean / units, mean, atol=1e-10)
        np.testing.assert_allclose(other_cov / np.outer(units, units), cov, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": "chld"}, "Did you mean 'child'"),
        ({"time": "aeg"}, "Did you mean 'age'"),
        ({"responses": ["hieght"]}, "Did you mean 'height'"),
        ({"baseline": "sex + mgae"}, "Did you mean 'mage'"),
        ({"trend": "sqr"}, "Did you mean 'sqrt'"),
        ({"first_visit": "conditon"}, "Did you mean 'condition'"),
        ({"categorical": ["mag"]}, "Did you mean 'mage'"),
        ({"missing": {"hight": [0]}}, "Did you mean 'height'"),
        ({"reference": {"sex": "mal"}}, "Did you mean 'male'"),
        ({"responses": ["sex"]}, "'sex' has 'female' in row 0 .* not a number"),
        ({"responses": []}, "at least one response"),
        ({"responses": ["height", "height"]}, "named twice"),
        ({"responses": ["height", "Height"]}, "named twice"),
        ({"time": None}, "data.time"),
        ({"visits": [0, 1], "step": 1}, "not both"),
        ({"visits": [0, 1, 1]}, "twice"),
        ({"visits": [0, 1, "...", 3]}, "every time"),
        ({"visits": [50, 60]}, "No subject is left.* runs from 0 to 3"),
        ({"step": -1}, "positive number"),
        ({"step": 100}, "fewer than two visits"),
        ({"standardize": "no"}, "true or false"),
        ({"varying": ["height"]}, "both a response"),
        ({"varying": ["mage"]}, "twice"),
        ({"baseline": ["child"]}, "can't be a covariate"),
        ({"step": 1e-4}, "limit is 5,000"),
        ({"responses": [f"y{j}" for j in range(31)]}, r"limit is 30.*responses=\[y\]"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read(cohort(), **options)


def test_a_label_for_each_subject_is_refused_as_a_covariate():
    table = cohort(30).assign(name=lambda t: "n" + t.child.map(str))
    with pytest.raises(InputError, match="'name' has 30 levels"):
        read(table, baseline=["name"])


@pytest.mark.parametrize(
    ("what", "size"), [("subjects", 12), ("design columns", 3), ("values", 96)]
)
def test_limits_admit_their_own_size_and_no_more(monkeypatch, what, size):
    monkeypatch.setitem(LIMITS, what, size)
    assert not said(read(cohort()), "Warning")
    monkeypatch.setitem(LIMITS, what, size - 1)
    with pytest.raises(InputError, match=f"{size} {what}, and the limit is {size - 1}"):
        read(cohort())
