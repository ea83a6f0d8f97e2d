"""Which two clusters a chain tries to join in warm-up, and when it keeps them joined.

Chains start from too many clusters. With hundreds of entries in an atom, as in a diary of many
items, the gaps and the noise scales adapt so closely to the two halves of one true cluster that no
exact merge is accepted. So the halves are joined on trial, given some sweeps to adapt, and judged
by the likelihood with the gaps integrated out.

This is a choice of starting point, so it changes no posterior. A chain whose trial fails has the
draws that it would have had without it.
"""

from __future__ import annotations

import itertools

import numpy as np

from lsbvar.model.regressors import CLUSTER
from lsbvar.sampler.draws import Arrays
from lsbvar.sampler.mixed.problem import MixedProblem

SETTLING, JUDGED = 10, 5  # sweeps of a trial
_MANY_ENTRIES = 100  # of an atom: with fewer, exact merges do the work


def are_wanted(problem: MixedProblem) -> bool:
    """Only without subject effects, where a price follows from the clusters' sizes alone."""
    specification = problem.specification
    if problem.sweep != "full" or specification.effects:
        return False
    return len(specification.of(CLUSTER)) > _MANY_ENTRIES


def proposal(state: Arrays) -> tuple[Arrays, float] | None:
    """The state with its two most alike clusters joined, and the log-likelihood it may lose."""
    labels, atoms = state["labels"], state["atoms"]
    sizes, pairs = np.bincount(labels), []
    for a, b in itertools.combinations(np.flatnonzero(sizes), 2):
        subjects = sizes[a] * sizes[b] / (sizes[a] + sizes[b])
        if (price := _price(atoms.shape[1], subjects)) > 0:
            pairs.append((subjects * ((atoms[a] - atoms[b]) ** 2).sum(), a, b, price))
    if not pairs:
        return None
    _, a, b, price = min(pairs)
    return state | {"labels": np.where(labels == b, a, labels).astype(labels.dtype)}, price


def _price(entries: int, subjects: float) -> float:
    """What a second atom must add to the mean log-likelihood, to outweigh its Occam factor.

    The prior is worth at most one subject. Counting it as two keeps the price low, since clusters
    that were wrongly joined are slow to part.
    """
    return float(entries * (np.log1p(subjects / 2) - 1) / 2)
