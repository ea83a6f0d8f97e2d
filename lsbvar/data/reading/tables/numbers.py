"""Numbers as people write them, parsed exactly, and the ways of writing 'missing'."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.files.table import Column, Table, fold
from lsbvar.data.reading.keywords import Options
from lsbvar.errors import InputError

# Blanks, the marks of R, SAS, Stata, SQL and pandas, and spreadsheet errors in any language.
PLACEHOLDER = re.compile(
    r"|NA|na|[Nn]/[Aa]|[Nn]\.[Aa]\.?|<NA>|NaN|nan|NAN|NaT|NULL|null|\\N|\.[a-zA-Z_]?|\.\.\.?|…|\?|[-–—]+"
    r"|#N/?[ADBV]|#Н/Д|#[^\s#]{2,14}[!?]|Err:\d{3}"
)
NO_NUMBER = {"na", "nan", "null", "missing"}  # in any case, but among numbers only
INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
SPACES = " \u00a0\u202f\u2009'’"


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{SPACES}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"  # lakhs and crores
    )
    if group == ".":
        whole = whole[: whole.rindex("|")]
    return re.compile(
        rf"[-+−–]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?"
    )


SIMPLE = re.compile(r"-?[0-9]++[.,]?[0-9]*+")  # most numbers, and quick to match
GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-", "–": "-", **dict.fromkeys(group + SPACES)})
    for mark, group in (".,", ",.")
}
OTHER = {".": ",", ",": "."}


def is_placeholder(text: str) -> bool:
    return PLACEHOLDER.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return bool(GRAMMAR["."].fullmatch(text) or GRAMMAR[","].fullmatch(text))


def coded(texts: Iterable[str], codes: list[Any]) -> np.ndarray:
    """Which texts are among the user's codes for a missing value."""
    words = {fold(code) if isinstance(code, str) else number(code) for code in codes}
    return np.array([bool(words) and fold(text) in words for text in texts], dtype=bool)


