"""The steps after each subject's last visit: their times, breaks and time-varying covariates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from lsbvar.data import design
from lsbvar.data.arithmetic import columns_of
from lsbvar.data.limits import LIMITS, check_limit
from lsbvar.data.notes import count, number, some
from lsbvar.data.panel import Ahead, Panel, Source
from lsbvar.data.reading.new import planned_rows
from lsbvar.data.reading.tables.labels import Values
from lsbvar.data.reading.times import diary
from lsbvar.data.reading.times.clock import tidy
from lsbvar.data.reading.times.schedule import extend, too_long, usual_spacing
from lsbvar.errors import InputError
from lsbvar.validation import require_count

NEAR = 0.02  # of the shortest gap: 3.167 is the visit at 3 1/6
FINEST = 0.25  # of the cohort's spacing: two visits a day apart don't make a year 365 steps


def ahead(panel: Panel, horizon: int | None, times: Any, table: Source | None) -> Ahead:
    if times is not None and horizon is not None:
        raise InputError("Give horizon or times, not both.")
    own = panel.exact_times is not None
    if times is None:
        horizon = require_count("horizon", 1 if horizon is None else horizon, least=0)
        _check_size(panel, horizon)
        asked = np.tile(np.arange(horizon), (len(panel.stop), 1))
        steps = _own_steps(panel, horizon) if own else _scheduled_steps(panel, horizon)
    else:
        many = isinstance(times, Iterable) and not isinstance(times, str)
        wanted = list(times) if many else [times]
        if not wanted:
            raise InputError("times is empty. List the times to forecast at.")
        steps, asked = (_reach_own if own else _reach_scheduled)(panel, wanted)
    return Ahead(_covariates(panel, steps, asked, table), steps, _breaks(panel, steps), asked)


def _max_gap(panel: Panel) -> float | None:
    return panel.coding["options"].get("max_gap")


def _check_size(panel: Panel, steps: float) -> None:
    advice = f"That is {count(len(panel.stop), 'subject')} for {steps:,.0f} steps. Forecast fewer."
    check_limit("values", int(len(panel.stop) * steps * (1 + len(panel.varying))), advice)


def _continued(panel: Panel, steps: int) -> np.ndarray:
    """The schedule, and that many more visits."""
    times = panel.times
    if times.dtype == object:
        return np.array([*times, *(f"{times[-1]} + {j + 1}" for j in range(steps))], dtype=object)
    if beeps := panel.coding["clock"].get("beeps"):
        last = times[-1] + steps / len(beeps["values"]) + 1
        return diary.beep_grid(times[0], last, beeps)[: len(times) + steps]
    return extend(times, steps, _max_gap(panel))


def _scheduled_steps(panel: Panel, n: int) -> np.ndarray:
    return _continued(panel, n)[panel.stop[:, None] + np.arange(n)]


def _reach_scheduled(panel: Panel, wanted: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    visits = _continued(panel, LIMITS["visits"])
    if visits.dtype == object:
        position = {label.casefold(): j for j, label in enumerate(visits)}
        visit = np.array([position.get(str(time).casefold(), -1) for time in wanted])
    else:
        times = _numbers(wanted, panel)
        visit = np.searchsorted((visits[1:] + visits[:-1]) / 2, times)
        visit[np.abs(visits[visit] - times) > NEAR * np.diff(visits).min()] = -1
    if (visit < 0).any():
        first = min(panel.stop.min(), len(panel.times) - 1)
        shown = [_shown(time) for time in visits[first : len(panel.times) + 3]]
        shown = shown if len(shown) <= 12 else [*shown[:4], "…", *shown[-6:]]
        raise InputError(
            f"{panel.time_name} {wanted[int(visit.argmin())]} is not a visit of the schedule, "
            f"which goes {', '.join(shown)}, … for up to {LIMITS['visits']:,} steps past its end. "
            "Only a fit with data.schedule=exact forecasts between visits."
        )
    asked = np.maximum(visit - panel.stop[:, None], -1)
    _require_later(asked >= 0, panel)
    _check_size(panel, asked.max() + 1)
    return _scheduled_steps(panel, asked.max() + 1), asked


def _numbers(wanted: list[Any], panel: Panel) -> np.ndarray:
    try:
        times = np.array([float(time) for time in wanted])
        if np.isfinite(times).all():
            return tidy(times)
    except (TypeError, ValueError, OverflowError):
        pass
    unit = panel.coding["clock"]["unit"]
    raise InputError(
        f"times must be finite numbers, on the scale of {panel.time_name}"
        f"{f' in {unit}' if unit else ''}, not {some(map(repr, wanted))}."
    )


def _require_later(later: np.ndarray, panel: Panel) -> None:
    if not later.any():
        own = panel.exact_times is not None
        soonest = _last_times(panel).min() if own else panel.times[panel.stop.min() - 1]
        raise InputError(
            "None of these times is after any subject's last visit. The earliest last visit is at "
            f"{panel.time_name} {_shown(soonest)}."
        )


def _shown(time: Any) -> str:
    return time if isinstance(time, str) else number(round(time, 6))


def _last_times(panel: Panel) -> np.ndarray:
    if panel.exact_times is None:
        return panel.times[panel.stop - 1]
    return panel.exact_times[np.arange(len(panel.stop)), panel.stop - 1]


def _spacings(panel: Panel) -> np.ndarray:
    """(N,) each subject's usual time between visits, or the cohort's if it shows none."""
    assert panel.exact_times is not None
    own = usual_spacing(panel.exact_times, _max_gap(panel), axis=1)
    return np.where(np.isnan(own), panel.coding["spacing"], own)


def _own_steps(panel: Panel, n: int) -> np.ndarray:
    assert panel.exact_times is not None
    spacing, max_gap = _spacings(panel), _max_gap(panel)
    steps = _last_times(panel)[:, None] + spacing[:, None] * np.arange(1, n + 1)
    if max_gap is not None and panel.breaks is not None:
        for at in np.flatnonzero(panel.breaks.any(axis=1)):
            stop = panel.stop[at]
            steps[at] = extend(panel.exact_times[at, :stop], n, max_gap)[stop:]
    return tidy(steps.ravel()).reshape(steps.shape)


def _reach_own(panel: Panel, wanted: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Steps that land on each time. A long span is cut into equal steps of the usual length."""
    times, order = np.unique(_numbers(wanted, panel), return_inverse=True)
    _check_size(panel, len(times))
    last = _last_times(panel)[:, None]
    later = times > last
    _require_later(later, panel)
    spacing = np.maximum(_spacings(panel), FINEST * panel.coding["spacing"])[:, None]
    spans = np.diff(np.maximum(times, last), axis=1, prepend=last)
    pieces = np.maximum(np.rint(spans / spacing), 1) * later
    if (max_gap := _max_gap(panel)) is not None:
        pieces[too_long(spans, max_gap)] = 1  # nothing is carried over a break
    if (longest := pieces.sum(axis=1).max()) > LIMITS["visits"]:
        raise InputError(
            f"{panel.time_name} {_shown(times[-1])} is {longest:,.0f} usual steps after a "
            f"subject's last visit, and the limit is {LIMITS['visits']:,}. Check its unit."
        )
    _check_size(panel, longest)
    ends = np.cumsum(pieces, axis=1).astype(np.int64)
    step = np.arange(1, int(longest) + 1)
    steps = np.maximum(times[-1], last) + spacing * (step - ends[:, -1:])
    for j, time in enumerate(times):
        back = ends[:, [j]] - step
        inside = (back >= 0) & (back < pieces[:, [j]])
        steps = np.where(inside, time - back * spans[:, [j]] / pieces[:, [j]].clip(1), steps)
    return tidy(steps.ravel()).reshape(steps.shape), np.where(later, ends - 1, -1)[:, order]


