"""What each move of the full sweep is worth: the slowest quantity's ESS a CPU second, without it.

python -m benchmarks.moves --data DIR
"""

from __future__ import annotations

from benchmarks import cohorts
from benchmarks.chains import timed_fit

VARIANTS: dict[str, dict[str, float]] = {
    "all moves": {},
    "no trajectories": {"trajectories": 0.0},
    "no swapping trajectories": {"swaps": 0.0},
    "no permutations": {"permutations": 0},
    "no relabelling": {"relabellings": 0},
    "no stratum exchange": {"exchanges": 0},
    "no births": {"births": 0},
    "no allocation over gaps": {"gap_components": 0},
    "no splits and merges": {"splits": 0},
}


def main() -> None:
    parser = cohorts.parser(__doc__, ["infants", "cpp", "gapminder", "cohort", "infants:paper"])
    parser.add_argument("--seconds", type=float, default=10, help="of CPU time for each cell")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS))
    options = cohorts.parse(parser, toy="--panels gapminder:paper")
    cases = []
    for name in options.panels:
        name, _, prior = name.partition(":")
        panel, keywords = cohorts.panel(name, options.data), {"prior": prior or "auto"}
        per_sweep = timed_fit(panel, warmup=100, draws=10, thin=5, **keywords)[1] / 50
        thin = max(1, round(options.seconds / per_sweep / 500))
        length = cohorts.TOY_LENGTH if options.toy else {"warmup": 400, "draws": 500, "thin": thin}
        cases.append((panel, keywords | length))

    def row(variant: str) -> list[str]:
        fits = (timed_fit(p, VARIANTS[variant], seed=options.seed, **kw) for p, kw in cases)
        return [variant, *(f"{fit.diagnosis.min_ess / spent:.3g}" for fit, spent in fits)]

    cohorts.print_table(["sweep", *options.panels], map(row, options.variants))


if __name__ == "__main__":
    main()
