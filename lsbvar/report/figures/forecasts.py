"""Forecast bands against observed paths, and the predictive law of Φ."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lsbvar.data.panel import Panel, Source
from lsbvar.errors import InputError
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.groups import Shown
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet, nothing
from lsbvar.report.figures.style import INK, Plot, colour, dash, styled
from lsbvar.report.figures.time_axis import TimeAxis
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.result import Fit

_SAMPLES = 1000
_LEVELS = (0.025, 0.1, 0.5, 0.9, 0.975)
_ACROSS = 4
_BINS = 120
_HELD_BACK, _WINDOW = 6, 30  # visits of a diary: that are forecast, and that are shown


@styled
def forecasts(
    fit: Fit,
    new: Source | Panel | None = None,
    *,
    subjects: Sequence[object] | None = None,
    given: int | None = None,
    horizon: int | None = None,
    derived: Derived = None,
    responses: Names = None,
) -> Plot:
    """Forecast bands for a few fitted subjects, or for `new` ones, against their observed paths.

    Each subject's first `given` visits (by default half of them) are used to forecast the rest.
    With a `horizon` instead, all are used, to forecast that many visits past the last. Of a diary,
    only the last few visits are held back, and only the end is shown.
    """
    from lsbvar.posterior.forecast.inputs import new_panel

    if given is not None and horizon is not None:
        raise InputError("Give either given=, to check against later visits, or horizon=.")
    panel = inputs.require_fit(fit).panel if new is None else new_panel(fit, new)
    if subjects is None and new is None:
        rows, note = _typical(fit), ""
    else:
        wanted = None if subjects is None else [str(s) for s in np.ravel(np.array(subjects, "O"))]
        ids = [str(subject) for subject in panel.subjects]
        chosen, note = inputs.choose("subject", wanted, ids, 2 * _ACROSS, "subjects")
        rows = [ids.index(subject) for subject in chosen]
    rows = list(dict.fromkeys(rows))
    shown = panel.subset(rows)
    y, every = inputs.observed(shown, derived)
    names, more = inputs.choose("response", responses, every, 4, "responses")

    time = TimeAxis(shown)
    if horizon is None:
        early = _first_visits(shown, given, dense=time.dense)
        if (early.stop == shown.stop).all():
            return nothing("No visit is left to check a forecast against. Give a horizon=.")
        known, fans = early.stop, _against_later_visits(fit, early, time, derived)
    else:
        source = {"subjects": list(shown.subjects)} if new is None else {"new": shown}
        draws = fit.predict(horizon=horizon, derived=derived, samples=_SAMPLES, **source)
        known = shown.stop
        ahead = draws["time"].values if time.numeric else known[:, None] + np.arange(horizon)
        ends = marks.quantiles(draws.values, _LEVELS).swapaxes(0, 1)
        fans = list(zip(ahead.astype(float), ends, strict=True))

    whole = Shown(fit).clustering
    blocks = -(-len(rows) // _ACROSS)
    columns = -(-len(rows) // blocks)
    sheet = Sheet(blocks * len(names), columns, height=1.35 if len(names) < 3 else 1.0)
    firsts = np.maximum(known - _WINDOW, 0) * time.dense
    for i, name in enumerate(names):
        r, last = every.index(name), i == len(names) - 1
        reach = [np.append(y[j, firsts[j] :, r], fans[j][1][..., r]) for j in range(len(rows))]
        spans, same = inputs.row_limits(reach)
        sheet.note("" if same else inputs.OWN_SCALES)
        for j, (row, (ahead, ends)) in enumerate(zip(rows, fans, strict=True)):
            block, column = divmod(j, columns)
            title = str(shown.subjects[j])
            title = f"{panel.id_name} {title}" if title.isdigit() else title
            if new is None and len(whole.sizes) > 1:
                number = whole.assignment[row] + 1
                title += (
                    f" (cluster\N{NO-BREAK SPACE}{number})" if number <= whole.main else " (apart)"
                )
            axes = sheet.panel(
                block * len(names) + i,
                column,
                title=title if i == 0 else "",
                xlabel=time.label if last else "",
                ylabel=name if column == 0 else "",
            )
            x, used = time.x[j], slice(firsts[j], known[j])
            # The bands open from the last value used, where it was observed.
            opening = np.full(len(_LEVELS), y[j, known[j] - 1, r])
            marks.fan(axes, np.r_[x[known[j] - 1], ahead], np.c_[opening, ends[..., r]])
            size = 3.2 if len(x) <= 30 else 2.4 if time.dense else 1.6
            marks.line(axes, x[used], y[j, used, r], color=INK, lw=0.7, **_used(size))
            axes.plot(x[known[j] :], y[j, known[j] :, r], **_held_back(size))
            axes.set_ylim(spans[j])
            span = (
                np.r_[x[used], ahead]
                if time.dense
                else np.r_[time.x.ravel(), *(f[0] for f in fans)]
            )
            time.apply(sheet, axes, labelled=last, span=span)
            axes.tick_params(labelleft=not (column and same))
    sheet.key("Visits used", color=INK, lw=0.7, **_used(3.2))
    if horizon is None:
        sheet.key("Later visits", **_held_back(3.2))
    marks.fan_key(sheet, "Median forecast", "band")
    sheet.note(
        f"Of the visits used, the last {_WINDOW} are shown." * bool(firsts.any()), note, more
    )
    return sheet.finish()


def _against_later_visits(
    fit: Fit, early: Panel, time: TimeAxis, derived: Derived
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each subject's later times, and the quantiles (level, time, response) of its forecasts."""
    later = [x[a:b] for x, a, b in zip(time.x, early.stop, time.panel.stop, strict=True)]
    options: dict[str, Any] = {"derived": derived, "samples": _SAMPLES}
    if not time.exact:
        ends = marks.quantiles(fit.predict(early, max(map(len, later)), **options).values, _LEVELS)
        return [(x, ends[:, j, : len(x)]) for j, x in enumerate(later)]
    fans = []
    for j, x in enumerate(later):  # one at a time, as a forecast depends on the times asked for
        draws = np.empty((1, 0, len(early.responses) + len(derived or ())))
        if len(x):
            draws = fit.predict(early.subset([j]), times=x.tolist(), **options).values[:, 0]
        fans.append((x, marks.quantiles(draws, _LEVELS)))
    return fans


