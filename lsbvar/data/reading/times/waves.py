"""Visits known by a label, such as 'wave 10' or '6 months', placed on a number line."""

from __future__ import annotations

import itertools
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
# A hyphen is a minus sign in "day -7" and "day_-7". Straight after a letter, it depends.
DIGITS = r"[0-9]+(?:[.,][0-9]+)?"
NUMBER = {
    False: re.compile(rf"((?:[−+]|(?<![^ _.:#(\[=-])-)?{DIGITS})"),
    True: re.compile(rf"((?:[−+]|(?<![0-9])-)?{DIGITS})"),
}
SIGN_WORD = re.compile(r"(?:(minus|neg)|plus)[ _]*(?=[0-9])")
BARE_HYPHEN = re.compile(rf"(?<=[^\W\d_])-({DIGITS})")
TIMED = {*UNITS, "t", "tp", "time", "timepoint", "dag", "tag", "jour", "dia", "día"}
BACKWARD = re.compile(
    r"(?<![^\W\d_])(before|prior|pre(op|dose)?|ago|earlier|until|till|to|lag|lead|left|remaining|back"
    r"|countdown|bce?|tm|dm|vor(her)?|voor|avant|antes|prima|f[öø]re?|innan|przed|до)(?![^\W\d_])|前"
)
RELATIVE = re.compile(
    rf"(?P<n>{DIGITS})[ _-]*(?P<unit>[a-z]+)[ _-]+(?:(?P<back>before|prior(?:[ _]to)?|ago|earlier)"
    r"|after|post|later|since)(?![a-z])[ _-]*(?P<event>.*)"
)
# 2005-06, FY 99/00, or FY05 alone
YEARS = re.compile(
    r"(?P<name>[^\d]*?)(?P<first>[0-9]{4}|[0-9]{2})"
    r"(?: ?[-/_] ?(?P<second>[0-9]{4}|[0-9]{2}))?[^\d]*"
)
YEAR_NAME = re.compile(r"(?:[fsact]y|ffy|sfy|(?:fiscal|school|tax)(?:[ _]year)?)[ _'’-]*|['’]")
HOURS = re.compile(r"([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))? ?([ap]m)?")
ARM = re.compile(r"(.+?)(?:_arm_([0-9]+)([a-z]?)| \(arm ([0-9]+)(?::.*)?\))", re.IGNORECASE)


@dataclass(frozen=True)
class Label:
    words: tuple[str, ...]  # before, between and after the numbers
    numbers: tuple[float, ...]
    tenth: bool = False  # as 'visit 1.10' is, and 'visit 1.1' is not

    @property
    def key(self) -> str:
        """The same for 'Wave 01' and 'wave1'."""
        numbers = "".join(f"\t{value:.15g}" for value in self.numbers)
        return "#".join(self.words) + numbers + "0" * self.tenth

    @property
    def opening(self) -> bool:
        return not self.numbers and self.words[0] in OPENING

    @property
    def unit(self) -> str | None:
        """The unit, if the label is a length of time."""
        words = [word for word in self.words if word]
        return UNITS.get(words[0]) if len(self.numbers) == len(words) == 1 else None


ZERO = Label(("", ""), (0.0,))  # needs no unit


def _plain(text: str) -> str:
    text = fold(text).translate({0x2010: "-", 0x2011: "-", 0x2013: "-"})
    return SIGN_WORD.sub(lambda match: "−" if match[1] else "+", text)


def parse_label(text: str, signed: bool = False) -> Label:
    """If `signed`, the hyphen of 'T-3' is a minus sign, and else it only joins."""
    pieces = NUMBER[signed].split(_plain(text))
    numbers = [piece.replace(",", ".").replace("−", "-") for piece in pieces[1::2]]
    return Label(
        tuple(piece.strip(" _-.:#()[]") for piece in pieces[::2]),
        tuple(float(number[:100]) + 0.0 for number in numbers),
        any(re.search(r"\.[0-9]*[1-9]0$", number) for number in numbers),
    )


def same_visit(one: str, other: str, signed: bool) -> bool:
    """Whether two labels that fall at one time say the same: '12m' and '1 year' do."""
    a, b = parse_label(one, signed), parse_label(other, signed)
    if a.opening or b.opening:
        opening = {label.words[0] for label in (a, b) if label.opening}
        return opening == {"birth"} or (a.opening and b.opening and "birth" not in opening)
    return a.tenth == b.tenth or a.unit is not None


def split_arm(text: str) -> tuple[str, str]:
    """A REDCap event, and the number of its arm, or ''.

    A letter after the arm tells apart events whose names REDCap cut short, so it stays.
    """
    if not (match := ARM.fullmatch(text)):
        return text, ""
    return match[1] + (f"_{match[3]}" if match[3] else ""), match[2] or match[4]


