"""Forecast held-out subjects' later visits from their earlier ones, beside a shrunk normal.

    python -m benchmarks.heldout --data FOLDER --splits 3

Split s permutes the sorted ids with `default_rng(s)`, and holds out the first 30%. Each of those is
forecast from its visits in the first half of the schedule. "smocc exact" fits the true ages, and is
scored on the same rows as "smocc".
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats

import lsbvar
from benchmarks import cohorts
from lsbvar.data.panel import Panel
from lsbvar.workflow.kfold import split


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Of draws along the first axis."""
    ordered, count = np.sort(draws, axis=0), len(draws)
    ranks = (2 * np.arange(count) + 1 - count) / count**2
    return np.abs(ordered - truth).mean(axis=0) - np.tensordot(ranks, ordered, 1)


def cut(panel: Panel, stop: np.ndarray) -> Panel:
    """The subjects as they were known before these visits."""
    y = np.where(np.arange(panel.y.shape[1])[:, None] < stop[:, None, None], panel.y, np.nan)
    seen = np.isfinite(y).any(axis=2)
    return type(panel)(
        **vars(panel) | {"y": y, "stop": seen.shape[1] - seen[:, ::-1].argmax(axis=1)}
    )


def scheduled(fit: lsbvar.Fit, held: Panel, half: int) -> np.ndarray:
    """(samples, subjects, visits from `half` on, responses)."""
    known = cut(held, np.full(len(held.y), half))
    return fit.predict(known, times=list(held.times[half:])).to_numpy()


def shrunk_normal(training: Panel, held: Panel, half: int, weight: float = 0.1) -> np.ndarray:
    """A mean for each visit and covariate, and a covariance by EM that is pulled towards AR(1)."""
    (n, T, k), z = training.y.shape, training.z
    y = training.y.reshape(n, -1)
    filled = np.where(np.isnan(y), np.nanmean(y, axis=0), y)
    doubt = np.diag(np.isnan(y).sum(axis=0) * np.nanvar(y, axis=0))
    for _ in range(30):
        slopes = np.linalg.solve(z.T @ z + np.diag([0] + [1.0] * (z.shape[1] - 1)), z.T @ filled)
        cov = ((filled - z @ slopes).T @ (filled - z @ slopes) + doubt) / n
        sd = np.sqrt(np.diag(cov))
        correlation = (cov / np.outer(sd, sd)).reshape(T, k, T, k)
        rho = np.einsum("tata->", correlation[1:, :, :-1]) / ((T - 1) * k)
        apart = np.abs(np.subtract.outer(np.arange(T), np.arange(T)))
        target = np.kron(rho**apart, np.einsum("tatb->ab", correlation) / T) * np.outer(sd, sd)
        cov, doubt = (1 - weight) * cov + weight * target, np.zeros_like(cov)
        for i in np.flatnonzero(np.isnan(y).any(axis=1)):
            filled[i], left = _conditional(y[i], z[i] @ slopes, cov)
            doubt += left
    levels, paths = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[:, None], []
    for own, row in zip(cut(held, np.full(len(held.y), half)).y, held.z, strict=True):
        mean, left = _conditional(own.ravel(), row @ slopes, cov)
        paths.append((mean + levels * np.sqrt(np.maximum(np.diag(left), 0))).reshape(-1, T, k))
    return np.stack(paths, axis=1)[:, :, half:]


def _conditional(y: np.ndarray, mean: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seen = np.isfinite(y)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    return mean + gain @ (y - mean)[seen], cov - gain @ cov[seen]


def at_true_times(
    exact: Panel, training: Panel, held: Panel, half: int, options: dict
) -> np.ndarray:
    """As `scheduled`, from a fit to every row of the training subjects at its own time."""
    fit = lsbvar.fit(exact.subset(np.isin(exact.subjects, training.subjects)), **options)
    paths = np.full((1000, *held.y[:, half:].shape), np.nan)
    for i, subject in enumerate(held.subjects):
        own = exact.subset(exact.subjects == subject)
        visits = half + np.flatnonzero(np.isfinite(held.y[i, half:]).any(axis=1))
        # A scheduled visit's row is the nearest one with its value.
        away = np.abs(own.exact_times[0] - held.times[visits, None])
        rows = np.where(own.y[0, :, 0] == held.y[i, visits, :1], away, np.inf).argmin(axis=1)
        stop = np.sum(own.exact_times < (held.times[half - 1] + held.times[half]) / 2, axis=1)
        if len(rows):
            times = list(own.exact_times[0, rows])
            paths[:, i, visits - half] = fit.predict(cut(own, stop), times=times, samples=1000)[
                :, 0
            ]
    return paths


def score(name: str, number: int, args: object) -> np.ndarray:
    """(2, 2, k): the CRPS and the 95% bands' coverage, of the fit and of the shrunk normal."""
    panel = cohorts.panel(name.removesuffix(" exact"), args.data)
    count, half = len(panel.y), -(-len(panel.times) // 2)
    out = np.isin(
        np.arange(count), np.random.default_rng(number).permutation(count)[: int(0.3 * count)]
    )
    training, held = split(panel, out)
    held = held.subset(np.isfinite(held.y[:, :half]).any(axis=(1, 2)))
    options = {"structure": args.structure, "draws": args.draws, "progress": False}
    options |= {"warmup": args.warmup, "chains": args.chains}
    if name.endswith(" exact"):
        ours = at_true_times(cohorts.panel(name, args.data), training, held, half, options)
    else:
        ours = scheduled(lsbvar.fit(training, **options), held, half)
    truth, found = held.y[:, half:], []
    for draws in (ours, shrunk_normal(training, held, half)):
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        covered = np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))
        found.append([np.nanmean(values, axis=(0, 1)) for values in (crps(draws, truth), covered)])
    return np.array(found)


def main() -> None:
    parser = cohorts.parser(__doc__, [*cohorts.STANDARD, "smocc exact"])
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--structure", default="growth")
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--draws", type=int, default=500)
    args = cohorts.parse(parser, toy="--panels gapminder --splits 1 --warmup 10 --draws 10")
    warnings.simplefilter("ignore")

    def rows():
        for name in args.panels:
            scores = np.array([score(name, number, args) for number in range(args.splits)])
            first, mean = scores[0], scores.mean(axis=0)
            cells = (first[0, 0], first[1, 0], mean[0, 0], mean[1, 0])
            yield [
                name,
                *(", ".join(f"{value:#.3g}" for value in cell) for cell in cells),
                ", ".join(f"{value:.1%}" for value in mean[0, 1]),
            ]

    header = ["panel", "CRPS, split 0", "shrunk normal", "CRPS, all splits", "shrunk normal"]
    cohorts.print_table([*header, "95% bands cover"], rows())


if __name__ == "__main__":
    main()
