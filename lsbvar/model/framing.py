"""Work out the frame of a `growth` or `diary` fit from its panel."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.errors import InputError
from lsbvar.model.centring import mean_curve, robust_sd
from lsbvar.model.frame import Frame, plain_frame
from lsbvar.model.occasions import Occasions, occasions_of
from lsbvar.model.structure import Structure

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

_MOST_MARKS = 24  # a longer schedule shares its knots and noise classes among neighbouring visits
_EXACT_MARKS = 10
_EXACT_KNOTS = 40
_ROWS_A_CLASS = 60
_LEADING_GAPS = 0.1  # of all visits: with no more, late entry is treated as a gap


def followed(start: np.ndarray, stop: np.ndarray, visits: int) -> np.ndarray:
    """(n, visits) the visits that belong to each subject's series."""
    return (np.arange(visits) >= start[:, None]) & (np.arange(visits) < stop[:, None])


def frame_of(panel: Panel, structure: Structure) -> Frame:
    frame = plain_frame(panel)
    scheduled = panel.exact_times is None and panel.breaks is None
    if structure.base == "growth" and scheduled:
        few = panel.start.sum() <= _LEADING_GAPS * panel.stop.sum()
        frame = replace(frame, from_first=np.array(float(few)))
    start = frame.start(panel)
    at, inside = occasions_of(panel, start), followed(start, panel.stop, panel.y.shape[1])
    z_centre, z_scale = _standardisation(panel.z)
    z_centre[0] = 0.0
    x_centre, x_scale = _standardisation(at.x[inside])
    frame = replace(frame, z_centre=z_centre, z_scale=z_scale, x_centre=x_centre, x_scale=x_scale)
    if structure.base == "growth":
        frame = _with_clock(frame, at.rows(inside), exact=panel.exact_times is not None)
    curves = []
    for a, name in enumerate(panel.responses):
        seen = np.isfinite(panel.y[..., a])
        if not seen.any():
            raise InputError(f"The response {name!r} has no value. Leave it out.")
        subject, y = np.nonzero(seen)[0], panel.y[..., a][seen]
        curves.append(mean_curve(at.time[seen], subject, y, frame.knots))
    frame = replace(frame, curve=np.column_stack(curves))
    if structure.base == "diary" and structure.subject_effects:
        frame = replace(frame, knots=np.empty(0))
    return replace(frame, scale=_scales(panel, panel.y - frame.centre(at.time, panel.y)))


def _standardisation(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and scales that a wild value can't set. An indicator's scale is ½, however rare."""
    centre, scale = np.zeros(columns.shape[1]), np.ones(columns.shape[1])
    for j, values in enumerate(columns.T):
        low, high = values.min(), values.max()
        if ((values == low) | (values == high)).all():
            centre[j], scale[j] = values.mean(), (high - low) / 2 or 1.0
        else:
            middle = np.median(values)
            reach = 10 * robust_sd(values - middle)
            tamed = np.clip(values, middle - reach, middle + reach)
            centre[j], scale[j] = tamed.mean(), tamed.std()
    return centre, scale


def _with_clock(frame: Frame, rows: Occasions, exact: bool) -> Frame:
    times, later = np.unique(rows.time), rows.rank > 0
    if len(times) < 2 or not later.any():
        raise InputError("structure=growth needs some subjects with at least two visits.")
    if exact:
        knots = _spaced(rows.time, _EXACT_KNOTS)
        marks = _spaced(rows.time, _EXACT_MARKS)
        classes = _edges(rows.time[later], _EXACT_MARKS)
        frame = replace(frame, spacing=np.array(np.median(rows.elapsed[later])))
    else:
        knots = times
        marks = times[
            np.linspace(0, len(times) - 1, min(len(times), _MOST_MARKS)).round().astype(int)
        ]
        classes = (marks[1:-1] + marks[2:]) / 2
    entries = rows.time[~later]
    staggered = np.ptp(entries) > 0.05 * np.ptp(times)
    entry_edges = _edges(entries, 4) if staggered else np.empty(0)
    return replace(frame, knots=knots, marks=marks, later_edges=classes, entry_edges=entry_edges)


def _spaced(time: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` times from the first to the last: closer where visits are, but never crowded."""
    distinct, counts = np.unique(time, return_counts=True)
    if len(distinct) <= most:
        return distinct
    share = np.cumsum(counts) - counts / 2
    share = (share - share[0]) / (share[-1] - share[0])
    blend = 0.7 * share + 0.3 * (distinct - distinct[0]) / np.ptp(distinct)
    return np.interp(np.linspace(0, 1, most), blend, distinct)


def _edges(time: np.ndarray, most: int) -> np.ndarray:
    """Times that part the visits into at most `most` classes of about equal size."""
    classes, distinct = int(np.clip(len(time) // _ROWS_A_CLASS, 1, most)), np.unique(time)
    cuts = np.quantile(time, np.arange(1, classes) / classes, method="lower")
    below = np.unique(np.searchsorted(distinct, cuts))
    below = below[below < len(distinct) - 1]
    return (distinct[below] + distinct[below + 1]) / 2


def _scales(panel: Panel, centred: np.ndarray) -> np.ndarray:
    scales = []
    for a, name in enumerate(panel.responses):
        seen = np.isfinite(centred[..., a])
        scales.append(robust_sd(centred[..., a][seen]))
        if not scales[-1] > 1e-7 * np.ptp(panel.y[..., a][seen]):
            raise InputError(
                f"The response {name!r} has no noise to model: it does not vary about its mean "
                "curve, or within any subject of a diary. Leave it out of the responses."
            )
    return np.array(scales)
