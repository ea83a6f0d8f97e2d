"""Visits known by a label: every order is proved or listed, and no two visits are merged."""

import numpy as np
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, read, said

TABLE = cohort()
CLEAN = read(TABLE)


def labelled(labels, shuffled=True):
    table = TABLE.assign(age=np.array(labels)[TABLE.age])
    return table.sample(frac=1, random_state=0) if shuffled else table


@pytest.mark.parametrize(
    "labels",
    [
        "T-3|T-2|T-1|T0",
        "T-2|T-1|T+1|T+2",
        "T−3|T−2|T−1|T1",
        "T–3|T–2|T–1|T0",
        "week_-3|week_-2|week_-1|week_0",
        "Day (-21)|Day (-14)|Day (-7)|Day (-1)",
        "Day-7|Day0|Day7|Day14",
        "V-2|V-1|V0|V1",
        "t_minus_3|t_minus_2|t_minus_1|t_plus_1",
        "wave-1|wave-2|wave-3|wave-10",
        "pregnancy week 8|pregnancy week 18|pregnancy week 28|pregnancy week 38",
        "week-0|week-1|week-2|week-10",
        "4 weeks before|3 weeks before|2 weeks before|1 week before",
        "1 month prior to surgery|2 weeks prior to surgery|surgery|3 days after surgery",
        "10 years ago|5 years ago|2 years ago|1 year ago",
        "2005-06|2006-07|2007-08|2008-09",
        "2010/11|2011/12|2012/13|2013/14",
        "1998–99|1999–00|2000–01|2001–02",
        "1998-1999|1999-2000|2000-2001|2001-2002",
        "SY 98/99|SY 99/00|SY 00/01|SY 01/02",
        "FY98|FY99|FY00|FY01",
        "baseline_arm_1|month_3_arm_1|month_6_arm_1|month_12_arm_1",
    ],
)
def test_labels_that_prove_their_order(labels):
    labels = labels.split("|")
    panel = read(labelled(labels))
    assert_twins(panel, CLEAN)
    assert panel.times.tolist() == labels and not said(panel, "order") and not said(panel, "count")
    for label in (labels[0], labels[-1]):  # a new subject's one label means what it did in the fit
        new = panel.read_new(labelled(labels).query("age == @label"))
        assert set(new.start) == {labels.index(label)}
    assert_twins(read(labelled(labels), visits=labels), CLEAN)


