"""R-hat, ESS and time of each compiled sweep under each prior, at a fixed length.

python -m benchmarks.mixing --data DIR
"""

from __future__ import annotations

from benchmarks import cohorts
from benchmarks.chains import timed_fit

RUNS = {
    ("auto", "gibbs"): {"warmup": 1000, "draws": 1000, "thin": 20},
    ("auto", "full"): {"warmup": 1000, "draws": 1000, "thin": 4},
    ("paper", "gibbs"): {"warmup": 1000, "draws": 1000, "thin": 20},
    ("paper", "full"): {"warmup": 1000, "draws": 1000, "thin": 4},
}


def main() -> None:
    options = cohorts.parse(cohorts.parser(__doc__), toy="--panels gapminder")

    def row(name: str) -> list[str]:
        panel, cells = cohorts.panel(name, options.data), [name]
        for (prior, sweep), length in RUNS.items():
            length = cohorts.TOY_LENGTH if options.toy else length
            fit, spent = timed_fit(panel, prior=prior, sweep=sweep, **length)
            found = fit.diagnosis
            cells.append(f"{found.max_rhat:.3f} / {found.min_ess:,.0f} / {spent:.1f}")
        return cells

    print("Each cell: worst R-hat / least ESS / CPU seconds after warm-up, of four chains.")
    header = ["panel", *(f"`{prior}`, `{sweep}`" for prior, sweep in RUNS)]
    cohorts.print_table(header, map(row, options.panels))


if __name__ == "__main__":
    main()
