"""Subjects at their own times, diaries, and the steps that come after either."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lsbvar.data import Panel
from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, read, said

NAN = np.nan
CLINIC = pd.DataFrame(
    {
        "child": [1, 1, 1, 1, 2, 2, 3, 1],
        "age": [0.5, 1.5, 2.0, 2.5, 3.1, 5.1, 1.0, 3.5],
        "height": [60, 70, NAN, 80, 90, 95, 65, NAN],
        "dose": [1, 2, 3, NAN, 5, 6, 7, 8],
    }
)


def exact(table=CLINIC, **options):
    defaults = {"responses": "height", "baseline": None, "schedule": "exact", "min_visits": 1}
    return read(table, **defaults | options)


def stored(panel):
    observed, constant = panel.to_datasets()
    tree = xr.DataTree.from_dict({"observed_data": observed, "constant_data": constant})
    return Panel.from_tree(tree)


def assert_same(panel, other):
    assert_twins(panel, other)
    for name in ("times", "exact_times", "breaks"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(other, name), strict=True)
    assert panel.fingerprint() == other.fingerprint()


def test_a_subjects_own_rows_are_its_steps():
    panel = exact(varying="dose")
    np.testing.assert_array_equal(
        panel.exact_times, [[0.5, 1.5, 2.5], [3.1, 5.1, NAN], [1, NAN, NAN]]
    )
    np.testing.assert_array_equal(panel.y[..., 0], [[60, 70, 80], [90, 95, NAN], [65, NAN, NAN]])
    assert panel.times.tolist() == [1, 2, 3] and panel.breaks is None
    assert panel.start.tolist() == [0, 0, 0] and panel.stop.tolist() == [3, 2, 1]
    assert panel.varying == ("dose",) and said(panel, "trend=sqrt was left out")
    assert panel.x[0, :, 0].tolist() == [1, 2, 3]  # the dose at 2.0 reaches the visit at 2.5
    assert "at their own times" in panel.describe()
    assert_same(stored(panel), panel)
    assert_same(panel.read_new(CLINIC), panel)
    assert panel.subset([1]).exact_times[0, :2].tolist() == [3.1, 5.1]
    assert exact(CLINIC.assign(age=CLINIC.age * 2)).fingerprint() != panel.fingerprint()


def test_dates_give_exact_ages():
    born = pd.Timestamp("2020-01-01") + pd.to_timedelta(CLINIC.child * 40, unit="D")
    dated = CLINIC.assign(born=born, age=born + pd.to_timedelta(CLINIC.age * 70, unit="D"))
    panel = exact(dated, birth_date="born", time_unit="weeks")
    np.testing.assert_allclose(panel.exact_times, 10 * exact().exact_times)


def test_min_visits_says_who_is_kept():
    assert exact(min_visits=2).dropped.to_numpy().tolist() == [
        [3, "fewer than two observed visits"]
    ]
    assert exact(min_visits=3).subjects.tolist() == [1]
    assert len(read(cohort().iloc[3:], min_visits=1).subjects) == 12
    with pytest.raises(InputError, match="No subject has two"):
        exact(CLINIC.groupby("child").head(1))
    with pytest.raises(InputError, match=r"data\.min_visits"):
        exact(min_visits=9)


def test_unshared_times_are_offered_exact_ones_first():
    table = cohort().assign(age=lambda t: t.age + t.child / 100)
    with pytest.raises(InputError, match=r"schedule=exact with structure=growth.*data\.visits"):
        read(table)


def test_new_subjects_may_have_more_visits_than_any_of_the_fit():
    new = exact().read_new(pd.DataFrame({"child": 9, "age": range(5), "height": range(60, 65)}))
    assert new.exact_times.tolist() == [[0, 1, 2, 3, 4]] and len(new.first_cov) == 5


def test_a_panel_on_a_schedule_stores_nothing_of_these():
    panel = read(cohort())
    assert not {"exact_times", "breaks"} & set(panel.to_datasets()[1])
    assert not {"schedule", "max_gap", "min_visits", "beep"} & set(panel.coding["options"])


def test_exact_steps_go_on_at_the_usual_spacing():
    x, times = exact().future(2)
    assert times.tolist() == [[3.5, 4.5], [7.1, 9.1], [2, 3]] and x.shape == (3, 2, 0)


def test_exact_steps_land_on_the_times_asked_for():
    steps = exact().ahead(times=[5.5, 3])
    assert steps.asked.tolist() == [[2, 0], [0, -1], [3, 1]]
    assert steps.times.tolist() == [[3, 4.25, 5.5, 6.5], [5.5, 7.5, 9.5, 11.5], [2, 3, 4.25, 5.5]]
    for times, message in [([1], "None of these"), ([1e7], "Check its unit"), (["x"], "numbers")]:
        with pytest.raises(InputError, match=message):
            exact().ahead(times=times)


def test_exact_steps_take_covariates_from_rows_near_them():
    panel = exact(varying="dose + age").subset([0])
    assert panel.ahead(times=[3.6]).x.tolist() == [[[8, 3.6]]]
    with pytest.raises(InputError, match=r"values of dose, .* at age 5\.5"):
        panel.ahead(times=[5.5])
    later = pd.DataFrame({"child": [1], "age": [5.5], "dose": [9]})
    assert panel.ahead(times=[5.5], table=later).x.tolist() == [[[8, 3.5], [8, 4.5], [9, 5.5]]]


def test_times_on_a_schedule_must_be_its_visits():
    panel = read(cohort(subjects=3).drop(index=[6, 7]))
    steps = panel.ahead(times=[3, 5])
    assert steps.asked.tolist() == [[-1, 1], [1, 3], [-1, 1]]
    assert steps.times[1].tolist() == [2, 3, 4, 5]
    np.testing.assert_array_equal(steps.x, panel.future(4)[0])
    with pytest.raises(InputError, match=r"age 4\.5 is not a visit"):
        panel.ahead(times=[4.5])
    labelled = read(cohort().assign(age=lambda t: "wave " + t.age.astype(str)))
    assert labelled.ahead(times=["wave 3 + 2"]).asked[0].tolist() == [1]


def test_a_forecast_knows_its_own_times():
    panel = read(cohort(), varying="age + I(age**2) + age:mage", trend=None)
    assert panel.future(2)[0][0].tolist() == [[t, t * t, t * cohort().mage[0]] for t in (4, 5)]


def beeps(missed=(0, 5, 11, 12, 13, 14, 26)):
    """3 people × 3 days × beeps at 9, 12 and 15 o'clock; blank where missed."""
    index = pd.MultiIndex.from_product([[1, 2, 3]] * 3, names=["child", "day", "beep"])
    table = index.to_frame(index=False).assign(calm=np.arange(27.0) ** 2 % 17)
    table.loc[list(missed), "calm"] = NAN
    days = pd.to_timedelta(table.day + 9 * table.child, unit="D")
    hours = pd.to_timedelta(6 + 3 * table.beep, unit="h")
    return table.assign(sent=pd.Timestamp("2024-01-01") + days + hours)


