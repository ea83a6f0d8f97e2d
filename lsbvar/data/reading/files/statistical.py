"""Stata, SPSS and SAS files: their values, value labels, and the formats that stand for times."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from lsbvar.data.reading.files.table import fold
from lsbvar.data.reading.keywords import Options

Labels = dict[str, dict[Any, str]]
READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
SPANS = re.compile(r"([DM]?TIME|HHMM|MMSS)[\d.]*")  # seconds, which may run past a day
SPSS_DATES = re.compile(r"(MOYR|QYR|WKYR)[\d.]*")  # seconds since the Gregorian calendar began
SPSS_1970 = 12_219_379_200


def read_stata(raw: bytes, options: Options) -> tuple[pd.DataFrame, Labels]:
    """pandas keeps Stata's single precision, which pyreadstat widens with false digits."""
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        names = getattr(reader, "_lbllist", frame.columns)  # each variable's set of labels
        formats = dict(zip(frame.columns, getattr(reader, "_fmtlist", []), strict=False))
    dates = [name for name in frame.columns if frame[name].dtype.kind == "M"]
    years = [name for name in dates if re.match(r"%-?ty", formats.get(name, ""))]
    # A year is a number, unless it is the birth date that true dates are measured from.
    dated = fold(options.time or "") in {fold(name) for name in dates if name not in years}
    for name in years:
        if not (dated and fold(name) == fold(options.birth_date or "")):
            frame[name] = frame[name].dt.year
    return frame, {
        column: {float(code): label for code, label in sets.get(name, {}).items()}
        for column, name in zip(frame.columns, names, strict=True)
    }


def read_with_readstat(
    library: Any, path: Path, kind: str, options: Options
) -> tuple[pd.DataFrame, Labels]:
    read = getattr(library, READSTAT[kind])
    encoding = {"encoding": options.encoding} if options.encoding else {}
    frame, about = read(str(path), **encoding)
    formats = {name: str(form).upper() for name, form in about.original_variable_types.items()}
    spans = [name for name, form in formats.items() if SPANS.fullmatch(form)]
    dates = [name for name, form in formats.items() if SPSS_DATES.fullmatch(form)]
    if spans or dates:
        seconds, _ = read(
            str(path), usecols=spans + dates, disable_datetime_conversion=True, **encoding
        )
        for name in spans:
            frame[name] = seconds[name].map(_as_hours, na_action="ignore")
        for name in dates:
            frame[name] = pd.to_datetime(seconds[name] - SPSS_1970, unit="s")
    return frame, about.variable_value_labels


def _as_hours(seconds: float) -> str:
    minutes, rest = divmod(abs(seconds), 60)
    fraction = f"{rest:09.6f}".rstrip("0").rstrip(".")
    return f"{'-' * (seconds < 0)}{int(minutes // 60):02}:{int(minutes % 60):02}:{fraction}"
