"""From a path or a DataFrame to a Table, whatever the format."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files import archives, statistical, workbooks
from lsbvar.data.reading.files.delimited import find_header, read_delimited
from lsbvar.data.reading.files.frames import from_frame, from_pandas
from lsbvar.data.reading.files.table import Table, Wanted, fold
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


def read_table(
    source: Any, wanted: Wanted, options: Options, notes: Notes, whole: bool = False
) -> Table:
    """The columns of `source` that `wanted` accepts; or if `whole`, all under that header."""
    keep = (lambda heading: True) if whole else wanted
    if not isinstance(source, str | os.PathLike):
        return _named(from_frame(source, keep), options)
    path = Path(os.path.expanduser(source))
    raw, name = _read_bytes(path), path.name
    kind = next((kind for mark, kind in SIGNATURES.items() if raw.startswith(mark)), None)
    kind = kind or SUFFIXES.get(path.suffix.lower())
    if kind == "Excel":
        with _reading(path, "Excel or zip"):
            members = archives.text_members(raw, name)
        if members:
            member = _choose_member(members, name, wanted, options)
            notes.add(f"Read {member} in {name}.")
            return read_delimited(members[member], member, wanted, keep, options, notes)
    if options.sheet is not None and kind not in ("Excel", "Excel 97"):
        raise InputError(f"A sheet is given, but {name} is not an Excel workbook.")
    if kind is None:
        with _reading(path, "compressed"):
            raw = archives.decompress(raw, name, path.suffix.lower())
        return read_delimited(raw, name, wanted, keep, options, notes)

    labels: statistical.Labels = {}
    with _reading(path, kind):
        if kind.startswith("Excel"):
            _need("openpyxl" if kind == "Excel" else "xlrd", kind)
            sheets = workbooks.read_sheets(raw, modern=kind == "Excel")
            return workbooks.from_workbook(sheets, name, wanted, keep, options, notes)
        if kind == "Parquet":
            _need("pyarrow", kind)
            frame = pd.read_parquet(io.BytesIO(raw))
        elif kind == "Stata":
            frame, labels = statistical.read_stata(raw, options)
        else:
            library = _need("pyreadstat", kind)
            frame, labels = statistical.read_with_readstat(library, path, kind, options)
    table = _named(from_pandas(frame, name, keep), options)
    columns = [dataclasses.replace(c, labels=labels.get(c.name, {})) for c in table.columns]
    return dataclasses.replace(table, columns=columns, rows=np.arange(1, len(frame) + 1))


def _named(table: Table, options: Options) -> Table:
    if options.columns and fold(options.id) not in map(fold, table.header):
        raise InputError(
            f"data.columns is for text files and sheets with no header, and {table.name} has its "
            f"own names: {some(table.header, 30)}."
        )
    return table


def _choose_member(members: dict[str, bytes], name: str, wanted: Wanted, options: Options) -> str:
    """The table of an archive that has the most of the wanted columns, counting its visits."""
    if options.sheet is not None:
        if options.sheet not in members:
            raise unknown(f"file of {name} in data.sheet:", options.sheet, members)
        return options.sheet
    scores = {}
    for member, raw in members.items():
        with contextlib.suppress(InputError):
            header = find_header(raw, member, wanted, options)
            about = "metadata" in member.casefold()
            scores[member] = header.score, sum(map(wanted, header.cells)), not about
    best = [member for member, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"{name} holds several tables: {some(best)}. Choose one with data.sheet.")
    return (best or list(members))[0]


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
