"""The fixed Gaussian prior of the responses that are missing at a subject's first visit."""

from __future__ import annotations

import numpy as np

ENOUGH = 3  # values, for a visit to have a variance or a correlation of its own
SMALLEST_EIGENVALUE = 0.01  # of a correlation matrix


def first_visit_prior(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean (T, k) and covariance (T, k, k) of each visit across subjects.

    Each moment uses the subjects that have its responses. Where too few do, it is interpolated
    between the visits that have one. Every step is free of units.
    """
    _, n_visits, k = y.shape
    mean, sd = np.full((2, n_visits, k), np.nan)
    correlation = np.empty((n_visits, k, k))
    for t in range(n_visits):
        mean[t], sd[t], correlation[t] = _moments(y[:, t])
    for j in range(k):
        pooled = y[..., j][~np.isnan(y[..., j])]
        _interpolate(mean[:, j], pooled.mean())
        _interpolate(sd[:, j], pooled.std())
        for other in range(k):
            _interpolate(correlation[:, j, other], 0.0)
        correlation[:, j, j] = 1.0

    # Pairwise correlations need not make a valid matrix: shrink to the identity until they do.
    smallest = np.minimum(np.linalg.eigvalsh(correlation)[:, 0], SMALLEST_EIGENVALUE)
    shrink = ((SMALLEST_EIGENVALUE - smallest) / (1.0 - smallest))[:, None, None]
    correlation = (1.0 - shrink) * correlation + shrink * np.eye(k)
    return mean, correlation * (sd[:, :, None] * sd[:, None, :])


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means, standard deviations and pairwise correlations of (N, k) values; NaN if unknown."""
    seen = ~np.isnan(values)
    count = seen.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(seen, values, 0.0).sum(axis=0) / count
        centred = np.where(seen, values - mean, 0.0)
        sd = np.sqrt((centred**2).sum(axis=0) / (count - 1))
        sd[(count < ENOUGH) | (sd <= 1e-12 * np.abs(mean))] = np.nan

        # Fourth powers follow. Dividing by a power of two keeps them in range, and rounds nothing.
        centred = np.ldexp(centred, -np.frexp(np.abs(centred).max(axis=0))[1])
        # einsum keeps out of BLAS, whose rounding depends on its number of threads.
        mask = seen.astype(float)
        pairs = np.einsum("ia,ib->ab", mask, mask)
        sums = np.einsum("ia,ib->ab", centred, mask)
        raw = np.einsum("ia,ib->ab", centred**2, mask)
        squares = raw - sums**2 / pairs
        squares[~(squares > 1e-12 * raw) | np.isnan(sd)[:, None]] = np.nan
        products = np.einsum("ia,ib->ab", centred, centred) - sums * sums.T / pairs
        correlation = np.where(pairs >= ENOUGH, products / np.sqrt(squares * squares.T), np.nan)
    return mean, sd, correlation


def _interpolate(values: np.ndarray, fallback: float) -> None:
    known = np.isfinite(values)
    visits = np.arange(len(values))
    filled = np.interp(visits, visits[known], values[known]) if known.any() else fallback
    values[:] = np.where(known, values, filled)
