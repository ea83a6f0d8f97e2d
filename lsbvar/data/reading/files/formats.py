"""From a path or a DataFrame to a Table, whatever the format."""

from __future__ import annotations

import bz2
import contextlib
import dataclasses
import gzip
import importlib
import io
import lzma
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.delimited import SEARCHED, read_delimited
from lsbvar.data.reading.files.table import Table, Wanted, fold, header_score, heading, make_column
from lsbvar.data.reading.keywords import Options
from lsbvar.errors import InputError, unknown

# The first bytes say more than the name: many an ".xls" is tab-separated text.
SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel 97",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
SUFFIXES = {".dta": "Stata", ".por": "SPSS portable", ".sas7bdat": "SAS"}
COMPRESSED = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_table(source: Any, wanted: Wanted, options: Options, notes: Notes) -> Table:
    """The columns of `source` that `wanted` accepts."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the DataFrame", wanted)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a path (data.path) or a pandas DataFrame, not {source!r:.60}."
        )
    path = Path(os.path.expanduser(source))
    raw = _read_bytes(path)
    kind = next((kind for mark, kind in SIGNATURES.items() if raw.startswith(mark)), None)
    kind = kind or SUFFIXES.get(path.suffix.lower())
    if options.sheet is not None and kind not in ("Excel", "Excel 97"):
        raise InputError(f"A sheet is given, but {path.name} is not an Excel workbook.")
    if kind is None:
        with _reading(path, "compressed"):
            raw = COMPRESSED.get(path.suffix.lower(), bytes)(raw)
        return read_delimited(raw, path.name, wanted, options, notes)

    labels: dict[str, dict[Any, str]] = {}
    with _reading(path, kind):
        if kind.startswith("Excel"):
            return _from_workbook(_sheets(raw, kind), path.name, wanted, options, notes)
        if kind == "Parquet":
            _need("pyarrow", kind)
            frame = pd.read_parquet(io.BytesIO(raw))
        elif kind == "Stata":
            frame, labels = _read_stata(raw)
        else:
            read = getattr(_need("pyreadstat", kind), READSTAT[kind])
            encoding = {"encoding": options.encoding} if options.encoding else {}
            frame, about = read(str(path), **encoding)
            labels = about.variable_value_labels
    table = _from_frame(frame, path.name, wanted)
    columns = [dataclasses.replace(c, labels=labels.get(c.name, {})) for c in table.columns]
    return dataclasses.replace(table, columns=columns, rows=np.arange(1, len(frame) + 1))


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        hint = ""
        with contextlib.suppress(OSError):
            nearest = str(unknown("file", path.name, os.listdir(path.parent)))
            hint = nearest[nearest.find(" Did you") : nearest.find("? The choices") + 1]
        raise InputError(f"There is no file {str(path)!r}.{hint}") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{str(path)!r} can't be read: {error}.") from error


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Each library has its own exceptions for a damaged file, and they share no base class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} looks like a file of type {kind}, but can't be read ({error}). It may "
            "be damaged, protected by a password, or of another type. Save it again, or as CSV."
        ) from error


def _need(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading {kind} files needs {module}. Install it with: pip install {module}"
        ) from error


def _from_frame(frame: pd.DataFrame, name: str, wanted: Wanted) -> Table:
    series = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
    series += [
        (label, pd.Series(frame.index.get_level_values(j)))
        for j, label in enumerate(frame.index.names)
        if label is not None and label not in frame.columns
    ]
    # A pivoted frame has headings such as ("height", 6).
    header = [
        "_".join(filter(None, map(heading, label if isinstance(label, tuple) else [label])))
        for label, _ in series
    ]
    columns = [make_column(h, s) for h, (_, s) in zip(header, series, strict=True) if wanted(h)]
    by_label = frame.index.dtype.kind in "iu" and frame.index.is_unique
    return Table(name, header, columns, np.asarray(frame.index if by_label else range(len(frame))))


def _read_stata(raw: bytes) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """pandas keeps Stata's single precision, which pyreadstat widens with false digits."""
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        names = getattr(reader, "_lbllist", frame.columns)  # each variable's set of labels
    return frame, {
        column: {float(code): label for code, label in sets.get(name, {}).items()}
        for column, name in zip(frame.columns, names, strict=True)
    }


def _sheets(raw: bytes, kind: str) -> dict[str, list[list[Any]]]:
    """Every sheet as rows of cells, with error values as text."""
    engine = "openpyxl" if kind == "Excel" else "xlrd"
    _need(engine, kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not values
        frames = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine=engine
        )
    return {name: frame.to_numpy().tolist() for name, frame in frames.items()}


def _from_workbook(
    sheets: dict[str, list[list[Any]]], name: str, wanted: Wanted, options: Options, notes: Notes
) -> Table:
    names = [n for n in sheets if options.sheet is None or fold(n) == fold(options.sheet)]
    if not names:
        raise unknown("sheet", options.sheet, sheets)
    first = (options.header_row or 1) - 1
    found = {}
    for sheet in names:
        top = sheets[sheet][first : first + (1 if options.header_row else SEARCHED)]
        scores = [header_score(cells, wanted) for cells in top]
        ranks = [(score, width > 1) for score, width in scores]
        if ranks:
            found[sheet] = max(ranks), first + ranks.index(max(ranks))
    if not found:
        raise InputError(f"{name} is empty: there is no header, and no rows.")
    most = max(rank for rank, _ in found.values())
    best = [sheet for sheet, (rank, _) in found.items() if rank == most]
    if len(best) > 1 and most[0]:
        raise InputError(
            f"Several sheets of {name} have the wanted columns: {some(best)}. Choose one with "
            "data.sheet (data.baseline_sheet for the baseline covariates)."
        )
    sheet, at = best[0], found[best[0]][1]
    if len(sheets) > 1:
        name = f"sheet {sheet!r} of {name}"
        notes.add(f"Read {name}.")
    if any(cell != "" for cells in sheets[sheet][:at] for cell in cells):
        notes.add(f"The header of {name} is row {at + 1}; the text above it was skipped.")
    header, body = [heading(cell) for cell in sheets[sheet][at]], sheets[sheet][at + 1 :]
    columns = [
        make_column(label, np.array([cells[j] for cells in body], dtype=object))
        for j, label in enumerate(header)
        if wanted(label)
    ]
    return Table(name, header, columns, at + 2 + np.arange(len(body)))
