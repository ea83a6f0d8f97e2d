"""The mean curve that is taken off the responses before they are modelled, and their scale.

Both resist a wild value, and both follow a change of a response's units or origin exactly.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

_ROUNDS = 12
_PENALTIES = 10.0 ** np.arange(-4, 6)  # times the mean number of values at a knot
_CLIP = 6.0  # robust standard deviations
_WINDOWS = 10  # the curve is continued at its slope over the last of this many parts of its span


def robust_sd(residuals: np.ndarray) -> float:
    """The root mean square, with values that are far out drawn in."""
    return float(np.sqrt(np.mean(clipped(residuals) ** 2)))


def clipped(residuals: np.ndarray) -> np.ndarray:
    sizes = np.abs(residuals)
    rough = np.quantile(sizes, 0.9, method="lower") / 1.645 or sizes.mean()
    return np.clip(residuals, -_CLIP * rough, _CLIP * rough)


def hats(time: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """(times, knots) the weights of linear interpolation, held at the ends."""
    place = np.interp(time, knots, np.arange(len(knots)))
    low = place.astype(np.int64)
    columns = np.column_stack([low, np.minimum(low + 1, len(knots) - 1)])
    weights = np.column_stack([1 - (place - low), place - low])
    starts = np.arange(0, weights.size + 1, 2)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(time), len(knots)))


def mean_curve(
    time: np.ndarray, subject: np.ndarray, y: np.ndarray, knots: np.ndarray
) -> np.ndarray:
    """The curve's values at the knots: a penalised linear spline, net of subjects' levels.

    The levels keep the curve from jumping as subjects come and go. The penalty is on changes of
    slope, and is chosen by restricted likelihood, so a well attended visit keeps its own mean.
    """
    origin = np.median(y)
    y = y - origin
    basis, visits = hats(time, knots), np.maximum(np.bincount(subject), 1)
    gram, rough = _banded(basis.T @ basis), _banded(_roughness(knots))
    rough *= len(y) / len(knots)
    gram[0] += 1e-9
    fitted, level, penalty = np.zeros(len(y)), np.zeros(len(y)), 0.0
    for number in range(_ROUNDS):
        target = fitted + clipped(y - fitted - level)
        sums = basis.T @ target
        if number % 4 == 0:
            penalty = min(_PENALTIES, key=lambda p: _deviance(gram, p * rough, sums, target, p))
        curve = linalg.solveh_banded(gram + penalty * rough, sums, lower=True)
        fitted = basis @ curve
        residual = clipped(y - fitted)
        means = np.bincount(subject, residual) / visits
        within = np.sum((residual - means[subject]) ** 2) / max(np.sum(visits - 1), 1)
        between = max(np.mean(means**2 - within / visits), 0.0)
        if between:
            level = (means * between / (between + within / visits))[subject]
    return origin + curve


def continuation(knots: np.ndarray, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope (k,) at which a curve goes on, and how much that has lately varied."""
    span = knots[-1] - knots[0]
    width = max(knots[-1] - knots[-2], span / _WINDOWS)
    marks = knots[-1] - width * np.arange(min(int(span / width + 1e-9), 4) + 1)
    slopes = -np.diff([np.interp(marks, knots, values) for values in curve.T]) / width
    changes = np.diff(slopes) if slopes.shape[1] > 1 else slopes / 2
    return slopes[:, 0], np.sqrt(np.mean(changes**2, axis=1))


def _roughness(knots: np.ndarray) -> sparse.csr_array:
    """The sum of squared changes of slope, each over the spacing around its knot."""
    size, steps = len(knots), np.diff(knots)
    if size < 3:
        return sparse.csr_array((size, size))
    around = np.sqrt(steps[:-1] * steps[1:])
    before, after = around / steps[:-1], around / steps[1:]
    change = sparse.diags_array(
        [before, -before - after, after], offsets=[0, 1, 2], shape=(size - 2, size)
    )
    return (change.T @ change).tocsr()


def _banded(matrix: sparse.sparray) -> np.ndarray:
    bands = range(min(3, matrix.shape[0]))
    return np.array([np.pad(matrix.diagonal(band), (0, band)) for band in bands])


def _deviance(
    gram: np.ndarray, rough: np.ndarray, sums: np.ndarray, y: np.ndarray, penalty: float
) -> float:
    """Minus twice the restricted log-likelihood of a penalty, but for a constant."""
    try:
        root = linalg.cholesky_banded(gram + rough, lower=True)
    except linalg.LinAlgError:
        return np.inf
    left = max(y @ y - sums @ linalg.cho_solve_banded((root, True), sums), 1e-12 * (y @ y), 1e-300)
    penalised = len(sums) - 2
    return (len(y) - 2) * np.log(left) + 2 * np.log(root[0]).sum() - penalised * np.log(penalty)
