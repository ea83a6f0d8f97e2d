"""The model's weights and likelihood for one draw, in plain NumPy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel
    from lsbvar.model.series import Series


def log_weights(
    w: np.ndarray, alpha: np.ndarray | None = None, nu: np.ndarray | None = None
) -> np.ndarray:
    """(N, H): log w_h = log ν_h + ∑_{l<h} log(1 − ν_l), with ν_H = 1.

    Give `alpha` (H − 1, m) for logit sticks, `nu` (H − 1,) for Beta sticks, or neither for H = 1.
    """
    if alpha is not None:
        logit = w @ alpha.T
        take = -np.logaddexp(0, -logit)
        leave = take - logit
    else:
        sticks = np.zeros(0) if nu is None else nu
        with np.errstate(divide="ignore"):
            take, leave = np.log(sticks), np.log1p(-sticks)
    weights = np.zeros((len(w), take.shape[-1] + 1))
    weights[:, :-1] += take
    weights[:, 1:] += np.cumsum(leave, axis=-1)
    return weights


def filter_subjects(
    panel: Panel | Series, Phi: np.ndarray, B: np.ndarray, Gamma: np.ndarray, Sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run a Kalman filter over each subject's visits, under each component.

    `Phi` is (H, k, k), or (N, H, k, k) where it differs by subject. Returns the log-likelihood of
    the observed responses (N, H), and the mean (N, H, k) and covariance (N, H, k, k) of the
    responses at each subject's last visit.
    """
    subjects, visits, k = panel.y.shape
    Phi = np.broadcast_to(Phi, (subjects, *Phi.shape[-3:]))
    loglik = np.zeros(Phi.shape[:2])
    mean, cov = np.zeros(Phi.shape[:3]), np.zeros(Phi.shape)
    for t in range(visits):
        now = np.flatnonzero((panel.start <= t) & (t < panel.stop))
        level = panel.x[now, t] @ B.T + panel.z[now] @ Gamma.T
        m = np.einsum("ihab,ihb->iha", Phi[now], mean[now]) + level[:, None]
        c = Phi[now] @ cov[now] @ Phi[now].swapaxes(2, 3) + Sigma
        given = (panel.start[now] == t) & (panel.first_visit == "condition")
        m[given], c[given] = panel.first_mean[t], panel.first_cov[t]
        for j in range(k):
            seen = ~np.isnan(panel.y[now, t, j])
            error = panel.y[now[seen], t, j][:, None] - m[seen, :, j]
            column, variance = c[seen, :, :, j], c[seen, :, j, j]
            density = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
            loglik[now[seen]] += np.where(given[seen, None], 0.0, density)
            gain = column / variance[..., None]
            m[seen] += gain * error[..., None]
            c[seen] -= gain[..., :, None] * column[..., None, :]
            c[seen, :, j, :] = c[seen, :, :, j] = 0.0
        mean[now], cov[now] = m, c
    return loglik, mean, cov
