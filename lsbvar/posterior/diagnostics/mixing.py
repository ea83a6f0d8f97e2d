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
    rhat, ess = _from_sorted(
        np.take_along_axis(values, order, axis=1), order.astype(np.uint32), chains
    )
    rhat[broken], ess[broken] = np.inf, 0.0
    return rhat, ess


class SortedAtoms:
    """One entry of the occupied atoms of all draws, sorted once for all subjects.

    A subject's series is a selection from these values, so it needs no sort of its own: the rank
    of one of its atoms is the number of its atoms that come earlier in the common order.
    """

    def __init__(self, values: np.ndarray, occupied: np.ndarray, chains: int) -> None:
        """`values` has one element for each True of `occupied` (draws, H), in the same order."""
        self.chains = chains
        self.kept = split_draws(chains, len(occupied) // chains)
        order = np.argsort(values)
        self.ascending = values[order]
        position = np.empty(len(values), np.uint32)
        position[order] = np.arange(len(values))
        table = np.zeros(occupied.shape, np.uint32)
        table[occupied] = position
        # By component and then draw, since a subject tends to stay where it is.
        self.position = np.ascontiguousarray(table[self.kept].T)

    def mixing(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R-hat and ESS for the subjects whose allocations are the rows of `labels`."""
        own = labels.take(self.kept, axis=1) if labels.shape[1] > len(self.kept) else labels
        ascending, order = np.empty(own.shape), np.empty(own.shape, np.uint32)
        _select(np.ascontiguousarray(own), self.position, self.ascending, ascending, order)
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
    position: np.ndarray,
    values: np.ndarray,
    ascending: np.ndarray,
    order: np.ndarray,
) -> None:
    """Sort each subject's own atoms, by marking their positions in a bitmap and counting bits."""
    words = len(values) // 64 + 1
    marks, before = np.empty(words, np.uint64), np.empty(words, np.uint64)
    own = np.empty(labels.shape[1], np.uint64)
    one, six, low = np.uint64(1), np.uint64(6), np.uint64(63)
    for i in range(len(labels)):
        for word in range(words):
            marks[word] = 0
        for s in range(len(own)):
            own[s] = position[labels[i, s], s]
            marks[own[s] >> six] |= one << (own[s] & low)
        total = np.uint64(0)
        for word in range(words):
            before[word] = total
            total += _count_bits(marks[word])
        for s in range(len(own)):
            place = own[s]
            earlier = marks[place >> six] & ((one << (place & low)) - one)
            rank = before[place >> six] + _count_bits(earlier)
            ascending[i, rank], order[i, rank] = values[place], s


@compiled
def _count_bits(word: np.uint64) -> np.uint64:
    """Add the bits in pairs, then in fours, then in bytes."""
    pairs, fours = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
    word = word - ((word >> np.uint64(1)) & pairs)
    word = (word & fours) + ((word >> np.uint64(2)) & fours)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@compiled
def _score_rhat(
    ascending: np.ndarray, order: np.ndarray, table: np.ndarray, halves: int, scores: np.ndarray
) -> tuple[float, float]:
    """Fill `scores`, centred in each half. Return their R-hat and the variance between halves."""
    size = len(order)
    length = size // halves
    for r in range(size):
        scores[order[r]] = table[2 * r]
    first = 0
    for r in range(1, size + 1):
        if r == size or ascending[r] != ascending[r - 1]:
            if r - first > 1:
                for tied in range(first, r):
                    scores[order[tied]] = table[first + r - 1]
            first = r
    within, total, squares = 0.0, 0.0, 0.0
    for h in range(halves):
        half = scores[h * length : (h + 1) * length]
        # About its first value, so that a half that never moves has a variance of exactly 0.
        origin, shift, square = half[0], 0.0, 0.0
        for t in range(length):
            shift += half[t] - origin
            square += (half[t] - origin) ** 2
        within += square - shift * shift / length
        mean = origin + shift / length
        for t in range(length):
            half[t] -= mean
        total += mean
        squares += mean * mean
    within /= halves * (length - 1)
    between = (squares - total * total / halves) / (halves - 1)
    if ascending[0] == ascending[size - 1]:
        return np.nan, between
    if within <= 0:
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
    distance, by_distance, spare = np.empty(size), np.empty(size, np.uint32), np.empty(size)
    for i in range(len(order)):
        values, draws = ascending[i], order[i]
        rhat[i], between[i] = _score_rhat(values, draws, table, halves, scores[i])
        # The farthest value left is at one of the two ends, so merging sorts the distances.
        median = (values[size // 2 - 1] + values[size // 2]) / 2
        low, high = np.uint64(0), np.uint64(size - 1)
        for r in range(size - 1, -1, -1):
            below, above = median - values[low], values[high] - median
            from_low = np.uint64(below > above)
            distance[r] = max(below, above)
            by_distance[r] = draws[high - from_low * (high - low)]
            low += from_low
            high -= np.uint64(1) - from_low
        folded = _score_rhat(distance, by_distance, table, halves, spare)[0]
        if folded > rhat[i]:
            rhat[i] = folded