def _hyphened(texts: list[str]) -> tuple[list[float], list[float]]:
    """The first numbers of the labels that have a bare hyphen, and those of the others."""
    sides: tuple[list[float], list[float]] = [], []
    for text in texts:
        sides[not BARE_HYPHEN.search(_plain(text))].extend(parse_label(text).numbers[:1])
    return sides


def has_bare_hyphen(texts: list[str]) -> bool:
    return bool(_hyphened(texts)[0])


def mixes_hyphens(texts: list[str]) -> bool:
    """Whether only some numbers have one, and they are not just the same ones spelt twice."""
    bare, others = _hyphened(texts)
    return bool(others) and not (set(bare) <= set(others) and not _timed(texts))


def proves_signs(texts: list[str]) -> bool:
    """T-1 beside T0, or beside T+1, has a minus sign."""
    bare, others = _hyphened(texts)
    return (0 in others and 0 not in bare) or any(re.search(r"\+[0-9]", _plain(t)) for t in texts)


def _timed(texts: list[str]) -> bool:
    words = (re.findall(r"[^\W\d_]+(?=-[0-9])", _plain(text)) for text in texts)
    return any(word in TIMED for found in words for word in found)


def may_count_down(texts: list[str]) -> bool:
    """T-1, T-2 may, and so may 'lag 1', 'lag 2'. Waves don't, nor do week-0 and week-01."""
    plain = [_plain(text) for text in texts]
    if any(BACKWARD.search(text) for text in plain):
        return True
    padded = any(re.search(r"(?<!\bt)-0", text) for text in plain)
    opens = any(parse_label(text).opening for text in texts)
    return _timed(texts) and not (padded or opens) and len(texts) > 1


def as_relative(texts: list[str], unit: str | None) -> tuple[list[float], str] | None:
    """'2 weeks before surgery', 'surgery' and '3 days after surgery' as −14, 0 and 3 days."""
    matches = [RELATIVE.fullmatch(_plain(text)) for text in texts]
    found = [match for match in matches if match]
    events = {match["event"] for match in found}
    if len(events) != 1 or any(match["unit"] not in UNITS for match in found):
        return None
    event, units = events.pop(), {UNITS[match["unit"]] for match in found}
    if units & {"minutes", "hours"} and any(match["unit"] == "m" for match in found):
        return None
    unit, places = unit or min(units, key=DAYS.__getitem__), []
    for text, match in zip(texts, matches, strict=True):
        if match:
            size = float(match["n"].replace(",", ".")[:100]) * DAYS[UNITS[match["unit"]]]
            places.append((-size if match["back"] else size) / DAYS[unit] + 0.0)
        elif parse_label(text).numbers == (0,) or (
            event and re.fullmatch(rf"(?:(?:at|day[ _]of)[ _])?{re.escape(event)}", _plain(text))
        ):
            places.append(0.0)
        else:
            return None
    return [float(f"{place:.13g}") for place in places], unit


def _first_years(texts: list[str]) -> list[int] | None:
    years, frames = [], set()
    for text in texts:
        if not (match := YEARS.fullmatch(_plain(text))):
            return None
        first, second = int(match["first"]), match["second"]
        if second is None and not YEAR_NAME.fullmatch(match["name"]):
            return None
        if second is not None and (int(second) - first) % (100 if len(second) == 2 else 10**4) != 1:
            return None
        years.append(first)
        words = parse_label(text).words
        frames.add((words[0], len(words), words[-1]))
    return years if len(frames) == 1 else None


def century_pivot(texts: list[str]) -> int | None:
    """For two-digit years that pass a century's end, the first that is of the earlier century."""
    years = sorted(set(_first_years(texts) or []))
    for early, late in itertools.pairwise(years):
        if years[-1] < 100 and late - early > 50:
            return (early + late) // 2
    return None


def as_years(texts: list[str], pivot: int | None) -> list[float] | None:
    """School and fiscal years, each at the year that it starts in."""
    years = _first_years(texts)
    if not years or (min(years) < 100) != (max(years) < 100):
        return None
    return [float(year + 100 * (year < (pivot or 0))) for year in years]


def as_hours(texts: list[str]) -> list[float] | None:
    """Times of day, or lengths of time, such as '9:30'."""
    hours = []
    for text in texts:
        if not (match := HOURS.fullmatch(fold(text))):
            return None
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        hours.append(hour + int(match[2]) / 60 + float(match[3] or 0) / 3600)
    return hours


def as_durations(labels: list[Label], unit: str | None) -> tuple[list[float], str] | None:
    """'6m' and '2 years' as 6 and 24 months; None unless every label is a length of time."""
    timed = [label for label in labels if not label.opening and label.key != ZERO.key]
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
