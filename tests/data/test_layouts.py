"""Tables that are not one row a visit under a header, and the advice that reads them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, edit, read, said, save

TABLE = cohort()
CLEAN = read(TABLE)
ONE = {"responses": ["height"], "baseline": None}
MEASURES = TABLE.melt(["child", "age", "sex", "mage"], var_name="param", value_name="result")


def by_year(heading=str, table=TABLE):
    wide = table.pivot(index="child", columns="age", values="height")
    return wide.rename(columns=lambda age: heading(1998 + age)).reset_index()


def refusal(source, **options):
    with pytest.raises(InputError) as error:
        read(source, **options)
    return str(error.value)


def advised(message):
    """The options that the message ends with, as keywords."""
    words = message.split()
    tail = []
    while words and "=" in words[-1]:
        tail.append(words.pop().split("="))

    def value(text):
        if text.startswith("["):
            return list(map(value, text[1:-1].split(",")))
        return float(text) if text[0].isdigit() else text

    return {key[5:]: value(text) for key, text in tail if key.startswith("data.")}


@pytest.mark.parametrize(
    "heading",
    [
        str,
        int,
        "X{}".format,
        "{0} [YR{0}]".format,
        "{}Q4".format,
        "{}-06-30".format,
        lambda year: f"{year}/{(year + 1) % 100:02}",
        lambda year: f"Week {year - 1990}",
    ],
)
def test_bare_headings_are_the_visits_of_one_response(tmp_path, heading):
    for source in (by_year(heading), save(tmp_path, by_year(heading))):
        options = {"step": 365.25} if heading(1) == "1-06-30" else {}
        panel = read(
            source, wide=True, time=None, responses="Height (cm)", baseline=None, **options
        )
        assert_twins(panel, read(TABLE, **ONE))
    logged = read(source, wide=True, responses="log(size)", baseline=None, **options)
    np.testing.assert_array_equal(logged.y, np.log(panel.y))


def test_a_world_bank_download_is_read_as_it_comes(tmp_path):
    table = by_year().assign(**{"2002": np.nan})
    table.insert(1, "Indicator Name", "Life span at birth, total (years)")
    lines = table.to_csv(index=False, quoting=1).splitlines()
    top = '\ufeff"Data Source","Indicators",\n\n"Last Updated Date","2024-01-01",\n\n'
    text = top + "".join(f"{line},\r\n" for line in lines)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("Metadata_Country.csv", "child,Region\n1,North\n2,South\n")
        archive.writestr("API_LIFE.csv", text)
    for path in (save(tmp_path, text), save(tmp_path, packed.getvalue(), "API.zip")):
        for name in ("life", "Life span at birth, total (years)"):
            panel = read(path, wide=True, time=None, responses=name, baseline=None)
            assert_twins(panel, read(TABLE, **ONE))
        assert "data.wide=true" in refusal(path, responses="life", baseline=None)
        assert "Did you mean 'child'" in refusal(path, id="chlid", wide=True, **ONE)
        assert "new name" in refusal(path, wide=True, responses=["1998", "1999"], baseline=None)


def test_several_indicators_by_year(tmp_path):
    table = MEASURES.pivot(index=["child", "param"], columns="age", values="result").reset_index()
    text = table.rename(columns=lambda c: c if isinstance(c, str) else f"{c + 2000} [YR{c + 2000}]")
    text = text.assign(**{"2004 [YR2004]": ".."}).to_csv(index=False)
    path = save(tmp_path, text + ",,,,,,\nData from database: Indicators,,,,,,\n")
    options = {"wide": True, "time": None, "baseline": None}
    assert_twins(read(path, measure="param", **options), read(TABLE, baseline=None))
    assert advised(refusal(path, responses="value", **options)) == {
        "measure": "param",
        "responses": ["height", "weight"],
    }


def test_one_row_for_each_measure():
    other = MEASURES.head(5).assign(param="blood group", result="AB")
    table = pd.concat([MEASURES, other]).sample(frac=1, random_state=0)
    panel = read(table, measure="param", value="result")
    assert_twins(panel, CLEAN)
    assert said(panel, "Not used", "blood group") and not said(panel, "duplicate")
    for new in (table, TABLE):
        assert_twins(panel.read_new(new), CLEAN)
    mixed = {"responses": "log(height)", "varying": "weight"}
    assert_twins(read(table, measure="param", value="result", **mixed), read(TABLE, **mixed))
    message = refusal(edit(MEASURES, 50, "result", "<2"), measure="param", value="result")
    assert "'result' has '<2' in row 50" in message and "data.missing" not in message
    assert said(read(edit(MEASURES, 3, "param", None), measure="param", value="result"), "no param")


@pytest.mark.parametrize("responses", [["height", "weight"], ["hei", "wei"], ["result"]])
def test_one_message_has_all_that_a_clinics_export_needs(responses):
    table = MEASURES.assign(age=MEASURES.age + MEASURES.child / 50)
    table = pd.concat([table, table[::3].assign(result=lambda t: t.result + 0.1)])
    message = refusal(table, responses=responses)
    assert message.endswith("structure=growth")
    panel = read(table, **{"responses": responses} | advised(message))
    np.testing.assert_allclose(panel.y, CLEAN.y, atol=0.051)


def test_repeated_measurements_are_counted_or_settled_by_a_rule():
    again = TABLE[TABLE.age == 1].assign(height=lambda t: t.height + 1, weight=np.nan)
    table = pd.concat([TABLE, again], ignore_index=True)
    assert "12 times in 12 subjects. Correct them, or give data.duplicates" in refusal(table)
    for rule, shift in {"first": 0, "mean": 0.5, "last": 1}.items():
        panel = read(table, duplicates=rule)
        np.testing.assert_allclose(panel.y - CLEAN.y, [[[0, 0], [shift, 0], [0, 0], [0, 0]]] * 12)
        assert said(panel, "12 times", rule)
    dosed = table.assign(dose=np.where(table.index < 48, "low", "high"))
    assert "no mean" in refusal(dosed, varying="dose", duplicates="mean")


def test_a_column_that_parts_the_rows_is_named_in_place_of_a_mean():
    table = TABLE.assign(beep=TABLE.age % 2 + 1, age=TABLE.age // 2)
    assert "data.time=[age,beep]" in refusal(table)
    message = refusal(table.assign(eye=np.where(table.pop("beep") == 1, "left", "right")))
    assert "'eye' (left, right)" in message and "data.duplicates" not in message


@pytest.mark.parametrize("form", [{"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}, None])
def test_a_file_with_no_header(tmp_path, form):
    path = tmp_path / ("table.dat" if form else "table.xlsx")
    (TABLE.to_csv if form else TABLE.to_excel)(path, header=False, index=False, **form or {})
    panel = read(path, columns=list(TABLE))
    assert_twins(panel, CLEAN)
    for new in (path, TABLE, save(tmp_path, TABLE.iloc[:, ::-1])):
        assert_twins(panel.read_new(new), CLEAN)
    assert "no header" in refusal(path) and "data.columns=" in refusal(path)
    assert "has 6 columns" in refusal(path, columns=list(TABLE)[:5])


def test_a_first_row_of_data_is_not_taken_for_names(tmp_path):
    path = save(tmp_path, TABLE[["child", "age", "height"]].to_csv(header=False, index=False))
    assert "no header" in refusal(
        path, id="1", time="0", responses=str(TABLE.height[0]), baseline=None
    )
    renamed = save(tmp_path, TABLE.rename(columns=str.upper).add_prefix("old_"))
    assert_twins(read(renamed, columns=list(TABLE), header_row=1), CLEAN)


@pytest.mark.parametrize("responses", [["count_*"], ["count_0", "count_1"]])
def test_wide_is_not_advised_where_it_is_given(responses):
    table = by_year(lambda year: f"count_{year - 1998}")
    message = refusal(table, wide=True, time=None, responses=responses, baseline=None)
    assert advised(message) == {"responses": ["count"]} and "give data.wide" not in message


def test_wide_is_not_advised_for_numbered_items():
    items = TABLE.assign(q1=1, q2=2, q3=3)
    assert "wide" not in refusal(items, responses="hieght")


@pytest.mark.parametrize(
    ("step", "unit", "expected"),
    [(3, "h", {"time_unit": "hours", "step": 3}), (90, "min", {"step": 90}), (1 / 3, None, {})],
)
def test_a_suggested_step_does_not_drift(step, unit, expected):
    table = cohort(visits=150)
    times = step * (table.age + np.random.default_rng(0).uniform(-0.1, 0.1, len(table)))
    moments = pd.Timestamp("2024-01-01") + pd.to_timedelta(times, unit=unit) if unit else times
    options = advised(refusal(table.assign(age=moments)))
    assert expected.items() <= options.items()
    assert_twins(read(table.assign(age=moments), **options), read(table))


def test_a_step_finds_the_times_that_most_rows_have_and_warns_of_its_losses():
    table = cohort(visits=7)
    panel = read(table.assign(age=np.array([0, 1, 2, 4, 6, 10, 14])[table.age]), step=4)
    assert panel.times.tolist() == [2, 6, 10, 14]
    assert said(panel, "Warning", "leaves out 36 of the 84 rows")
    assert not said(read(edit(TABLE, 5, "age", 1.5), step=1), "Warning", "leaves out")


def test_totals_are_skipped_but_a_state_called_sd_is_not():
    summed = pd.concat([TABLE, TABLE.sum(numeric_only=True).to_frame().T.assign(child="Total")])
    panel = read(summed.reset_index(drop=True), schedule="exact", min_visits=1, **ONE)
    assert len(panel.subjects) == 12 and said(panel, "Warning", "Skipped 1 row")
    states = ["AK", "AL", "CA", "CO", "NY", "OH", "SC", "SD", "TN", "TX", "Mean", "Max"]
    panel = read(by_year().assign(child=states), wide=True, **ONE)
    assert panel.subjects.tolist() == states[:-2]


def test_a_measure_that_is_nearly_a_wanted_one_is_warned_of():
    options = {"measure": "param", "value": "result"}
    assert said(read(edit(MEASURES, 3, "param", "height."), **options), "Warning", "'height.'")
    assert_twins(read(edit(MEASURES, 3, "param", "ｈｅｉｇｈｔ"), **options), CLEAN)


def test_a_wrong_id_is_offered_the_real_headings_when_a_row_has_a_responses_name(tmp_path):
    rows = "".join(f'C{j},"Life span at birth, total (years)",6{j},7{j},8{j}\n' for j in range(6))
    path = save(tmp_path, "Code,Indicator,2001,2002,2003\n" + rows)
    with pytest.raises(InputError, match="The choices are: Code, Indicator, 2001"):
        read(path, id="country", time=None, wide=True, responses=["life"], baseline=None)