def _breaks(panel: Panel, steps: np.ndarray) -> np.ndarray | None:
    if panel.breaks is None:
        return None
    if (max_gap := _max_gap(panel)) is None:
        return steps % 1 == 0
    return too_long(np.diff(steps, axis=1, prepend=_last_times(panel)[:, None]), max_gap)


def _covariates(
    panel: Panel, steps: np.ndarray, asked: np.ndarray, table: Source | None
) -> np.ndarray:
    """(N, n, p). What follows from the time is worked out; the rest needs rows that plan it."""
    n = steps.shape[1]
    trend = design.trend_values(panel.coding["trend"], panel.stop[:, None] + np.arange(n))
    if not panel.coding["varying"]:
        return trend
    planned = np.vstack([panel.planned, *([] if table is None else [planned_rows(panel, table)])])
    x = np.full((*steps.shape, len(panel.varying)), np.nan)
    if panel.exact_times is None:
        subject = planned[:, 0].astype(np.int64)
        step = planned[:, 1].astype(np.int64) - panel.stop[subject]
        inside = (step >= 0) & (step < n)
        x[subject[inside], step[inside]] = planned[inside, 2:]
        needed = np.arange(n) <= asked.max(axis=1, initial=-1)[:, None]
    else:
        _plan_own(x, panel, steps, planned)
        needed = np.zeros(steps.shape, dtype=bool)
        needed[np.nonzero(asked >= 0)[0], asked[asked >= 0]] = True

    x[..., : trend.shape[2]] = trend
    known, open_names = _foreseen(panel, steps)
    for name, values in known.items():
        column = x[..., panel.varying.index(name)]
        np.copyto(column, values, where=np.isnan(column) | (panel.exact_times is not None))
    lacking = np.isnan(x).any(axis=2) & needed
    if lacking.any():
        at, step = np.argwhere(lacking)[0]
        raise InputError(
            f"The forecast needs the future values of {some(open_names)}, which are missing (or of "
            f"a level that the fit never saw) for {count(lacking.any(axis=1).sum(), 'subject')}: "
            f"first subject {panel.subjects[at]}, at {panel.time_name} {_shown(steps[at, step])}. "
            "Add a row for each future visit, with these covariates filled in and the responses "
            "blank." + " Name the times of those rows in `times`." * (panel.exact_times is not None)
        )
    before = panel.x[np.arange(len(x)), panel.stop - 1]
    for step in range(n):  # steps that nobody asked about keep the last known value
        before = x[:, step] = np.where(np.isnan(x[:, step]), before, x[:, step])
    return x


