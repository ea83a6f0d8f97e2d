"""How often the checks of fit object to data that were simulated from a fitted model.

python -m benchmarks.false_alarms --data DIR [--structure growth]
"""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np

import lsbvar
from benchmarks import cohorts
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import check_fit
from lsbvar.posterior.timeline import clock

SAMPLER = {"components": 15, "chains": 1, "warmup": 250, "draws": 100, "thin": 2}


def replicate(fit: lsbvar.Fit, draw: int) -> lsbvar.Panel:
    """The fitted subjects with simulated responses, read afresh for the reader's warnings."""
    checks = check_fit(fit)
    panel, y = checks.panel, checks.simulated[draw]
    subject, visit = np.nonzero(np.isfinite(y).any(axis=2))
    names = [f"y{r}" for r in range(y.shape[2])]
    table = panel.covariates.iloc[subject].reset_index(drop=True)
    table[names] = y[subject, visit]
    table = table.assign(subject=subject, when=clock(panel)[subject, visit])
    keys = ("baseline", "trend", "first_visit", "schedule")
    kept = {key: panel.coding["options"].get(key) for key in keys}
    return lsbvar.read_panel(table, id="subject", time="when", responses=names, **kept)


def main() -> None:
    parser = cohorts.parser(__doc__)
    parser.add_argument("--replicates", type=int, default=40, help="of each panel, at most 100")
    parser.add_argument("--structure", default="paper")
    options = parser.parse_args()
    count, panels = (2, ["gapminder"]) if options.toy else (options.replicates, options.panels)
    settings = SAMPLER | {"structure": options.structure, "progress": False}

    def row(name: str) -> list[str]:
        with warnings.catch_warnings(action="ignore"):
            fit = lsbvar.fit(cohorts.panel(name, options.data), **settings)
            refits = (
                lsbvar.fit(replicate(fit, draw), **settings, seed=draw) for draw in range(count)
            )
            found = [{misfit.kind for misfit in misfits(refit)} for refit in refits]
        kinds = Counter(kind for each in found for kind in each)
        return [
            name,
            str(len(misfits(fit))),
            f"{sum(map(bool, found))} of {count}",
            ", ".join(f"{kind} ({n})" for kind, n in kinds.most_common()),
        ]

    header = ["panel", "misfits in the data", "replicates with a misfit", "which"]
    cohorts.print_table(header, map(row, panels))


if __name__ == "__main__":
    main()
