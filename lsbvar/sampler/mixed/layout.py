"""Lay a problem out as its kernels want it: see `kernels.arrays`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsbvar.model.regressors import CLUSTER, NO_VALUE, SHARED, Regressor
from lsbvar.model.specification import Specification
from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.simd.structs import aligned_zeros
from lsbvar.sampler.layout import by_lane, strata
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch
from lsbvar.sampler.mixed.problem import MixedProblem

_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class MixedLayout:
    data: Rows
    prior: RowsPrior
    order: np.ndarray  # the subject that stands at each position
    position: np.ndarray  # of each subject
    slot: np.ndarray  # of each visit that is followed, in the problem's order,
    lane: np.ndarray  # and its lane
    observed: np.ndarray  # `Unknowns.y` with zeros in its gaps
    shared: tuple[np.ndarray, np.ndarray]  # where each entry of beta lies in `Unknowns.G`
    idle_work: list[Scratch] = field(default_factory=list)


class _Columns(NamedTuple):
    fields: dict  # of `Rows`
    shared: tuple[np.ndarray, np.ndarray]


def lay_out(problem: MixedProblem) -> MixedLayout:
    specification, series, frame = (
        problem.specification,
        problem.series,
        problem.specification.frame,
    )
    subjects, _, k = series.y.shape
    length, gaps = (
        series.stop - series.start,
        np.bincount(problem.missing[:, 0], minlength=subjects),
    )
    order = np.lexsort((-gaps, -length))
    position = np.argsort(order)
    first_slot = np.concatenate([[0], np.cumsum(length[order][::WIDTH])]).astype(np.int64)

    def cell(i: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return first_slot[position[i] // WIDTH] + t - series.start[i], position[i] % WIDTH

    followed = series.followed()
    slot, lane = cell(*np.nonzero(followed))

    def by_slot(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        out = aligned_zeros(first_slot[-1], *values.shape[1:], WIDTH, dtype=dtype)
        out[slot, ..., lane] = values
        return out

    at, y = series.at.rows(followed), series.y[followed]
    names = (*specification.features, "one")
    features = aligned_zeros(first_slot[-1], len(names), WIDTH)
    for first in range(0, len(slot), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        features[slot[rows], :, lane[rows]] = frame.features(names, at.rows(rows))
    missing, noise_class = by_slot(np.isnan(y)), frame.noise_class(at)
    gap_slot, gap_lane = cell(problem.missing[:, 0], problem.missing[:, 1])
    columns, z = _columns(specification), series.z[order, 1:]
    z = z[:, : z.shape[1] * bool(len(columns.fields["level_column"]))]
    z_by_subject = aligned_zeros(subjects, padded(z.shape[1]))
    z_by_subject[:, : z.shape[1]] = z
    data = Rows(
        subjects=subjects,
        components=problem.components,
        k=k,
        q=z.shape[1],
        m=problem.stick_design.shape[1],
        lags=specification.structure.lags,
        z=by_lane(z),
        z_by_subject=z_by_subject,
        w=by_lane(problem.stick_design[order]),
        stratum=strata(np.hstack([problem.w, _indicators(series.z)])[order]),
        first_slot=first_slot,
        features=features,
        opening=by_slot(at.rank == 0),
        noise_class=by_slot(noise_class, np.int64),
        log_spacing=by_slot(frame.log_spacing(at)),
        missing=missing,
        any_missing=missing.any(axis=2).ravel().astype(np.int64),
        has_gaps=(np.add.reduceat(gaps[order], np.arange(0, subjects, WIDTH)) > 0).astype(np.int64),
        cells=(gap_slot * k + problem.missing[:, 2]) * WIDTH + gap_lane,
        **columns.fields,
        atom_group=specification.groups(CLUSTER)[1],
        class_stage=frame.stages.astype(np.int64),
        class_rows=np.bincount(noise_class, minlength=len(frame.stages)).astype(float),
        stage_rows=np.bincount(at.rank > 0, minlength=2).astype(float),
        length=by_lane(length[order]),
        lengths=np.array(np.unique(length, return_counts=True), dtype=float),
        log_constant=by_lane(problem.log_constant[order]),
    )
    observed = by_slot(np.nan_to_num(y))
    return MixedLayout(data, _prior(problem), order, position, slot, lane, observed, columns.shared)


def _indicators(z: np.ndarray) -> np.ndarray:
    """The columns with two values, as 0 and 1."""
    high = z == z.max(axis=0)
    return high[:, (high | (z == z.min(axis=0))).all(axis=0)]


def _columns(specification: Specification) -> _Columns:
    """Each response's columns in order: the cluster's, the rest of the head, the others."""
    k, shared = len(specification.frame.scale), specification.of(SHARED)
    q = max(r.covariate for r in shared)

    def key(r: Regressor) -> tuple[int, int]:
        source = 0 if r.lag == NO_VALUE else 1 + r.lag * k + r.source
        return specification.features.index(r.feature), source

    own = [[key(r) for r in specification.of(CLUSTER) if r.response == a] for a in range(k)]
    varied = list(dict.fromkeys(key(r) for r in shared if r.covariate))
    levels = sorted(varied, key=lambda column: column not in own[0])
    effects = [(specification.features.index(name), 0) for name in specification.effects]
    heads = [list(dict.fromkeys([*own[a], *levels, *effects])) for a in range(k)]
    columns = [
        [
            *dict.fromkeys([*heads[a], *(key(r) for r in shared if r.response == a)]),
            (len(specification.features), 1 + a),
        ]
        for a in range(k)
    ]
    widest = max(map(len, columns))
    table = np.array([found + [(0, 0)] * (widest - len(found)) for found in columns], np.int64)
    place = [
        levels.index(key(r)) * q + r.covariate - 1
        if r.covariate
        else len(levels) * q + columns[r.response].index(key(r))
        for r in shared
    ]
    where = np.array([r.response for r in shared]), np.array(place)
    groups = np.full((k, len(levels) * q + widest), -1, np.int64)
    groups[where] = specification.groups(SHARED)[1]
    sizes = np.array([0, *map(len, own)], np.int64)
    fields = {
        "feature": table[..., 0].copy(),
        "source": table[..., 1].copy(),
        "columns": np.array(list(map(len, columns)), np.int64),
        "head": np.array(list(map(len, heads)), np.int64),
        "first_entry": np.cumsum(sizes),
        "first_pair": np.cumsum(sizes * (sizes + 1) // 2),
        # Every response has these in the same places, whenever a structure has any.
        "level_column": np.array([heads[0].index(column) for column in levels], np.int64),
        "cluster_levels": sum(column in own[0] for column in levels),
        "effect_column": np.array([heads[0].index(column) for column in effects], np.int64),
        "effect_stage": np.array([n.startswith("later") for n in specification.effects], np.int64),
        "shared_group": groups,
    }
    return _Columns(fields, where)


def _prior(problem: MixedProblem) -> RowsPrior:
    given, structure = problem.prior._asdict(), problem.specification.structure
    del given["alpha_var"], given["alpha_centre"]
    for name in ("alpha_mean", "alpha_spread"):
        given[name] = given[name][: problem.stick_design.shape[1]]
    return RowsPrior(
        **{name: np.array(v, float) if np.ndim(v) else float(v) for name, v in given.items()},  # type: ignore[arg-type]
        logit=problem.mixture.logit,
        by_subject=structure.subject_effects,
        by_value=structure.errors == "t",
        by_spacing=bool(problem.specification.frame.spacing),
    )
