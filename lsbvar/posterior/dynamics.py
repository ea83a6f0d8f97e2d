"""How one visit leads to the next: Φ in its reduced form, and the networks drawn from it."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from lsbvar.model.equations import lag_matrices
from lsbvar.model.framing import followed
from lsbvar.model.occasions import occasions_of
from lsbvar.posterior.clusters.partition import Clustering
from lsbvar.posterior.draws import Draws, evenly
from lsbvar.posterior.effects import cluster_atoms, with_intervals
from lsbvar.posterior.sample import Sample

_VALUES = 10_000_000  # draws × clusters × k², down to the next many draws
_FEW_DRAWS = 500
_VISITS = 20_000  # that the features are averaged over


def reduced_form(sample: Sample, atoms: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Φ and the noise's precision, each (S, n, k, k), of atoms (S, n, entries) at z (n, q).

    What changes with time is taken at its mean over the later visits.
    """
    run, k = sample.run, len(sample.run.panel.responses)
    if run.specification.paper:
        split = atoms.reshape(*atoms.shape[:2], k, k, -1)
        Phi = np.einsum("siabr,ir->siab", split, z[:, : split.shape[-1]])
        return Phi, np.broadcast_to(np.linalg.inv(sample.read("Sigma"))[:, None], Phi.shape)
    typical, shares = _typical(run)
    Phi, A = lag_matrices(run.specification, sample.read("beta")[:, None], atoms, typical)
    variance = sample.read("sigma") ** 2 @ shares
    return Phi, A.swapaxes(2, 3) @ (A / variance[:, None, :, None])


def _typical(run: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The mean features of later visits, and the share of those in each noise class."""
    frame, panel = run.specification.frame, run.panel
    at = occasions_of(panel, frame.start(panel))
    at = at.rows(followed(frame.start(panel), panel.stop, panel.y.shape[1]) & (at.rank > 0))
    at = at.rows(np.random.default_rng(0).permutation(len(at.time))[:_VISITS])
    shares = np.bincount(frame.noise_class(at), minlength=len(frame.stages)) / len(at.time)
    return frame.features(run.specification.features, at).mean(axis=0), shares


def cluster_forms(clustering: Clustering) -> tuple[np.ndarray, np.ndarray]:
    """`reduced_form` of each cluster's match, at the mean baseline covariates of its subjects."""
    run, clusters = clustering.draws, len(clustering.sizes)
    most = max(_VALUES // (clusters * len(run.panel.responses) ** 2), _FEW_DRAWS)
    sample = Sample(run, evenly(run.count, run.count if run.specification.paper else most))
    z = np.array([run.panel.z[clustering.assignment == j].mean(axis=0) for j in range(clusters)])
    return reduced_form(sample, cluster_atoms(clustering)[sample.index], z)


def cluster_dynamics(clustering: Clustering) -> pd.DataFrame:
    """One row for each cluster and entry of Φ: the effect of `lagged` on the next `response`."""
    responses = clustering.draws.panel.responses
    rows = pd.DataFrame(
        [
            (j + 1, size, response, lagged)
            for j, size in enumerate(clustering.sizes)
            for response, lagged in product(responses, repeat=2)
        ],
        columns=["cluster", "size", "response", "lagged"],
    )
    # A diary's coefficients are of standardised people: give them for the cluster's typical one.
    logs = np.log(clustering.draws.specification.frame.amplitude(clustering.draws.panel.y))
    usual = pd.DataFrame(logs).groupby(clustering.assignment).mean().to_numpy()
    ratios = np.exp(usual[:, :, None] - usual[:, None, :])
    return with_intervals(rows, cluster_forms(clustering)[0] * ratios)


def cluster_networks(clustering: Clustering) -> pd.DataFrame:
    """Each cluster's standardised lagged effects, and the partial correlations of its noise."""
    run, (Phi, precision) = clustering.draws, cluster_forms(clustering)
    names, k = run.panel.responses, Phi.shape[-1]
    sd = (
        np.nanstd(run.panel.y, axis=(0, 1))
        if run.specification.paper
        else run.specification.frame.scale
    )
    root = np.sqrt(np.einsum("...aa->...a", precision))
    partial = -precision / root[..., None] / root[..., None, :]
    first, second = np.triu_indices(k, 1)
    edges = [("lagged", source, target) for target, source in product(names, repeat=2)]
    edges += [("same-time", names[a], names[b]) for a, b in zip(first, second, strict=True)]
    rows = pd.DataFrame(
        [(j + 1, *edge) for j in range(Phi.shape[1]) for edge in edges],
        columns=["cluster", "network", "source", "target"],
    )
    lagged = (Phi * sd / sd[:, None]).reshape(*Phi.shape[:2], -1)
    return with_intervals(rows, np.concatenate([lagged, partial[..., first, second]], axis=2))
