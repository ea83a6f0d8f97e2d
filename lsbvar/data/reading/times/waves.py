"""Visits known by a label, such as 'wave 10' or '6 months', placed on a number line."""

from __future__ import annotations

import re
from dataclasses import dataclass

from lsbvar.data.reading.files.table import fold
from lsbvar.data.reading.keywords import DAYS

UNITS = {
    spelling: unit
    for unit, spellings in {
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "w wk wks week weeks",
        "months": "m mo mos mth mths month months",
        "years": "y yr yrs year years",
    }.items()
    for spelling in spellings.split()
}
OPENING = ("baseline", "base", "bl", "birth")  # words for the first visit
# A hyphen is a minus sign in "day -7", but not in "wave-1".
NUMBER = re.compile(r"((?:(?<![^ ])-)?[0-9]+(?:[.,][0-9]+)?)")


@dataclass(frozen=True)
class Label:
    words: tuple[str, ...]  # before, between and after the numbers
    numbers: tuple[float, ...]

    @property
    def key(self) -> str:
        """The same for 'Wave 01' and 'wave1'."""
        return "#".join(self.words) + "".join(f"\t{value:.15g}" for value in self.numbers)

    @property
    def opening(self) -> bool:
        return not self.numbers and self.words[0] in OPENING

    @property
    def unit(self) -> str | None:
        """The unit, if the label is a length of time."""
        words = [word for word in self.words if word]
        return UNITS.get(words[0]) if len(self.numbers) == len(words) == 1 else None


ZERO = Label(("", ""), (0.0,))  # needs no unit


def parse_label(text: str) -> Label:
    pieces = NUMBER.split(fold(text))
    return Label(
        tuple(piece.strip(" _-.:#()[]") for piece in pieces[::2]),
        tuple(float(piece.replace(",", ".")) for piece in pieces[1::2]),
    )


def as_durations(labels: list[Label], unit: str | None) -> tuple[list[float], str] | None:
    """'6m' and '2 years' as 6 and 24 months; None unless every label is a length of time."""
    timed = [label for label in labels if not label.opening and label != ZERO]
    units = {label.unit or "" for label in timed}
    if "" in units or not (units or unit):
        return None
    if unit is None and len(units) == 1 and all(label.words[0] for label in timed):
        return None  # in w1, w2 the letter may as well mean wave
    if units & {"minutes", "hours"} and any("m" in label.words for label in timed):
        return None  # months or minutes
    unit = unit or min(units, key=DAYS.__getitem__)
    return [
        label.numbers[0] * (DAYS[label.unit] / DAYS[unit]) if label.unit else 0.0
        for label in labels
    ], unit


def as_numbered(labels: list[Label]) -> list[float] | None:
    """'wave 2' and 'wave 10' as 2 and 10; None unless the labels differ only in their numbers."""
    counted = [label for label in labels if not label.opening]
    if len({label.words for label in counted}) > 1 or not all(c.numbers for c in counted):
        return None
    numbers = sorted({label.numbers for label in counted})
    moving = [j for j, values in enumerate(zip(*numbers, strict=True)) if len(set(values)) > 1]
    if len(moving) <= 1:
        place = {n: n[moving[0] if moving else -1] for n in numbers}
    elif len(numbers[0]) == 2 and (
        years := [j for j in (0, 1) if min(n[j] for n in numbers) > 999]
    ):
        # 2020 Q3, or Q3 2020
        year, parts = years[0], max(n[1 - years[0]] for n in numbers)
        place = {n: n[year] * parts + n[1 - year] for n in numbers}
    else:
        return None
    values = sorted(place.values()) or [1.0]
    # 'baseline' is visit 0, unless that is taken or would leave a gap, as before 2, 3, 4.
    before = values[0] - (values[1] - values[0] if len(values) > 1 else 1)
    if len(counted) < len(labels) and values[0] < 0:
        return None
    return [
        max(before, 0.0 if values[0] > 0 else before) if label.opening else place[label.numbers]
        for label in labels
    ]