def diary(table, **options):
    defaults = {"time": ["day", "beep"], "responses": "calm", "baseline": None, "trend": None}
    return read(table, **defaults | options)


BY_CLOCK = {"time": "sent", "time_unit": "hours", "max_gap": 8}


def test_days_and_beeps_make_a_grid_that_breaks_overnight():
    panel = diary(beeps())
    np.testing.assert_array_equal(panel.y.ravel(), beeps().calm)
    np.testing.assert_allclose(panel.times, 1 + np.arange(9) / 3)
    assert panel.breaks.tolist() == [[True, False, False] * 3] * 3
    assert not said(panel, "Warning", "visit") and "3 beeps on days 1 to 3" in panel.describe()
    steps = panel.ahead(4)
    assert steps.breaks[[0, 2]].tolist() == [
        [True, False, False, True],
        [False, True, False, False],
    ]
    assert panel.ahead(times=[4.333]).asked.ravel().tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"day": lambda t: t.sent}, {}),
        ({"day": lambda t: "Day " + t.day.astype(str)}, {}),
        ({"beep": lambda t: t.beep - 1}, {}),
        ({"beep": lambda t: np.array([0, 9, 13, 20])[t.beep]}, {}),
        ({"beep": lambda t: t.beep + 3 * (t.day - 1)}, {}),
        ({"beep": lambda t: t.beep + 3 * (t.day - 1) - 1, "day": lambda t: t.sent}, {}),
        (
            {"beep": lambda t: np.array(["", "morning", "noon", "evening"])[t.beep]},
            {"visits": ["morning", "noon", "evening"]},
        ),
    ],
)
def test_days_and_beeps_may_be_numbered_in_many_ways(columns, options):
    table = beeps().assign(**columns)
    panel = diary(table, **options)
    assert_same(panel, diary(beeps()))
    assert_same(stored(panel).read_new(table), panel)


