"""Does the model fit: the residuals, and simulated against observed trajectories."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet
from lsbvar.report.figures.style import BLUE, GREY, INK, Plot, styled
from lsbvar.report.figures.time_axis import TimeAxis

if TYPE_CHECKING:
    from lsbvar.posterior.checks.replicates import Checks
    from lsbvar.result import Fit

MOST_RESPONSES = 9


@styled
def residuals(fit: Fit, *, responses: Names = None) -> Plot:
    """Standardised one-step residuals over time, against what a correct model would give."""
    checks = _checks(fit)
    panel = checks.panel
    names, note = inputs.choose("response", responses, panel.responses, MOST_RESPONSES, "responses")
    time, (draws, subjects, visits, _) = TimeAxis(panel), checks.residuals.shape
    rows, levels = np.tile(np.arange(subjects), draws), [0.025, 0.25, 0.5, 0.75, 0.975]
    expected = [NormalDist().inv_cdf(level) for level in levels]

    sheet = Sheet.of(len(names), height=1.9)
    for place, name in enumerate(names):
        pooled = checks.residuals[..., panel.responses.index(name)].reshape(-1, visits)
        x, own = time.quantiles(pooled, levels, rows)
        label = "Standardised residual" if place % sheet.columns == 0 else ""
        axes = sheet.panel(title=name, xlabel=time.label, ylabel=label)
        marks.band(axes, x, own[0], own[4], BLUE, 0.16)
        marks.band(axes, x, own[1], own[3], BLUE, 0.3)
        marks.line(axes, x, own[2], color=BLUE, marker="o" if len(x) <= 40 else "", markersize=3.5)
        time.apply(sheet, axes)
        axes.hlines(expected, *axes.get_xlim(), colors=INK, linewidths=0.6, linestyles=":")
        reach = 1.08 * np.fmax.reduce(np.abs(own).ravel(), initial=2.5)
        axes.set_ylim(-reach, reach)
    sheet.key("Median", color=BLUE, marker="o", markersize=3.5)
    sheet.key("Middle 50%", color=BLUE, alpha=0.41, linewidth=7)
    sheet.key("Middle 95%", color=BLUE, alpha=0.16, linewidth=7)
    sheet.key("Expected", color=INK, linewidth=0.8, linestyle=":")
    sheet.note(_sample_note(fit, checks), note)
    return sheet.finish()


@styled
def residual_shape(fit: Fit, *, responses: Names = None) -> Plot:
    """The residuals' skew and tails; and whether some subjects are far noisier than others."""
    checks = _checks(fit)
    every = checks.panel.responses
    names, note = inputs.choose("response", responses, every, 3, "responses")
    blocks = -(-len(names) // 3)
    across = -(-len(names) // blocks)
    sheet = Sheet(1, 2, height=1.8) if len(names) == 1 else Sheet(2 * blocks, across, height=1.5)
    for j, name in enumerate(names):
        block, column = divmod(j, across)
        first, second = (
            [(2 * block, column), (2 * block + 1, column)] if len(names) > 1 else [(), ()]
        )
        values = checks.residuals[..., every.index(name)]
        label = "Residual" * (column == 0)
        _quantile_plot(
            sheet.panel(*first, title=name, xlabel="Expected quantile", ylabel=label), values
        )
        label = "Size of its residuals" * (column == 0)
        axes = sheet.panel(*second, xlabel="Subject, by rank (%)", ylabel=label)
        _subjects_noise(axes, values)
    sheet.key("Observed", color=BLUE, linestyle="none", marker="o", markersize=3.5)
    sheet.key("Expected", color=INK, linewidth=0.8, linestyle=":")
    sheet.key("Expected in 95% of cohorts", color=GREY, alpha=0.3, linewidth=7)
    sheet.note("A size is a root mean square.", _sample_note(fit, checks), note)
    return sheet.finish()


def _quantile_plot(axes: Axes, values: np.ndarray) -> None:
    """`values` are (draw, subject, visit)."""
    normal, count = NormalDist(), np.isfinite(values[0]).sum()
    reach = -normal.inv_cdf(0.5 / max(count, 2))
    expected = np.linspace(-reach, reach, min(41, max(count, 2)))
    found = marks.quantiles(values.ravel(), [normal.cdf(point) for point in expected])
    axes.plot(expected, found, "o", color=BLUE, markersize=3)
    axes.plot(expected[[0, -1]], expected[[0, -1]], color=INK, linewidth=0.8, linestyle=":")


def _subjects_noise(axes: Axes, values: np.ndarray) -> None:
    seen = np.isfinite(values).all(axis=0)
    counts = seen.sum(axis=1)
    squares = (np.where(seen, values, 0.0) ** 2).sum(axis=2)[:, counts > 0]
    if not (counts := counts[counts > 0]).size:
        return
    # Ranked within each draw: averaging over draws first would narrow the range.
    found = np.sqrt(np.sort(squares / counts, axis=1).mean(axis=0))
    chance = np.random.default_rng(0).chisquare(counts, (200, len(counts))) / counts
    keep = np.unique(np.linspace(0, len(counts) - 1, 80).round().astype(int))
    low, middle, high = marks.quantiles(np.sqrt(np.sort(chance)[:, keep]), [0.025, 0.5, 0.975])
    x = 100 * (keep + 0.5) / len(counts)
    marks.band(axes, x, low, high, GREY, 0.3)
    axes.plot(x, found[keep], "o", color=BLUE, markersize=2.5)
    axes.plot(x, middle, color=INK, linewidth=0.8, linestyle=":")
    axes.set_ylim(bottom=0)


@styled
def simulated_trajectories(fit: Fit, *, derived: Derived = None, responses: Names = None) -> Plot:
    """The cohort's 10%, 50% and 90% points over time, against those of simulated cohorts."""
    checks = _checks(fit)
    panel = checks.panel
    y, every = inputs.observed(panel, derived)
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    simulated = xr.DataArray(
        checks.simulated,
        dims=("sample", "subject", "visit", "response"),
        coords={"response": list(panel.responses)},
    )
    copies = inputs.with_derived(simulated, derived).values
    time, levels = TimeAxis(panel), [0.1, 0.5, 0.9]

    sheet = Sheet.of(len(names), height=2.1)
    for name in names:
        j = every.index(name)
        axes = sheet.panel(xlabel=time.label, ylabel=name)
        x, seen = time.quantiles(y[..., j], levels)
        _, made = time.quantiles(np.moveaxis(copies[..., j], 0, 2), levels)
        for level, data, model in zip(levels, seen, made, strict=True):
            low, middle, high = marks.quantiles(model.T, [0.025, 0.5, 0.975])
            marks.band(axes, x, low, high, BLUE, 0.28)
            marks.line(axes, x, middle, color=BLUE, linewidth=0.7)
            marks.line(axes, x, data, color=INK, linewidth=1.1, ls="-" if level == 0.5 else "--")
        time.apply(sheet, axes)
    sheet.key("Observed median", color=INK, linewidth=1.1)
    sheet.key("Observed 10% and 90% points", color=INK, linewidth=1.1, linestyle="--")
    sheet.key("The same in 95% of simulated cohorts", color=BLUE, alpha=0.28, linewidth=7)
    sheet.note(_sample_note(fit, checks), note)
    return sheet.finish()


def _checks(fit: Fit) -> Checks:
    from lsbvar.posterior.checks.replicates import check_fit

    return check_fit(inputs.require_fit(fit))


def _sample_note(fit: Fit, checks: Checks) -> str:
    checked, fitted = len(checks.panel.subjects), len(fit.panel.subjects)
    return f"From a random {checked:,} of the {fitted:,} subjects." if checked < fitted else ""
