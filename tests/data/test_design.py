"""Formulas and coding, for the fitted subjects and for new ones."""

import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from lsbvar.errors import InputError, LsbvarWarning
from tests.data.cohorts import assert_twins, cohort, edit, read, said, save

TABLE = cohort(24).assign(
    site=lambda t: np.array(["a", "b", "c"])[t.child % 3],
    bw=lambda t: 2 + t.child**0.5,
    dose=lambda t: t.age * t.child % 5,
)
FIRST = TABLE.query("age == 0")


@pytest.mark.parametrize(
    "formula",
    [
        "sex * site + mage",
        "sex:site",
        "site:mage",
        "site / mage",
        "(sex + site + bw)**2",
        "sex * site - site",
        "log(bw) + I(mage**2) + I(bw / (mage + 1)) + sqrt(mage):sex",
    ],
)
def test_formulas_give_formulaics_columns(formula):
    expected = model_matrix(formula, FIRST, context={"sqrt": np.sqrt}).to_numpy(dtype=float)
    z = read(TABLE, baseline=formula, standardize=False).z
    assert sorted(z.T.tolist()) == sorted(expected.T.tolist())


def test_numbers_are_standardised_before_they_are_crossed():
    panel = read(TABLE, baseline="sex * mage", membership=["bw"])
    mage = (FIRST.mage - FIRST.mage.mean()) / FIRST.mage.std()
    male = FIRST.sex == "male"
    assert panel.baseline == ("Intercept", "sex[male]", "mage", "sex[male]:mage")
    np.testing.assert_allclose(panel.z, np.column_stack([np.ones(24), male, mage, male * mage]))
    np.testing.assert_allclose(panel.scaling.loc["bw"], [FIRST.bw.mean(), FIRST.bw.std()])
    assert panel.membership == ("Intercept", "bw")
    assert panel.covariates.mage.tolist() == FIRST.mage.tolist()
    rescaled = read(TABLE.assign(mage=TABLE.mage * 12 + 5), baseline="sex * mage")
    np.testing.assert_allclose(rescaled.z, panel.z, atol=1e-12)


def test_ways_to_write_one_design():
    clean = read(TABLE, baseline=["sex", "mage"])
    for baseline in ("sex + mage", "~ 1 + C(sex) + mage", ["SEX", "I(mage)"]):
        assert_twins(read(TABLE, baseline=baseline), clean)
    assert_twins(read(TABLE, baseline="I(bw^2 + 1)"), read(TABLE, baseline="I(bw**2 + 1)"))
    assert read(TABLE, reference={"sex": "Male"}).baseline[1] == "sex[female]"
    assert read(TABLE, membership=[]).w.shape == read(TABLE, baseline="1").z.shape == (24, 1)


@pytest.mark.parametrize("name", ["mother's âge (y)", "a+b", "m.age", "class", "exit()"])
def test_a_column_name_is_never_a_formula(name):
    table = TABLE.rename(columns={"mage": name})
    assert_twins(read(table, baseline=["sex", name]), read(TABLE))
    assert_twins(read(table, baseline=name), read(TABLE, baseline="mage"))
    crossed = read(table, baseline=f"sex * log(`{name}`) + `{name}`")
    assert_twins(crossed, read(TABLE, baseline="sex * log(mage) + mage"))


@pytest.mark.parametrize(
    "code",
    [
        "open({path!r}, 'w')",
        "I(open({path!r}, 'w').write('x') + mage)",
        "{{mage.to_csv({path!r})}}",
        "log(mage.to_csv({path!r}))",
        "C(sex, open({path!r}, 'w'))",
        "I([open({path!r}, 'w') for _ in mage])",
    ],
)
@pytest.mark.parametrize("role", ["baseline", "responses"])
def test_no_formula_runs_code(tmp_path, code, role):
    with pytest.raises(InputError):
        read(TABLE, **{role: code.format(path=str(tmp_path / "made"))})
    assert not list(tmp_path.iterdir())


def test_a_stored_recipe_can_name_only_listed_operations():
    panel = read(TABLE, baseline="log(mage)")
    coding = copy.deepcopy(panel.coding)
    coding["baseline"]["log(mage)"][0]["expression"][0] = "load"
    with pytest.raises(InputError, match="not allowed"):
        dataclasses.replace(panel, coding=coding).design(FIRST)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("mage + mage^2", r"write I\(mage\*\*2\)"),
        ("sex - 1", "always has an intercept"),
        ("height ~ sex", "only the covariates"),
        ("sex + (mage", "neither a column nor a formula"),
        ("lg(mage)", "Did you mean 'log'"),
        ("log(mage - 100)", "undefined .* subject 1, where mage is"),
        ("log(sex)", "'female' in row 0"),
        ("(sex + site + bw)**99", "too many interactions"),
        ("sex + .", "neither a column nor a formula"),
        ("sex + 2", "neither a column nor a formula"),
    ],
)
def test_a_wrong_formula_is_explained(formula, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, baseline=formula)


