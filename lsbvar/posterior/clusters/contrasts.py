"""How the estimated clusters differ, pair by pair: Kolmogorov–Smirnov and Pearson's χ²."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.posterior.timeline import periods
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

Known = dict[tuple[int, int, int], tuple[float, float]]


def cluster_tests(
    panel: Panel, assignment: np.ndarray, min_size: int, pooled: bool
) -> pd.DataFrame:
    """Compare each response at each visit, and each covariate, between every two clusters.

    Only observed values are used. Where a cluster has none, the statistic is NaN. If `pooled`, a
    subject's mean in each of the `periods` stands for a visit.
    """
    min_size = require_count("min_size", min_size)
    sizes = np.bincount(assignment)
    members = {int(j) + 1: assignment == j for j in np.flatnonzero(sizes >= min_size)}
    rows, smirnov = [], functools.partial(_smirnov, known={})
    for kind, variable, visit, values in _variables(panel, pooled):
        observed = ~np.isnan(values)
        samples = {j: np.sort(values[own & observed]) for j, own in members.items()}
        name, test = ("chi-squared", _pearson) if kind == "categorical" else ("KS", smirnov)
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


def _variables(panel: Panel, pooled: bool) -> Iterator[tuple[str, str, object, np.ndarray]]:
    for r, response in enumerate(panel.responses):
        y = panel.y[..., r]
        for time, values in _by_period(panel, y) if pooled else zip(panel.times, y.T, strict=True):
            yield "response", response, time, values
    for name, column in panel.covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield "categorical", str(name), None, column.cat.codes.to_numpy(dtype=float)
        else:
            yield "numeric", str(name), None, column.to_numpy(dtype=float)


def _by_period(panel: Panel, y: np.ndarray) -> Iterator[tuple[object, np.ndarray]]:
    spans = periods(panel)
    for period, centre in enumerate(spans.centres):
        cells = np.isfinite(y) & (spans.index == period)
        count = cells.sum(axis=1)
        time = panel.times[int(centre)] if panel.times.dtype == object else float(centre)
        yield time, np.where(cells, y, 0).sum(axis=1) / np.where(count, count, np.nan)


def _smirnov(one: np.ndarray, other: np.ndarray, known: Known) -> tuple[float, float]:
    """For sorted samples. A long schedule has the same sizes and gap many times over."""
    from scipy.stats import ks_2samp

    n, m = len(one), len(other)
    pooled = np.concatenate([one, other])
    gaps = m * one.searchsorted(pooled, "right") - n * other.searchsorted(pooled, "right")
    if (key := (n, m, int(np.abs(gaps).max()))) not in known:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # that it fell back on the asymptote
            result = ks_2samp(one, other, method="exact" if n * m <= EXACT_PAIRS else "asymp")
        known[key] = float(result.statistic), float(result.pvalue)
    return known[key]


def _pearson(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    from scipy.stats import chi2_contingency

    levels = np.union1d(one, other)  # a level that neither cluster has is no part of the table
    counts = [(sample[:, None] == levels).sum(axis=0) for sample in (one, other)]
    result = chi2_contingency(counts, correction=False)
    return float(result.statistic), float(result.pvalue)
