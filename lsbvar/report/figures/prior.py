"""Before fitting: what the prior on the sticks says about the clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.data.panel import Panel
from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.sheet import Sheet, whole_numbers
from lsbvar.report.figures.style import BLUE, Plot, styled

if TYPE_CHECKING:
    from lsbvar.result import Fit


@styled
def prior_clusters(
    data: Panel | Fit,
    alpha_vars: Sequence[float] | None = None,
    *,
    components: int = 50,
    draws: int | None = None,
    seed: int = 1,
) -> Plot:
    """The prior number of clusters and the largest one's share, for each σ²_α in `alpha_vars`.

    By default there are 4,000 `draws`, and fewer for thousands of subjects.
    """
    from lsbvar.model import elicit

    panel = inputs.panel_of(data)
    if draws is None:
        draws = int(np.clip(3_000_000 // len(panel.subjects), 200, 4000))
    variances = elicit.ALPHA_VARS if alpha_vars is None else alpha_vars
    simulated = elicit.prior_clusters(panel, variances, components, draws, seed)
    names = [f"{variance:g}" for variance in simulated["alpha_var"].values]

    sheet = Sheet(1, 2, height=2.0)
    for values, label in (
        (simulated["n_clusters"].values, "Number of clusters"),
        (100 * simulated["largest_share"].values, "Largest cluster (% of subjects)"),
    ):
        axes = sheet.panel(xlabel="Prior variance of the sticks (alpha_var)", ylabel=label)
        marks.boxes(axes, list(values.astype(float)), BLUE, upright=True)
        axes.set_xlim(-0.6, len(names) - 0.4)
        axes.set_ylim(bottom=0)
        whole_numbers(axes.yaxis)
        sheet.xnames(axes, names)
    sheet.note(f"{draws:,} draws from the prior for each value, with {components} components.")
    return sheet.finish()
