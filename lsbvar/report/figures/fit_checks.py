"""Does the model fit: residuals by visit, and simulated against observed trajectories."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet
from lsbvar.report.figures.style import BLUE, INK, Plot, styled

if TYPE_CHECKING:
    from lsbvar.posterior.checks.replicates import Checks
    from lsbvar.result import Fit

MOST_RESPONSES = 9


@styled
def residuals(fit: Fit, *, responses: Names = None) -> Plot:
    """Standardised one-step residuals by visit, against what a correct model would give."""
    checks = _checks(fit)
    panel = checks.panel
    names, note = inputs.choose("response", responses, panel.responses, MOST_RESPONSES, "responses")
    x = inputs.visit_spots(panel)
    pooled = checks.residuals
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    ends = marks.quantiles(pooled.reshape(-1, *pooled.shape[2:]), levels)
    expected = [NormalDist().inv_cdf(level) for level in levels]

    sheet = Sheet.of(len(names), height=1.9)
    for place, name in enumerate(names):
        own = ends[..., panel.responses.index(name)]
        label = "Standardised residual" if place % sheet.columns == 0 else ""
        axes = sheet.panel(title=name, xlabel=panel.time_name, ylabel=label)
        marks.band(axes, x, own[0], own[4], BLUE, 0.16)
        marks.band(axes, x, own[1], own[3], BLUE, 0.3)
        marks.line(axes, x, own[2], color=BLUE, marker="o" if len(x) <= 40 else "", markersize=3.5)
        inputs.time_axis(sheet, axes, panel)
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
def simulated_trajectories(fit: Fit, *, derived: Derived = None, responses: Names = None) -> Plot:
    """The cohort's 10%, 50% and 90% points at each visit, against those of simulated cohorts."""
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
    x, levels = inputs.visit_spots(panel), [0.1, 0.5, 0.9]

    sheet = Sheet.of(len(names), height=2.1)
    for name in names:
        j = every.index(name)
        axes = sheet.panel(xlabel=panel.time_name, ylabel=name)
        seen = marks.quantiles(y[..., j], levels)
        made = marks.quantiles(copies[..., j].swapaxes(0, 1), levels)
        for level, data, model in zip(levels, seen, made, strict=True):
            low, middle, high = marks.quantiles(model, [0.025, 0.5, 0.975])
            marks.band(axes, x, low, high, BLUE, 0.28)
            marks.line(axes, x, middle, color=BLUE, linewidth=0.7)
            marks.line(axes, x, data, color=INK, linewidth=1.1, ls="-" if level == 0.5 else "--")
        inputs.time_axis(sheet, axes, panel)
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
