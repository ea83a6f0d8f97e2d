"""The log score of held-out subjects under the default prior and the paper's, by 5-fold refits.

python -m benchmarks.priors --data DIR
"""

from __future__ import annotations

import warnings

import numpy as np

from benchmarks import cohorts
from benchmarks.chains import timed_fit
from lsbvar.workflow.kfold import heldout_scores

LENGTH = {"chains": 2, "warmup": 500, "draws": 500, "thin": 2}


def main() -> None:
    options = cohorts.parse(cohorts.parser(__doc__), toy="--panels gapminder")
    length = cohorts.TOY_LENGTH if options.toy else LENGTH

    def row(name: str) -> list[str]:
        panel = cohorts.panel(name, options.data)
        with warnings.catch_warnings(action="ignore"):  # fits this short are not called converged
            auto, paper = (
                heldout_scores(timed_fit(panel, prior=prior, **length)[0], 5)
                for prior in ("auto", "paper")
            )
        gain = auto - paper
        error = np.sqrt(len(gain)) * gain.std()
        return [
            name,
            f"{auto.sum():,.0f}",
            f"{paper.sum():,.0f}",
            f"{gain.sum():.0f} ± {error:.0f}",
        ]

    cohorts.print_table(["panel", "`auto`", "`paper`", "difference"], map(row, options.panels))


if __name__ == "__main__":
    main()
