"""Means and standard deviations of the imputed responses, whose draws are too many to store."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def accumulate(moments: np.ndarray, count: int, draws: np.ndarray) -> np.ndarray:
    """Add `draws` to the (mean, sum of squared deviations) of `count` earlier ones.

    Welford's recurrence takes one draw at a time, so its rounding is the same however the draws
    fall into blocks.
    """
    updated = np.array(moments)
    mean, squares = updated
    for n, draw in enumerate(draws, count + 1):
        step = draw - mean
        mean += step / n
        squares += step * (draw - mean)
    return updated


def pool(chains: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation over all chains, each of `count` draws."""
    means, squares = np.stack(chains, axis=1)
    mean = means.mean(axis=0)
    total = squares.sum(axis=0) + count * ((means - mean) ** 2).sum(axis=0)
    freedom = count * len(chains) - 1
    return mean, np.sqrt(total / freedom) if freedom else np.full_like(mean, np.nan)
