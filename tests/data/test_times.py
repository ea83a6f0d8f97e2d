"""Schedules, dates, labels and wide tables."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, edit, read, said, save

TABLE = cohort()


def one_child(ages, **options):
    """The age of the row that stands for each visit."""
    table = pd.DataFrame({"child": 1, "age": ages, "height": ages})
    return read(table, responses=["height"], baseline=None, **options)


def test_the_nearest_row_within_the_tolerance_wins_and_the_rest_are_counted():
    ages = [-0.1, 0.8, 1.1, 1.5, 2.4, 2.9, 3.1, 7]
    panel = one_child(ages, visits=[0, 1, 2, 3])
    np.testing.assert_array_equal(panel.y.ravel(), [-0.1, 1.1, np.nan, 2.9])
    assert said(panel, "Moved 3 rows") and said(panel, "2 rows where a nearer")
    assert said(panel, "3 rows off the schedule")
    assert one_child(ages, visits=[0, 1, 2, 3], tolerance=0.45).y[0, 2, 0] == 2.4


def test_the_default_tolerance_follows_the_gap_on_each_side():
    panel = one_child([0, 0.6, 2.5, 12], visits=[0, 1, 10])
    assert panel.y.ravel().tolist() == [0, 2.5, 12]


def test_a_blank_row_does_not_displace_a_measured_one():
    table = pd.concat([edit(TABLE, 5, "age", 1.1), TABLE.iloc[[5], :4]])
    assert_twins(read(table, step=1), read(TABLE))


def test_another_visit_of_the_study_does_not_stand_in_for_a_missed_one():
    extra = TABLE.query("age == 1").assign(age=0.75, height=57.0)
    missed = TABLE.drop(index=5)
    panel = read(pd.concat([missed, extra]), visits=[0, 1, 2, 3])
    assert_twins(panel, read(missed))
    assert np.isnan(panel.y[1, 1]).all()
    alone = pd.concat([missed, extra]).query("child == 2")
    with pytest.warns(UserWarning, match="went unused"):
        assert np.isnan(panel.read_new(alone).y[0, 1]).all()


def jittered(table, spread):
    rng = np.random.default_rng(0)
    return table.assign(age=(table.age + rng.uniform(-spread, spread, len(table))).round(3))


@pytest.mark.parametrize(("first", "step"), [(0, 1), (1952, 5), (0.5, 1), (-0.3, 0.1)])
@pytest.mark.parametrize("spread", [0, 0.2])
def test_a_step_finds_where_the_visits_start(first, step, spread):
    table = jittered(TABLE, spread).assign(age=lambda t: first + step * t.age)
    panel = read(table, step=step)
    assert_twins(panel, read(TABLE))
    expected = first + step * np.arange(4)
    np.testing.assert_allclose(panel.times, expected, atol=step / 20 if spread else 1e-12)


@pytest.mark.parametrize("ages", [[0, 1, 2, 3], [0, 3, 12, 24]])
def test_unshared_times_are_refused_with_a_schedule_that_works(ages):
    table = jittered(TABLE.assign(age=np.array(ages)[TABLE.age]), 0.15)
    with pytest.raises(InputError, match="don't share their times") as error:
        read(table)
    visits = json.loads(re.search(r"data\.visits=(\[.*\])", str(error.value))[1])
    assert_twins(read(table, visits=visits), read(TABLE))


def test_a_visit_split_over_two_days_is_not_taken_for_two():
    with pytest.raises(InputError, match="don't share their times"):
        read(TABLE.assign(age=365 * TABLE.age + (TABLE.child % 2) * (TABLE.age > 1)))


def test_short_series_with_staggered_entry_do_share_their_times():
    panel = read(TABLE.assign(age=TABLE.age + 2 * TABLE.child))
    assert panel.start.tolist() == list(range(0, 24, 2)) and not said(panel, "Warning")


def test_rare_uneven_empty_and_missing_times_are_warned_of():
    assert said(read(edit(TABLE, 5, "age", 1.5)), "Warning", "Few subjects were seen at age 1.5")
    assert said(read(TABLE.query("age != 1")), "Warning", "one step for each")
    assert said(read(TABLE.query("age != 1"), step=1), "Warning", "Nobody has a response")
    assert said(read(edit(TABLE, 5, "age", None)), "Warning", "no age, first row 5")


def test_rounding_noise_makes_no_new_visit():
    noisy = TABLE.assign(age=np.where(TABLE.child % 2, TABLE.age * 0.1, TABLE.age / 10))
    assert read(noisy).times.tolist() == [0, 0.1, 0.2, 0.3]


BORN = pd.Timestamp("2019-12-20") + pd.to_timedelta(17 * TABLE.child, unit="D")
SEEN = BORN + pd.to_timedelta(28 * TABLE.age, unit="D")


@pytest.mark.parametrize(
    "form",
    [
        *(None, "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT09:30:00Z", "%d/%m/%Y", "%m/%d/%Y"),
        *("%d.%m.%y", "%m/%d/%y 1:05 PM", "%d %B %Y", "%d%b%Y", "%d-%b-%y", "%b %d, %Y"),
    ],
)
def test_dates_are_measured_from_each_subjects_first(form):
    panel = read(TABLE.assign(age=SEEN if form is None else SEEN.dt.strftime(form))[::-1])
    assert_twins(panel, read(TABLE))
    assert panel.times.tolist() == [0, 28, 56, 84]


def test_dates_are_measured_from_birth():
    late = TABLE.index != 4
    dated = TABLE.assign(age=SEEN, born=BORN.dt.strftime("%d/%m/%Y"))[late]
    panel = read(dated, birth_date="born", time_unit="weeks")
    assert_twins(panel, read(TABLE[late]))
    assert panel.times.tolist() == [0, 4, 8, 12]
    apart = read(
        dated.drop(columns="born"), birth_date="born", baseline_path=dated[["child", "born"]]
    )
    assert_twins(apart, panel)
    unborn = read(edit(dated, slice(0, 3), "born", None), birth_date="born")
    assert unborn.dropped.to_numpy().tolist() == [[1, "missing born"]]


def test_dates_that_could_be_either_way_round_need_the_option():
    table = TABLE.assign(age=[f"0{age + 1}/05/2020" for age in TABLE.age])
    with pytest.raises(InputError, match=r"'01/05/2020' in row 0.*data\.date_format"):
        read(table)
    assert read(table, date_format="%d/%m/%Y").times.tolist() == [0, 1, 2, 3]
    assert read(table, date_format="%m/%d/%Y").times.tolist() == [0, 31, 60, 91]


@pytest.mark.parametrize(
    ("value", "message"),
    [("31/02/2020", "row 5 .* not a date"), ("soon", "'soon' in row 5"), ("02/20/2020", "one way")],
)
def test_a_bad_date_is_named(value, message):
    with pytest.raises(InputError, match=message):
        read(edit(TABLE.assign(age=SEEN.dt.strftime("%d/%m/%Y")), 5, "age", value))


def labelled(labels):
    return TABLE.assign(age=np.array(labels)[TABLE.age])[::-1]


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["wave 8", "wave 9", "wave 10", "wave 11"], None),
        (["Baseline", "V1", "V2", "V3"], None),
        (["day -7", "day 0", "day 7", "day 14"], None),
        (["t-1", "t-2", "t-3", "t-10"], None),
        (["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"], None),
        (["birth", "6 months", "1 year", "1.5y"], [0, 6, 12, 18]),
    ],
)
def test_labels_take_their_natural_order(labels, times):
    panel = read(labelled(labels))
    assert_twins(panel, read(TABLE))
    assert panel.times.tolist() == (times or labels)


def test_labels_with_no_order_need_a_list():
    labels = ["screening", "pre", "post", "final"]
    table = labelled(labels)
    with pytest.raises(InputError, match=r"no order of their own.*data\.visits"):
        read(table)
    assert_twins(read(table, visits=labels), read(TABLE))
    assert_twins(read(table.astype({"age": pd.CategoricalDtype(labels, True)})), read(TABLE))
    panel = read(table, visits=["Pre", "Post"])
    assert_twins(panel, read(TABLE, visits=[1, 2]))
    assert said(panel, "24 rows off the schedule", "final, screening")


def widened(heading, table=TABLE):
    wide = table.set_index(["child", "sex", "mage", "age"]).unstack()
    wide.columns = [heading(name, age) for name, age in wide.columns]
    return wide.iloc[:, ::-1].reset_index()


@pytest.mark.parametrize(
    "heading",
    [
        lambda name, age: f"{name}_{6 * age}m",
        lambda name, age: f"{name}_{['birth', '6m', '1y', '18m'][age]}",
        lambda name, age: f"{name}{age + 8}",
        lambda name, age: f"{name}.{age / 4}",
        lambda name, age: f"{name.title()} (wave {age + 8})",
        lambda name, age: f"T{age}_{name}",
    ],
)
def test_wide_tables(tmp_path, heading):
    path = save(tmp_path, widened(heading))
    assert_twins(read(path, wide=True, time=None), read(TABLE))


def test_wide_tables_with_gaps_and_their_own_times_and_covariates():
    table = jittered(TABLE, 0.1).assign(dose=np.arange(48.0), wave=TABLE.age).drop(index=[5, 11])
    wide = table.set_index(["child", "sex", "mage", "wave"]).unstack().reset_index()
    options = {"step": 1, "varying": ["dose"]}
    assert_twins(read(wide, wide=True, **options), read(table, **options))


def test_wide_columns_are_never_taken_or_passed_over_silently():
    wide = widened(lambda name, age: f"{name}_{age}").assign(height_z_1=0.5)
    panel = read(wide, wide=True)
    assert_twins(panel, read(TABLE))
    assert said(panel, "Warning", "height_z_1")
    with pytest.raises(InputError, match="'weight_2' has 'heavy' in row 3"):
        read(edit(wide, 3, "weight_2", "heavy"), wide=True)
    with pytest.raises(InputError, match=r"data\.wide=true"):
        read(wide)
    assert said(read(wide.assign(weight=1), wide=True), "Warning", "visits of weight: weight.")
    with pytest.raises(InputError, match="only 'mage'"):
        read(wide, wide=True, responses=["height", "mage"], baseline=None)


def test_wide_tables_with_listed_labels():
    labels = ["pre", "mid", "post", "late"]
    wide = widened(lambda name, age: f"{name}_{labels[age]}")
    assert_twins(read(wide, wide=True, visits=labels), read(TABLE))
