"""Random cohorts, saved in random mixtures of forms, are read right or refused, never misread."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lsbvar.errors import InputError
from tests.data.cohorts import assert_twins, read

NAMES = ["height", "Größe (cm)", "poids [kg]", "blood pressure"]
LEVELS = [["female", "male"], ["None", "some", "très"], ["type 2", "type 10", "type, other"]]
MISSING = ["", "", "NA", ".", "   .", "N/A", "#N/A", "#VALUE!", "-999"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]


class Cohort:
    """The truth, as arrays."""

    def __init__(self, rng):
        self.n, self.visits, k = rng.integers(4, 12), rng.integers(3, 12), rng.integers(1, 4)
        form = rng.choice(["{}", "{:03}", "S{}", "é-{}"])
        self.ids = [form.format(i) for i in np.sort(rng.choice(200, self.n, replace=False))]
        self.names = [str(name) for name in rng.choice(NAMES, k, replace=False)]
        self.digits = rng.choice([0, 1, 2, 3, 6], k)
        y = rng.normal(rng.choice([0, 5]), 1, (self.n, self.visits, k))
        y *= rng.choice([10, 1000, 1e6], k)
        self.y = np.dstack([y[..., j].round(digits) for j, digits in enumerate(self.digits)]) + 0.0
        self.y[self.y == -999] = -998
        self.y[2:, 2:][rng.random((self.n - 2, self.visits - 2)) < 0.2] = np.nan
        self.y[2:, :, 1:][rng.random((self.n - 2, self.visits, k - 1)) < 0.1] = np.nan
        self.group = rng.choice(LEVELS[rng.integers(3)], self.n)
        self.income = rng.integers(500, 90_000, self.n).astype(float)
        self.options = {"id": "id", "time": "time", "responses": self.names}
        self.options["baseline"] = ["group", "income"]

    def frame(self):
        rows = [
            [self.ids[i], t, self.group[i], self.income[i], *self.y[i, t]]
            for i in range(self.n)
            for t in range(self.visits)
        ]
        return pd.DataFrame(rows, columns=["id", "time", "group", "income", *self.names])


class Saver:
    """One person's habits."""

    def __init__(self, rng):
        self.rng = rng
        self.format = self.pick(["csv"] * 7 + ["xlsx", "parquet", "frame"])
        self.mark, self.thousands = self.pick([".", ".", ".,", ",", ",.", ", ", ".'"]).ljust(2, "_")
        self.native = self.format != "csv" and self.maybe(0.7)
        self.sloppy = self.maybe()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def maybe(self, chance=0.4):
        return self.rng.random() < chance

    def word(self, text):
        return self.pick([text, text, text.upper(), f" {text.title()}  "]) if self.sloppy else text

    def number(self, value, digits):
        if np.isnan(value):
            return None if self.native else self.pick(MISSING)
        if self.native:
            return value
        marks = {ord("."): self.mark, ord(","): self.thousands.strip("_")}
        return f"{value:,.{digits}f}".translate(marks)

    def save(self, rows, path):
        header = [self.word(name) for name in rows[0]]
        body = [list(row.values()) for row in rows]
        body += [self.pick(body) for _ in range(self.pick([0, 0, 3]))]
        body += [[None] * len(header)] * self.pick([0, 2])
        order = self.rng.permutation(len(header))
        grid = [
            [row[j] for j in order]
            for row in [header, *self.rng.permutation(np.array(body, object))]
        ]
        if self.format in ("frame", "parquet"):
            frame = pd.DataFrame(grid[1:], columns=grid[0])
            if self.format == "frame":
                return frame
            frame.to_parquet(path)
            return path
        if self.maybe():
            grid = [[None, *row, None] for row in grid]
        grid = [["Cohort study, by id and time"], []] * self.maybe() + grid
        grid += [[], ["Source: the study's records; 2020"]] * self.maybe()
        if self.format == "xlsx":
            book = openpyxl.Workbook()
            for row in grid:
                book.active.append(row)
            with path.open("wb") as file:
                book.save(file)
            return path
        text = io.StringIO()
        csv.writer(
            text,
            # In a comma-separated file, 3.450 with nothing to say otherwise is a decimal.
            delimiter=self.pick(";\t|" if self.thousands == "." else ",;\t|"),
            lineterminator=self.pick(["\n", "\r\n", "\r"]),
            quoting=self.pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        ).writerows(grid)
        path.write_bytes(
            text.getvalue().encode(self.pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        )
        return path


def resave(cohort, saver, folder):
    """The cohort as a source, and the options that its owner would know to give."""
    layout = saver.pick(["numbers", "jitter", "labels", "dates", "birth", "wide"])
    baseline = saver.pick(["every row", "first row", "apart"])
    date, suffix = saver.pick(DATES), saver.pick(["_{}m", " {}", "_wave{}"])
    options = {"missing": [-999], "wide": layout == "wide"}
    options |= {"jitter": {"step": 30}, "birth": {"birth_date": "born"}}.get(layout, {})
    rows, subjects = [], []
    for i, name in enumerate(cohort.ids):
        born = datetime.date(2015, 1, 1) + datetime.timedelta(int(saver.rng.integers(900)))
        income = saver.number(cohort.income[i], 0)
        fixed = {
            "group": saver.word(cohort.group[i]),
            "income": income,
            "born": born.strftime(date),
        }
        subjects.append({"id": name, **fixed})
        own = {"id": name, **({} if baseline == "apart" else fixed)}
        wide = dict(own)
        for t in range(cohort.visits):
            values = zip(cohort.names, cohort.y[i, t], cohort.digits, strict=True)
            cells = {column: saver.number(value, digits) for column, value, digits in values}
            wide |= {column + suffix.format(6 * t): cell for column, cell in cells.items()}
            time = {
                "numbers": saver.number(t / 2, 1),
                "jitter": saver.number(30 * t + saver.rng.integers(-4, 5), 0),
                "labels": saver.word(f"wave {t + 1}"),
            }.get(layout, (born + datetime.timedelta(45 * t)).strftime(date))
            if layout != "wide" and not (np.isnan(cohort.y[i, t]).all() and saver.maybe()):
                blank = dict.fromkeys(fixed) if baseline == "first row" and t else {}
                rows.append(own | blank | {"time": time} | cells)
        rows += [wide] * (layout == "wide")
    if baseline == "apart":
        options["baseline_path"] = saver.save(subjects, folder / "subjects")
    return saver.save(rows, folder / "visits"), cohort.options | options


def check(seed, folder):
    """Whether the reader had to ask for the decimal mark."""
    rng = np.random.default_rng(seed)
    cohort, saver = Cohort(rng), Saver(rng)
    source, options = resave(cohort, saver, folder)
    asked = False
    try:
        panel = read(source, **options)
    except InputError as error:
        assert "data.decimal" in str(error), f"seed {seed}"
        panel, asked = read(source, **options, decimal=saver.mark), True
    assert [str(subject) for subject in panel.subjects] == cohort.ids, f"seed {seed}"
    np.testing.assert_array_equal(panel.y, cohort.y, err_msg=f"seed {seed}")
    np.testing.assert_array_equal(panel.covariates.income, cohort.income, err_msg=f"seed {seed}")
    assert_twins(panel, read(cohort.frame(), **cohort.options))
    return asked


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_no_mixture_of_forms_is_misread(tmp_path, first):
    asked = [check(seed, tmp_path) for seed in range(first, first + 60)]
    assert sum(asked) < 12  # refusing everything would misread nothing