def test_constant_and_aliased_covariates_are_kept_with_a_warning():
    table = TABLE.assign(one=0.1, town="Oslo", months=TABLE.mage * 12 + 3)
    panel = read(table, baseline=["one", "town", "mage", "months"], varying=["age"], trend="linear")
    assert panel.baseline == ("Intercept", "one", "mage", "months")
    assert not panel.z[:, 1].any()
    for words in ("one is constant", "town is constant", "months is aliased with mage:"):
        assert said(panel, "Warning", words)
    assert said(panel, "age is aliased with visit:")


@pytest.fixture(scope="module")
def fitted():
    return read(TABLE, baseline="sex * site + log(bw)", membership=["mage"], varying=["dose"])


def test_one_new_subject_is_coded_as_in_training(fitted, tmp_path):
    rows = TABLE.query("child == 8")
    assert_twins(fitted.read_new(save(tmp_path, rows.to_csv(sep=";"))), fitted.subset([7]))
    once = fitted.read_new(rows.query("age == 1").assign(sex="MALE"))
    assert (once.start[0], once.stop[0]) == (1, 2)
    assert once.z.tolist() == fitted.z[[7]].tolist()
    z, w = fitted.design(fitted.covariates.iloc[[7, 2]])
    assert (z.tolist(), w.tolist()) == (fitted.z[[7, 2]].tolist(), fitted.w[[7, 2]].tolist())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": "d"}, "no site of 'd', which subject 8 has"),
        ({"bw": np.nan}, "subject 8: missing bw"),
        ({"dose": np.nan}, "subject 8: missing dose"),
        ({"age": 40}, "subject 8: no response at a visit"),
        ({"mage": "old"}, "'old'"),
        ({"age": "2020-01-15"}, "held numbers"),
    ],
)
def test_no_new_subject_is_dropped(fitted, changes, message):
    with pytest.raises(InputError, match=message):
        fitted.read_new(FIRST.query("child == 8").assign(**changes))


def test_a_new_subject_in_other_units_is_warned_of(fitted):
    with pytest.warns(LsbvarWarning, match="weight is 3500"):
        fitted.read_new(FIRST.head(1).assign(weight=3500))


@pytest.mark.parametrize(
    "labels", [["wave 1", "wave 2", "wave 3", "wave 4"], ["birth", "6m", "1y", "18m"]]
)
def test_new_subjects_labels_fall_on_the_same_visits(labels):
    table = TABLE.assign(age=np.array(labels)[TABLE.age])
    panel = read(table)
    for visit in (0, 2):
        assert panel.read_new(table.iloc[[visit]]).start.tolist() == [visit]
    with pytest.raises(InputError, match=r"labelled like 'cycle 2'|Write them alike"):
        panel.read_new(FIRST.assign(age="cycle 2"))


def test_the_trend_and_the_schedule_go_on_after_each_last_visit():
    x, times = read(TABLE.drop(index=3).assign(age=lambda t: t.age**2)).future(2)
    np.testing.assert_array_equal(x[:2, :, 0], np.sqrt([[4, 5], [5, 6]]))
    assert times[:2].tolist() == [[9, 14], [14, 19]]


def test_future_covariates_come_from_blank_rows_or_from_another_table(fitted):
    ahead = pd.concat([FIRST.assign(age=age, dose=FIRST.child * age) for age in (4, 5)])
    ahead = ahead[["child", "age", "dose"]]
    expected = np.outer(np.arange(1, 25), [4, 5])
    panel = read(pd.concat([ahead, TABLE], ignore_index=True), varying=["dose"])
    assert_twins(panel, read(TABLE, varying=["dose"]))
    np.testing.assert_array_equal(panel.future(2)[0][..., 1], expected)
    np.testing.assert_array_equal(panel.subset([5, 2]).future(2)[0][..., 1], expected[[5, 2]])
    np.testing.assert_array_equal(fitted.future(2, ahead)[0], panel.future(2)[0])
    with pytest.raises(InputError, match=r"dose.* subject 1, at age 6"):
        panel.future(3)
    with pytest.raises(InputError, match="1 subject: first subject 3, at age 4"):
        fitted.future(1, edit(ahead.query("age == 4"), 8, "dose", None))
    with pytest.raises(InputError, match="future values of dose"):
        fitted.read_new(FIRST, horizon=1)


def test_future_dates_are_measured_from_the_fitted_subjects_origin():
    seen = pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE.child + 7 * TABLE.age, unit="D")
    table = TABLE.assign(age=seen)
    panel = read(table[TABLE.age < 3], varying=["dose"])
    x, times = panel.future(1, table.loc[TABLE.age == 3, ["child", "age", "dose"]])
    assert x[:, 0, 1].tolist() == TABLE.dose[TABLE.age == 3].tolist()
    assert (times == 21).all()