@pytest.mark.parametrize(
    "labels",
    [
        "T-4|T-3|T-2|T-1",
        "T-3|T-2|T-1|T-0",
        "Day-28|Day-14|Day-7|Day-1",
        "lag 4|lag 3|lag 2|lag 1",
        "pre-op day 4|pre-op day 3|pre-op day 2|pre-op day 1",
        "4 Tage vor|3 Tage vor|2 Tage vor|1 Tage vor",
        "baseline|0 weeks|2 weeks|4 weeks",
        "birth|baseline|wave 1|wave 2",
        "visit 1.1|visit 1.2|visit 1.9|visit 1.10",
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_an_order_that_is_a_guess_is_refused(labels, shuffled):
    labels = labels.split("|")
    with pytest.raises(InputError, match=r"no order of their own.*data\.visits"):
        read(labelled(labels, shuffled))
    assert_twins(read(labelled(labels, shuffled), visits=labels), CLEAN)


def test_the_rows_can_bear_out_what_the_labels_leave_open():
    assert_twins(read(labelled(["Day-7", "Day1", "Day8", "Day15"], shuffled=False)), CLEAN)
    panel = read(labelled(["week-1", "week-2", "week-3", "week-4"], shuffled=False))
    assert_twins(panel, CLEAN)
    assert said(panel, "Warning", "counting up")
    unknown = read(labelled(["k4", "k3", "k2", "k1"], shuffled=False))
    assert said(unknown, "Warning", "rows run k4, k3, k2, k1")


def test_a_refusal_offers_the_order_of_the_rows():
    with pytest.raises(InputError, match=r"""'data\.visits=\[screen,"week \(one\)",post,end\]'"""):
        read(labelled(["screen", "week (one)", "post", "end"], shuffled=False))


def test_a_listed_label_never_takes_the_rows_of_its_opposite():
    panel = read(labelled(["Day-7", "Day0", "Day7", "Day14"]), visits=["Day0", "Day7"])
    assert_twins(panel, read(TABLE, visits=[1, 2]))
    spelt = read(labelled(["wave-1", "wave-2", "wave-3", "x"]), visits=["wave 1", "wave 2"])
    assert_twins(spelt, read(TABLE, visits=[0, 1]))


@pytest.mark.parametrize("form", ["{}_arm_{}", "{} (Arm {}: Drug)"])
def test_an_event_is_one_visit_in_every_arm(form):
    events = ["baseline", "month_3", "month_6", "month_9"]
    arms = 1 + TABLE.child % 2
    table = TABLE.assign(age=list(map(form.format, np.array(events)[TABLE.age], arms)))
    by_arm = [form.format(event, arm) for arm in (1, 2) for event in events]
    for visits in (None, events, by_arm, sorted(by_arm)):
        panel = read(table, visits=visits)
        assert_twins(panel, CLEAN)
        assert panel.times.tolist() == events
        np.testing.assert_array_equal(panel.read_new(table[arms == 2]).y, CLEAN.y[::2])
    assert len(read(table, visits=by_arm[:4]).subjects) == 6


def test_events_with_no_response_need_no_order():
    table = labelled(["visit_1", "visit_2", "visit_3", "visit_4"])
    enrolled = TABLE.query("age == 0").assign(age="enrolment", height=np.nan, weight=np.nan)
    panel = read(pd.concat([enrolled, table.drop(columns="sex")]))
    assert_twins(panel, CLEAN)
    with pytest.raises(InputError, match="only at 'enrolment'"):
        read(pd.concat([enrolled, table.assign(mage=np.nan)]), responses="mage", baseline=None)


def test_labels_of_separate_groups_are_warned_of():
    labels = [f"{group}{age}" for group in "ab" for age in range(4)]
    table = TABLE.assign(age=np.array(labels)[TABLE.age + 4 * (TABLE.child % 2)])
    assert said(read(table, visits=labels), "Warning", "share no visit")
    assert said(read(table, visits=sorted(labels, key=lambda t: t[::-1])), "two neighbouring")


def test_later_labels_plan_the_future_by_the_same_rule():
    quarters = ["2019 Q3", "2019 Q4", "2020 Q1", "2020 Q2"]
    panel = read(labelled(quarters).assign(dose=1.0 * TABLE.index), varying="dose", trend=None)
    later = pd.DataFrame({"child": range(1, 13), "age": "2020 Q3", "dose": 7})
    assert panel.future(1, later)[0].ravel().tolist() == [7] * 12


@pytest.mark.parametrize(
    ("form", "given"),
    [
        ("%Y-%m-%d %H:%M:%S CET", None),
        ("%Y-%m-%d %H:%M:%S EEST", "%Y-%m-%d %H:%M:%S %Z"),
        ("%Y-%m-%d %H:%M GMT+1", None),
        ("%Y-%m-%d %H:%M:%S+01", None),
        ("%Y-%m-%d %H:%M America/New_York", None),
        ("%Y-%m-%dT%H:%M+01:00[Europe/Paris]", None),
        ("%m/%d/%Y %I:%M %p PST", None),
        ("%m/%d/%Y\u00a0%I:%M\u202f%p", None),
        ("%a %b %d %H:%M:%S CET %Y", None),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", None),
    ],
)
def test_a_zone_is_set_aside(form, given):
    moments = pd.Timestamp("2023-01-19 09:00") + pd.to_timedelta(3 * TABLE.age, unit="h")
    table = TABLE.assign(age=moments.dt.strftime(form))
    assert read(table, time_unit="hours", date_format=given).times.tolist() == [0, 3, 6, 9]


def test_clock_times_are_hours():
    panel = read(labelled(["8:30", "12:00", "25:15", "36:00"]))
    assert panel.times.tolist() == [8.5, 12, 25.25, 36]


def test_redcap_events_that_differ_by_a_letter_after_the_arm_are_two_visits():
    labels = ["start_arm_1", "follow_up_visit_arm_1", "follow_up_visit_arm_1b", "end_arm_1"]
    events = ["start", "follow_up_visit", "follow_up_visit_b", "end"]
    with pytest.raises(InputError, match=rf"data\.visits=\[{','.join(events)}\]"):
        read(labelled(labels, shuffled=False))
    assert_twins(read(labelled(labels), visits=events), CLEAN)
    assert_twins(read(labelled(labels), visits=labels), CLEAN)


def test_cycles_and_days_are_offered_in_the_order_of_the_rows():
    with pytest.raises(InputError, match=r"data\.visits=\[C1D1,C1D8,C2D1,C2D8\]"):
        read(labelled(["C1D1", "C1D8", "C2D1", "C2D8"], shuffled=False))


def test_numbers_that_may_not_rise_with_time():
    with pytest.raises(InputError, match="two-digit years"):
        read(labelled(["98", "99", "00", "01"]))
    table = TABLE.assign(days_before=3 - TABLE.age)
    assert said(read(table, time="days_before"), "Warning", "backwards in time")
    negative = read(table.assign(days_before=-table.days_before), time="days_before")
    assert not said(negative, "backwards")
    assert_twins(negative, CLEAN)