def test_a_counter_of_answers_starts_each_day_afresh():
    table = beeps().dropna()
    panel = diary(table.assign(beep=table.groupby("child").cumcount() + 1))
    assert said(panel, "each day from its first answer")
    np.testing.assert_array_equal(panel.y[0, :, 0], [1, 4, NAN, 9, 16, NAN, 2, 15, 13])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"varying": "C(beep) + day"},
        {"time": ["sent", "beep"]},
        BY_CLOCK,
        BY_CLOCK | {"step": 3},
        BY_CLOCK | {"visits": [0, 3, 6, 24, 27, 30, 48, 51, 54]},
    ],
)
def test_a_missed_beep_needs_no_row(options):
    table = beeps(missed=(0, 5, 9, 10, 11, 14, 26))
    panel = diary(table, **options)
    assert_same(diary(table.dropna(), **options), panel)
    assert_same(stored(panel), panel)
    assert_same(stored(panel).read_new(table.dropna()), panel)
    np.testing.assert_equal(diary(table.dropna(), **options).ahead(2), panel.ahead(2))
    json.dumps(panel.coding, allow_nan=False)


def test_a_step_keeps_no_night_slots_and_breaks_after_long_gaps():
    panel = diary(beeps(missed=(0, 12)), **BY_CLOCK, step=3)
    assert panel.times.tolist() == [0, 3, 6, 24, 27, 30, 48, 51, 54]
    assert_twins(panel, diary(beeps(missed=(0, 12))))
    assert [np.flatnonzero(row).tolist() for row in panel.breaks] == [[3, 6], [4, 6], [3, 6]]
    steps = panel.ahead(4)
    assert steps.times[0].tolist() == [72, 75, 78, 96]
    assert steps.breaks[0].tolist() == [True, False, False, True]


def test_without_a_schedule_the_answers_are_the_steps():
    panel = diary(beeps(), **BY_CLOCK)
    assert panel.exact_times[2].tolist() == [0, 3, 6, 24, 27, 30, 48, 51]
    assert np.flatnonzero(panel.breaks[2]).tolist() == [3, 6]
    steps = panel.subset([2]).ahead(3)
    assert steps.times.tolist() == [[54, 72, 75]] and steps.breaks.tolist() == [[0, 1, 0]]
    steps = panel.subset([2]).ahead(times=[57, 100])
    assert steps.times.tolist() == [[54, 57, 100]] and steps.breaks.tolist() == [[0, 0, 1]]


def test_new_people_may_keep_their_diary_for_longer():
    new = diary(beeps()).read_new(beeps().assign(day=lambda t: t.day + 1))
    np.testing.assert_array_equal(new.y[:, 3:].ravel(), beeps().calm)
    assert new.breaks[0].tolist() == [True, False, False] * 4


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"step": 1}, "data.step doesn't go with a day and a beep"),
        ({}, {"time": ["day", "beep", "sent"]}, "one column, or a day and a beep"),
        ({}, {"time": "sent", "schedule": "exact", "step": 1}, "doesn't go with"),
        ({}, {"time": "sent", "schedule": "own"}, "Unknown data.schedule"),
        ({}, BY_CLOCK | {"max_gap": 1}, "Every gap .*in hours"),
        ({"day": lambda t: t.day + 0.5}, {}, "neither a date nor a day's number"),
        ({"day": range(27), "beep": 1}, {}, "data.time=day alone"),
        ({"day": lambda t: t.day * 1000}, {}, "limit is 5,000.*from 1"),
    ],
)
def test_a_diary_that_cannot_be_read_says_why(columns, options, message):
    with pytest.raises(InputError, match=message):
        diary(beeps().assign(**columns), **options)


def test_a_gap_in_the_wrong_unit_is_warned_of():
    assert said(diary(beeps(), time="sent", max_gap=8), "Warning", "(in days)", "never breaks")


def test_many_responses_are_read_with_a_word_if_they_look_wide():
    items = {f"mood_{j}": np.arange(27.0) % (j + 3) for j in range(13)}
    assert said(diary(beeps().assign(**items), responses=list(items)), "data.responses=[mood]")
