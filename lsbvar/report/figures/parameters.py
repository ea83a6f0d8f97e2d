"""The estimates: each cluster's Φ, the covariates' effects, and the ranking of models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.errors import InputError
from lsbvar.posterior.ranking import rank
from lsbvar.report import shared
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.groups import Clusters, cluster_groups
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, nothing
from lsbvar.report.figures.style import BLUE, INK, Plot, styled

if TYPE_CHECKING:
    from lsbvar.result import Fit

ENDS = ["lower95", "lower80", "median", "upper80", "upper95"]
MOST_RESPONSES = 4
_ROW = 0.21  # inches for one interval


@styled
def cluster_dynamics(fit: Fit, *, responses: Names = None, clusters: Clusters = None) -> Plot:
    """Each cluster's Φ, entry by entry, with 80% and 95% intervals."""
    groups = cluster_groups(fit, clusters, 21)
    single = [group for group in groups if not group.pooled]
    every = fit.panel.responses
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    table = (
        shared.cluster_dynamics(fit).set_index(["response", "lagged", "cluster"])[ENDS].sort_index()
    )

    sheet = Sheet(len(names), len(names), height=0.2 + 0.17 * len(single))
    for response in names:
        for lagged in names:
            axes = sheet.panel(xlabel=f"Previous {lagged} on {response}")
            ends = table.loc[response, lagged].loc[[g.numbers[0] for g in single]].to_numpy().T
            marks.intervals(axes, ends, [group.colour for group in single])
            marks.rule(axes, x=float(response == lagged))
            axes.set_xlim(inputs.limits(ends, 0.08))
            sheet.ynames(axes, [group.title for group in single], show=lagged == names[0])
    _interval_key(sheet, INK)
    sheet.note(*(f"{group.title} are left out." for group in groups if group.pooled), note)
    return sheet.finish()


@styled
def coefficients(fit: Fit, *, responses: Names = None, intercept: bool = False) -> Plot:
    """B and Γ, with 80% and 95% intervals. The `intercept` would dwarf the rest, so is optional."""
    every = inputs.require_fit(fit).panel.responses
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    table = shared.coefficients(fit)
    if not intercept:
        table = table[(table["matrix"] != "Gamma") | (table["covariate"] != fit.panel.baseline[0])]
    if table.empty:
        return nothing("The model has no covariates and no trend.")
    parts = [table[table["matrix"] == matrix] for matrix in ("B", "Gamma")]
    parts = [part for part in parts if not part.empty]

    heights = [0.15 + _ROW * len(part) / len(every) for part in parts]
    sheet = Sheet(len(parts), len(names), height=heights, width=PAGE if len(names) > 1 else 5.2)
    for part in parts:
        symbol = "B" if part["matrix"].iloc[0] == "B" else "Γ"
        for name in names:
            rows = part[part["response"] == name]
            axes = sheet.panel(xlabel=f"Effect on {name} ({symbol})")
            ends = rows[ENDS].to_numpy().T
            marks.intervals(axes, ends, BLUE)
            marks.rule(axes, x=0)
            axes.set_xlim(inputs.limits([0, *ends.ravel()]))
            sheet.ynames(axes, list(rows["covariate"]), show=name == names[0], room=2.3)
    _interval_key(sheet, BLUE)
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
    behind, se = -table["difference"].abs().to_numpy(), table["difference_se"].fillna(0).to_numpy()
    ends = behind + np.outer([-2, -1, 0, 1, 2], se)
    doubtful = ~table["converged"].astype(bool)

    sheet = Sheet(1, 1, height=0.2 + 0.28 * len(table), width=5.6)
    axes = sheet.panel(xlabel=f"Difference from the best model ({criterion}; higher is better)")
    marks.intervals(axes, ends, BLUE)
    marks.rule(axes, x=0)
    axes.set_xlim(inputs.limits(ends))
    sheet.ynames(axes, [f"{name}{' *' * bad}" for name, bad in doubtful.items()], room=2.3)
    sheet.key("±1 standard error", color=BLUE, linewidth=3)
    sheet.key("±2 standard errors", color=BLUE, linewidth=1)
    sheet.note("* Not converged." if doubtful.any() else "")
    if table["unreliable"].any():
        sheet.note(f"{criterion} may be unreliable for some subjects.")
    return sheet.finish()


def _interval_key(sheet: Sheet, color: str) -> None:
    sheet.key("Median", linestyle="none", marker="o", ms=4, mfc="white", mec=INK, mew=0.8)
    sheet.key("80% interval", color=color, linewidth=3)
    sheet.key("95% interval", color=color, linewidth=1)
