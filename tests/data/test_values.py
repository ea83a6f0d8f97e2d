"""Ids, levels, codes, duplicates, and values that deserve an error or a warning."""

import numpy as np
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, edit, read, said, save


def with_ids(ids):
    return cohort(len(ids)).assign(child=np.repeat(ids, 4))


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["7", "007", "10"], ["007", "7", "10"]),
        (["S10", "S2", "None"], ["None", "S2", "S10"]),
        (["1.10", "1.1", "1.0"], ["1.0", "1.1", "1.10"]),
        (["NO", "NA", "DE"], ["DE", "NA", "NO"]),
        (["9007199254740993", "9007199254740992"], [9007199254740992, 9007199254740993]),
    ],
)
def test_ids_stay_as_typed(tmp_path, ids, expected):
    panel = read(save(tmp_path, with_ids(ids)))
    assert panel.subjects.tolist() == expected
    assert not said(panel, "as an id")


def test_doubtful_ids_are_kept_with_a_warning():
    assert said(read(with_ids(["S1", "S2", "NA"])), "Warning", "kept as an id")
    assert read(with_ids(["S1", "null"])).subjects.tolist() == ["null", "S1"]
    assert said(read(with_ids(["s1", "S1", "S2"])), "Warning", "differ only in case")


def test_levels_are_one_whatever_their_case_and_spacing():
    table = edit(edit(cohort(), 0, "sex", " Female "), 5, "sex", "MALE")
    panel = read(table)
    assert_twins(panel, read(cohort()))
    assert panel.baseline[1] == "sex[male]" and said(panel, "'MALE', 'male' are one level")


def with_levels(levels):
    table = cohort()
    return table.assign(sex=np.array(levels)[table.child % len(levels)])


def test_none_is_a_level(tmp_path):
    panel = read(save(tmp_path, with_levels(["None", "Some", "NA"])))
    assert list(panel.covariates.sex.cat.categories) == ["None", "Some"]
    assert len(panel.dropped) == 4 and said(panel, "'NA' read as missing")


def test_na_among_two_letter_codes_needs_a_decision(tmp_path):
    path = save(tmp_path, with_levels(["EU", "NA", "AS"]))
    with pytest.raises(InputError, match=r"not_missing=\[NA\].*missing=\[NA\]"):
        read(path)
    assert read(path, not_missing=["NA"]).baseline[1:3] == ("sex[EU]", "sex[NA]")
    assert len(read(path, missing=["NA"]).dropped) == 4


@pytest.mark.parametrize("levels", [[1, 2, 10], [1.0, 2.0, 10.0], ["1.0", "2", "10"]])
def test_codes_become_categories(levels):
    panel = read(with_levels(levels), categorical=["sex"])
    assert panel.baseline[1:3] == ("sex[2]", "sex[10]")
    assert_twins(panel, read(with_levels(["a", "b", "c"])))
    assert "data.categorical" in read(with_levels(levels)).describe()


@pytest.mark.parametrize("written", [-999, "-999", "-999.0"])
def test_missing_codes(written):
    table, clean = edit(cohort(), 5, "height", written), edit(cohort(), 5, "height", None)
    assert_twins(read(table, missing=[-999]), read(clean))
    assert_twins(read(table, missing=["-999"]), read(clean))
    assert_twins(read(table, missing={"height": [-999], "mage": [0]}), read(clean))
    assert said(read(table), "Warning", "height", "data.missing=[-999]")


def test_a_code_takes_no_id_and_no_likely_time():
    assert_twins(read(cohort(), missing=[1, 2]), read(cohort()))


def test_a_code_is_suspected_only_apart_from_the_rest():
    assert said(read(edit(cohort(), slice(0, 3), "mage", 99)), "mage", "data.missing=[99]")
    assert not said(read(edit(cohort(), 3, "height", 77)), "Warning")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("height", "60 cm", "'height' has '60 cm' in row 7 .* not a number"),
        ("height", "<50", "'<50' in row 7"),
        ("height", "1_000", "'1_000' in row 7"),
        ("height", "None", "'None' in row 7 .*data.missing"),
        ("height", "-Inf", "'height' has '-Inf' in row 7 .* infinite"),
        ("height", "1e999", "'1e999' in row 7 .* infinite"),
        ("height", "1e200", "too large for row 7"),
        ("mage", "thirty", "'mage' has 'thirty' in row 7 .*data.categorical"),
        ("age", "1O", "'age' has '1O' in row 7"),
    ],
)
def test_a_bad_value_is_named_with_its_column_and_row(tmp_path, column, value, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, edit(cohort(), 5, column, value)))


