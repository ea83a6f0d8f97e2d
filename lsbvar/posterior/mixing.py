"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for very many series.

The numbers are ArviZ's, but for three cases. A series that never varies gets NaN for both. One
that varies only between chains, or holds a value that is not finite, gets an infinite R-hat. A
single chain is compared with itself, half against half.
"""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from lsbvar.jit import compiled

MIN_DRAWS = 4  # a chain's halves need two draws each to have a variance


def split_draws(chains: int, draws: int) -> np.ndarray:
    """The flat indices of the chains' halves: every draw, bar the middle one of an odd chain."""
    half = draws // 2
    within = np.r_[:half, draws - half : draws]
    return (draws * np.arange(chains)[:, None] + within).ravel()


def mixing(series: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and ESS of each row of `series`, which is (series, chains × draws)."""
    kept = split_draws(chains, series.shape[1] // chains)
    values = np.ascontiguousarray(series[:, kept], dtype=np.float64)
    broken = ~np.isfinite(values).all(axis=1)
    values[broken] = 0.0
    order = np.argsort(values, axis=1)
    rhat, ess = _from_sorted(np.take_along_axis(values, order, axis=1), order, chains)
    rhat[broken], ess[broken] = np.inf, 0.0
    return rhat, ess


class SortedAtoms:
    """One entry of the occupied atoms of all draws, sorted once for all subjects.

    A subject's series is a selection from these values, so reading the selection off in order
    ranks it with no sort of its own.
    """

    def __init__(self, values: np.ndarray, occupied: np.ndarray, chains: int) -> None:
        """`values` has one element for each True of `occupied` (draws, H), in the same order."""
        self.chains = chains
        self.kept = split_draws(chains, len(occupied) // chains)
        place = np.full(len(occupied), -1)
        place[self.kept] = np.arange(len(self.kept))
        draw, component = np.nonzero(occupied)
        order = np.argsort(values)
        order = order[place[draw[order]] >= 0]
        self.values = values[order]
        self.draw = place[draw[order]].astype(np.uint32)
        self.component = component[order].astype(np.uint16)

    def mixing(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R-hat and ESS for the subjects whose allocations are the rows of `labels`."""
        if labels.shape[1] != len(self.kept):
            labels = labels[:, self.kept]
        ascending, order = np.empty(labels.shape), np.empty(labels.shape, np.int64)
        own = np.ascontiguousarray(labels)
        _select(own, self.draw, self.component, self.values, ascending, order)
        return _from_sorted(ascending, order, self.chains)


def _from_sorted(
    ascending: np.ndarray, order: np.ndarray, chains: int
) -> tuple[np.ndarray, np.ndarray]:
    count, size = order.shape
    halves, length = 2 * chains, size // (2 * chains)
    scores, rhat, between = np.empty((count, size)), np.empty(count), np.empty(count)
    _rank_normalise(ascending, order, _normal_scores(size), halves, scores, rhat, between)

    # The halves' mean autocovariance is the transform of their mean power spectrum.
    padded = _fast_length(2 * length)
    spectrum = np.fft.rfft(scores.reshape(count, halves, length), padded).view(np.float64)
    power = np.einsum("chf,chf->cf", spectrum, spectrum)
    autocovariance = np.fft.irfft(power[:, ::2] + power[:, 1::2], padded)[:, :length]
    ess = _geyer(autocovariance / size, between, size)
    ess[np.isnan(rhat)] = np.nan
    return rhat, ess


def _geyer(autocovariance: np.ndarray, between: np.ndarray, size: int) -> np.ndarray:
    """ESS from the initial monotone sequence of sums of adjacent autocorrelations."""
    count, length = autocovariance.shape
    variance = autocovariance[:, :1]
    with np.errstate(invalid="ignore", divide="ignore"):
        rho = 1 - (variance * length / (length - 1) - autocovariance) / (
            variance + between[:, None]
        )
        rho[:, 0] = 1.0
        last = max((length - 3) // 2, 0)
        pairs = rho[:, : 2 * last + 1 : 2] + rho[:, 1 : 2 * last + 2 : 2]
        ended = ~(pairs > 0)
        ended[:, last] = True
        cut, rows = ended.argmax(axis=1), np.arange(count)
        monotone = np.minimum.accumulate(pairs, axis=1)
        total = np.where(np.arange(last + 1) < cut[:, None], monotone, 0.0).sum(axis=1)
        # The even lag at the cut still counts, which steadies the estimate for antithetic chains.
        even = rho[rows, 2 * cut]
        tau = 2 * total - 1 + np.where((even > 0) | (pairs[rows, cut] >= 0), even, 0.0)
    return size / np.maximum(tau, 1 / np.log10(size))


@lru_cache(maxsize=8)
def _fast_length(least: int) -> int:
    """The first length from `least` on that is a power of two times 1, 3, 5, 9 or 15."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (2, 6, 10, 18, 30))


@lru_cache(maxsize=4)
def _normal_scores(size: int) -> np.ndarray:
    """Blom's score of the ranks 1, 1.5, 2, …, size: ties take the mean of their ranks."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((j / 2 + 0.625) / (size + 0.25)) for j in range(2 * size - 1)])


@compiled
def _select(
    labels: np.ndarray,
    draw: np.ndarray,
    component: np.ndarray,
    values: np.ndarray,
    ascending: np.ndarray,
    order: np.ndarray,
) -> None:
    """Pick out each subject's own atoms from the sorted ones."""
    size = labels.shape[1]
    found = np.zeros(size + 1, np.uint32)
    for i in range(len(labels)):
        own = labels[i]
        n = np.uint64(0)
        for a in range(len(draw)):
            # Always write, and step on only at a match: a branch here would be unpredictable.
            found[n] = a
            n += np.uint64(own[draw[a]] == component[a])
        for r in range(size):
            ascending[i, r] = values[found[r]]
            order[i, r] = draw[found[r]]


@compiled
def _score_rhat(
    ascending: np.ndarray, order: np.ndarray, table: np.ndarray, halves: int, scores: np.ndarray
) -> tuple[float, float]:
    """Fill `scores`, centred in each half. Return their R-hat and the variance between halves."""
    size = len(order)
    length = size // halves
    first = 0
    for r in range(size):
        if r + 1 == size or ascending[r + 1] != ascending[r]:
            for tied in range(first, r + 1):
                scores[order[tied]] = table[first + r]
            first = r + 1
    within, total, squares = 0.0, 0.0, 0.0
    for h in range(halves):
        half = scores[h * length : (h + 1) * length]
        mean = 0.0
        for t in range(length):
            mean += half[t]
        mean /= length
        for t in range(length):
            half[t] -= mean
            within += half[t] * half[t]
        total += mean
        squares += mean * mean
    within /= halves * (length - 1)
    between = (squares - total * total / halves) / (halves - 1)
    if ascending[0] == ascending[size - 1]:
        return np.nan, between
    if within < 1e-20:
        return np.inf, between
    return np.sqrt(between / within + (length - 1) / length), between


@compiled
def _rank_normalise(
    ascending: np.ndarray,
    order: np.ndarray,
    table: np.ndarray,
    halves: int,
    scores: np.ndarray,
    rhat: np.ndarray,
    between: np.ndarray,
) -> None:
    """The larger R-hat of each series and of its distances from its median."""
    size = order.shape[1]
    distance, by_distance, spare = np.empty(size), np.empty(size, np.int64), np.empty(size)
    for i in range(len(order)):
        values, draws = ascending[i], order[i]
        rhat[i], between[i] = _score_rhat(values, draws, table, halves, scores[i])
        # The farthest value left is at one of the two ends, so merging sorts the distances.
        median = (values[size // 2 - 1] + values[size // 2]) / 2
        low, high = 0, size - 1
        for r in range(size - 1, -1, -1):
            below, above = median - values[low], values[high] - median
            from_low = int(below > above)
            distance[r] = max(below, above)
            by_distance[r] = draws[high + from_low * (low - high)]
            low += from_low
            high -= 1 - from_low
        folded = _score_rhat(distance, by_distance, table, halves, spare)[0]
        if folded > rhat[i]:
            rhat[i] = folded
