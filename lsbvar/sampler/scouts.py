"""When a chain is compared with scouts in warm-up, and when it takes a scout's place.

With few visits and many responses, Σ can swallow the difference between two clusters. No split
gains anything under that Σ, and Σ can't shrink before the split, so a chain that has once joined
them stays there, however strong the evidence. A chain that starts from many clusters, cut along the
residuals, has a small Σ from the first, and keeps them apart. A scout is such a chain.

This is a choice of starting point, so it changes no posterior. Scouts have generators of their own:
a chain that stays where it is has the draws that it would have had without them.
"""

from __future__ import annotations

import numpy as np

from lsbvar.sampler.draws import Arrays
from lsbvar.sampler.problem import Problem

REVIEW = 150  # the sweep at which a chain and its scouts are compared
JUDGED = 20  # further sweeps, by which each is judged
STARTS = (2, 11)  # the chain numbers that start from 10 and from 20 clusters along the residuals
_LARGE = 0.03  # the share of the subjects below which births find a cluster unaided


def are_wanted(problem: Problem, warmup: int) -> bool:
    """Whether the panel is one on which a chain can be trapped, and there is time to look."""
    series = problem.series
    if problem.sweep != "full" or problem.components == 1 or warmup <= REVIEW:
        return False
    return bool(series.modelled().sum(axis=1).mean() < series.y.shape[2] / 2)


def has_found_more(problem: Problem, scout: Arrays, chain: Arrays) -> bool:
    """Whether the scout's draws have more clusters, and a likelihood that more than pays for them.

    Each entry of an atom costs ½ log(1 + prior variance / the variance that its data leave).
    """
    clusters = _large_clusters(scout)
    gain = (scout["log_likelihood"] - chain["log_likelihood"]).sum(axis=1).mean()
    added = clusters - _large_clusters(chain)
    return bool(added > 0 and gain > added * _price(problem, clusters))


def _large_clusters(block: Arrays) -> int:
    least = _LARGE * block["allocation"].shape[1]
    return min(int((np.bincount(labels) >= least).sum()) for labels in block["allocation"])


def _price(problem: Problem, clusters: int) -> float:
    """The log Occam factor of one atom, among so many that share the subjects."""
    from lsbvar.sampler.compiled import layout_of
    from lsbvar.sampler.plans import width

    layout = layout_of(problem)
    data = layout.data
    shrinkage = width(data, layout.prior) * data.subjects / clusters
    return float(data.k * data.d * np.log1p(shrinkage) / 2)
