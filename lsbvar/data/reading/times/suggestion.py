"""What to offer when subjects don't share their times. Each schedule is tried on the rows first."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from lsbvar.data.advice import Mendable, spell
from lsbvar.data.reading.keywords import DAYS
from lsbvar.data.reading.times.schedule import place, rounded, stepped
from lsbvar.errors import InputError

MOST_LISTED = 40  # visits in a list that someone has to type


class Offer(NamedTuple):
    options: dict[str, Any]
    kept: int  # rows


def unshared(
    problem: str, subject: np.ndarray, time: np.ndarray, unit: str | None, origin: np.ndarray
) -> Mendable:
    """The error for rows that are sorted by subject and time. `unit` is that of dates."""
    lines = [
        f"The subjects don't share their times: {problem}. To use every row at its own time, give "
        "data.schedule=exact with structure=growth."
    ]
    mend: dict[str, Any] = {"schedule": "exact"}
    if unit and (night := _night(subject, time * DAYS[unit] + origin[subject])):
        mend = {"max_gap": night} if unit == "hours" else {"time_unit": "hours", "max_gap": night}
        lines.append(f"For a diary, give {spell(**mend)} with structure=diary.")
    offers = [*_listed(subject, time), *_steps(subject, time, unit)]
    if offers:
        most = max(offer.kept for offer in offers)
        best = next(offer for offer in offers if offer.kept >= 0.995 * most)  # the plainest
        lines.append(
            f"Or give one schedule, and each row goes to its nearest visit. {best.kept:,} of the "
            f"{len(time):,} rows are kept by {spell(**best.options)}"
        )
    return Mendable(" ".join(lines), mend)


def _night(subject: np.ndarray, day: np.ndarray) -> int | None:
    """Hours that nearly every night exceeds, if subjects answer several times a day."""
    same = np.diff(subject) == 0
    gaps, overnight = np.diff(day)[same], np.diff(np.floor(day - 1 / 6))[same] > 0  # from 4 a.m.
    if not 0 < overnight.mean() < 0.6:
        return None
    night = 0.9 * np.quantile(gaps[overnight], 0.05)
    return math.floor(24 * night) if night > max(np.median(gaps), 1 / 24) else None


def _kept(subject: np.ndarray, time: np.ndarray, schedule: np.ndarray) -> int:
    return int(place(subject, time, np.ones(len(time), bool), schedule, None, []).chosen.sum())


def _listed(subject: np.ndarray, time: np.ndarray) -> list[Offer]:
    """The j-th visits of those who came to all, refined as by k-medians."""
    _, index, rows = np.unique(subject, return_inverse=True, return_counts=True)
    usual = int(np.quantile(rows, 0.75, method="lower"))
    if usual > MOST_LISTED:
        return []
    centres = np.median(time[rows[index] == usual].reshape(-1, usual), axis=0)
    ordered = np.sort(time)
    for _ in range(10):
        groups = np.split(ordered, np.searchsorted(ordered, (centres[1:] + centres[:-1]) / 2))
        centres = np.array([np.median(group) for group in groups if len(group)])
    if len(centres) < 2:
        return []
    gaps = np.diff(centres)
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    visits = np.array([rounded(c, gap) for c, gap in zip(centres, room, strict=True)])
    return [Offer({"visits": visits.tolist()}, _kept(subject, time, visits))]


def _steps(subject: np.ndarray, time: np.ndarray, unit: str | None) -> list[Offer]:
    """Steps near the usual gap, the roundest first. A small error adds up over many visits."""
    gaps = np.diff(time)[np.diff(subject) == 0]
    usual = float(np.median(gaps))
    whole = np.rint(gaps / usual)
    short = (whole > 0) & (whole <= 3)
    refined = float(gaps[short].sum() / whole[short].sum()) if short.any() else usual
    tried: list[tuple[float, str | None]] = []
    for other in reversed(DAYS) if unit else ():
        size = refined * DAYS[unit or ""] / DAYS[other]
        if 1 <= round(size) <= 120 and abs(round(size) / size - 1) < 0.1:
            tried.append((round(size), other))
    for digits in range(1, 6):
        tried += [(float(f"{gap:.{digits}g}"), unit) for gap in (usual, refined)]
    offers = []
    for step, own in dict.fromkeys(tried):
        length = step * DAYS[own] / DAYS[unit] if unit and own else step
        if abs(length / refined - 1) < 0.25:
            with contextlib.suppress(InputError):
                options = {"step": step} if own == unit else {"time_unit": own, "step": step}
                offers.append(Offer(options, _kept(subject, time, stepped(time, length, None))))
    return offers
