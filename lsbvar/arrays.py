"""Array routines that NumPy lacks, or does slowly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def quantiles(values: np.ndarray, levels: Sequence[float], least: int = 1) -> np.ndarray:
    """Quantiles over the first axis of the finite values; NaN where under `least` are."""
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    if not len(ordered):
        return np.full((len(levels), *values.shape[1:]), np.nan)
    count = np.isfinite(ordered).sum(axis=0)
    spot = np.multiply.outer(np.asarray(levels), np.maximum(count - 1, 0))
    below = np.take_along_axis(ordered, np.floor(spot).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(spot).astype(int), axis=0)
    return np.where(count >= least, below + (spot % 1) * (above - below), np.nan)
