"""Values that can be read, but that the user should look at."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.keywords import DAYS
from lsbvar.data.reading.placement import Placed
from lsbvar.data.reading.tables.labels import Values
from lsbvar.data.reading.tables.records import Records
from lsbvar.errors import InputError

LONG_CODES = [digit * (10**n - 1) / 9 for n in range(2, 9) for digit in (7, 8, 9)]
LONG_CODES += [97, 98, 997, 998, 9997, 9998, 99.9, 99.99, 999.9, 999.99, 9999.9]
CODES = np.array([9, -1, -7, -8, -9, *LONG_CODES, *(-code for code in LONG_CODES)])
FEWEST = 5  # subjects
WILD = 15  # times the deviation that one value in four reaches


def warn_codes(name: str, values: Values, notes: Notes) -> None:
    """Warn of a value such as −999 that stands well apart from the rest."""
    present = values.data[~np.isnan(values.data)]
    if values.levels is not None:
        try:
            present = np.array([float(level) for level in values.levels])[present.astype(int)]
        except ValueError:
            return
    suspect = np.isin(present, CODES)
    if suspect.all() or not suspect.any():
        return
    low, high = present[~suspect].min(), present[~suspect].max()
    found = []
    for code in np.unique(present[suspect]):
        gap = max(low - code, code - high)
        lone_negative = code < 0 <= low and (code < -1 or (present == code).sum() > 1)
        if lone_negative or gap > (high - low) * (0.5 if abs(code) > 9 else 2):
            found.append(number(code))
    if found:
        notes.warn(
            f"{name} has {some(found)}, which looks like a code for a missing value, since the "
            f"rest run from {low:g} to {high:g}. If it is, give data.missing=[{','.join(found)}]."
        )


def check_responses(grid: Placed, names: Sequence[str], records: Records) -> None:
    for j, name in enumerate(names):
        values = grid.y[..., j]
        if np.isnan(values).all():
            raise InputError(f"The response {name!r} has no value at any scheduled visit.")
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(
                f"The response {name!r} is constant: it is {number(np.nanmax(values))} in "
                f"{records.where(grid.record[~np.isnan(values)][0])} and in every other row that "
                "is used. Leave it out."
            )


def warn_two_valued(grid: Placed, names: Sequence[str], notes: Notes) -> None:
    for j, name in enumerate(names):
        values = grid.y[..., j][~np.isnan(grid.y[..., j])]
        low, high = values.min(), values.max()
        if len(values) > 4 and ((values == low) | (values == high)).all():
            notes.warn(
                f"{name} has only two values, {number(low)} and {number(high)}, but the model "
                "takes responses to be continuous. Its clusters may be artefacts, and its "
                "forecasts are not probabilities."
            )


def warn_collinear(grid: Placed, names: Sequence[str], notes: Notes) -> None:
    """Warn of a response that is nearly a linear function of others, as pounds are of kilograms."""
    k = len(names)
    rows = grid.y[~np.isnan(grid.y).all(axis=2)][:100_000]
    for j in range(1, k):
        for others in [*([i] for i in range(j)), *([list(range(j))] if j > 1 else [])]:
            values = rows[:, [*others, j]]
            values = values[~np.isnan(values).any(axis=1)]
            if partners := _explained_by(values):
                notes.warn(
                    f"{names[j]} is nearly a linear function of "
                    f"{some(names[others[at]] for at in partners)}, as one measure in two units "
                    "is, or a total beside its parts. The sampler may fail: leave one out."
                )
                break


def _explained_by(values: np.ndarray) -> list[int]:
    """The columns that leave next to nothing of the last one's variance, or of its changes'."""
    if len(values) < values.shape[1] + 5 or not (spread := values.std(axis=0)).all():
        return []
    scaled = (values - values.mean(axis=0)) / spread
    weights = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1])[0]
    residual = scaled[:, -1] - scaled[:, :-1] @ weights
    # Medians, so that a wild row or a shared trend doesn't pass for a tie between the columns.
    if residual.var() > 1e-4 or np.median(abs(residual)) > 0.03 * np.median(
        abs(np.diff(scaled[:, -1]))
    ):
        return []
    return np.flatnonzero(np.abs(weights) > 0.01).tolist()


def warn_wild_covariate(name: str, values: np.ndarray, ids: Sequence[str], notes: Notes) -> None:
    """Warn of a few subjects whose (N, visits) values would decide a covariate's effect alone."""
    views = [values] + ([np.log(values)] if values.min() > 0 else [])
    for view, factor in zip(views, (10, 5), strict=False):
        distance = np.abs(view - np.median(view))
        order = np.argsort(-distance.max(axis=1), kind="stable")
        reach = distance.max(axis=1)[order][: max(2, len(ids) // 20) + 1]
        apart = (reach[:-1] > factor * reach[1:]) & (reach[1:] > 0)
        apart &= view is values or reach[:-1] > math.log(50)
        if len(ids) >= 8 and apart.any():
            n, at = int(np.flatnonzero(apart)[-1]) + 1, order[0]
            rest, value = values[order[n:]], values[at, distance[at].argmax()]
            more = f" So is that of {count(n - 1, 'more subject')}." if n > 1 else ""
            notes.warn(
                f"{name} is {value:.7g} for subject {ids[at]}, far from the others' "
                f"{rest.min():.7g} to {rest.max():.7g}.{more} Check the unit: one such value can "
                "hide a covariate's effect, and make false clusters."
            )
            return


def warn_wild(grid: Placed, names: Sequence[str], records: Records, notes: Notes) -> None:
    """Warn of values in the wrong unit, or with a slipped decimal point."""
    for j, name in enumerate(names):
        values = grid.y[..., j]
        if np.nanmax(values) - np.nanmin(values) <= 10 and not (values % 1 > 0).any():
            continue  # a rating scale, whose ends are rare and real
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the median of an empty visit
            score = _wildness(values)
        wild = score > 0
        if wild.any():
            subject, visit = np.unravel_index(score.argmax(), score.shape)
            record = grid.record[subject, visit]
            others = values[subject][~wild[subject] & ~np.isnan(values[subject])]
            beside = (
                f"the subject's others ({others.min():g} to {others.max():g})"
                if len(others)
                else f"the usual {np.nanmedian(values):g}"
            )
            more = f" So are {wild.sum() - 1:,} more of its values." if wild.sum() > 1 else ""
            notes.warn(
                f"{name} is {values[subject, visit]:.7g} for subject "
                f"{records.ids[records.subject[record]]} in {records.where(record)}, far from "
                f"{beside}.{more} Check the unit: such a value can become a cluster of its own, "
                "or widen every subject's forecast."
            )


def _wildness(values: np.ndarray) -> np.ndarray:
    """(N, T) positive where a value is wild, and larger the wilder it is."""
    offset = values - np.nanmedian(values, axis=0)
    spread = np.nanquantile(np.abs(offset), 0.75, axis=0)
    floor = np.nanmedian(spread)
    # Growth and a subject's own level are taken out, so that what is left is surprise.
    score = offset / np.fmax(spread, floor) if floor > 0 else np.zeros_like(offset)
    wild = _stands_out(score - _row_medians(score), 10) & (np.abs(score) > 5)
    own = np.abs(values - _row_medians(values))
    wild &= (own > 10 * _row_medians(own)) | ((~np.isnan(values)).sum(axis=1) < 3)[:, None]
    if np.nanquantile(values, 0.02) > 0:
        # A size is judged by ratios too: 3.4 among thousands is only a few deviations off.
        logs = np.log(np.where(values > 0, values, np.nan))
        level = np.nanmedian(logs, axis=0)
        ratio = logs - level
        # A tiny ratio is natural where values reach down to zero, so it takes more to count.
        low = offset < -5 * spread
        clear = np.nanquantile(ratio, 0.05, axis=0) > math.log(0.6)
        tiny = (values < _below_gap(values)) | (clear & (ratio < -math.log(100)))
        unusual = (ratio > 0) | low | tiny
        wild |= unusual & _stands_out(ratio - _row_medians(ratio), math.log(3)) & (abs(ratio) > 1.5)
        wild |= unusual & _stands_out(ratio, math.log(50))  # a whole subject in another unit
        wild |= (values <= 0) & low & (np.nanquantile(values, 0.05) > 3 * np.nanmin(spread))
        jumps = np.abs(np.diff(level[~np.isnan(level)]))
        if jumps.max(initial=0) > max(math.log(100), 5 * np.quantile([*jumps, 0], 0.25)):
            wild |= np.abs(logs - np.nanmedian(logs)) > math.log(100)  # a whole visit
        score = np.abs(score) + np.nan_to_num(np.abs(logs - np.nanmedian(logs)))
    return np.where(wild, 1 + np.abs(score), 0.0)


def _below_gap(values: np.ndarray) -> float:
    """The top of the lowest hundredfold gap among positive values, or 0 if there is none."""
    ordered = np.sort(values[~np.isnan(values)])
    gaps = np.flatnonzero(ordered[1:] > 100 * ordered[:-1])
    return float(ordered[gaps[0] + 1]) if ordered[0] > 0 and len(gaps) else 0.0


def _stands_out(deviation: np.ndarray, least: float) -> np.ndarray:
    size = np.abs(deviation)
    return size > max(least, WILD * np.nanquantile(size, 0.75))


def _row_medians(values: np.ndarray) -> np.ndarray:
    """np.nanmedian along rows, without its slow path for many short ones."""
    ordered = np.sort(values, axis=1)
    n = (~np.isnan(values)).sum(axis=1, keepdims=True)
    middle = np.hstack([np.maximum(n - 1, 0) // 2, n // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1, keepdims=True)


def warn_few(n_subjects: int, notes: Notes) -> None:
    if n_subjects < FEWEST:
        notes.warn(
            f"With {count(n_subjects, 'subject')}, the table is too small to show clusters. A fit "
            "will mostly give back its prior."
        )


def warn_empty_visits(grid: Placed, times: np.ndarray, unit: str | None, notes: Notes) -> None:
    empty = times[np.isnan(grid.y).all(axis=(0, 2))]
    if len(empty):
        shown = some(time if isinstance(time, str) else number(time) for time in empty)
        nights = unit and np.median(np.diff(times)) * DAYS[unit] < 0.5
        notes.warn(
            f"Nobody has a response at {count(len(empty), 'scheduled visit')}: {shown}."
            + (" If those are nights, give data.max_gap with structure=diary." if nights else "")
        )


def warn_interleaved(grid: Placed, times: np.ndarray, notes: Notes) -> None:
    """Warn of a schedule that is really several, as when each arm of a trial has its own labels."""
    seen = ~np.isnan(grid.y).all(axis=2)
    if not (seen[:, 1:] & seen[:, :-1]).any():
        notes.warn(
            "No subject was seen at two neighbouring visits of the schedule, so every lag would "
            "be imputed. Check data.visits or data.step."
        )
    elif times.dtype == object:
        first = np.where(seen, seen.argmax(axis=1)[:, None], len(times)).min(axis=0)
        reached = np.minimum.accumulate(first[::-1])[::-1]  # by those seen at or after each visit
        splits = np.flatnonzero((reached == np.arange(len(times))) & seen.any(axis=0))
        if len(splits) > 1:
            notes.warn(
                f"Nobody was seen both before {times[splits[1]]} and from then on, so the subjects "
                "fall into sets that share no visit. If the labels name a group as well as a "
                "time, take the group out of them."
            )


def warn_unlike(
    name: str, values: np.ndarray, fitted: np.ndarray, records: Records | None, notes: Notes
) -> None:
    """Warn of new subjects' values that lie far outside those of the fit."""
    low, high = np.nanmin(fitted), np.nanmax(fitted)
    far = (values < low - 3 * (high - low)) | (values > high + 3 * (high - low))
    if high < 50 * low:
        far |= values < low / 100
    if far.any():
        at = int(far.argmax())
        where = f" in {records.where(at)}" if records else ""
        notes.warn(
            f"{name} is {values[at]:.7g}{where}, far outside the fitted subjects' "
            f"{low:g} to {high:g}. Check the unit, and any code for a missing value."
        )
