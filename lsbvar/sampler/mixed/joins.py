"""Which two clusters a chain tries to join in warm-up, and when it keeps them joined.

Chains start from too many clusters. With hundreds of entries in an atom, as in a diary of many
items, the gaps and the noise scales adapt so closely to the two halves of one true cluster that no
exact merge is accepted. So the halves are joined on trial, given some sweeps to adapt, and judged
by an estimate of the evidence with the gaps integrated out.

This is a choice of starting point, so it changes no posterior. A chain in which nothing is joined
has the draws that it would have had without the trials.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from lsbvar.model.regressors import CLUSTER
from lsbvar.sampler.draws import Arrays
from lsbvar.sampler.mixed.problem import MixedProblem

SETTLING, JUDGED = 8, 8  # sweeps of a trial: the labels are held while it settles
PAIRS = 2  # tried before a chain gives up, since a trial's verdict is noisy
_FEW = 2  # subjects in a cluster, whose evidence is less than a trial's noise
_MANY_ENTRIES = 100  # of an atom: with fewer, exact merges do the work


def are_wanted(problem: MixedProblem) -> bool:
    """Only without subject effects, where an atom's precision follows from its cluster's size."""
    specification = problem.specification
    if problem.sweep != "full" or specification.effects:
        return False
    return len(specification.of(CLUSTER)) > _MANY_ENTRIES


def without_strays(state: Arrays) -> Arrays:
    """The state with each tiny cluster put into the nearest other. Exact moves can reopen one."""
    labels, atoms = state["labels"], state["atoms"]
    large = np.flatnonzero(np.bincount(labels) > _FEW)
    if len(large) == 0:
        return state
    nearest = large[((atoms[:, None] - atoms[large]) ** 2).sum(axis=2).argmin(axis=1)]
    return state | {"labels": nearest[labels].astype(labels.dtype)}


def proposals(state: Arrays) -> Iterator[Arrays]:
    """The state with two of its clusters joined, for every pair, the most alike first."""
    labels, atoms = state["labels"], state["atoms"]
    sizes = np.bincount(labels)

    def unlikeness(pair: tuple[int, int]) -> float:
        a, b = pair
        return float(((atoms[a] - atoms[b]) ** 2).sum() / (1 / sizes[a] + 1 / sizes[b]))

    large = np.flatnonzero(sizes > _FEW).tolist()
    for a, b in sorted(itertools.combinations(large, 2), key=unlikeness):
        yield state | {"labels": np.where(labels == b, a, labels).astype(labels.dtype)}


def log_evidence(problem: MixedProblem, state: Arrays, block: Arrays) -> float:
    """The mean log-likelihood of `block`, less the divergence of the state's atoms from the prior.

    The prior is worth at most one subject. Counting it as two makes a cluster cheaper than it is,
    since clusters that were wrongly joined are slow to part.
    """
    sizes = np.bincount(state["labels"])
    occupied = np.flatnonzero(sizes)
    variance = state["cluster_var"][problem.specification.groups(CLUSTER)[1]]
    twice = np.log1p(sizes[occupied, None] / 2) + state["atoms"][occupied] ** 2 / variance - 1
    return float(block["log_likelihood"].sum(axis=1).mean() - twice.sum() / 2)
