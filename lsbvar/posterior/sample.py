"""Some of a run's draws, as the equations that the filter and the simulator take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lsbvar.model.equations import atom_name, equations_of, plain, with_sticks
from lsbvar.model.regressors import CLUSTER
from lsbvar.model.steps import Equations
from lsbvar.posterior.draws import Draws, read_blocks
from lsbvar.validation import require_count

MAX_SAMPLES = 1_000_000
SCALED_SAMPLES = 1000  # by default, where each takes Gibbs steps for a subject's noise scales
_SPARE = 3  # empty components past the last occupied one that stand for all the rest


@dataclass(frozen=True, eq=False)
class Sample:
    """`index` counts through the first chain, then the second, and so on, and never falls."""

    run: Draws
    index: np.ndarray

    @classmethod
    def of(cls, run: Draws, samples: int | None = None) -> Sample:
        """Every draw, or `samples` evenly spread ones. Asking for more uses draws repeatedly."""
        run.require()
        count = min(run.count, SCALED_SAMPLES) if run.specification.scaled else run.count
        if samples is not None:
            count = require_count("samples", samples, most=MAX_SAMPLES)
        return cls(run, np.arange(count) * run.count // count)

    @property
    def coords(self) -> dict[str, Any]:
        chain, draw = np.divmod(self.index, self.run.per_chain)
        stored = self.run.stored("allocation")
        return {
            "sample": np.arange(len(self.index)),
            "chain": ("sample", stored["chain"].to_numpy()[chain]),
            "draw": ("sample", stored["draw"].to_numpy()[draw]),
        }

    def allocation(self, subjects: np.ndarray) -> np.ndarray:
        """(n, S): the components of the fitted subjects at these positions."""
        return plain(self.run.labels[np.ix_(subjects, self.index)], np.int64)

    def read(self, name: str) -> np.ndarray:
        stored = self.run.stored(name)
        values = np.empty((len(self.index), *stored.shape[2:]))
        for where, block in read_blocks(stored) if values.size else ():
            low, high = np.searchsorted(self.index, [where.start, where.stop])
            values[low:high] = block[self.index[low:high] - where.start]
        return values

    def atoms(self) -> np.ndarray:
        """(S, H, entries). Empty atoms that a run does not store are drawn from the prior."""
        specification = self.run.specification
        atoms = self.read(atom_name(specification))
        atoms = atoms.reshape(*atoms.shape[:2], -1)
        if specification.paper:
            return atoms
        empty = self.run.sizes[self.index, : self._reach().max()] == 0
        sd = self.read("theta_scale")[:, specification.groups(CLUSTER)[1]]
        sd *= specification.parameter("theta").unit  # type: ignore[union-attr]
        atoms = atoms[:, : empty.shape[1]].copy()
        atoms[empty] = np.random.default_rng(0).normal(0, sd[np.nonzero(empty)[0]])
        return atoms

    def equations(self, atoms: np.ndarray | None = None) -> Equations:
        """With the draws' own components and sticks, or else with these atoms (S, any, entries)."""
        specification = self.run.specification
        if atoms is not None:
            return equations_of(specification, self.read, atoms)
        draws = equations_of(specification, self.read, self.atoms())
        draws = with_sticks(draws, specification, self.read)
        return draws if specification.paper else draws._replace(reach=self._reach())

    def _reach(self) -> np.ndarray:
        occupied = self.run.sizes[self.index] > 0
        last = occupied.shape[1] - occupied[:, ::-1].argmax(axis=1)
        return plain(np.minimum(last + _SPARE, occupied.shape[1]), np.int64)
