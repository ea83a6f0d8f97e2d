"""`read_panel`: a table in, a Panel out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from lsbvar.data.advice import Mendable, spell
from lsbvar.data.notes import Notes, count
from lsbvar.data.panel import Panel, Source
from lsbvar.data.reading.build import build_panel
from lsbvar.data.reading.keywords import check_options
from lsbvar.data.reading.layouts import recognising
from lsbvar.errors import InputError

TRIES = 4  # of advice, one after another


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
    measure: str | None = None,
    value: str | None = None,
    duplicates: str = "error",
    columns: Sequence[str] | None = None,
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
        path: Delimited text, Excel, Parquet, Stata, SPSS or SAS; or a DataFrame of pandas,
            polars or the like.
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
        wide: Whether each subject has one row, with columns such as height_6m or 2001.
        measure: With one row for each measure, the column that names it.
        value: And the column that holds its value.
        duplicates: For two values at one time: "error", "mean", or the "first" or "last" row's.
        columns: The names of the columns, in a file with no header.
        birth_date: The column that dates are measured from. By default, each subject's first.
        time_unit: For dates: "days" (the default), "weeks", "months", "years", "hours", "minutes".
        date_format: The `strptime` form of the dates, such as "%d/%m/%Y".
        sheet: The name of a workbook's sheet. By default, the one with the columns.
        header_row: The row of the column names, from 1. By default, the one that has them.
        encoding: Of a text file that is not Unicode, such as "cp1250".
        delimiter: Of a text file. By default, the one that shows the column names.
        decimal: "." or ",". By default, the one that the numbers prove.
    """
    given, notes = dict(locals()), Notes()
    try:
        panel = _attempt(given, notes)
    except Mendable as error:
        raise InputError(_follow_advice(error, given)) from None
    notes.emit(stacklevel=1)
    return panel


def _attempt(given: Mapping[str, Any], notes: Notes) -> Panel:
    options = check_options(given)
    try:
        with recognising(options):
            return build_panel(options, notes)
    except MemoryError:
        raise InputError(
            "The table is too large for this machine's memory. Keep fewer subjects or columns in "
            "it, or use a coarser schedule."
        ) from None


def _follow_advice(first: Mendable, given: Mapping[str, Any]) -> str:
    """The message, and those that taking its advice would meet, so that one more try will do."""
    lines, changes, mend = [str(first)], dict[str, Any](), first.mend
    while mend and len(lines) <= TRIES and not mend.keys() <= changes.keys():
        changes |= mend
        try:
            panel = _attempt({**given, **changes}, Notes())
        except InputError as error:
            lines.append(f"With that, the next problem would be: {error}")
            mend = error.mend if isinstance(error, Mendable) else {}
            continue
        if len(lines) > 1:
            structure = "growth" if panel.exact_times is not None else None
            structure = "diary" if panel.breaks is not None else structure
            typed = spell(**{key: value for key, value in changes.items() if value is not None})
            lines.append(
                f"These options, added together, read {count(len(panel.subjects), 'subject')}: "
                + (f"{typed} structure={structure}" if structure else typed)
            )
        break
    return "\n".join(lines)
