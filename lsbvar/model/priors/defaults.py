"""The two priors that are worked out from the data: `auto`, and the paper's."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.model.mixtures import Mixture
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.series import Series, Transitions, modifiers

_ALIASED = 1e-9  # singular values below this, among columns of unit length, count as zero
_SPARE_ROWS = 10  # a pilot regression needs this many rows more than it has columns


class _Whitening(NamedTuple):
    basis: np.ndarray  # (n, rank), orthonormal, spanning the columns
    to_coefficients: np.ndarray  # columns @ to_coefficients = basis
    inverse: np.ndarray  # (X'X)⁻¹; an aliased direction is treated as a column of its own


def _whiten(columns: np.ndarray) -> _Whitening:
    """Factor a design in a way that neither its units nor aliased columns disturb."""
    width = columns.shape[1]
    length = np.linalg.norm(columns, axis=0)
    length[length == 0] = np.sqrt(len(columns))
    left, singular, right = np.linalg.svd(columns / length, full_matrices=False)
    kept = singular > _ALIASED
    root = right[kept].T / singular[kept]
    inverse = root @ root.T + np.eye(width) - right[kept].T @ right[kept]
    return _Whitening(left[:, kept], root / length[:, None], inverse / np.outer(length, length))


def _regress(y: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares coefficients (k, columns) and the maximum-likelihood Σ."""
    basis, to_coefficients, _ = _whiten(design)
    projection = basis.T @ y
    residual = y - basis @ projection
    sigma = residual.T @ residual / len(y)
    spare = len(y) - basis.shape[1]
    if spare < _SPARE_ROWS:
        # So few rows fit almost perfectly: let the responses' own spread make up the number.
        spread = np.where(y.var(axis=0) > 0, y.var(axis=0), (y**2).mean(axis=0))
        sigma = (len(y) * sigma + (_SPARE_ROWS - spare) * np.diag(spread)) / _SPARE_ROWS
    return (to_coefficients @ projection).T, sigma


def _check_noise(sigma: np.ndarray, y: np.ndarray, responses: tuple[str, ...]) -> None:
    sd = np.sqrt(np.diag(sigma))
    for name, noise, size in zip(responses, sd, np.abs(y).max(axis=0), strict=True):
        if noise <= 1e-10 * size:
            raise InputError(
                f"The response {name!r} follows exactly from the visit before and the covariates, "
                "so it has no noise to model. Leave it out of the responses."
            )
    values, vectors = np.linalg.eigh(sigma / np.outer(sd, sd))
    if values[0] < 1e-10:
        tied = [name for name, v in zip(responses, vectors[:, 0], strict=True) if abs(v) > 1e-3]
        raise InputError(
            f"The responses {', '.join(map(repr, tied))} are linear functions of each other. "
            "Leave one of them out."
        )


def _pilot_rows(series: Series, columns: int) -> Transitions:
    """The complete transitions; all of them, with gaps roughly filled, where those are too few."""
    rows = series.transitions(series.y)
    complete = rows.complete()
    if complete.all() or complete.sum() >= columns + _SPARE_ROWS:
        return rows.rows(complete)
    warnings.warn(
        f"Only {complete.sum()} pairs of successive visits are complete, so the prior takes its "
        "scale from a rough filling of the gaps. Consider stating it with lsbvar.Prior.",
        LsbvarWarning,
        stacklevel=2,
    )
    return series.transitions(series.filled())


def auto_prior(
    series: Series, mixture: Mixture, responses: tuple[str, ...], standardized: bool
) -> Hyperparameters:
    """A prior on the scale of the data, so that a change of units changes nothing else."""
    subjects, _, k = series.y.shape
    by = modifiers(series, mixture)
    d = k * by.shape[1]
    rows = _pilot_rows(series, d + series.x.shape[2] + series.z.shape[1])
    g, n = rows.regressors(by), len(rows.y)
    coefficients, sigma = _regress(rows.y, np.hstack([g, rows.u]))
    _check_noise(sigma, rows.y, responses)

    lags, covariates = _whiten(g), _whiten(rows.u)
    # The squared singular values are the eigenvalues of S̄⁻¹ S̃: the share of the information in
    # each direction of the lags that the covariates leave.
    partialled = lags.basis - covariates.basis @ (covariates.basis.T @ lags.basis)
    shares = np.linalg.svd(partialled, compute_uv=False)
    size = rows.y.T @ rows.y / n
    size += 1e-9 * np.diag(np.diag(size))
    return Hyperparameters(
        hierarchical=True,
        phi_mean=coefficients[:, :d].ravel(),
        phi_strength=float(shares[shares > _ALIASED].min(initial=1.0) ** 2),
        # The a slices of a linear_ddp atom add up in Φ_i, so each gets 1 / a of the variance.
        V_scale=4 * subjects / by.shape[1] * np.kron(sigma, lags.inverse),
        V_df=k * d + 2.0,
        Sigma_scale=sigma,
        Sigma_df=k + 2.0,
        G_cov=10 * n * np.kron(size, covariates.inverse),
        **stick_prior(series.w, standardized),
    )


def stick_prior(w: np.ndarray, standardized: bool) -> dict[str, Any]:
    """The sticks' fields. A centre and a half-t scale put each column on a common footing."""
    m = w.shape[1]
    centre, sd = np.zeros(m), np.ones(m)
    if not standardized:
        numeric = ~((w == 0) | (w == 1)).all(axis=0) & (np.ptp(w, axis=0) > 0)
        centre[numeric], sd[numeric] = w.mean(axis=0)[numeric], w.std(axis=0)[numeric]
    spread = np.sqrt(4 / max(m - 1, 1)) / sd
    spread[0] = 0.0
    return {
        "alpha_mean": np.zeros(m),
        "alpha_var": np.concatenate([[2.0], spread[1:] ** 2]),
        "alpha_spread": spread,
        "alpha_centre": centre,
        "dp_mass": 1.0,
    }


def paper_prior(series: Series, responses: tuple[str, ...]) -> Hyperparameters:
    """The prior of Beraha et al. for a real cohort. It depends on the units of the responses."""
    k, m = series.y.shape[2], series.w.shape[1]
    rows = series.transitions(series.y)
    whole = ~np.isin(rows.subject, rows.subject[~rows.complete()])
    enough = len(np.unique(rows.subject[whole])) >= k + _SPARE_ROWS
    rows = rows.rows(whole) if enough else _pilot_rows(series, k)
    phi, sigma = _regress(rows.y, rows.lag)
    _check_noise(sigma, rows.y, responses)
    # IW(ν, Ψ) in d dimensions has mean Ψ / (ν − d − 1) and Var[diagonal] = 2 mean² / (ν − d − 3).
    atom_df = k * k + 3 + 2 / 1.5
    noise_df = k + 3 + 2 * np.diag(sigma).max() ** 2 / 10
    return Hyperparameters(
        hierarchical=True,
        phi_mean=phi.ravel(),
        phi_strength=1.0,
        V_scale=(atom_df - k * k - 1) * np.eye(k * k),
        V_df=atom_df,
        Sigma_scale=(noise_df - k - 1) * sigma,
        Sigma_df=float(noise_df),
        G_cov=np.eye(k * rows.u.shape[1]),
        alpha_mean=np.zeros(m),
        alpha_var=np.full(m, 5.0),
        alpha_spread=np.zeros(m),
        alpha_centre=np.zeros(m),
        dp_mass=1.0,
    )
