"""The stored draws, read in blocks and kept in the compact forms that the summaries share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.errors import InputError
from lsbvar.model.equations import atom_name
from lsbvar.model.specification import Specification, stored_specification
from lsbvar.posterior.counts import component_sizes

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

BLOCK_VALUES = 4_000_000  # how many values are read, or worked on, at a time


def spans(count: int, width: int) -> Iterator[slice]:
    """Cut `count` rows of `width` values each into blocks that are small enough to hold."""
    step = max(1, BLOCK_VALUES // max(1, width))
    for first in range(0, count, step):
        yield slice(first, min(first + step, count))


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `count`, evenly spaced."""
    taken = min(count, most)
    return np.arange(taken) * count // max(taken, 1)


def read_blocks(array: xr.DataArray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield (flat draws, values) until a (chain, draw, …) array is covered, in any order."""
    chains, draws = array.shape[:2]
    # Whole stored chunks, so that none is decompressed twice.
    together, stored = (array.encoding.get("chunks") or (1, 1))[:2]
    fitting = BLOCK_VALUES // max(1, together * math.prod(array.shape[2:]))
    step = max(1, fitting // stored) * stored
    for lead, first in itertools.product(range(0, chains, together), range(0, draws, step)):
        block = array.variable[lead : lead + together, first : first + step].values
        for chain, values in enumerate(block, lead):
            offset = chain * draws + first
            yield slice(offset, offset + len(values)), values


@dataclass(frozen=True)
class Atoms:
    """The atoms that hold a subject, of every draw.

    Subject i's in draw s is `values[slot[s, c_si]]`. The last axis has length 1, unless the model
    is `linear_ddp`, where it goes with z.
    """

    values: np.ndarray  # (atoms, entries, 1 or q), in the order of draw and then component
    slot: np.ndarray  # (draws, H); meaningless where the component is empty


@dataclass(frozen=True)
class LogLikelihood:
    """What one pass over the pointwise log-likelihood gives."""

    total: np.ndarray  # (draws,) summed over subjects
    log_mean: np.ndarray  # (N,) log of the mean likelihood
    variance: np.ndarray  # (N,)


class Draws:
    """A view of a run's tree. Arrays have all chains' draws on one axis, chain after chain."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.model = str(tree.attrs.get("model", "lsb"))
        sizes = tree["posterior"].sizes if "posterior" in tree.children else {}
        self.chains = int(sizes.get("chain", tree.attrs.get("chains", 0)))
        self.per_chain = int(sizes.get("draw", 0))
        self.count = self.chains * self.per_chain

    def require(self) -> None:
        """Refuse to go on when the run stopped before it kept a draw."""
        if self.count == 0:
            raise InputError(
                "This run has kept no draw yet: it stopped during warm-up. "
                "Continue it with `lsbvar resume RUN`."
            )

    def stored(self, name: str, group: str = "posterior") -> xr.DataArray:
        """A variable of the tree, not yet read."""
        self.require()
        dataset = self.tree[group].dataset
        if name not in dataset and (parameter := self.specification.parameter(name)):
            # A store leaves out a variable that has no entries.
            shape = [len(self.coords[dim]) for dim in parameter.dims]
            if 0 in shape:
                dims = ("chain", "draw", *parameter.dims)
                return xr.DataArray(np.empty((self.chains, self.per_chain, *shape)), dims=dims)
        return dataset[name]

    def flat(self, name: str) -> np.ndarray:
        """All draws of a small variable."""
        array = self.stored(name)
        return np.array(array.values, dtype=np.float64).reshape(self.count, *array.shape[2:])

    @cached_property
    def specification(self) -> Specification:
        return stored_specification(self.tree, self.panel)

    @cached_property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels along the parameters' dimensions."""
        return self.specification.coords(self.panel)

    @cached_property
    def panel(self) -> Panel:
        from lsbvar.data.panel import Panel

        return Panel.from_tree(self.tree)

    @cached_property
    def subjects(self) -> pd.Index:
        return pd.Index(self.panel.subjects, name=self.panel.id_name)

    @property
    def components(self) -> int:
        return self.specification.components

    @cached_property
    def labels(self) -> np.ndarray:
        """(N, draws) allocations: one byte each, and each subject's side by side."""
        array = self.stored("allocation")
        dtype = np.uint8 if self.components <= 256 else np.uint16
        labels = np.empty((array.shape[2], self.count), dtype)
        for where, values in read_blocks(array):
            # The compiled loops index with these, and check no bounds of their own.
            if values.min() < 0 or values.max() >= self.components:
                raise InputError(
                    f"The stored allocations are damaged: some are outside 0 to "
                    f"{self.components - 1}. Restore the run from a copy, or fit it again."
                )
            labels[:, where] = values.T
        return labels

    @cached_property
    def sizes(self) -> np.ndarray:
        """(draws, H) subjects in each component."""
        return component_sizes(self.labels, self.components)

    @cached_property
    def atoms(self) -> Atoms:
        array = self.stored(atom_name(self.specification))
        occupied = self.sizes > 0
        slot = np.cumsum(occupied).reshape(occupied.shape) - 1
        kept = np.empty((slot[-1, -1] + 1, *array.shape[3:]))
        for where, values in read_blocks(array):
            kept[slot[where][occupied[where]]] = values[occupied[where]]
        return Atoms(kept.reshape(len(kept), math.prod(array.shape[3:5]), -1), slot)

    @cached_property
    def log_likelihood(self) -> LogLikelihood:
        array = self.stored("y", "log_likelihood")
        total = np.empty(self.count)
        origin = np.array(array.variable[0, 0].values, dtype=np.float64)
        first, second = np.zeros_like(origin), np.zeros_like(origin)
        log_sum = np.full_like(origin, -np.inf)
        for where, values in read_blocks(array):
            total[where] = values.sum(axis=1, dtype=np.float64)
            # Moments about one of the draws do not cancel, however large the values are.
            shifted = values - origin
            first += shifted.sum(axis=0)
            second += np.einsum("si,si->i", shifted, shifted)
            top = shifted.max(axis=0)
            shifted -= top
            log_sum = np.logaddexp(log_sum, top + np.log(np.exp(shifted, out=shifted).sum(axis=0)))
        variance = np.maximum(second - first**2 / self.count, 0.0) / max(self.count - 1, 1)
        return LogLikelihood(total, origin + log_sum - np.log(self.count), variance)
