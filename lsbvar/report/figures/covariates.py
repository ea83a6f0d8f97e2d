"""Before fitting: how the covariates relate to each other and to the responses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps

from lsbvar import words
from lsbvar.data.panel import Panel
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, nothing
from lsbvar.report.figures.style import BLUE, INK, Plot, styled
from lsbvar.report.figures.time_axis import TimeAxis
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_LEVELS = 12


@styled
def correlations(data: Panel | Fit, *, covariates: Names = None) -> Plot:
    """Pearson correlations between the numeric covariates."""
    panel = inputs.panel_of(data)
    numeric = inputs.covariate_names(panel, categorical=False)
    names, note = inputs.choose("numeric covariate", covariates, numeric, 30, "covariates")
    if len(names) < 2:
        return nothing("Correlations need two or more numeric covariates.")
    matrix = panel.covariates[names].astype(float).corr().to_numpy()
    side = len(names) - 1
    lower = np.where(np.tri(side, dtype=bool), matrix[1:, :-1], np.nan)

    size = float(np.clip(0.5 * side, 1.2, 4.8))
    sheet = Sheet(1, 1, height=size, width=min(size + 2.2, PAGE))
    axes = sheet.panel()
    marks.heatmap(axes, lower, colormaps["RdBu_r"], -1, 1)
    if side <= 13:
        for row, column in np.argwhere(np.isfinite(lower)):
            value = lower[row, column]
            marks.cell_text(axes, column, row, f"{value:z.2f}", dark=abs(value) > 0.6)
    sheet.xnames(axes, names[:-1])
    sheet.ynames(axes, names[1:])
    sheet.scale(colormaps["RdBu_r"], -1, 1, "Correlation")
    sheet.note(note)
    return sheet.finish()


@styled
def covariate_boxes(data: Panel | Fit, *, numeric: Names = None, categorical: Names = None) -> Plot:
    """Box plots of each numeric covariate at each level of each categorical one."""
    panel = inputs.panel_of(data)
    numbers, first_note = inputs.choose(
        "numeric covariate", numeric, inputs.covariate_names(panel, categorical=False), 8, "numeric"
    )
    factors, second_note = inputs.choose(
        "categorical covariate",
        categorical,
        inputs.covariate_names(panel, categorical=True),
        5,
        "categorical",
    )
    if not numbers or not factors:
        return nothing("These box plots need a numeric and a categorical covariate.")
    levels = [inputs.levels_of(panel.covariates[factor], MOST_LEVELS) for factor in factors]

    # More numeric covariates than fit across the page go into further blocks of rows.
    blocks = -(-len(numbers) // 4)
    columns = -(-len(numbers) // blocks)
    heights = [max(0.7, 0.24 * len(names)) for _, names in levels] * blocks
    sheet = Sheet(len(heights), columns, height=heights)
    for j, number in enumerate(numbers):
        block, column = divmod(j, columns)
        values = panel.covariates[number].to_numpy(float)
        groups = [[values[codes == c] for c in range(len(names))] for codes, names in levels]
        ends = [marks.quantiles(group, [0.025, 0.975]) for row in groups for group in row]
        for i, (factor, (_, names)) in enumerate(zip(factors, levels, strict=True)):
            axes = sheet.panel(
                block * len(factors) + i,
                column,
                xlabel=number if i == len(factors) - 1 else "",
                ylabel=factor if column == 0 else "",
            )
            marks.boxes(axes, groups[i], BLUE)
            axes.set_xlim(inputs.limits(ends))
            sheet.ynames(axes, names, show=column == 0)
    sheet.note(first_note, second_note)
    return sheet.finish()


@styled
def response_by_covariate(
    data: Panel | Fit, response: str | None = None, *, covariates: Names = None, visits: int = 3
) -> Plot:
    """One response (the first, by default) against each covariate, at its first `visits` visits.

    With exact times those are each subject's own first visits; a diary has each subject's mean.
    """
    panel = inputs.panel_of(data)
    (name, *_), _ = inputs.choose("response", response, panel.responses, 1, "response")
    names, note = inputs.choose("covariate", covariates, panel.covariates.columns, 10, "covariates")
    if not names:
        return nothing("There are no baseline covariates.")
    y = panel.y[:, :, panel.responses.index(name)]
    shown = np.flatnonzero(np.isfinite(y).any(axis=0))[: require_count("visits", visits)]
    time = TimeAxis(panel)
    titles = [f"Own visit {t + 1}" if time.exact else words.visit_name(panel, t) for t in shown]
    if time.dense:
        y = np.ma.masked_invalid(y).mean(axis=1, keepdims=True).filled(np.nan)
        shown, titles = np.arange(1), ["Each subject's mean"]

    sheet = Sheet(len(names), len(shown), height=1.15)
    for row, covariate in enumerate(names):
        column = panel.covariates[covariate]
        for place, visit in enumerate(shown):
            axes = sheet.panel(
                row,
                place,
                title=titles[place] if row == 0 else "",
                xlabel=covariate,
                ylabel=name if place == 0 else "",
            )
            seen = np.isfinite(y[:, visit])
            values = y[seen, visit]
            if inputs.is_categorical(column):
                codes, levels = inputs.levels_of(column, MOST_LEVELS)
                groups = [values[codes[seen] == code] for code in range(len(levels))]
                marks.boxes(axes, groups, BLUE, upright=True)
                axes.set_xlim(-0.6, len(levels) - 0.4)
                sheet.xnames(axes, levels)
                continue
            x = column.to_numpy(float)[seen]
            keep = marks.sample(len(x), 1000)
            marks.dots(axes, x[keep], values[keep], BLUE)
            if np.ptp(x) > 0:
                slope = np.cov(x, values)[0, 1] / x.var(ddof=1)
                ends = np.array([x.min(), x.max()])
                axes.plot(ends, values.mean() + slope * (ends - x.mean()), color=INK, lw=1)
    if np.isfinite(y[:, shown]).sum(axis=0).max() > 1000:
        sheet.note("Dots are a random 1,000 subjects; lines and boxes use them all.")
    sheet.note(note)
    return sheet.finish()
