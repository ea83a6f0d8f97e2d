"""Lay a problem's data out as the kernels want them: see `kernels.records`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lsbvar.model.series import Series
from lsbvar.sampler.coordinates import Coordinates
from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.simd.structs import aligned_zeros
from lsbvar.sampler.kernels.state import Data, Gaps, WorkingPrior
from lsbvar.sampler.kernels.workspace import Work
from lsbvar.sampler.problem import Problem


@dataclass(frozen=True)
class Layout:
    coordinates: Coordinates
    data: Data
    prior: WorkingPrior
    order: np.ndarray  # the subject that stands at each position
    position: np.ndarray  # of each subject
    observed: np.ndarray  # `State.y` with zeros in its gaps
    # Workspaces for any chain's next block. On a large cohort a new one costs a tenth of a block.
    idle_work: list[Work] = field(default_factory=list)


def lay_out(problem: Problem, coordinates: Coordinates) -> Layout:
    given, scale = problem.series, coordinates.scale
    incomplete = np.isnan(given.y).any(axis=2) & given.followed()
    order = _order(incomplete)
    position = np.argsort(order)
    series = given._replace(
        **{name: getattr(given, name)[order] for name in ("x", "z", "w", "start", "stop")},
        y=given.y[order] / scale,
        first_mean=given.first_mean / scale,
        first_cov=given.first_cov / np.outer(scale, scale),
    )
    subjects, _, k = series.y.shape
    p, q = series.x.shape[2], series.z.shape[1]
    modifiers, design = problem.modifiers[order], problem.stick_design[order]
    first_mean, first_precision, log_normaliser = _first_visit_laws(series)
    missing = problem.missing.copy()
    missing[:, 0] = position[missing[:, 0]]
    gaps, observed = _gaps(series, incomplete[order], missing, first_mean, first_precision)
    products, S_uu = _products(series, modifiers, coordinates)
    seen = (~np.isnan(series.y) & series.modelled()[:, :, None]).sum(axis=1)
    z_by_subject = aligned_zeros(subjects, padded(q))
    z_by_subject[:, :q] = series.z
    data = Data(
        subjects=subjects,
        components=problem.components,
        transitions=int(series.modelled().sum()),
        k=k,
        p=p,
        q=q,
        d=k * modifiers.shape[1],
        m=design.shape[1],
        products=by_lane(products),
        z=by_lane(series.z),
        z_by_subject=z_by_subject,
        w=by_lane(design),
        modifiers=by_lane(modifiers),
        S_uu=S_uu,
        stratum=strata(np.hstack([series.z, series.w])),
        whiten=coordinates.whiten,
        pilot_phi=np.ascontiguousarray(coordinates.phi),
        pilot_B=np.ascontiguousarray(coordinates.G[:, :p]),
        pilot_level=by_lane(series.z @ coordinates.G[:, p:].T),
        log_constant=by_lane(log_normaliser - seen @ np.log(np.sqrt(2 * np.pi) * scale)),
        gaps=gaps,
    )
    return Layout(coordinates, data, coordinates.prior(problem), order, position, observed)


def _order(incomplete: np.ndarray) -> np.ndarray:
    """Most gaps first; then by which gaps are adjacent, so that few packs have any that are."""
    i, t = np.nonzero(incomplete[:, 1:] & incomplete[:, :-1])
    rank = incomplete.cumsum(axis=1)[i, t]
    pattern = np.bincount(i, 0.5**rank, len(incomplete))
    return np.lexsort((pattern, -incomplete.sum(axis=1)))


def by_lane(values: np.ndarray) -> np.ndarray:
    """Move the first axis last, and pad it to whole packs."""
    out = aligned_zeros(*values.shape[1:], padded(len(values)))
    out[..., : len(values)] = np.moveaxis(values, 0, -1)
    return out


def _products(
    series: Series, modifiers: np.ndarray, coordinates: Coordinates
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's ∑ v v' over its complete transitions (subjects, pairs), and S_uu over all."""
    rows = series.transitions(series.y)
    S_uu = rows.u.T @ rows.u
    rows = rows.rows(rows.complete())
    e = rows.y - rows.lag @ coordinates.phi.T - rows.u @ coordinates.G.T
    g = rows._replace(lag=rows.lag @ coordinates.whiten.T).regressors(modifiers)
    v = np.vstack([g.T, e.T, rows.u[:, : series.x.shape[2] + 1].T]).copy(order="C")
    pairs = zip(*np.tril_indices(len(v)), strict=True)
    sums = [np.bincount(rows.subject, v[a] * v[b], len(series.y)) for a, b in pairs]
    return np.transpose(sums), S_uu


