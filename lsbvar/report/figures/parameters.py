"""The estimates: each cluster's Φ, the covariates' effects, and the ranking of models."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.errors import InputError
from lsbvar.posterior.ranking import rank
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.groups import Clusters, Partition, Shown, result
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, nothing
from lsbvar.report.figures.style import BLUE, INK, ORANGE, Plot, styled
from lsbvar.report.figures.time_axis import TimeAxis

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_RESPONSES = 4
_MOST_PANELS = 24
_ROW = 0.21  # inches for one interval


@styled
def cluster_dynamics(
    fit: Fit, *, responses: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """Each cluster's Φ, entry by entry, with 80% and 95% intervals."""
    shown = Shown(fit, 21, clusters, partition)
    single, every = shown.single, fit.panel.responses
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    if not inputs.has_lag(fit):
        return nothing("The model has no lag.")
    table = shown.table("cluster_dynamics")
    table = table.set_index(["response", "lagged", "cluster"])[marks.ENDS].sort_index()

    sheet = Sheet(len(names), len(names), height=0.2 + 0.17 * len(single))
    for response in names:
        for lagged in names:
            axes = sheet.panel(xlabel=f"Previous {lagged} on {response}")
            ends = table.loc[response, lagged].loc[[g.number for g in single]].to_numpy().T
            marks.intervals(axes, ends, [group.colour for group in single])
            marks.rule(axes, x=float(response == lagged))
            axes.set_xlim(inputs.limits(ends, 0.08))
            sheet.ynames(axes, [group.title for group in single], show=lagged == names[0])
    marks.interval_key(sheet, INK)
    sheet.note(*shown.notes(), note)
    return sheet.finish()


@styled
def coefficients(fit: Fit, *, responses: Names = None, intercept: bool = False) -> Plot:
    """The covariates' effects, with 80% and 95% intervals: over time, where they change with it.

    The `intercept` would dwarf the rest, so is optional.
    """
    every = inputs.require_fit(fit).panel.responses
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    table = result(fit, "coefficients")
    if not intercept:
        table = table[(table["matrix"] != "Gamma") | (table["covariate"] != fit.panel.baseline[0])]
    if table.empty:
        return nothing("The model has no covariates and no trend.")
    if changes_with_time(table):
        return _effects_over_time(fit, table, names, note)
    parts = [table[table["matrix"] == matrix] for matrix in ("B", "Gamma")]
    parts = [part for part in parts if not part.empty]

    heights = [0.15 + _ROW * len(part) / len(every) for part in parts]
    sheet = Sheet(len(parts), len(names), height=heights, width=PAGE if len(names) > 1 else 5.2)
    for part in parts:
        symbol = (
            " (B)" if part["matrix"].iloc[0] == "B" else " (Γ)"
        ) * fit.draws.specification.paper
        for name in names:
            rows = part[part["response"] == name]
            axes = sheet.panel(xlabel=f"Effect on {name}{symbol}")
            ends = rows[marks.ENDS].to_numpy().T
            marks.intervals(axes, ends, BLUE)
            marks.rule(axes, x=0)
            axes.set_xlim(inputs.limits([0, *ends.ravel()]))
            sheet.ynames(axes, list(rows["covariate"]), show=name == names[0], room=2.3)
    marks.interval_key(sheet, BLUE)
    sheet.note(note)
    return sheet.finish()


def changes_with_time(effects: pd.DataFrame) -> bool:
    """Whether a table of `fit.coefficients()` has rows for several times."""
    return "time" in effects and effects["time"].nunique() > 1


