"""How the estimated clusters differ, pair by pair: Kolmogorov–Smirnov and Pearson's χ²."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.jit import compiled
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

NOTE = (
    "Descriptive only: the clusters were found from these same data, so the p-values are too "
    "small to be read as tests, and none is adjusted for multiplicity."
)
EXACT_PAIRS = 250_000  # n_a × n_b up to which the Kolmogorov–Smirnov p-value is exact
COLUMNS = [
    *("cluster_a", "cluster_b", "kind", "variable", "visit", "test"),
    *("statistic", "p_value", "n_a", "n_b"),
]


def cluster_tests(panel: Panel, assignment: np.ndarray, min_size: int) -> pd.DataFrame:
    """Compare each response at each visit, and each covariate, between every two clusters.

    Only observed values are used. Where a cluster has none, the statistic is NaN.
    """
    min_size = require_count("min_size", min_size)
    sizes = np.bincount(assignment)
    members = {int(j) + 1: assignment == j for j in np.flatnonzero(sizes >= min_size)}
    rows = []
    for kind, variable, visit, values in _variables(panel):
        observed = ~np.isnan(values)
        samples = {j: np.sort(values[own & observed]) for j, own in members.items()}
        name, test = ("chi-squared", _pearson) if kind == "categorical" else ("KS", _smirnov)
        for (a, one), (b, other) in itertools.combinations(samples.items(), 2):
            result = test(one, other) if len(one) and len(other) else (np.nan, np.nan)
            rows.append((a, b, kind, variable, visit, name, *result, len(one), len(other)))
    table = pd.DataFrame(rows, columns=COLUMNS)
    table = table.sort_values(["cluster_a", "cluster_b"], kind="stable", ignore_index=True)
    # A column, since attributes are lost when a table is printed or saved.
    table["reading"] = "descriptive"
    table.attrs["note"] = NOTE
    if (small := int((sizes < min_size).sum())) > 0:
        table.attrs["note"] += f" Clusters of under {min_size} subjects ({small}) are left out."
    return table


def _variables(panel: Panel) -> Iterator[tuple[str, str, object, np.ndarray]]:
    for r, response in enumerate(panel.responses):
        for t, time in enumerate(panel.times):
            yield "response", response, time, panel.y[:, t, r]
    for name, column in panel.covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield "categorical", str(name), None, column.cat.codes.to_numpy(dtype=float)
        else:
            yield "numeric", str(name), None, column.to_numpy(dtype=float)


# Every report has these tables, and importing SciPy would be much of a small fit's time.
def _smirnov(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """`scipy.stats.ks_2samp`, for sorted samples."""
    n, m = len(one), len(other)
    if n * m > EXACT_PAIRS:
        from scipy.stats import ks_2samp

        result = ks_2samp(one, other, method="asymp")
        return float(result.statistic), float(result.pvalue)
    pooled = np.concatenate([one, other])
    gaps = m * one.searchsorted(pooled, "right") - n * other.searchsorted(pooled, "right")
    gap = int(np.abs(gaps).max())
    return gap / (n * m), _chance_of_gap(n, m, gap, np.zeros(m + 1))


@compiled
def _chance_of_gap(n: int, m: int, gap: int, chance: np.ndarray) -> float:
    """The share of lattice paths from (0, 0) to (n, m) on which |m i − n j| reaches `gap`."""
    for i in range(n + 1):
        for j in range(m + 1):
            if abs(m * i - n * j) >= gap:
                chance[j] = 1.0
            elif i + j > 0:
                # Of the paths to (i, j), a share i / (i + j) come from (i − 1, j).
                chance[j] = (i * chance[j] + j * chance[j - 1]) / (i + j)
    return chance[m]


def _pearson(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """`scipy.stats.chi2_contingency`, with no continuity correction."""
    levels = np.union1d(one, other)  # a level that neither cluster has is no part of the table
    if len(levels) == 1:
        return 0.0, 1.0
    counts = np.array([(sample[:, None] == levels).sum(axis=0) for sample in (one, other)])
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic = float(((counts - expected) ** 2 / expected).sum())
    return statistic, _chi_squared_tail(statistic, len(levels) - 1)


def _chi_squared_tail(statistic: float, df: int) -> float:
    """Q(df/2, y), by Q(a + 1, y) = Q(a, y) + yᵃ e⁻ʸ / a!, from Q(0, y) = 0 or Q(½, y) = erfc √y."""
    if (y := statistic / 2) == 0:
        return 1.0
    terms = (
        math.exp(a * math.log(y) - y - math.lgamma(a + 1)) for a in np.arange(df % 2, df, 2) / 2
    )
    return min(df % 2 * math.erfc(math.sqrt(y)) + sum(terms), 1.0)
