"""Formats, and text as people save it: each against its clean twin, or its message."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from lsbvar.data.reading.files import delimited
from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, cohort, edit, read, said, save

TABLE = edit(cohort(), 5, "height", np.nan).astype({"height": float})
CSV = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
LINES = CSV.splitlines()

TEXTS = {
    "plain": CSV,
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows line ends": CSV.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CSV.replace("\n", "\r"),
    "doubled returns": CSV.replace("\n", "\r\r\n"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "pipes": CSV.replace(",", "|"),
    "aligned": TABLE.to_string(index=False),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "padding": CSV.replace(",", " , "),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "header case": " Child,AGE , Sex,mAge,Height\u00a0,WEIGHT\n" + BODY,
    "commented header": "# " + CSV,
    "title": 'Growth study, 2020\nheight weight by child age sex mage\n"\n\n' + CSV,
    "footer": CSV + "\nSource: survey, 2020\nNotes: a, b, c, d, e, f, g, h\n48 rows\n",
    "footer under the time": TABLE.iloc[:, [1, 0, 2, 3, 4, 5]].to_csv(index=False)
    + "From a survey, 2020",
    "totals": CSV + "Total,,,,3100.5,412.1\n,,,,64.2,8.5\n",
    "units": f"{HEADER}\n,years,,years,cm,kg\n{BODY}",
    "comment": "\n".join([*LINES[:9], "# moved away, then back", *LINES[9:]]),
    "joined files": "\n".join([*LINES[:9], HEADER, *LINES[9:]]),
    "empty rows": CSV.replace("\n", "\n,,,,,\n\n"),
    "empty rows from R": CSV + "NA,NA,NA,NA,NA,NA\n" * 2,
    "empty columns": "\n".join(f",{line},," for line in LINES),
    "row names": TABLE.to_csv(),
    "remarks": TABLE.assign(remark='two\nlines, "quoted"').to_csv(index=False),
    "shuffled": TABLE.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(index=False),
    "full-width digits": CSV.replace("5", "５").replace(".", "．"),
    "float ids": TABLE.astype({"child": float}).to_csv(index=False),
    **{
        f"missing as {mark}": TABLE.to_csv(index=False, na_rep=mark)
        for mark in ("NA", "n/a", "NaN", "NULL", ".", "    .", ".a", "#N/A", "#DIV/0!", "#WERT!")
    },
}


@pytest.fixture(scope="module")
def clean():
    return read(TABLE)


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(tmp_path, clean, form):
    assert_twins(read(save(tmp_path, TEXTS[form])), clean)


def test_skipped_text_is_reported(tmp_path):
    assert said(read(save(tmp_path, TEXTS["footer"])), "Skipped 3 rows", "Source: survey")
    assert said(read(save(tmp_path, TEXTS["title"])), "header", "row 5")


def test_chunks_join_up(tmp_path, clean, monkeypatch):
    for size in (7, 48):
        monkeypatch.setattr(delimited, "CHUNK", size)
        assert_twins(read(save(tmp_path, CSV)), clean)


def test_the_content_decides_the_format(tmp_path, clean):
    assert_twins(read(save(tmp_path, CSV.replace(",", "\t"), "export.xls")), clean)
    assert_twins(read(save(tmp_path, gzip.compress(CSV.encode()), "t.csv.gz")), clean)


def test_floats_keep_every_bit(tmp_path):
    table = cohort(200).assign(height=np.random.default_rng(1).normal(size=800) * 1e-3)
    panel = read(save(tmp_path, table))
    assert panel.y[..., 0].ravel().tolist() == table.height.tolist()


@pytest.mark.parametrize(("name", "page"), [("Größe (cm)", "cp1252"), ("рост [см]", "cp1251")])
def test_a_code_page_is_found_from_the_names(tmp_path, clean, name, page):
    path = save(tmp_path, CSV.replace("height", name).encode(page))
    assert_twins(read(path, responses=[name, "weight"]), clean)


def test_a_code_page_that_only_the_cells_show_is_not_guessed_silently(tmp_path):
    path = save(tmp_path, CSV.replace("female", "żeńska").encode("cp1250"))
    assert said(read(path), "Warning", "data.encoding")
    assert read(path, encoding="cp1250").baseline[1] == "sex[żeńska]"


@pytest.mark.parametrize(("group", "mark"), [",.", ".,", " ,", "\u202f,", "'."])
def test_thousands_separators(tmp_path, group, mark):
    table = TABLE.assign(weight=(TABLE.weight * 1000).round())
    written = table.assign(weight=[f"{v:,.0f}".replace(",", group) for v in table.weight])
    path = save(tmp_path, written.to_csv(index=False, sep=";", decimal=mark))
    assert_twins(read(path), read(table))


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_could_be_either_needs_the_option(tmp_path, mark):
    rows = f"child;age;weight\n1;0;3{mark}450\n1;1;9{mark}125\n"
    path, options = save(tmp_path, rows), {"responses": ["weight"], "baseline": None}
    with pytest.raises(InputError, match=rf"'3\{mark}450' in row 2.*data.decimal"):
        read(path, **options)
    assert read(path, **options, decimal=mark).y.ravel().tolist() == [3.45, 9.125]
    other = "comma" if mark == "." else "point"
    assert read(path, **options, decimal=other).y.ravel().tolist() == [3450, 9125]


def with_line(line):
    return "\n".join([*LINES[:6], line, *LINES[7:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        (CSV.replace("female", "é").encode() + b"13,0,\xe9,1,1,1", "row 50 is in another encoding"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (CSV.replace("mage", "height"), "2 columns called 'height'"),
        (with_line("2,1,male,32,60,5,7.1"), "7 cells in row 7"),
        (with_line('2,1,"male,32,60.5,7.1'), "quotation mark opens in row 7"),
        (with_line('2,1,male,32,"60,5",7.1'), "'60,5' in row 7.*one decimal mark"),
        (with_line(",1,male,32,60.5,7.1"), "no id in row 7"),
        (with_line("NA,1,male,32,60.5,7.1"), "'NA' in row 7"),
        (with_line("1.23457E+11,1,male,32,60.5,7.1"), "lost its last digits"),
        (with_line("child,age,sex,mage,weight,height"), "second header"),
        (CSV + "13,0,male,32,tall,heavy", "'tall' in row 50"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_file_gets_its_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content))


def test_a_short_line_is_warned_of(tmp_path):
    assert said(read(save(tmp_path, with_line("2,1,male,32,7.1"))), "Warning", "row 7", "slipped")


def test_a_wrong_path_gets_the_nearest_file(tmp_path):
    save(tmp_path, CSV, "children.csv")
    with pytest.raises(InputError, match=r"no file .* Did you mean 'children\.csv'\?$"):
        read(tmp_path / "childern.csv")
    with pytest.raises(InputError, match="can't be read"):
        read(tmp_path)


FRAMES = {
    "nullable": TABLE.convert_dtypes(),
    "objects": TABLE.astype(object),
    "text": TABLE.astype(str),
    "single precision": TABLE.astype({"height": "float32", "weight": "float32"}),
    "categorical": TABLE.astype({"sex": pd.CategoricalDtype(["male", "x", "female"])}),
    "categorical id and time": TABLE.astype({"child": "category", "age": "category"}),
    "indexed": TABLE.set_index(["child", "age"]),
    "durations": TABLE.assign(age=pd.to_timedelta(TABLE.age, unit="D")),
}


@pytest.mark.parametrize("form", FRAMES)
def test_data_frames_of_any_dtype(clean, form):
    assert_twins(read(FRAMES[form]), clean)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "zsav", "por", "xpt"])
def test_other_formats(tmp_path, clean, suffix):
    path = tmp_path / f"table.{suffix}"
    if suffix == "dta":
        FRAMES["single precision"].to_stata(path, write_index=False)
    elif suffix in ("xlsx", "parquet"):
        getattr(TABLE, "to_excel" if suffix == "xlsx" else "to_parquet")(path)
    else:
        import pyreadstat

        write = {"xpt": pyreadstat.write_xport, "por": pyreadstat.write_por}
        options = {"compress": True} if suffix == "zsav" else {}
        write.get(suffix, pyreadstat.write_sav)(TABLE, str(path), **options)
    assert_twins(read(path), clean)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels_make_levels_but_leave_measures_numeric(tmp_path, clean, suffix):
    import pyreadstat

    path = tmp_path / f"table.{suffix}"
    coded = TABLE.assign(sex=np.where(TABLE.sex == "male", 1, 2), height=TABLE.height.fillna(900))
    labels = {"sex": {1: "male", 2: "female"}, "height": {900: "refused"}, "age": {0: "birth"}}
    getattr(pyreadstat, f"write_{suffix}")(coded, str(path), variable_value_labels=labels)
    assert said(read(path), "Warning", "900 (refused)")
    panel = read(path, missing=[900])
    assert_twins(panel, clean)
    assert panel.baseline == clean.baseline


def test_a_workbook_with_titles_errors_and_several_sheets(tmp_path, clean):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["height is in cm"]}).to_excel(book, sheet_name="About")
        visits = TABLE.drop(columns=["sex", "mage"])
        visits.to_excel(book, sheet_name="Visits", index=False, startrow=2, na_rep="#N/A")
        book.sheets["Visits"]["A1"] = "Growth, by child"
        book.sheets["Visits"]["A55"] = "Exported on Monday"
        TABLE[["child", "sex", "mage"]].drop_duplicates().to_excel(book, sheet_name="Mothers")
    assert_twins(read(path, sheet="visits", baseline_sheet="Mothers"), clean)
    assert_twins(read(path, baseline_sheet="Mothers"), clean)
    with pytest.raises(InputError, match="Did you mean 'Visits'"):
        read(path, sheet="Vists")


def test_two_likely_sheets_need_a_choice(tmp_path, clean):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        cohort(seed=1).to_excel(book, sheet_name="2019")
        TABLE.to_excel(book, sheet_name="2020")
    with pytest.raises(InputError, match=r"2019, 2020.*data\.sheet"):
        read(path)
    assert_twins(read(path, sheet=2020), clean)


@pytest.mark.parametrize(
    ("start", "module"),
    [(b"PK\x03\x04", "openpyxl"), (b"\xd0\xcf\x11\xe0", "xlrd"), (b"$FL2", "pyreadstat")],
)
def test_a_missing_library_gets_the_install_command(tmp_path, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module}"):
        read(save(tmp_path, start))