def test_infinite_constant_and_empty_responses():
    with pytest.raises(InputError, match=r"'weight' has 'inf' in row 5 .* infinite"):
        read(edit(cohort(), 5, "weight", np.inf).astype({"weight": float}))
    with pytest.raises(InputError, match=r"'weight' is constant: it is 3\.5 in row 0"):
        read(cohort().assign(weight=3.5))
    with pytest.raises(InputError, match="'weight' is empty"):
        read(cohort().assign(weight=np.nan))


@pytest.mark.parametrize("factor", [1000, 10, 0.001, 0, -10])
@pytest.mark.parametrize("row", [4, 7])
def test_a_value_in_another_unit_is_warned_of(row, factor):
    table = cohort()
    table.loc[row, "weight"] *= factor
    assert said(read(table), "Warning", "weight", f"subject 2 in row {row} ", "cluster of its own")


@pytest.mark.parametrize("rows", ["child == 2", "age == 0"])
def test_a_whole_subject_or_visit_in_another_unit_is_warned_of(rows):
    table = cohort()
    table.loc[table.eval(rows), "weight"] *= 1000
    assert said(read(table), "Warning", "weight", "cluster of its own")


def test_ordinary_spread_is_not_warned_of():
    rng, table = np.random.default_rng(0), cohort(500, 8)
    level = rng.lognormal(0, 1, 500)[table.child - 1]
    table["weight"] = level * 1.5**table.age * rng.lognormal(0, 0.2, len(table))
    assert not said(read(table), "Warning")


@pytest.mark.parametrize("seed", range(5))
def test_values_that_decay_towards_zero_are_not_warned_of(seed):
    table = cohort(300, 10)
    noise = np.random.default_rng(seed).normal(0, 0.5, len(table))
    assert not said(read(table.assign(weight=abs(9 * 0.8**table.age + noise))), "Warning")


def test_duplicates_are_merged_and_counted():
    table = cohort()
    panel = read(pd.concat([table, table.iloc[[3, 9]]]))
    assert_twins(panel, read(table))
    assert said(panel, "Merged 2 duplicate rows")
    halves = pd.concat([table.assign(height=np.nan), table.assign(weight=np.nan)])
    assert_twins(read(halves), read(table))


def test_two_values_for_one_visit_name_both_rows(tmp_path):
    table = pd.concat([cohort(), cohort().iloc[[5]].assign(weight=1.25)])
    with pytest.raises(InputError, match=r"Subject 2 .* weight .* row 7 .* 1\.25 in row 50"):
        read(save(tmp_path, table))


def test_baseline_covariates_on_the_first_row_only():
    table = cohort()
    sparse = table.assign(
        sex=table.sex.where(table.age == 0), mage=table.mage.where(table.age == 0)
    )
    assert_twins(read(sparse[::-1]), read(table))
    assert_twins(read(sparse, visits=[1, 2, 3]), read(table, visits=[1, 2, 3]))


def test_baseline_covariates_in_a_second_file(tmp_path):
    table = cohort()
    mothers = table[["child", "sex", "mage"]].drop_duplicates()[::-1]
    path = save(tmp_path, mothers.to_csv(sep=";", index=False), "mothers.csv")
    assert_twins(read(table.drop(columns=["sex", "mage"]), baseline_path=path), read(table))
    assert_twins(read(table.drop(columns="mage"), baseline_path=path), read(table))
    some = read(table.drop(columns="mage"), baseline_path=mothers.query("child != 3"))
    assert some.dropped.to_numpy().tolist() == [[3, "missing mage"]]
    with pytest.raises(InputError, match=r"'sex' changes within subject .*mothers\.csv"):
        read(table.assign(sex="male"), baseline_path=path)
    with pytest.raises(InputError, match="007 is not 7"):
        read(table.assign(child=table.child.map("{:03}".format)), baseline_path=path)


def test_a_changing_baseline_covariate_is_an_error_unless_the_first_is_asked_for():
    table = edit(cohort(), 7, "mage", 55)[::-1]
    with pytest.raises(InputError, match=r"'mage' changes within subject 2: 55 in row 7.*=first"):
        read(table)
    panel = read(table, baseline_changes="first")
    assert_twins(panel, read(cohort()))
    assert said(panel, "mage changes within 1 subject")


def test_a_varying_covariate_is_carried_forward_and_counted():
    table = cohort().assign(dose=np.arange(48.0))
    table.loc[[1, 2, 8], "dose"] = np.nan
    table.loc[12:15, "dose"] = np.nan
    panel = read(table.drop(index=6), varying=["dose"], trend=None)
    assert panel.x[:3, :, 0].tolist() == [[0, 0, 0, 3], [4, 5, 5, 7], [9, 9, 10, 11]]
    assert said(panel, "carried forward to 3 visits") and said(panel, "Warning", "no earlier value")
    assert panel.dropped.to_numpy().tolist() == [[4, "missing dose at every visit"]]