def survey(column: Column, codes: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Masks over the cells: the numbers, and the text that is neither a number nor missing."""
    numeric, other = ~np.isnan(column.stored), np.zeros(len(column.text), dtype=bool)
    rest = np.flatnonzero(column.text != "")
    for grammar in (SIMPLE, *GRAMMAR.values()):
        numeric[rest] = list(map(bool, map(grammar.fullmatch, column.text[rest])))
        rest = rest[~numeric[rest]]
    other[rest] = ~coded(column.text[rest], codes) & np.array(
        [not (is_placeholder(text) or text.casefold() in NO_NUMBER) for text in column.text[rest]],
        dtype=bool,
    )
    return numeric, other


def read_numbers(
    table: Table,
    column: Column,
    options: Options,
    notes: Notes,
    *,
    codes: list[Any] | None = None,
    advice: str = "",
) -> np.ndarray:
    """(rows,) floats, NaN where missing. Anything else in the column is an error."""
    codes = options.codes(column.name) if codes is None else codes
    numeric, other = survey(column, codes)
    if other.any():
        row = column.first_row(other)
        text = column.text[column.index[row]]
        what = "infinite" if INFINITE.fullmatch(text) else "not a number"
        raise InputError(
            f"{table.point(column, row)}, which is {what}. "
            f"{_remedy(column, text, numeric, other, advice)}".strip()
        )
    values = column.stored.copy()
    written = numeric & (column.text != "")
    numeric_codes = [c for c in codes if not isinstance(c, str)]
    numeric_codes += [
        float(c.translate(PLAIN["."])) for c in codes if isinstance(c, str) and _is_plain(c)
    ]
    if written.any():
        mark = _decimal_mark(table, column, written, options, notes)
        values[written] = _parse(column.text[written], mark)
    gone = np.isin(values, numeric_codes)
    if "inf" in {fold(str(code)).lstrip("+-") for code in codes}:
        gone |= np.isinf(values)
    values[gone] = np.nan
    if np.isinf(values).any():
        raise InputError(
            f"{table.point(column, column.first_row(np.isinf(values)))}, which is infinite. "
            "Correct it, or leave it blank."
        )
    note_missing(column, np.isnan(values), notes)
    return values[column.index] + 0.0  # −0.0 becomes 0.0


def _remedy(column: Column, text: str, numeric: np.ndarray, other: np.ndarray, advice: str) -> str:
    """What to do about text among numbers. Only what may well be a code is offered as missing."""
    if not numeric.any() and other.sum() > 1:
        words = some(map(repr, sorted(set(column.text[other]))))
        return f"The column holds only text: {words}.{advice}"
    if re.fullmatch(r"[<>≤≥]=? ?[-+]?[0-9.,]+", text):
        return "Put a number in its place: leaving out values past a limit would bias the rest."
    if re.search(r"[0-9]", text):
        return f"Correct it.{advice}"
    return f"Correct it, or if it stands for a missing value give data.missing=[{text!r}].{advice}"


def note_missing(column: Column, missing: np.ndarray, notes: Notes) -> None:
    marked = missing & ~column.blank
    if marked.any():
        spellings = sorted({repr(column.typed(cell)) for cell in np.flatnonzero(marked).tolist()})
        cells = count(marked[column.index].sum(), "cell")
        notes.add(f"{column.name}: {some(spellings)} read as missing, in {cells}.")


def _is_plain(text: str) -> bool:
    return "," not in text and bool(GRAMMAR["."].fullmatch(text))


def _parse(texts: np.ndarray, mark: str) -> np.ndarray:
    # Python's float rounds correctly, which the faster parsers don't promise.
    if mark == ".":
        with contextlib.suppress(ValueError):
            return texts.astype(float)
    return np.array("\n".join(texts).translate(PLAIN[mark]).split("\n"), dtype=object).astype(float)


def _proof(texts: Iterable[str], mark: str) -> str | None:
    """A number that can be read only if `mark` is the decimal mark."""
    ours, theirs = GRAMMAR[mark].fullmatch, GRAMMAR[OTHER[mark]].fullmatch
    return next((text for text in texts if not theirs(text) and ours(text)), None)


def _decimal_mark(
    table: Table, column: Column, written: np.ndarray, options: Options, notes: Notes
) -> str:
    """The column's own numbers settle it, or else the other columns': 1,234 alone does not."""
    texts = column.text[written]
    joined = "".join(texts)
    if "." not in joined and "," not in joined:
        return "."
    proofs = {mark: _proof(texts, mark) for mark in ".," if mark == "." or "," in joined}
    if "," not in joined and proofs["."] is None:
        proofs[","] = _proof(texts, ",")  # 1.234.567
    proven = [mark for mark, text in proofs.items() if text is not None]

    def point(text: str | None) -> str:
        return table.point(column, column.first_row(column.text == text))

    if options.decimal:
        if OTHER[options.decimal] in proven:
            raise InputError(
                f"{point(proofs[OTHER[options.decimal]])}, which is not a number when "
                f"data.decimal is {options.decimal!r}."
            )
        return options.decimal
    if len(proven) == 2:
        row = column.first_row(column.text == proofs["."])
        raise InputError(
            f"{point(proofs[','])}, but {proofs['.']!r} in row {table.rows[row]}. "
            "Write the whole column with one decimal mark."
        )
    if not proven:
        others = [c for c in table.columns if fold(c.name) != fold(options.id)]
        proven = [mark for mark in ".," if any(_proof(c.text, mark) for c in others)]
    if len(proven) == 1:
        mark = proven[0]
    else:
        doubt = next(text for text in texts if "." in text or "," in text)
        question = (
            f"{point(doubt)}, where the mark may set off decimals or thousands. Say which mark "
            "is the decimal one, with data.decimal=point or data.decimal=comma."
        )
        # Programs that put commas between cells write decimal points. Even so, 3.450 beside 980
        # is how grams look in German, and would be an odd pair of decimals.
        ordinary = table.delimiter == "," and not any(re.fullmatch(r"\d{3}", t) for t in texts)
        if proven or "," in joined or not ordinary or any(_proof(c.text, ",") for c in table.peers):
            raise InputError(question)
        mark = "."
    if mark == ",":
        notes.add(f"Numbers in {table.name} were read with a decimal comma.")
    if OTHER[mark] in joined:
        sample = next(text for text in texts if OTHER[mark] in text)
        value = number(_parse(np.array([sample]), mark)[0])
        notes.add(f"{column.name}: {OTHER[mark]!r} sets off thousands, so {sample!r} is {value}.")
    return mark