def _plan_own(x: np.ndarray, panel: Panel, steps: np.ndarray, planned: np.ndarray) -> None:
    """Give each step the nearest planned row that is within half of the usual spacing."""
    reach = np.repeat(_spacings(panel)[:, None] / 2 * (1 + 1e-9), steps.shape[1], axis=1)
    for subject, time, *values in planned.tolist():
        distance = np.abs(steps[int(subject)] - time)
        nearer = distance <= reach[int(subject)]
        x[int(subject), nearer], reach[int(subject), nearer] = values, distance[nearer]


def _foreseen(panel: Panel, steps: np.ndarray) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns of x that follow from time and baseline, and the variables that don't."""
    coding, n = panel.coding, steps.shape[1]
    variables = {}
    if steps.dtype != object:
        times = diary.time_columns(coding["clock"], panel.time_name, steps, panel.origin)
        for name, values in times.items():
            variables[name] = design.as_coded(name, values.ravel(), coding["levels"].get(name))
    for name, column in panel.covariates.items():
        levels = coding["levels"].get(name)
        values = (column if levels is None else column.cat.codes).to_numpy(dtype=float)
        variables.setdefault(name, Values(np.repeat(values, n), levels))
    variables = {name: v for name, v in variables.items() if not np.isnan(v.data).any()}

    def uses(part: dict[str, Any]) -> list[str]:
        return [part["column"]] if "level" in part else columns_of(part["expression"])

    recipe = {
        name: parts
        for name, parts in coding["varying"].items()
        if all(column in variables for part in parts for column in uses(part))
    }
    matrix = design.evaluate(recipe, variables, steps.size, lambda at: "a step of the forecast")
    known = {name: matrix[:, j].reshape(steps.shape) for j, name in enumerate(recipe)}
    return known, [name for name in coding["columns"]["varying"] if name not in variables]
