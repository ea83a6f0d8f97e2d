"""The order of labelled visits: as listed, or as their labels prove. A guess is refused."""

from __future__ import annotations

import contextlib
import graphlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsbvar.data.advice import Mendable, spell
from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, natural
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.times import waves
from lsbvar.data.reading.times.waves import parse_label
from lsbvar.errors import InputError, unknown

Clock = dict[str, Any]  # kind, unit and known labels: how to read new subjects' times alike
Places = dict[str, float]  # by label
MOST_OFFERED = 100  # labels in a list that is worked out from the rows


class Guess(Exception):
    """The labels don't prove their order. The text says why."""


@dataclass(frozen=True)
class Labelled:
    """A column of visit labels, with what else the table says of them."""

    column: Column
    ids: Column
    words: list[str]  # (cells,) "" where missing
    answered: np.ndarray  # (rows,) whether the row has a response

    @cached_property
    def texts(self) -> list[str]:
        return sorted(set(self.words) - {""}, key=natural)

    @cached_property
    def successions(self) -> Counter[tuple[str, str]]:
        """How often one label follows another in a subject's rows."""
        rows = np.flatnonzero(np.array(self.words, dtype=object)[self.column.index] != "")
        first, last = (natural(self.ids.typed(self.ids.index[row])) for row in (0, -1))
        rows = rows[::-1] if first > last else rows  # the whole table is upside down
        rows = rows[np.argsort(self.ids.index[rows], kind="stable")]
        cell, size = self.column.index[rows], len(self.words)
        pairs = (cell[:-1] * size + cell[1:])[np.diff(self.ids.index[rows]) == 0]
        found: Counter[tuple[str, str]] = Counter()
        for pair, n in zip(*np.unique(pairs, return_counts=True), strict=True):
            if (a := self.words[pair // size]) != (b := self.words[pair % size]):
                found[a, b] += int(n)
        return found

    def runs_as(self, places: Places) -> bool:
        """Whether subjects' rows come in the order of these places."""
        pairs = [(a, b, n) for (a, b), n in self.successions.items() if {a, b} <= places.keys()]
        total = sum(n for _, _, n in pairs)
        return total > 0 and sum(n for a, b, n in pairs if places[a] <= places[b]) >= 0.95 * total

    def file_order(self, texts: Collection[str]) -> list[str]:
        """The longest run of these labels that all rows agree on.

        Rows that may just be sorted by label show nothing, unless only the labels' numbers differ.
        """
        earlier: dict[str, list[str]] = {text: [] for text in self.texts}
        for a, b in sorted(self.successions):
            earlier[b].append(a)
        runs: dict[str, list[str]] = {}
        with contextlib.suppress(graphlib.CycleError):
            for text in graphlib.TopologicalSorter(earlier).static_order():
                longest = max((runs[a] for a in earlier[text]), key=len, default=[])
                runs[text] = [*longest, text] if text in texts else longest
        order = max(runs.values(), key=len, default=[])
        if order == sorted(order, key=natural):
            return order if len({parse_label(text).words for text in order}) == 1 else []
        return [] if order == sorted(order) else order


def place_labels(
    source: Labelled, options: Options, notes: Notes, clock: Clock | None
) -> tuple[Places, Clock, dict[float, str]]:
    """Each label's time, the clock that reads others alike, and the name of each time."""
    arms = _without_arms(source, options, clock)
    if arms:
        several = len({waves.split_arm(text)[1] for text in source.texts}) > 1
        if several and clock is None:
            notes.add(f"The arms in {source.column.name} were set aside: an event is one visit.")
        stems = [waves.split_arm(word)[0] for word in source.words]
        bare = Labelled(source.column, source.ids, stems, source.answered)
        places, clock, names = _place(bare, options, notes, clock)
        places = {t: places[s] for t, s in zip(source.words, stems, strict=True) if s in places}
        if names and not several:
            names |= {place: text for text, place in places.items()}
        return places, clock | {"arms": True}, names
    return _place(source, options, notes, clock)


def _without_arms(source: Labelled, options: Options, clock: Clock | None) -> bool:
    """Whether these are REDCap's events, whose ending names an arm of the trial and no time."""
    if clock is not None:
        return bool(clock.get("arms"))
    arms = [waves.split_arm(word)[1] for word in source.words]
    if not all(arm or not word for word, arm in zip(source.words, arms, strict=True)):
        return False
    if options.labelled:
        return not any(waves.split_arm(visit)[1] for visit in options.visits or [])
    if len(set(arms) - {""}) == 1:
        return waves.as_numbered([parse_label(text) for text in source.texts]) is None
    return not _crosses_arms(source)


def _crosses_arms(source: Labelled) -> bool:
    return any(waves.split_arm(a)[1] != waves.split_arm(b)[1] for a, b in source.successions)


def _place(
    source: Labelled, options: Options, notes: Notes, clock: Clock | None
) -> tuple[Places, Clock, dict[float, str]]:
    if clock is not None:
        return _as_before(source, options, clock)
    if options.labelled:
        return _as_listed(source, list(options.visits or []), notes)
    seen = {source.words[cell] for cell in np.unique(source.column.index[source.answered])}
    answered = [text for text in source.texts if text in seen]
    try:
        places, clock = _infer(source.texts, source, options.time_unit, notes)
    except Guess as guess:
        if source.column.order:
            order = [level for level in source.column.order if level in source.texts]
            return _as_listed(source, order, notes)
        try:  # events at which nothing was measured need no place
            places, clock = _infer(answered, source, options.time_unit, notes)
        except Guess:
            raise _refusal(source, answered or source.texts, str(guess)) from None
    if source.column.order and clock["kind"] == "numbered":
        order = [level for level in source.column.order if level in places]
        if order != sorted(order, key=places.__getitem__) and order != sorted(order):
            return _as_listed(source, order, notes)
    if clock["kind"] == "durations":
        notes.add(f"Labels such as {source.texts[-1]!r} were read as times in {clock['unit']}.")
        return places, clock | {"known": {}}, {}
    _warn_of_other_order(source, places, notes)
    known = {parse_label(text, clock["signed"]).key: place for text, place in places.items()}
    return places, clock | {"known": known}, _names(places)


def _names(places: Places) -> dict[float, str]:
    return dict(sorted((place, text) for text, place in places.items()))


def _refusal(source: Labelled, texts: list[str], why: str) -> InputError:
    name = source.column.name
    if len(texts) == 1:
        return InputError(
            f"The responses were measured only at {texts[0]!r} of {name!r}. A trajectory needs "
            "two visits or more: choose responses that were measured again."
        )
    order = source.file_order(set(texts)) if len(source.texts) <= MOST_OFFERED else []
    how = "as in data.visits=[before,during,after]."
    if len(order) == len(texts):
        how = f"in data.visits. If the rows are in order, that is {spell(visits=order)}"
    elif order:
        how = (
            "in data.visits. Subjects differ in which they have, and those not listed are left "
            f"out. The longest run in the rows is {spell(visits=order)}"
        )
    return Mendable(
        f"The visits in {name!r} have no order of their own{why}: "
        f"{some(map(repr, texts), 12)}. List the labels from first to last, {how}",
        {"visits": order} if order else {},
    )


def _warn_of_other_order(source: Labelled, places: Places, notes: Notes) -> None:
    enough = len(source.ids.text) > 2 and len(source.texts) <= MOST_OFFERED
    order = source.file_order(places) if enough else []
    if order != sorted(order, key=places.__getitem__):
        notes.warn(
            f"The visits were put in the order {some(sorted(places, key=places.__getitem__))}, but "
            f"every subject's rows run {some(order)}. If that is the order in time, list it in "
            "data.visits."
        )


def _infer(
    texts: list[str], source: Labelled, unit: str | None, notes: Notes
) -> tuple[Places, Clock]:
    """The places that the labels prove. Where they leave a doubt, the rows must bear it out."""
    if not texts:
        raise Guess
    clock: Clock = {"signed": False, "pivot": waves.century_pivot(texts)}
    doubt = waves.may_count_down(texts)
    if waves.has_bare_hyphen(texts):
        signed = clock | {"signed": True}
        if waves.proves_signs(texts):
            clock, doubt = signed, False
        elif waves.mixes_hyphens(texts):
            doubt = True
            with contextlib.suppress(Guess):
                if source.runs_as(_read(texts, signed, unit)[0]):
                    clock, doubt = signed, False
    places, clock = _read(texts, clock, unit)
    if doubt and not clock.get("relative"):
        if not source.runs_as(places):
            raise Guess(", since they may count down")
        notes.warn(
            f"The visits were read as counting up, as the rows do: {some(_names(places).values())}."
            " If they count down to an event, list them from first to last in data.visits."
        )
    first: dict[float, str] = {}
    for text, place in places.items():
        if not waves.same_visit(first.setdefault(place, text), text, clock["signed"]):
            raise Guess(f", since {first[place]!r} and {text!r} would fall at one time")
    return places, clock


def _read(texts: list[str], clock: Clock, unit: str | None) -> tuple[Places, Clock]:
    """Places by the first rule that fits, and the clock with that rule in it."""
    labels = [parse_label(text, clock.get("signed", False)) for text in texts]
    relative = waves.as_relative(texts, clock.get("relative"))
    numbered: Clock = {"kind": "numbered", "unit": None}
    places: Sequence[float] | None
    rule: Clock
    if durations := waves.as_durations(labels, unit):
        places, rule = durations[0], {"kind": "durations", "unit": durations[1]}
    elif relative and (min(relative[0]) < 0 or clock.get("relative")):
        places, rule = relative[0], numbered | {"relative": relative[1]}
    elif places := waves.as_years(texts, clock.get("pivot")) or waves.as_numbered(labels):
        rule = numbered
    elif relative:
        places, rule = relative[0], numbered | {"relative": relative[1]}
    elif places := waves.as_hours(texts):
        rule = {"kind": "durations", "unit": "hours"}
    else:
        raise Guess
    return dict(zip(texts, places, strict=True)), clock | rule


def _as_listed(
    source: Labelled, order: list[str], notes: Notes
) -> tuple[Places, Clock, dict[float, str]]:
    listed, names = {visit: float(j) for j, visit in enumerate(order)}, order
    stems, arms = zip(*map(waves.split_arm, order), strict=True)
    if all(arms) and len(set(arms)) > 1 and not _crosses_arms(source):
        names = list(dict.fromkeys(stems))
        listed = {visit: float(names.index(s)) for visit, s in zip(order, stems, strict=True)}
        for arm in set(arms):
            own = [listed[visit] for visit, a in zip(order, arms, strict=True) if a == arm]
            if own != sorted(own):
                raise InputError(
                    "An event is one visit in every arm. List each once in data.visits, in order "
                    f"and without its arm: {some(names, 12)}."
                )
        notes.add(f"The arms in {source.column.name} were set aside: an event is one visit.")
    known = {parse_label(visit, True).key: place for visit, place in listed.items()}
    if len(known) < len(order):
        raise InputError(f"The same visit is listed twice among {some(order, 12)}.")
    # A listed 'wave 1' may stand for the table's 'wave-1', if the table has no 'wave 1'.
    keys = {parse_label(text, True).key: parse_label(text).key for text in source.texts}
    loose = {
        parse_label(v).key: at for v, at in listed.items() if parse_label(v, True).key not in keys
    }
    known = {key: loose[plain] for key, plain in keys.items() if plain in loose} | known
    if not known.keys() & keys.keys():
        raise unknown("visit", order[0], source.texts)
    clock = {"kind": "listed", "unit": None, "known": known, "signed": True}
    places = _look_up(source.texts, known, True)
    return places, clock, _names(places) | {float(j): name for j, name in enumerate(names)}


def _look_up(texts: list[str], known: Mapping[str, float], signed: bool) -> Places:
    """Listed labels count from 0, so negative times keep the others off the schedule."""
    keys = {text: parse_label(text, signed).key for text in texts}
    unlisted = {key: -1.0 - j for j, key in enumerate(sorted(set(keys.values()))[::-1])}
    return {text: known.get(key, unlisted[key]) for text, key in keys.items()}


def _as_before(
    source: Labelled, options: Options, clock: Clock
) -> tuple[Places, Clock, dict[float, str]]:
    """Places on the clock of a fit, whose `names` are the labels of its schedule."""
    signed = clock.get("signed", False)
    known = dict(clock.get("known", {}))
    for name, place in clock.get("names", {}).items():
        known[parse_label(waves.split_arm(name)[0] if clock.get("arms") else name, signed).key] = (
            place
        )
    if clock["kind"] == "listed":
        places = _look_up(source.texts, known, signed)
        return places, clock, _names(places)

    keys = {text: parse_label(text, signed).key for text in source.texts}
    seen = {source.words[cell] for cell in np.unique(source.column.index[source.answered])}
    places = {text: known[key] for text, key in keys.items() if key in known}
    for text in keys.keys() - places.keys():
        with contextlib.suppress(Guess):
            places[text] = _beyond(text, known, clock, options.time_unit or clock["unit"])
    if strange := [t for t in source.texts if t not in places and (t in seen or not seen)]:
        raise InputError(f"The fit has no visit labelled like {strange[0]!r}.")
    return places, clock, _names(places) if clock["kind"] == "numbered" else {}


def _beyond(text: str, known: Mapping[str, float], clock: Clock, unit: str | None) -> float:
    """The place of a label that the fit never had, by the rule that placed those it had."""
    if clock["kind"] != "numbered" or clock.get("relative") or clock.get("pivot"):
        found, reading = _read([text], clock, unit)
        if reading["kind"] != clock["kind"]:
            raise Guess
        return found[text]
    label = parse_label(text, clock.get("signed", False))
    form = label.key.partition("\t")[0] + "\t"
    alike = {key: place for key, place in known.items() if key.startswith(form)}
    if not alike:
        raise Guess
    # A place is linear in the label's numbers: 4 × year + quarter, or a school year's first.
    numbers = np.array([key.split("\t")[1:] for key in alike], dtype=float)
    places = np.array(list(alike.values()))
    offset, steps = np.array(label.numbers) - numbers[0], numbers - numbers[0]
    if len(offset) == 1 or waves.as_years([text], None):
        return float(places[0] + offset[0])
    if offset[~steps.any(axis=0)].any():
        raise Guess
    return round(float(places[0] + offset @ np.linalg.lstsq(steps, places - places[0])[0]), 6)
