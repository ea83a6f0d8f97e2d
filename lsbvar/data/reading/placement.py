"""Records laid out by subject and scheduled visit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lsbvar.data.arithmetic import Expression
from lsbvar.data.design import as_coded, number_column
from lsbvar.data.limits import LIMITS, SPARSE_CELLS, SPARSE_SHARE, check_limit
from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.tables.labels import Values
from lsbvar.data.reading.tables.records import Records
from lsbvar.data.reading.times.schedule import extend, place
from lsbvar.errors import InputError
from lsbvar.memory import require_memory

WORKING = 10  # arrays of subjects × visits that checking a response holds at once
LOSS = 0.03  # the share of rows left out, past which it is a warning


@dataclass(frozen=True)
class Visits:
    """The records that stand for a visit. Visits past the schedule only plan the future."""

    record: np.ndarray  # (placed,)
    subject: np.ndarray  # (placed,) position in the records' ids
    visit: np.ndarray  # (placed,)
    observed: np.ndarray  # (placed,) on the schedule, and with a response


@dataclass(frozen=True)
class Placed:
    y: np.ndarray  # (N, T, k)
    record: np.ndarray  # (N, T) the record at each visit, or −1
    start: np.ndarray  # (N,)
    stop: np.ndarray  # (N,)
    later: Visits  # those from `stop` on, by position among the N

    @property
    def spanned(self) -> np.ndarray:
        """(N, T) whether a visit lies between the subject's start and stop."""
        visit = np.arange(self.y.shape[1])
        return (visit >= self.start[:, None]) & (visit < self.stop[:, None])


def response_values(records: Records, responses: Mapping[str, Expression]) -> np.ndarray:
    """(records, k)"""
    return np.column_stack(
        [number_column(name, e, records.measured, records.where) for name, e in responses.items()]
    )


def place_records(
    records: Records,
    observed: np.ndarray,
    eligible: np.ndarray,
    schedule: np.ndarray,
    tolerance: float | None,
    notes: Notes,
    others: list[float],
    max_gap: float | None,
) -> tuple[Visits, list[float]]:
    """Place the records of the `eligible` subjects, and count those with responses that lose.

    `others` are times known to be visits of the study that are off this schedule. They come back
    with any more that these records show.
    """
    rows = np.flatnonzero(eligible[records.subject])
    time, observed = records.time[rows], observed[rows]
    beyond = (time.max(initial=schedule[-1]) - schedule[-1]) / np.diff(schedule).min()
    longer = extend(schedule, math.ceil(min(beyond, LIMITS["visits"])), max_gap)
    placed = place(records.subject[rows], time, observed, longer, tolerance, others)
    inside = placed.within & (placed.visit < len(schedule))

    used = observed & inside & placed.chosen
    offset = np.abs(time - longer[placed.visit])[used]
    if (moved := offset > 1e-9 * np.diff(schedule).min()).any():
        notes.add(
            f"Moved {count(moved.sum(), 'row')} to the nearest scheduled visit, by at most "
            f"{offset.max():.4g} in {records.time_name}."
        )
    if (beaten := observed & inside & ~placed.chosen).any():
        notes.add(f"Left out {count(beaten.sum(), 'row')} where a nearer one has the same visit.")
    if (off := observed & ~inside).any():
        times, rows_at = np.unique(time[off], return_counts=True)
        labels = records.times.labels
        shown = [labels.get(t, number(t)) for t in np.sort(times[np.argsort(-rows_at)[:5]])]
        advice = "" if labels else "; data.tolerance sets how near a row must be"
        notes.add(
            f"Left out {count(off.sum(), 'row')} off the schedule, at {records.time_name} "
            f"{some(shown)}{', …' * (len(times) > 5)}{advice}."
        )
    if (lost := observed.sum() - used.sum()) > LOSS * observed.sum():
        advice = "Check data.visits."
        if not records.times.labels:
            own = "data.schedule=exact with structure=growth"
            own = own if max_gap is None else "data.max_gap with no schedule"
            advice = f"Another schedule may keep more, and {own} keeps them all."
        notes.warn(
            f"The schedule leaves out {lost:,} of the {observed.sum():,} rows with a response "
            f"({lost / observed.sum():.0%}). {advice}"
        )
    chosen = rows[placed.chosen]
    visit = placed.visit[placed.chosen]
    return Visits(chosen, records.subject[chosen], visit, used[placed.chosen]), placed.others