def _used(size: float) -> dict[str, Any]:
    return {"marker": "o", "ms": size}


def _held_back(size: float) -> dict[str, Any]:
    return {"linestyle": "none", "marker": "o", "ms": size, "mfc": "white", "mec": INK, "mew": 0.7}


def _typical(fit: Fit) -> list[int]:
    """A well-observed subject from each of the largest clusters, not picked for how it fits."""
    groups = Shown(fit, _ACROSS + 1).single
    seen = np.isfinite(fit.panel.y).sum(axis=(1, 2))
    rng, rows = np.random.default_rng(0), []
    for group in groups[:_ACROSS]:
        shuffled = rng.permutation(group.rows)
        fullest = shuffled[np.argsort(-seen[shuffled], kind="stable")]
        rows += fullest[: max(1, 3 // len(groups))].tolist()
    return rows


def _first_visits(panel: Panel, given: int | None, *, dense: bool) -> Panel:
    """`panel` as it stood after each subject's first `given` visits, its later `x` planned."""
    visits = np.arange(len(panel.times))
    observed = np.isfinite(panel.y).any(axis=2)
    entry = observed.argmax(axis=1)
    count = (panel.stop - entry + 1) // 2
    if given is not None:
        count = np.full_like(count, require_count("given", given))
    elif dense:
        count = np.maximum(count, panel.stop - entry - _HELD_BACK)
    kept = observed & (visits < (entry + count)[:, None])
    stop = len(visits) - kept[:, ::-1].argmax(axis=1)
    # All subjects are run on equally far. Steps past the schedule are never drawn.
    subject, step = np.indices((len(stop), len(visits))).reshape(2, -1)
    visit = stop[subject] + step
    x = panel.x[subject, np.minimum(visit, visits[-1])]
    planned, own = np.column_stack([subject, visit, x]), panel.exact_times
    if own is not None:
        planned[:, 1] = own[subject, np.minimum(visit, visits[-1])]
        planned = planned[visit < panel.stop[subject]]
        own = np.where(visits < stop[:, None], own, np.nan)
    return dataclasses.replace(
        panel,
        y=np.where(kept[:, :, None], panel.y, np.nan),
        stop=stop,
        planned=planned,
        exact_times=own,
    )


@styled
def predictive_phi(
    fit: Fit | xr.DataArray, new: Source | Panel | None = None, *, responses: Names = None
) -> Plot:
    """The predictive law of Φ: a density for each `new` subject, or one for the whole cohort.

    `new` may be a DataFrame of baseline covariates alone, its index naming the rows. The array
    that `fit.predict_phi` returns may be given in place of the fit.
    """
    pooled = new is None and not isinstance(fit, xr.DataArray)
    if isinstance(fit, xr.DataArray):
        draws = fit
    elif new is None:
        table = inputs.require_fit(fit).panel.covariates
        draws = fit.predict_phi(table.iloc[marks.sample(len(table), 100)], samples=_SAMPLES)
    else:
        draws = inputs.require_fit(fit).predict_phi(new)
    if draws.dims != ("sample", "subject", "response", "lagged"):
        raise InputError("predictive_phi takes a fit, or the array that fit.predict_phi returns.")
    every, ids = draws["response"].values.tolist(), draws["subject"].values
    names, note = inputs.choose("response", responses, every, 4, "responses")
    values = draws.values.reshape(-1, 1, len(every), len(every)) if pooled else draws.values[:, :8]

    sheet = Sheet(len(names), len(names), height=1.5 if len(names) == 1 else 1.0)
    for response in names:
        for lagged in names:
            label = "Density" if lagged == names[0] else ""
            axes = sheet.panel(xlabel=f"Previous {lagged} on {response}", ylabel=label)
            entry = values[:, :, every.index(response), every.index(lagged)]
            span = inputs.limits(marks.quantiles(entry, [0.01, 0.99]), 0.12)
            for j, sample in enumerate(entry.T):
                x, density = _density(sample, span, len(draws))
                marks.band(axes, x, 0 * x, density, colour(j), 0.2)
                axes.plot(x, density, color=colour(j), linestyle=dash(j), linewidth=1.2)
            axes.set_xlim(span)
            axes.set_ylim(bottom=0)
            axes.set_yticks([])
    if not pooled:
        for j in range(values.shape[1]):
            sheet.key(ids[j], color=colour(j), linestyle=dash(j), linewidth=1.2)
        if len(ids) > values.shape[1]:
            sheet.note(f"The first {values.shape[1]} of {len(ids):,} subjects are shown.")
    sheet.note(note)
    return sheet.finish()


def _density(
    sample: np.ndarray, span: tuple[float, float], draws: int
) -> tuple[np.ndarray, np.ndarray]:
    """A lightly smoothed histogram. A usual kernel width would blur the atoms into one."""
    counts, edges = np.histogram(sample, _BINS, span)
    width = float(np.clip(10 / draws**0.25, 1.0, 4.0))
    kernel = np.exp(-0.5 * (np.arange(-12, 13) / width) ** 2)
    smooth = np.convolve(counts, kernel / kernel.sum(), mode="same")
    return (edges[:-1] + edges[1:]) / 2, smooth / (len(sample) * (edges[1] - edges[0]))
