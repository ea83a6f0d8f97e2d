"""From a specification, stored draws and a panel to the arrays that steps are made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from lsbvar.errors import InputError
from lsbvar.model.occasions import Occasions, occasions_of
from lsbvar.model.regressors import CLUSTER, SHARED
from lsbvar.model.specification import Specification
from lsbvar.model.steps import CLOSES, OFFSET, Equations, Histories

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

Reader = Callable[[str], np.ndarray]  # a parameter's draws by name, with the draws first


def plain(array: Any, dtype: type = np.float64) -> np.ndarray:
    """Contiguous and writable, so that numba meets one signature and compiles once."""
    return np.require(array, dtype, ["C", "W"])


def equations_of(specification: Specification, read: Reader, atoms: np.ndarray) -> Equations:
    """`atoms` is (S, any number of components, entries), in the form that `atom_name` stores."""
    k, e = len(specification.frame.scale), len(specification.effects)
    if specification.paper:
        shared, atoms, variance = _recursive(read, atoms)
    else:
        shared, variance = read("beta"), read("sigma") ** 2
    S = len(shared)

    def optional(name: str, otherwise: float) -> np.ndarray:
        return plain(read(name) if specification.parameter(name) else np.full((S, k), otherwise))

    shared_terms, shared_index, signs = _terms(specification, SHARED)
    cluster_terms, cluster_index, _ = _terms(specification, CLUSTER)
    in_order = (np.diff(cluster_index) == 1).all()
    return Equations(
        shared_terms=shared_terms,
        cluster_terms=cluster_terms,
        effect_features=plain(
            [*map(specification.features.index, specification.effects)], np.int64
        ),
        lags=specification.structure.lags,
        steady=specification.paper,
        shared=plain(shared[:, shared_index] * signs),
        atoms=plain(atoms if in_order else atoms[..., cluster_index]),
        alpha=np.empty((S, 0, 1)),
        reach=np.ones(S, np.int64),
        variance=plain(variance),
        power=optional("spacing_power", 0.0),
        effect_root=plain(_root(read("D")) if e else np.empty((S, k, 0, 0))),
        scaled=specification.scaled,
        subject_df=optional("subject_df", np.inf),
        value_df=optional("value_df", np.inf),
    )


def with_sticks(draws: Equations, specification: Specification, read: Reader) -> Equations:
    """The same draws, able to weigh their components."""
    alpha = draws.alpha
    if specification.mixture.logit:
        alpha = read("alpha")
    elif specification.mixture.clustered:
        nu = read("nu")[..., None]
        with np.errstate(divide="ignore"):
            alpha = np.log(nu) - np.log1p(-nu)
    return draws._replace(alpha=plain(alpha), reach=draws.reach * draws.atoms.shape[1])


def atom_name(specification: Specification) -> str:
    """The parameter that holds the atoms whole."""
    return [p.name for p in specification.parameters if p.dims[:1] == ("component",)][-1]


def _root(covariance: np.ndarray) -> np.ndarray:
    """Its Cholesky factor. A subject's levels at first and later visits can be all but equal."""
    return np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(covariance.shape[-1])))


