"""What each format has of its own, and files that are small on disk but not in memory."""

import bz2
import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt

from lsbvar.data.reading.files import archives
from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, read, said, save

TABLE = cohort()
CLEAN = read(TABLE)


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_frames_of_other_libraries(kind):
    frame = kind(TABLE.to_dict("list"))
    panel = read(frame)
    assert_twins(panel, CLEAN)
    assert_twins(panel.read_new(frame), CLEAN)
    np.testing.assert_array_equal(panel.design(frame)[0][::4], CLEAN.z)
    with pytest.raises(InputError, match="Did you mean 'height'"):
        read(frame, responses="hieght")


def test_the_types_of_polars():
    frame = pl.DataFrame(TABLE.to_dict("list")).with_columns(
        pl.col("child") + 2**55,
        pl.col("height").cast(pl.Float32),
        pl.col("sex").cast(pl.Enum(["male", "female"])),
        pl.when(pl.col("age") == 0).then(pl.col("mage")),
        age=pl.date(2020, 1, 1) + pl.duration(days=pl.col("age")),
    )
    panel = read(frame)
    assert_twins(panel, read(TABLE, reference={"sex": "male"}), ids=False)
    assert panel.subjects.tolist() == [2**55 + n for n in range(1, 13)]


def test_what_is_no_table_is_named_and_not_printed():
    with pytest.raises(InputError, match="not a value of type dict"):
        read(TABLE.to_dict())


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("visits")
    styles = {1: xlwt.easyxf(num_format_str="DD/MM/YYYY")}
    dated = TABLE.assign(age=TABLE.age + 44_000)
    for row, cells in enumerate([["Growth study"], [], list(TABLE), *dated.to_numpy().tolist()]):
        for column, value in enumerate(cells):
            sheet.write(row, column, value, styles.get(column, xlwt.Style.default_style))
    book.save(tmp_path / "table.xls")
    panel = read(tmp_path / "table.xls")
    assert_twins(panel, CLEAN)
    assert panel.times.tolist() == [0, 1, 2, 3]


def test_a_sas_file():
    """`cohort()`, saved for SPSS and converted by ReadStat's command: Python has no writer."""
    assert_twins(read(Path(__file__).with_name("cohort.sas7bdat")), CLEAN)


def workbook(tmp_path, cells):
    path = tmp_path / "table.xlsx"
    TABLE.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_a_stray_cell_in_the_far_corner_costs_nothing(tmp_path):
    assert_twins(read(workbook(tmp_path, {"XFD1048576": "x"})), CLEAN)


def test_formulas_with_no_saved_result(tmp_path):
    assert said(read(workbook(tmp_path, {"E5": "=F5*2"})), "Warning", "no saved result", "row 5")
    with pytest.raises(InputError, match=r"'height' .* 48 formulas with no saved result"):
        read(workbook(tmp_path, {f"E{row}": "=1+1" for row in range(2, 50)}))


def test_formulas_with_saved_results(tmp_path):
    saved = {
        b'<c r="E2"><f>1</f><v /></c>': b'<c r="E2"><f>1</f><v>51.5</v></c>',
        b'<c r="E3"><f>2</f><v /></c>': b'<c r="E3" t="str"><f>2</f><v></v></c>',
    }
    path = tmp_path / "saved.xlsx"
    with (
        zipfile.ZipFile(workbook(tmp_path, {"E2": "=1", "E3": "=2"})) as source,
        zipfile.ZipFile(path, "w") as target,
    ):
        for name in source.namelist():
            content = source.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for before, after in saved.items():
                content = content.replace(before, after)
            target.writestr(name, content)
    panel = read(path)
    np.testing.assert_array_equal(panel.y[0, :2, 0], [51.5, np.nan])
    assert not said(panel, "formula")


def test_statas_years_are_numbers(tmp_path):
    years = {
        name: pd.to_datetime((first + TABLE[name]).astype(str), format="%Y")
        for name, first in (("age", 2000), ("mage", 1950))
    }
    path = tmp_path / "table.dta"
    TABLE.assign(**years).to_stata(
        path, write_index=False, convert_dates=dict.fromkeys(years, "ty")
    )
    for options in ({}, {"time_unit": "years", "step": 1}):
        panel = read(path, **options)
        assert panel.times.tolist() == [2000, 2001, 2002, 2003]
        np.testing.assert_allclose(panel.z, CLEAN.z)


@pytest.mark.parametrize(
    ("form", "seconds", "options", "times"),
    [
        ("TIME8", 45_000 * TABLE.age, {}, [0, 12.5, 25, 37.5]),
        ("MOYR8", 86_400 * (159_700 + 31 * TABLE.age), {}, [0, 31, 62, 93]),
        ("QYR8", 86_400 * (159_700 + 91 * TABLE.age), {"time_unit": "weeks"}, [0, 13, 26, 39]),
    ],
)
def test_the_times_of_spss(tmp_path, form, seconds, options, times):
    path = tmp_path / "table.sav"
    pyreadstat.write_sav(TABLE.assign(age=1.0 * seconds), path, variable_format={"age": form})
    assert read(path, **options).times.tolist() == times


@pytest.mark.parametrize("suffix", ["gz", "bz2", "zip"])
def test_a_file_that_unpacks_beyond_reason_is_refused(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(archives, "ALWAYS", 10**5)
    path, content = tmp_path / f"table.{suffix}", b"1,1,1\n" * 10**5
    if suffix == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.csv", content)
    else:
        save(tmp_path, {"gz": gzip, "bz2": bz2}[suffix].compress(content), path.name)
    with pytest.raises(InputError, match="unpacks to over"):
        read(path)


def test_a_vast_grid_of_gaps_is_refused_before_it_is_made():
    table = cohort(subjects=12_000, visits=3).assign(age=lambda t: t.age + t.child % 1998)
    with pytest.raises(InputError, match=r"only 36,000 are observed.*schedule=exact"):
        read(table)
    assert read(table, schedule="exact").y.shape == (12_000, 3, 2)
