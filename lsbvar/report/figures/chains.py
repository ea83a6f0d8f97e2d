"""Did the chains agree: traces and ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from lsbvar import words
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import Sheet, nothing, whole_numbers
from lsbvar.report.figures.style import GREY, INK, Plot, colour, styled

if TYPE_CHECKING:
    from lsbvar.result import Fit

_MOST_POINTS = 2000  # in one panel of traces
_MOST_KEYS = 8


@styled
def traces(fit: Fit, *, quantities: Names = None) -> Plot:
    """Each chain's trace and rank histogram, for `quantities` named as in `fit.diagnostics()`.

    By default: the total log-likelihood, and the three others with the worst R-hat.
    """
    table = inputs.require_fit(fit).diagnostics()
    if table.empty:
        return nothing("The run has too few draws to trace.")
    if quantities is None:
        moving = table[table["rhat"].notna()]
        total = moving["variable"] == "log_likelihood"
        # One of a kind: the worst few are otherwise the same trace under several subjects' names.
        rows = [*moving.index[total], *moving[~total].drop_duplicates("variable").index[:3]]
    else:
        names, _ = inputs.choose("quantity", quantities, table["quantity"], 1, "quantities")
        rows = [table.index[table["quantity"] == name][0] for name in names]
    if not rows:
        return nothing("Nothing moved in this run.")
    chains = fit.trace(rows[0]).shape[0]

    height = float(np.clip(0.13 * chains, 0.95, 2.6))
    sheet = Sheet(len(rows), 2, height=height, ratios=[2.4, 1])
    for row in rows:
        values, last = fit.trace(row).values, row == rows[-1]
        name, rhat, ess = table.loc[row, ["quantity", "rhat", "ess"]]
        axes = sheet.panel(title=name[0].upper() + name[1:], xlabel="Draw" if last else "")
        for chain, series in enumerate(values):
            x = _extremes(series, _MOST_POINTS // (2 * chains))
            axes.plot(x, series[x], color=colour(chain), linewidth=0.5, alpha=0.75)
        axes.set_xlim(0, values.shape[1])
        whole_numbers(axes.xaxis)
        if (values % 1 == 0).all():
            whole_numbers(axes.yaxis)
        title = (
            f"R-hat {words.rhat(rhat)}, ESS {ess // 1:,.0f}" if np.isfinite(ess) else "Never varies"
        )
        _ranks(
            sheet, sheet.panel(title=title, xlabel="Rank among all draws" if last else ""), values
        )
    if chains <= _MOST_KEYS:
        for chain in range(chains):
            sheet.key(f"Chain {chain}", color=colour(chain))
    return sheet.finish()


def _extremes(series: np.ndarray, stretches: int) -> np.ndarray:
    """Where each stretch is lowest and highest: thinning evenly would hide a rare excursion."""
    length = -(-len(series) // max(stretches, 20))
    rows = np.pad(series, (0, -len(series) % length), mode="edge").reshape(-1, length)
    return np.unique(length * np.arange(len(rows)) + [rows.argmin(axis=1), rows.argmax(axis=1)])


def _ranks(sheet: Sheet, axes: Axes, values: np.ndarray) -> None:
    """A histogram for each chain of its draws' ranks: level, when the chains agree."""
    chains, draws = values.shape
    if chains == 1:
        axes.text(0.5, 0.5, "Ranks need\ntwo chains", ha="center", va="center", color=GREY)
        axes.spines[:].set_visible(False)
        axes.set_xticks([])
        axes.set_yticks([])
        return
    bins = int(np.clip(draws // 10, 2, 20))
    # Ties are broken at random, or a count such as the number of clusters could never be level.
    order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel()))
    counts = np.zeros((chains, bins))
    np.add.at(counts, (order // draws, np.arange(values.size) * bins // values.size), 1)
    unit = 0.9 / max(counts.max(), 1.5 * draws / bins)
    chain, place = np.indices(counts.shape).reshape(2, -1)
    tops = chain + 0.45 - unit * counts.ravel()
    marks.bars(axes, place, chain + 0.45, tops, [colour(c) for c in chain], thick=0.9)
    level = np.arange(chains) + 0.45 - unit * draws / bins
    axes.hlines(level, -0.5, bins - 0.5, colors=INK, linewidths=0.5, linestyles=":")
    axes.set_xlim(-0.5, bins - 0.5)
    axes.set_xticks([0, bins - 1], ["Low", "High"])
    every = -(-chains // 20)
    sheet.ynames(axes, [c if c % every == 0 else "" for c in range(chains)])