def _effects_over_time(fit: Fit, table: pd.DataFrame, responses: list[str], note: str) -> Plot:
    time, every = TimeAxis(fit.panel), list(table["covariate"].unique())
    covariates = every[: _MOST_PANELS // len(responses)]
    if len(responses) == 1:
        sheet = Sheet.of(len(covariates), height=1.3)
    else:
        sheet = Sheet(len(covariates), len(responses), height=1.5 if len(covariates) < 3 else 0.85)
    panels = list(itertools.product(covariates, responses))
    for place, (covariate, response) in enumerate(panels):
        rows = table[(table["covariate"] == covariate) & (table["response"] == response)]
        last, single = place >= len(panels) - sheet.columns, len(responses) == 1
        axes = sheet.panel(
            title=covariate if single else f"{covariate} on {response}",
            xlabel=time.label * last,
            ylabel=(f"Effect on {response}" if single else "Effect") * (place % sheet.columns == 0),
        )
        ends = rows[marks.ENDS].to_numpy(float).T
        if rows["time"].isna().all():
            marks.fan(axes, np.array([time.x.min(), time.x.max()]), ends.repeat(2, axis=1))
            sheet.note(
                "A time-varying covariate has one effect, on the response at the same visit."
            )
        else:
            marks.fan(axes, time.place(rows["time"]), ends)
        marks.rule(axes, y=0)
        axes.set_ylim(inputs.limits([0, *rows["lower95"], *rows["upper95"]]))
        time.apply(sheet, axes, labelled=last)
    marks.fan_key(sheet, "Median", "interval")
    if len(covariates) < len(every):
        sheet.note(f"The first {len(covariates)} of {len(every)} covariates are shown.")
    sheet.note(note)
    return sheet.finish()


@styled
def comparison(fits: Mapping[str, Fit] | pd.DataFrame) -> Plot:
    """Each model's score against the best one's. Takes named fits, or `lsbvar.compare`'s table."""
    table = fits if isinstance(fits, pd.DataFrame) else rank(fits)
    if not {"difference", "difference_se"} <= set(table.columns):
        raise InputError("comparison takes {name: fit}, or the table that lsbvar.compare returns.")
    criterion = str(table.attrs.get("criterion", "score"))
    criterion = criterion.upper() if criterion in ("waic", "loo") else criterion
    by_forecast = criterion == "forecast"
    behind, se = table["difference"].abs().to_numpy(), table["difference_se"].fillna(0).to_numpy()
    ends = (behind if by_forecast else -behind) + np.outer([-2, -1, 0, 1, 2], se)
    doubtful = ~table["converged"].astype(bool)
    names = [f"{name}{' *' * bad}" for name, bad in doubtful.items()]

    size: dict[str, Any] = {"width": PAGE, "ratios": [3, 2]} if by_forecast else {"width": 5.6}
    sheet = Sheet(1, 1 + by_forecast, height=0.2 + 0.28 * len(table), **size)
    scale = "held-out CRPS; lower" if by_forecast else f"{criterion}; higher"
    axes = sheet.panel(xlabel=f"Difference from the best model ({scale} is better)")
    marks.intervals(axes, ends, BLUE)
    marks.rule(axes, x=0)
    axes.set_xlim(inputs.limits(ends))
    sheet.ynames(axes, names, room=2.3)
    sheet.key("±1 standard error", color=BLUE, linewidth=3)
    sheet.key("±2 standard errors", color=BLUE, linewidth=1)
    if by_forecast:
        _coverage(sheet, table)
    sheet.note("* Not converged." if doubtful.any() else "")
    if "unreliable" in table and table["unreliable"].any():
        sheet.note(f"{criterion} may be unreliable for some subjects.")
    return sheet.finish()


def _coverage(sheet: Sheet, table: pd.DataFrame) -> None:
    axes = sheet.panel(xlabel="Held-out values within the band (%)")
    covered = 100 * table[["coverage80", "coverage95"]].to_numpy(float).T
    for level, shares, marker, color in zip((80, 95), covered, "sD", (ORANGE, INK), strict=True):
        look: dict[str, Any] = {
            "linestyle": "none",
            "marker": marker,
            "markersize": 4.5,
            "color": color,
        }
        axes.plot(shares, range(len(table)), clip_on=False, **look)
        axes.axvline(level, color=color, linewidth=0.6, linestyle=":", zorder=0.5)
        sheet.key(f"{level}% band", **look)
    axes.set_xlim(inputs.limits([70, 100, *covered.ravel()])[0], 100)
    sheet.ynames(axes, list(table.index), show=False)
    sheet.note("Dotted lines mark what honest bands would hold.")
