"""Dates as days since 1970. The order of day and month is proved from the data, never guessed."""

from __future__ import annotations

import re
from datetime import UTC, datetime

import numpy as np

from lsbvar.data.notes import Notes
from lsbvar.data.reading.files.table import Column, Table
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.numbers import coded, is_placeholder
from lsbvar.errors import InputError

NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: j for j, name in enumerate(NAMES.split(), 1) for n in (3, 4, 9)}
# +01:00, CET, GMT+1, Europe/Paris; or an offset, and then a name in brackets
ZONE_NAME = r"(?:Z|UTC|(?-i:[A-Z]{1,4}[TKZ])|[a-z]+(?:/[a-z_-]+){1,2})"
OFFSET = r"[-+]\d\d?(?::?\d\d)?"
ZONE = rf"(?: ?{ZONE_NAME})?(?: ?{OFFSET})?(?: ?[(\[](?:{ZONE_NAME}|[a-z ]+ time)[)\]])?"
CLOCK = (
    r"(?:[T ,:]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)"
    rf" ?(?P<half>[ap]m)?{ZONE})?"
)
FORMS = [
    re.compile(form + CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<a>\d\d?)(?P<sep>[-/.]) ?(?P<b>\d\d?)(?P=sep) ?(?P<y>\d{4}|\d\d)",
        r"(?:[a-z]+,? )?(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})"
        r"[-/., ]*(?P<y>\d{4}|\d\d)",
        r"(?:[a-z]+,? )?(?P<m>[a-z]{3,9})[-. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y>\d{4})",
        r"(?P<y>(?:19|20)\d\d)(?P<m>0[1-9]|1[012])(?P<d>[0-3]\d)",
        r"(?P<y>(?:19|20)\d\d)[-/](?P<m>0[1-9]|1[012])",
        r"(?P<m>0?[1-9]|1[012]|[a-z]{3,9})[-/ ](?P<y>(?:19|20)\d\d)",
    )
]
FORMS.append(  # Mon Jan 09 09:12:52 CET 2023, as Java and the date command write
    re.compile(rf"[a-z]+ (?P<m>[a-z]+) +(?P<d>\d\d?){CLOCK} (?P<y>\d{{4}})", re.IGNORECASE)
)
EPOCH = datetime(1970, 1, 1)
Fields = dict[str, str | None]


def date_fields(text: str) -> Fields | None:
    """The parts of a date, if the text has the form of one."""
    text = " ".join(text.split())  # phones put a narrow no-break space before PM
    for form in FORMS:
        if match := form.fullmatch(text):
            month = match.groupdict().get("m") or "1"
            if month.isdigit() or month.casefold() in MONTHS:
                return match.groupdict()
    return None


def read_dates(
    sources: list[tuple[Table, Column]], options: Options, notes: Notes
) -> list[np.ndarray]:
    """(rows,) days for each column, NaN where missing. One column can prove another's order."""
    texts = []
    for _, column in sources:
        words = [column.typed(cell) for cell in range(len(column.text))]
        listed = coded(words, options.codes(column.name))
        texts.append(
            ["" if gone or is_placeholder(w) else w for w, gone in zip(words, listed, strict=True)]
        )
    parsed = [[date_fields(word) if word else None for word in words] for words in texts]
    day_first = options.date_format is None and _day_first(sources, parsed, notes)

    results = []
    for (table, column), words, fields in zip(sources, texts, parsed, strict=True):
        days = np.full(len(words), np.nan)
        for cell, word in enumerate(words):
            try:
                if word:
                    moment = _moment(word, fields[cell], day_first, options.date_format)
                    days[cell] = (moment - EPOCH).total_seconds() / 86400
            except (ValueError, re.error) as error:
                raise InputError(
                    f"{table.point(column, int((column.index == cell).argmax()))}, which is not a "
                    f"date ({error}). Correct it, or give its form, as in "
                    "data.date_format='%d/%m/%Y'."
                ) from error
        results.append(days[column.index])
    return results


def _day_first(
    sources: list[tuple[Table, Column]], parsed: list[list[Fields | None]], notes: Notes
) -> bool:
    proofs: dict[str, str] = {}
    for (table, column), cells in zip(sources, parsed, strict=True):
        for cell, fields in enumerate(cells):
            if fields is None or not fields.get("a"):
                continue
            a, b = int(fields["a"] or 0), int(fields["b"] or 0)
            if fields["sep"] == "-" and len(fields["y"] or "") == 2:
                kind = "year"  # 21-03-15 may start with its year
            elif b > 12:
                kind = "month"
            else:  # nobody writes the month first with dots
                kind = "day" if a > 12 or fields["sep"] == "." else "open" if a != b else "same"
            if kind not in proofs:
                proofs[kind] = table.point(column, int((column.index == cell).argmax()))
    if "day" in proofs and "month" in proofs:
        raise InputError(
            f"{proofs['day']}, with the day first. {proofs['month']}, with the month first. "
            "Write all dates one way, best as 2020-12-31."
        )
    settled = {"day", "month"} & set(proofs)
    if "year" in proofs or ("open" in proofs and not settled):
        raise InputError(
            f"{proofs.get('year') or proofs['open']}, and no date shows which part is the day. "
            "Give the form, as in data.date_format='%d/%m/%Y' or data.date_format='%m/%d/%Y'."
        )
    if settled:
        notes.add(f"Dates were read with the {settled.pop()} first.")
    return "day" in proofs


def _moment(text: str, fields: Fields | None, day_first: bool, form: str | None) -> datetime:
    if form is not None:
        try:
            if "%Z" in form:  # strptime knows only this machine's own zone by name
                zone = re.search(rf"(?<![a-z]){ZONE_NAME}(?![a-z])", text, re.IGNORECASE)
                form = form.replace("%Z", zone[0] if zone else "%Z")
            moment = datetime.strptime(" ".join(text.split()), form)
            return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        except ValueError:
            # Cells that a spreadsheet holds as true dates arrive in ISO form, whatever the rest.
            if not FORMS[0].fullmatch(text):
                raise
    if fields is None:
        raise ValueError("its form is not known")
    day, month = fields.get("d") or "1", fields.get("m") or ""
    if fields.get("a"):
        day, month = (str(fields[key]) for key in ("ab" if day_first else "ba"))
    year = int(fields["y"] or 0)
    year += 0 if year >= 100 else 1900 if year >= 69 else 2000  # as POSIX and strptime do
    # The offset is left out: across a change to summer time, 9:00 to 9:00 is a whole day.
    hour, minute, second = [*(fields["clock"] or "0:0").split(":"), "0"][:3]
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if (half := fields["half"]) else int(hour)
    whole, fraction = divmod(float(second), 1)
    number = MONTHS.get(month.casefold()) or int(month)
    return datetime(year, number, int(day), hours, int(minute), int(whole), int(fraction * 1e6))