def _recursive(read: Reader, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's model with its responses in order: A y = A (Φ y_lag + G u) + ε, A triangular."""
    root = np.linalg.cholesky(read("Sigma"))
    S, k, _ = root.shape
    sd = np.einsum("saa->sa", root)
    A = np.linalg.inv(root / sd[:, None, :])
    # einsum, unlike BLAS, rounds a draw the same however many others are beside it.
    G = np.einsum("sab,sbj->saj", A, np.concatenate([read("B"), read("Gamma")], axis=2))
    shared = np.hstack([part for a in range(k) for part in (G[:, a], -A[:, a, :a])])
    turned = A[:, None] @ atoms.reshape(S, atoms.shape[1], k, -1)
    return shared, turned.reshape(atoms.shape), sd[..., None] ** 2


def _terms(specification: Specification, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A table of terms, with the coefficient and the sign of each."""
    k, by_target = len(specification.frame.scale), {}  # type: ignore[var-annotated]
    for index, r in enumerate(specification.of(role)):
        feature = specification.features.index(r.feature)
        backs = [(lag * k + r.response - r.source - 1, sign) for lag, sign in r.values()]
        for back, sign in backs or [(OFFSET, 1.0)]:
            row = (r.response, feature, r.covariate, back, 0, index, sign)
            by_target.setdefault((r.response, feature, back), []).append(row)
    table = np.array([row for rows in by_target.values() for row in rows])
    table[np.cumsum([len(rows) for rows in by_target.values()]) - 1, CLOSES] = 1
    return plain(table[:, :5], np.int64), table[:, 5].astype(np.int64), table[:, 6]


def histories_of(
    specification: Specification, panel: Panel, ahead: Any = None
) -> tuple[Histories, Occasions, np.ndarray]:
    """The subjects, their visits and what was taken off them. `ahead` is from `panel.ahead`."""
    frame, start = specification.frame, specification.frame.start(panel)
    at = occasions_of(panel, start, ahead)
    centre = frame.centre(at.time, panel.y)
    y = np.full(centre.shape, np.nan)
    y[:, : panel.y.shape[1]] = panel.y
    known = unseen(specification, at, panel.z, panel.w)._replace(
        y=(y - centre) / frame.amplitude(panel.y)[:, None],
        first=plain(start, np.int64),
        stop=plain(panel.stop, np.int64),
    )
    if not len(frame.knots):
        known.level_error[:] = np.maximum(np.isfinite(y).sum(axis=1), 1) ** -0.5
    if specification.paper and panel.first_visit == "condition":
        if (blank := panel.stop <= start).any():
            raise InputError(
                f"Subject {panel.subjects[blank][0]} has no observed response. This fit takes "
                "the first visit as given, so it needs one."
            )
        known.opening_mean[:], known.opening_cov[:] = _first_visit_law(panel)
        known = known._replace(first=known.first + 1)
    return known, at, centre


def unseen(specification: Specification, at: Occasions, z: np.ndarray, w: np.ndarray) -> Histories:
    """Subjects with these visits and covariates, none of whose responses is known."""
    frame, (n, visits), k = specification.frame, at.time.shape, len(specification.frame.scale)
    return Histories(
        y=np.full((n, visits, k), np.nan),
        features=plain(frame.features(specification.features, at)),
        noise_class=plain(0 * at.rank if specification.paper else frame.noise_class(at), np.int64),
        log_spacing=plain(frame.log_spacing(at)),
        z=plain(frame.baseline(z)),
        w=plain(w) if specification.by_covariates else np.ones((n, 1)),
        first=np.zeros(n, np.int64),
        stop=np.zeros(n, np.int64),
        opening_mean=np.zeros((n, k)),
        opening_cov=np.zeros((n, k, k)),
        level_error=np.zeros((n, k)),
    )


def _first_visit_law(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each first visit's fixed prior, conditioned on its observed entries one at a time."""
    y = panel.y[np.arange(len(panel.y)), panel.start]
    mean, cov = panel.first_mean[panel.start], panel.first_cov[panel.start]
    seen = ~np.isnan(y)
    for a in range(y.shape[1]):
        rows = seen[:, a]
        column = cov[rows, :, a]
        gain = column / column[:, [a]]
        mean[rows] += gain * (y[rows, a] - mean[rows, a])[:, None]
        cov[rows] -= gain[:, :, None] * column[:, None, :]
    return np.where(seen, y, mean), np.where(seen[:, :, None] | seen[:, None, :], 0.0, cov)


def lag_matrices(
    specification: Specification, beta: np.ndarray, atoms: np.ndarray, typical: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Φ (…, k, k), and the triangular A of A y = A Φ y_lag + ε, for a `growth` or `diary` run.

    `beta` and `atoms` have matching leading axes, and the features take `typical` values.
    Φ is the effect of a lasting change: one in all earlier visits alike.
    """
    k = len(specification.frame.scale)
    both = np.zeros((*atoms.shape[:-1], 2, k, k))
    for role, values in ((SHARED, beta), (CLUSTER, atoms)):
        for j, r in enumerate(specification.of(role)):
            if r.lag in (0, 1):
                weight = typical[specification.features.index(r.feature)]
                both[..., r.lag, r.response, r.source] += weight * values[..., j]
    A = np.eye(k) - both[..., 0, :, :]
    return np.linalg.solve(A, both[..., 1, :, :]), A
