"""How the estimated clusters differ, pair by pair: Kolmogorov–Smirnov and Pearson's χ²."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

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


def _smirnov(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    from scipy.stats import ks_2samp

    method = "exact" if len(one) * len(other) <= EXACT_PAIRS else "asymp"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # it falls back to "asymp" by itself
        result = ks_2samp(one, other, method=method)
    return float(result.statistic), float(result.pvalue)


def _pearson(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    from scipy.stats import chi2_contingency

    levels = np.union1d(one, other)  # a level that neither cluster has is no part of the table
    counts = [(sample[:, None] == levels).sum(axis=0) for sample in (one, other)]
    result = chi2_contingency(counts, correction=False)
    return float(result.statistic), float(result.pvalue)
