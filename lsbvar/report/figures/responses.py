"""Before fitting: the responses over time, and their dependence on the visit before."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from lsbvar import words
from lsbvar.data.panel import Panel
from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet, nothing
from lsbvar.report.figures.style import BLUE, GREY, INK, Plot, colour, styled
from lsbvar.report.figures.time_axis import TimeAxis

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_RESPONSES = 9
MOST_PATHS = 150
_FEW_VALUES = 15  # a response with no more is a rating, and its dots are spread out


@styled
def observed_trajectories(
    data: Panel | Fit, *, derived: Derived = None, responses: Names = None
) -> Plot:
    """Subjects' paths over time, with the median."""
    panel = inputs.panel_of(data)
    y, every = inputs.observed(panel, derived)
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    time = TimeAxis(panel)
    keep = marks.sample(len(y), min(MOST_PATHS, time.most_paths))
    tones = [colour(j) for j in range(len(keep))] if time.dense else [BLUE]

    sheet = Sheet.of(len(names), height=1.2 if time.dense else 2.0, most=2 if time.dense else 3)
    for name in names:
        values = y[:, :, every.index(name)]
        axes = sheet.panel(xlabel=time.label, ylabel=name)
        marks.paths(axes, time.lines(values, keep), tones if time.dense else BLUE)
        marks.line(axes, *time.median(values), color=INK)
        time.apply(sheet, axes)
    for row, tone in zip(keep, tones, strict=False):
        label = f"{panel.id_name} {panel.subjects[row]}" if time.dense else "A subject"
        sheet.key(label, color=tone, linewidth=0.6)
    sheet.key("Median", color=INK)
    if len(keep) < len(y):
        sheet.note(f"Thin lines are a random {len(keep)} of the {len(y):,} subjects.")
    sheet.note(time.path_note, note)
    return sheet.finish()


@styled
def subject_levels(data: Panel | Fit, *, responses: Names = None) -> Plot:
    """How subjects differ in their own mean and standard deviation of each response."""
    panel = inputs.panel_of(data)
    names, note = inputs.choose("response", responses, panel.responses, 40, "responses")
    values = np.ma.masked_invalid(panel.y[:, :, [panel.responses.index(name) for name in names]])
    means, sds = values.mean(axis=1), values.std(axis=1, ddof=1)
    steady = (values.max(axis=1) == values.min(axis=1)).filled(False) & (values.count(axis=1) > 1)

    sheet = Sheet(1, 2, height=0.3 + 0.18 * len(names))
    for label, table in (("A subject's mean", means), ("Its standard deviation", sds)):
        axes = sheet.panel(xlabel=label)
        marks.boxes(axes, list(table.filled(np.nan).T), BLUE)
        sheet.ynames(axes, names, show=table is means)
    sheet.note(marks.BOXES)
    if steady.any():
        counts = steady.sum(axis=0)
        worst = [
            f"{names[j]} ({counts[j]})" for j in np.argsort(-counts, kind="stable") if counts[j]
        ]
        sheet.note(f"Subjects who always give the same value: {words.listed(worst, 6)}.")
    sheet.note(note)
    return sheet.finish()


@styled
def lag_scatter(data: Panel | Fit, *, responses: Names = None) -> Plot:
    """Each response against its value at the visit before, coloured by time.

    In a diary, pairs that span a break are left out, and values are less the subject's own mean.
    """
    panel = inputs.panel_of(data)
    names, note = inputs.choose("response", responses, panel.responses, MOST_RESPONSES, "responses")
    time, diary = TimeAxis(panel), panel.breaks is not None
    seen = np.isfinite(panel.y[:, 1:]) & np.isfinite(panel.y[:, :-1])
    if panel.breaks is not None:
        seen &= ~panel.breaks[:, 1:, None]
    if not seen.any():
        return nothing("No response was observed at two visits in a row.")
    visits = len(panel.times)
    when = time.x if time.pooled else np.broadcast_to(np.arange(visits), time.x.shape)
    low, high = (when.min(), when.max()) if time.pooled else (0.5, visits - 0.5)
    # Viridis without its palest yellow, which is hard to see on white.
    colours = ListedColormap(
        colormaps["viridis"](np.linspace(0, 0.92, 32 if time.pooled else visits - 1))
    )
    most = marks.MOST_DOTS // (1 if len(names) <= 4 else 3)

    sheet = Sheet.of(len(names), height=2.2)
    for name in names:
        j, rng = panel.responses.index(name), np.random.default_rng(0)
        subject, visit = np.nonzero(seen[:, :, j])
        keep = rng.permutation(marks.sample(len(visit), most))
        subject, visit = subject[keep], visit[keep]
        pairs = panel.y[subject, [visit, visit + 1], j]
        if 1 < len(levels := np.unique(pairs)) <= min(_FEW_VALUES, len(keep) / 10):
            pairs += rng.uniform(-0.3, 0.3, pairs.shape) * np.diff(levels).min()
            sheet.note("Dots are spread a little, where a response takes few values.")
        if diary:
            pairs -= np.nanmean(panel.y[subject, :, j], axis=1)
        axes = sheet.panel(xlabel=f"{name} at the visit before", ylabel=name)
        size = float(np.clip(150 / max(len(keep), 1) ** 0.45, 3, 14))
        tones = colours((when[subject, visit + 1] - low) / (high - low))
        axes.scatter(pairs[0], pairs[1], size, tones, linewidths=0, rasterized=True)
        span = inputs.limits(pairs)
        axes.plot(span, span, color=GREY, linewidth=0.6, zorder=0.5)
        axes.set(xlim=span, ylim=span)
    bar = sheet.scale(colours, low, high, time.label)
    if not (time.pooled and time.numeric):
        spots = [t + 1 for t in wrapping.every(range(visits - 1), 6)]
        texts = [wrapping.shorten(words.value_text(panel.times[t]), 1) for t in spots]
        bar.set_ticks(spots, labels=texts)
    if seen.sum(axis=(0, 1)).max() > most:
        sheet.note(f"Each panel shows at most {most:,} pairs, chosen at random.")
    sheet.note("Values are less the subject's own mean, and no pair spans a break." * diary, note)
    return sheet.finish(square=True)
