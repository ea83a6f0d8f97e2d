"""`read_panel`: a table in, a Panel out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from lsbvar.data.notes import Notes
from lsbvar.data.panel import Panel, Source
from lsbvar.data.reading.build import build_panel
from lsbvar.data.reading.keywords import check_options


def read_panel(
    path: Source,
    *,
    id: str,
    time: str | Sequence[str] | None = None,
    responses: Sequence[str] | str,
    baseline: Sequence[str] | str | None = None,
    trend: str | None = None,
    varying: Sequence[str] | str | None = None,
    membership: Sequence[str] | str | None = None,
    visits: Sequence[float] | Sequence[str] | None = None,
    step: float | None = None,
    tolerance: float | None = None,
    schedule: str | None = None,
    max_gap: float | None = None,
    min_visits: int = 2,
    first_visit: str = "condition",
    standardize: bool = True,
    categorical: Sequence[str] | None = None,
    reference: Mapping[str, str] | None = None,
    missing: Sequence[float | str] | Mapping[str, Sequence[float | str]] | None = None,
    not_missing: Sequence[str] | None = None,
    baseline_changes: str = "error",
    baseline_path: Source | None = None,
    baseline_sheet: str | int | None = None,
    wide: bool = False,
    birth_date: str | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Panel:
    """Read a cohort from a file or a DataFrame, and put it on a schedule of visits.

    Bad or ambiguous input raises `InputError`. Doubtful input raises `LsbvarWarning`, and
    `Panel.describe()` tells all that was done.

    Args:
        path: Delimited text, Excel, Parquet, Stata, SPSS or SAS; or a DataFrame.
        id: The column of subject ids.
        time: The column of visit times: numbers, dates or labels. Optional if `wide`. For a diary,
            the columns of the day and of the beep; the lag then breaks between days.
        responses: Columns, or arithmetic on them such as "log(income)".
        baseline: Covariates fixed for a subject: columns, or a formula such as "sex * age".
        trend: "linear", "sqrt" or "log" of the visit number, as a time-varying covariate.
        varying: Time-varying covariates: columns, or a formula.
        membership: Covariates of the cluster weights. By default, the baseline ones.
        visits: The schedule, as times or as labels in order. By default, the times in the data.
        step: The schedule, as the spacing of its visits.
        tolerance: How far a row may be from its visit. By default, a third of the way to the next.
        schedule: "exact" keeps each subject's own times, in place of a shared schedule.
        max_gap: The lag breaks after a longer gap than this, in the unit of time.
        min_visits: Subjects with fewer observed visits are dropped.
        first_visit: "condition" takes it as given; "zero" models it, after a visit of zeros.
        standardize: Whether numeric baseline and membership covariates get mean 0 and sd 1.
        categorical: Covariates whose numbers are codes for categories.
        reference: The reference level of some covariates. By default, the first in natural order.
        missing: More codes for a missing value: a list, or lists by column.
        not_missing: Text such as "NA" that is a real level or id.
        baseline_changes: If a baseline covariate changes in a subject: "error", or "first".
        baseline_path: A second table, with the ids and baseline covariates.
        baseline_sheet: Its sheet; without `baseline_path`, a sheet of the first workbook.
        wide: Whether each subject has one row, with columns such as height_6m.
        birth_date: The column that dates are measured from. By default, each subject's first.
        time_unit: For dates: "days" (the default), "weeks", "months", "years", "hours", "minutes".
        date_format: The `strptime` form of the dates, such as "%d/%m/%Y".
        sheet: The name of a workbook's sheet. By default, the one with the columns.
        header_row: The row of the column names, from 1. By default, the one that has them.
        encoding: Of a text file that is not Unicode, such as "cp1250".
        delimiter: Of a text file. By default, the one that shows the column names.
        decimal: "." or ",". By default, the one that the numbers prove.
    """
    options = check_options(locals())
    notes = Notes()
    panel = build_panel(options, notes)
    notes.emit(stacklevel=1)
    return panel
