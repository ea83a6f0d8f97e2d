"""The keywords of `read_panel`, checked and put in one form."""

from __future__ import annotations

import dataclasses
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from lsbvar.data.limits import check_limit
from lsbvar.data.reading.files.table import fold
from lsbvar.errors import InputError, unknown
from lsbvar.validation import require_count

TRENDS = {"linear": np.positive, "sqrt": np.sqrt, "log": np.log}
DAYS = {
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
CHOICES = {
    "trend": (None, *TRENDS),
    "schedule": (None, "exact"),
    "first_visit": ("condition", "zero"),
    "baseline_changes": ("error", "first"),
    "duplicates": ("error", "mean", "first", "last"),
    "time_unit": (None, *DAYS),
    "decimal": (None, ".", ","),
}
ALIASES: dict[str, dict[str, Any]] = {
    "trend": {"none": None},
    "decimal": {"comma": ",", "point": ".", "dot": "."},
    "delimiter": {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "},
}
LISTS = ("responses", "baseline", "varying", "membership", "categorical", "not_missing")
# A run records these only where they are not at their defaults.
OPTIONAL: dict[str, Any] = {
    "schedule": None,
    "max_gap": None,
    "min_visits": 2,
    "duplicates": "error",
}
OPTIONAL |= {"measure": None, "value": None, "columns": None}
TEXTS: tuple[str, ...] = (
    "id",
    "time",
    "birth_date",
    "date_format",
    "sheet",
    "baseline_sheet",
    "encoding",
)
TEXTS += ("measure", "value")


@dataclass(frozen=True)
class Options:
    """Plain data, but for the two sources. `read_panel` documents the fields."""

    path: Any
    id: str
    time: str | None
    beep: str | None  # the second column of the keyword `time`
    responses: list[str]
    baseline: list[str]
    trend: str | None
    varying: list[str]
    membership: list[str] | None
    visits: list[Any] | None
    step: float | None
    tolerance: float | None
    schedule: str | None
    max_gap: float | None
    min_visits: int
    first_visit: str
    standardize: bool
    categorical: list[str]
    reference: dict[str, str]
    missing: list[Any] | dict[str, list[Any]]
    not_missing: list[str]
    baseline_changes: str
    baseline_path: Any
    baseline_sheet: str | None
    wide: bool
    measure: str | None
    value: str | None
    duplicates: str
    columns: list[str] | None
    birth_date: str | None
    time_unit: str | None
    date_format: str | None
    sheet: str | None
    header_row: int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None

    @property
    def labelled(self) -> bool:
        """Whether `visits` lists labels rather than times."""
        return self.visits is not None and isinstance(self.visits[0], str)

    @property
    def own_times(self) -> bool:
        """Whether each subject's own visits are its steps."""
        unscheduled = self.visits is None and self.step is None
        return self.schedule == "exact" or (self.max_gap is not None and unscheduled)

    @property
    def diary(self) -> bool:
        return self.beep is not None or self.max_gap is not None

    @property
    def time_columns(self) -> list[str]:
        return [name for name in (self.time, self.beep) if name]

    def codes(self, column: str) -> list[Any]:
        """The user's codes for a missing value in one column."""
        if isinstance(self.missing, list):
            return self.missing
        return [c for name, cs in self.missing.items() if fold(name) == fold(column) for c in cs]

    def record(self) -> dict[str, Any]:
        """The options as JSON can hold them. A DataFrame has no path."""
        record = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for key in ("path", "baseline_path"):
            is_path = isinstance(record[key], str | os.PathLike)
            record[key] = os.path.abspath(os.path.expanduser(record[key])) if is_path else None
        if record.pop("beep"):
            record["time"] = self.time_columns
        return {k: v for k, v in record.items() if k not in OPTIONAL or v != OPTIONAL[k]}


def check_options(given: Mapping[str, Any]) -> Options:
    values = {**OPTIONAL, **given}
    values["time"], values["beep"] = _time_columns(values["time"])
    values["min_visits"] = require_count("data.min_visits", values["min_visits"])
    for key, aliases in ALIASES.items():
        if isinstance(values[key], str):
            values[key] = aliases.get(values[key].lower(), values[key])
    for key, choices in CHOICES.items():
        if not isinstance(values[key], str | None) or values[key] not in choices:
            raise unknown(f"data.{key}", values[key], [c for c in choices if c is not None])
    for key in TEXTS:
        if not isinstance(values[key], str | int | None):
            raise InputError(f"data.{key} must be one piece of text, not {values[key]!r}.")
        values[key] = None if values[key] is None else str(values[key])
    for key in LISTS:
        if key != "membership" or values[key] is not None:
            values[key] = [str(item) for item in _items(values[key]) if str(item).strip()]
    values["columns"] = [str(name) for name in _items(values["columns"])] or None
    for key in ("standardize", "wide"):
        if not isinstance(values[key], bool | np.bool_):
            raise InputError(f"data.{key} must be true or false, not {values[key]!r}.")
        values[key] = bool(values[key])
    for key in ("step", "tolerance", "max_gap"):
        values[key] = _size(key, values[key])
    if values["header_row"] is not None:
        values["header_row"] = require_count("data.header_row", values["header_row"], most=10**9)

    missing, reference = values["missing"], values["reference"] or {}
    if isinstance(missing, Mapping):
        values["missing"] = {str(name): _codes(codes) for name, codes in missing.items()}
    else:
        values["missing"] = _codes(missing)
    if not isinstance(reference, Mapping):
        raise InputError("data.reference maps a column to its reference level: {sex: male}.")
    values["reference"] = {str(name): str(level) for name, level in reference.items()}
    values["visits"] = None if values["visits"] is None else _visits(values["visits"])

    options = Options(**values)
    _check_together(options)
    return options


def _check_together(options: Options) -> None:
    if options.id is None:
        raise InputError("Name the column of subject ids with data.id.")
    if options.time is None and not options.wide:
        raise InputError(
            "Name the column of visit times with data.time. For a table with one row a subject "
            "and columns such as height_6m, height_12m, or 2001, 2002, give data.wide=true."
        )
    if not options.responses:
        raise InputError("Name at least one response column with data.responses.")
    check_limit("responses", len(options.responses), wide_advice(options) or "Choose fewer.")
    roles = [options.id, *options.time_columns, *options.responses]
    if options.measure and (options.measure in roles or options.value in [*roles, options.measure]):
        raise InputError(
            "data.measure and data.value must name two columns of their own. In data.responses, "
            f"list the measures: some of the values of {options.measure!r}."
        )
    for name in roles:
        if roles.count(name) > 1:
            raise InputError(f"{name!r} is named twice among the id, the time and the responses.")
    if options.visits is not None and options.step is not None:
        raise InputError("Give the schedule by data.visits or by data.step, not both.")
    _check_timeline(options)
    if options.value and not options.measure:
        raise InputError("data.value needs data.measure, the column that says what was measured.")
    if options.measure and not (options.value or options.wide):
        raise InputError("data.measure needs data.value, the column that holds the measurements.")
    if options.tolerance is not None and options.visits is None and options.step is None:
        raise InputError("data.tolerance needs a schedule: give data.visits or data.step too.")
    delimiter = options.delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise InputError(f"data.delimiter must be one character, or tab, not {delimiter!r}.")


def _check_timeline(options: Options) -> None:
    if options.beep:
        setting = "a day and a beep in data.time, which make the schedule"
        keys = ["schedule", "max_gap", "step", "tolerance", "birth_date", "time_unit", "wide"]
        keys += [] if options.labelled else ["visits"]  # labels put the beeps in order
    elif options.schedule:
        setting = "data.schedule=exact, which keeps each subject's own times"
        keys = ["visits", "step", "tolerance"]
    else:
        return
    for key in keys:
        if getattr(options, key) not in (None, False):
            raise InputError(f"data.{key} doesn't go with {setting}. Leave one of them out.")


def wide_advice(options: Options) -> str:
    """What to say if the responses look like one variable's columns, such as bmi_1 to bmi_20."""
    stems = Counter(re.sub(r"[ _.:-]*\d+[a-z]?$", "", name) for name in options.responses)
    repeated = [stem for stem, n in stems.items() if n > 2 and stem]
    if not repeated:
        return ""
    wide = "" if options.wide else "data.wide=true and "
    return f"If each visit has its own column, give {wide}data.responses=[{','.join(repeated)}]."


def _time_columns(value: Any) -> tuple[Any, str | None]:
    if not isinstance(value, list | tuple):
        return value, None
    if len(value) not in (1, 2) or not all(isinstance(name, str | int) for name in value):
        raise InputError(f"data.time takes one column, or a day and a beep, not {value!r}.")
    return value[0], str(value[1]) if len(value) == 2 else None


def _items(value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, set | frozenset):  # its order changes from one process to the next
        return sorted(value, key=str)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _size(key: str, value: Any) -> Any:
    if value is None:
        return None
    if not _is_number(value) or not 0 <= value < math.inf or (value == 0 and key != "tolerance"):
        raise InputError(f"data.{key} must be a positive number, not {value!r}.")
    return float(value)


def _codes(value: Any) -> list[Any]:
    return [
        float(code) if _is_number(code) and math.isfinite(code) else str(code)
        for code in _items(value)
    ]


def _visits(value: Any) -> list[Any]:
    visits = _items(value)
    if len(visits) < 2:
        raise InputError(f"data.visits must list at least two visits, not {value!r}.")
    check_limit("visits", len(visits), "Use a coarser schedule.")
    if any(str(visit) in ("...", "…", "Ellipsis") for visit in visits):
        raise InputError("Write out every time in data.visits, or give the spacing by data.step.")
    try:
        times = [float(visit) for visit in visits]
    except (TypeError, ValueError):
        visits = [str(visit) for visit in visits]
        distinct = len({fold(visit) for visit in visits})
    else:
        if not np.isfinite(times).all():
            raise InputError(f"data.visits must hold finite times, not {value!r}.")
        visits, distinct = sorted(times), len(set(times))
    if distinct < len(visits):
        raise InputError(f"data.visits lists a visit twice: {visits}.")
    return visits
