"""Each cluster's mean trajectory."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lsbvar.model.equations import histories_of
from lsbvar.model.occasions import Occasions
from lsbvar.posterior.clusters.partition import Clustering
from lsbvar.posterior.draws import evenly
from lsbvar.posterior.effects import cluster_atoms, with_intervals
from lsbvar.posterior.forecast.kernels import run_ahead
from lsbvar.posterior.paths import made_up, mean_paths, typical_visits
from lsbvar.posterior.sample import Sample

_DRAWS = 2000
_FEW_DRAWS = 100
_VALUES = 4_000_000  # draws × visits × responses of one cluster, between those two bounds
_MEMBERS = 200  # whose subject effects stand for a descriptive group's


def cluster_curves(clustering: Clustering) -> pd.DataFrame:
    """One row for each cluster, time and response, at the mean covariates of its subjects."""
    run, panel = clustering.draws, clustering.draws.panel
    most = _FEW_DRAWS if clustering.descriptive else _DRAWS
    sample = Sample(run, evenly(run.count, np.clip(_VALUES // panel.y[0].size, _FEW_DRAWS, most)))
    atoms = (
        _members_atoms(clustering, sample)
        if clustering.descriptive
        else cluster_atoms(clustering)[sample.index]
    )
    draws, specification, tables = sample.equations(atoms), run.specification, []
    for j in range(len(clustering.sizes)):
        members = clustering.assignment == j
        at = typical_visits(specification, panel, members)
        known = made_up(specification, at, panel.z[members].mean(axis=0, keepdims=True))
        shown = np.flatnonzero(members)[evenly(members.sum(), _MEMBERS)]
        effects = (
            _mean_effects(sample, shown)
            if clustering.descriptive and specification.effects
            else None
        )
        begin = 0
        if specification.paper and panel.first_visit == "condition":
            begin = int(panel.start[members].min())
            own = histories_of(specification, panel.subset(members & (panel.start == begin)))[0]
            known.opening_mean[:], known.first[:], known.stop[:] = (
                own.opening_mean.mean(axis=0),
                begin + 1,
                begin + 1,
            )
        paths = mean_paths(draws, known, np.array(j), effects)[0]
        if known.first[0]:
            given = np.broadcast_to(known.opening_mean, paths[:, :1].shape)
            paths = np.concatenate([given, paths[:, : -begin - 1]], axis=1)
        times = (at.time[0] if specification.frame.spacing else panel.times)[begin:]
        rows = pd.MultiIndex.from_product(
            [[j + 1], times, panel.responses], names=["cluster", "time", "response"]
        )
        paths = paths + _centre(clustering, members, at)[begin:]
        tables.append(with_intervals(rows.to_frame(index=False), paths))
    return pd.concat(tables, ignore_index=True)


def _centre(clustering: Clustering, members: np.ndarray, at: Occasions) -> np.ndarray:
    frame, y = clustering.draws.specification.frame, clustering.draws.panel.y
    if len(frame.knots):
        return frame.centre(at.time, y)[0]
    level = frame.centre(at.time[:, :1], y[members]).mean(axis=0)
    return np.repeat(level, at.time.shape[1], axis=0)


def _members_atoms(clustering: Clustering, sample: Sample) -> np.ndarray:
    """(S, groups, entries) the mean atom of each group's subjects, whatever their clusters."""
    run, groups = clustering.draws, np.eye(len(clustering.sizes))[clustering.assignment]
    shares, values = (
        (groups / clustering.sizes).T,
        run.atoms.values.reshape(len(run.atoms.values), -1),
    )
    return np.array([shares @ values[run.atoms.slot[s, run.labels[:, s]]] for s in sample.index])


def _mean_effects(sample: Sample, subjects: np.ndarray) -> np.ndarray:
    """(S, e, k) the mean of these subjects' effects η: it is they that set such a group apart."""
    run, rng = sample.run, np.random.default_rng(0)
    draws, known = (
        sample.equations(),
        histories_of(run.specification, run.panel.subset(subjects))[0],
    )
    e = len(draws.effect_features)
    path = rng.standard_normal((len(subjects), len(sample.index), e + draws.lags, known.y.shape[2]))
    run_ahead(draws, known, sample.allocation(subjects), path, rng)
    return path[:, :, :e].mean(axis=0)