def strata(columns: np.ndarray) -> np.ndarray:
    """Number the distinct rows of those columns that are indicators."""
    indicators = np.packbits(columns[:, ((columns == 0) | (columns == 1)).all(axis=0)] == 1, axis=1)
    return np.unique(indicators, axis=0, return_inverse=True)[1].ravel().astype(np.int64)


def _first_visit_laws(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, precision and ½ log |precision| of first visits' missing entries, given the rest."""
    subjects, _, k = series.y.shape
    if series.first_visit != "condition":
        return np.zeros((subjects, k)), np.zeros((subjects, k, k)), np.zeros(subjects)
    values, centre = series.y[np.arange(subjects), series.start], series.first_mean[series.start]
    gap = np.isnan(values)
    joint = np.linalg.inv(series.first_cov)[series.start]
    precision = joint * (gap[:, :, None] & gap[:, None, :])
    invertible = precision + np.eye(k) * ~gap[:, None, :]
    pull = gap[:, :, None] * (joint @ np.where(gap, 0, values - centre)[:, :, None])
    mean = centre - np.linalg.solve(invertible, pull)[:, :, 0]
    return mean, precision, np.linalg.slogdet(invertible)[1] / 2


def _gaps(
    series: Series,
    incomplete: np.ndarray,
    missing: np.ndarray,
    first_mean: np.ndarray,
    first_precision: np.ndarray,
) -> tuple[Gaps, np.ndarray]:
    depths = incomplete.sum(axis=1)[::WIDTH]  # a pack's first subject has the most gaps
    first = WIDTH * np.cumsum([1, *depths[depths > 0]], dtype=np.int64)
    slots = int(first[-1]) + WIDTH
    i, t = np.nonzero(incomplete)
    slot_of = np.zeros(incomplete.shape, dtype=np.int64)
    slot_of[i, t] = first[i // WIDTH] + WIDTH * (incomplete.cumsum(axis=1)[i, t] - 1) + i % WIDTH

    def by_slot(values: np.ndarray) -> np.ndarray:
        out = aligned_zeros(*values.shape[1:], slots)
        out[..., slot_of[i, t]] = np.moveaxis(values, 0, -1)
        return out

    has_before, has_next = t > series.start[i], t + 1 < series.stop[i]
    later = np.where(has_next, t + 1, t)
    linked = has_before & incomplete[i, t - 1]
    cell = slot_of[missing[:, 0], missing[:, 1]]
    pack = missing[:, 0] // WIDTH
    noisy = (cell - first[pack]) // WIDTH * series.y.shape[2] + missing[:, 2]
    gaps = Gaps(
        packs=len(first) - 1,
        first=first,
        missing=by_slot(np.isnan(series.y[i, t])),
        linked=by_slot(linked),
        any_linked=by_slot(linked).reshape(-1, WIDTH).max(axis=1).astype(np.int64),
        before=by_slot(np.where((has_before & ~linked)[:, None], series.y[i, t - 1], 0)),
        after=by_slot(np.where(incomplete[i, later, None], 0, series.y[i, later])),
        has_own=by_slot(series.modelled()[i, t]),
        has_next=by_slot(has_next),
        x_own=by_slot(series.x[i, t]),
        x_next=by_slot(series.x[i, later]),
        first_mean=by_lane(first_mean),
        first_precision=by_lane(first_precision),
        noisy=(noisy * WIDTH + cell % WIDTH)[np.argsort(pack, kind="stable")],
        first_noisy=np.searchsorted(np.sort(pack), np.arange(len(first))).astype(np.int64),
        cells=missing[:, 2] * slots + cell,
    )
    return gaps, by_slot(np.nan_to_num(series.y[i, t]))