def lay_out(
    visits: Visits, values: np.ndarray, kept: np.ndarray, n_visits: int, first_visit: str
) -> Placed:
    n, k = int(kept.sum()), values.shape[1]
    check_limit("subjects", n, "Fit a sample of them, and classify the rest.")
    check_filled(n, n_visits, int((visits.observed & kept[visits.subject]).sum()))
    check_size(n, n_visits, k)
    subject = (np.cumsum(kept) - 1)[visits.subject]
    ours = kept[visits.subject]
    inside = ours & (visits.visit < n_visits)
    record = np.full((n, n_visits), -1)
    record[subject[inside], visits.visit[inside]] = visits.record[inside]
    y = pick(values, record)
    seen = ~np.isnan(y).all(axis=2)
    start = seen.argmax(axis=1) if first_visit == "condition" else np.zeros(n, dtype=np.int64)
    stop = n_visits - seen[:, ::-1].argmax(axis=1)
    after = ours & (visits.visit >= stop[subject])
    later = Visits(
        visits.record[after], subject[after], visits.visit[after], visits.observed[after]
    )
    return Placed(y, record, start, stop, later)


def check_size(n_subjects: int, n_visits: int, columns: int) -> None:
    advice = (
        f"That is {n_subjects:,} subjects at {n_visits:,} visits with {columns} columns. "
        "Use a coarser schedule, or time since each subject's entry."
    )
    check_limit("values", n_subjects * n_visits * columns, advice)
    require_memory(8 * n_subjects * n_visits * (WORKING + 2 * columns), "Reading the table", advice)


def check_filled(n_subjects: int, n_visits: int, observed: int) -> None:
    """Refuse a large grid that is nearly all gaps: a small file would take all of the memory."""
    cells = n_subjects * n_visits
    if cells > SPARSE_CELLS and observed < SPARSE_SHARE * cells:
        raise InputError(
            f"{n_subjects:,} subjects at {n_visits:,} visits make {cells:,} cells, of which only "
            f"{observed:,} are observed. Use a coarser schedule, time since each subject's entry, "
            "or data.schedule=exact with structure=growth. If one subject has far more rows than "
            "the others, check its id."
        )


def pick(values: np.ndarray, record: np.ndarray) -> np.ndarray:
    """The values of some records; NaN for record −1."""
    picked = values[record]
    picked[record < 0] = np.nan
    return picked


def carry(
    name: str, records: Records, grid: Placed, clock: Mapping[str, np.ndarray], notes: Notes
) -> Values:
    """A time-varying covariate at all N × T visits, each gap filled by the last known value.

    `clock` has the time columns at every visit: time goes on through a missed one.
    """
    values = records.measured[name]
    data = pick(values.data, grid.record)
    if name in clock:
        scheduled = as_coded(name, clock[name].ravel(), values.levels).data
        data = np.where(np.isnan(data), scheduled.reshape(data.shape), data)
    visit = np.arange(data.shape[1])
    known = ~np.isnan(data) & (visit < grid.stop[:, None])
    last = np.maximum.accumulate(np.where(known, visit, -1), axis=1)
    if carried := (grid.spanned & ~known & (last >= 0)).sum():
        notes.add(f"{name} was carried forward to {count(carried, 'visit')} that lacked it.")
    if early := (grid.spanned & (last < 0)).sum():
        notes.warn(
            f"{name} is missing at {count(early, 'visit')} with no earlier value to carry "
            "forward. The subject's first known value was used."
        )
    source = np.where(last >= 0, last, known.argmax(axis=1)[:, None])
    # No visit outside a subject's span is in the likelihood; copying inward keeps out its levels.
    inward = np.clip(visit, grid.start[:, None], grid.stop[:, None] - 1)
    source = np.take_along_axis(source, inward, axis=1)
    return Values(np.take_along_axis(data, source, axis=1).ravel(), values.levels)
