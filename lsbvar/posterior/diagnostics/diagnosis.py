"""Have the chains converged? Judged only on quantities that are free of component labels."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.cpus import usable_cpus
from lsbvar.posterior.counts import together
from lsbvar.posterior.diagnostics.mixing import MIN_DRAWS, SortedAtoms, mixing
from lsbvar.posterior.diagnostics.own import own_values
from lsbvar.posterior.draws import Draws

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DISAGREEMENT = 0.03

PAIRED_SUBJECTS = 1000  # co-clustering is compared on all pairs of at most this many subjects
BATCH_VALUES = 200_000  # a batch of series this size stays in cache


@dataclass(frozen=True)
class Checked:
    """R-hat and ESS for the entries of one variable, in row-major order."""

    variable: str
    rhat: np.ndarray
    ess: np.ndarray
    by_subject: bool = False  # the entries are each subject's own

    @property
    def failed(self) -> bool:
        return bool((self.rhat > MAX_RHAT).any() or (self.ess < MIN_ESS).any())


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The convergence checks of a run. A figure that could not be computed is NaN."""

    converged: bool
    max_rhat: float
    min_ess: float
    partition_disagreement: float
    source: Draws = field(repr=False)
    checked: tuple[Checked, ...] = field(repr=False)
    disagreements: np.ndarray = field(repr=False)  # (chains, chains)

    @property
    def chains(self) -> int:
        return self.source.chains

    @property
    def draws(self) -> int:
        return self.source.per_chain

    @property
    def last_component(self) -> float:
        """The share of draws in which the last component holds a subject."""
        if self.source.count == 0 or not self.source.specification.mixture.clustered:
            return 0.0
        return float((self.source.sizes[:, -1] > 0).mean())

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every quantity that was checked, worst R-hat first. NaN marks one that never varies."""
        table = pd.DataFrame(
            {
                "quantity": [n for c in self.checked for n in _describe(self.source, c)],
                "variable": [c.variable for c in self.checked for _ in c.rhat],
                "rhat": np.concatenate([np.empty(0), *(c.rhat for c in self.checked)]),
                "ess": np.concatenate([np.empty(0), *(c.ess for c in self.checked)]),
            }
        )
        return table.sort_values("rhat", ascending=False, kind="stable")

    def series(self, row: int) -> np.ndarray:
        """(chains, draws) the values of the quantity with this row label in `table`."""
        entry = row
        for checked in self.checked:
            if 0 <= entry < len(checked.rhat):
                if checked.by_subject:
                    own = own_values(self.source)
                    subject, entry = divmod(entry, len(own.names))
                    values = own.of(self.source, subject)[:, entry]
                else:
                    values = _shared_series(self.source, checked.variable)[entry]
                return values.reshape(self.chains, -1)
            entry -= len(checked.rhat)
        raise KeyError(f"The table of diagnostics has no row {row}.")

    @cached_property
    def apart(self) -> int | None:
        """The chain that alone accounts for a clear disagreement, if there is one."""
        if self.converged or self.chains < 3 or not self.checked:
            return None
        worst = self.table.groupby("variable").head(8).index
        series = np.stack([self.series(row) for row in worst])

        def excess(kept: np.ndarray) -> float:
            """How far these chains are from agreeing, in units of the thresholds."""
            rhat = mixing(series[:, kept].reshape(len(series), -1), len(kept))[0]
            pairs = self.disagreements[np.ix_(kept, kept)]
            return _extreme(np.fmax, [(rhat - 1) / (MAX_RHAT - 1), pairs / MAX_DISAGREEMENT])

        everyone = np.arange(self.chains)
        without = np.array([excess(np.delete(everyone, chain)) for chain in everyone])
        # The others may still be a little noisy, but nothing like as far apart.
        close = np.flatnonzero(~(without > min(excess(everyone) / 3, 5.0)))
        return int(close[0]) if len(close) == 1 else None


def diagnose(tree: xr.DataTree | Draws, *, quick: bool = False) -> Diagnosis:
    """Check the specification's parameters, the log-likelihood, the partition and subjects' own.

    With `quick`, stop at the first failure. `converged` is the same, and the other figures then
    cover only what was checked.
    """
    draws = tree if isinstance(tree, Draws) else Draws(tree)
    checked: list[Checked] = []
    disagreements = np.full((draws.chains, draws.chains), np.nan)

    def failed() -> bool:
        return (
            draws.chains < 2
            or any(c.failed for c in checked)
            or bool((disagreements > MAX_DISAGREEMENT).any())
        )

    if draws.per_chain >= MIN_DRAWS:
        names = [p.name for p in draws.specification.parameters if p.label is not None]
        for name in (*names, "log_likelihood"):
            if not (quick and checked and failed()):
                checked.append(_check_shared(draws, name))
        if draws.chains > 1 and not (quick and failed()):
            disagreements = _disagreements(draws)
        if not (quick and failed()):
            checked.append(_check_own(draws, quick))

    min_ess = _extreme(np.fmin, [c.ess for c in checked])
    return Diagnosis(
        # The ESS is NaN when there are too few draws, and when nothing moved at all.
        converged=not failed() and min_ess >= MIN_ESS,
        max_rhat=_extreme(np.fmax, [c.rhat for c in checked]),
        min_ess=min_ess,
        partition_disagreement=_extreme(np.fmax, [disagreements]),
        source=draws,
        checked=tuple(checked),
        disagreements=disagreements,
    )


def _extreme(pick: np.ufunc, arrays: list[np.ndarray]) -> float:
    return float(pick.reduce(np.concatenate([[np.nan], *(array.ravel() for array in arrays)])))


def _shared_series(draws: Draws, variable: str) -> np.ndarray:
    """(entries, draws) for a variable that all subjects share."""
    if variable == "log_likelihood":
        return draws.log_likelihood.total[None]
    values = draws.flat(variable)
    entries = draws.specification.parameter(variable).entries(draws.coords)  # type: ignore[union-attr]
    return np.array([values[:, *entry] for entry in entries]).reshape(-1, draws.count)


def _check_shared(draws: Draws, variable: str) -> Checked:
    series = _shared_series(draws, variable)
    if len(series) == 0:
        return Checked(variable, np.empty(0), np.empty(0))
    return Checked(variable, *mixing(series, draws.chains))


def _disagreements(draws: Draws) -> np.ndarray:
    """The mean absolute difference in co-clustering probability, for each pair of chains."""
    labels = draws.labels
    if len(labels) > PAIRED_SUBJECTS:
        labels = labels[np.random.default_rng(0).choice(len(labels), PAIRED_SUBJECTS, False)]
    result = np.zeros((draws.chains, draws.chains))
    if len(labels) > 1:
        pairs = np.triu_indices(len(labels), 1)
        shares = [together(chain)[pairs] for chain in np.split(labels, draws.chains, axis=1)]
        for a, b in itertools.combinations(range(draws.chains), 2):
            result[a, b] = result[b, a] = np.abs(shares[a] - shares[b]).mean()
    return result


def _check_own(draws: Draws, quick: bool) -> Checked:
    """What every subject takes from its cluster. Entries that `quick` never reached are NaN."""
    atoms, labels = own_values(draws), draws.labels
    entries = atoms.values.shape[1]
    # Subjects that were allocated alike in every draw have the same series.
    seen: dict[bytes, int] = {}
    twin = np.array(
        [
            seen.setdefault(hashlib.sha1(own.tobytes() + z.tobytes()).digest(), i)
            for i, (own, z) in enumerate(zip(labels, atoms.design, strict=True))
        ]
    )
    distinct = np.unique(twin)
    rhat, ess = np.full((2, len(labels), entries), np.nan)

    if atoms.design.shape[1] > 1 or not np.isfinite(atoms.values).all():

        def check(batch: np.ndarray) -> None:
            for i in batch:
                rhat[i], ess[i] = mixing(atoms.of(draws, i).T, draws.chains)
    else:
        occupied = draws.sizes > 0
        ranked = [
            SortedAtoms(atoms.values[:, e, 0], occupied, draws.chains) for e in range(entries)
        ]

        def check(batch: np.ndarray) -> None:
            for e, entry in enumerate(ranked):
                rhat[batch, e], ess[batch, e] = entry.mixing(labels[batch])

    size = max(1, BATCH_VALUES // draws.count)
    batches = [distinct[first : first + size] for first in range(0, len(distinct), size)]
    for done in _in_rounds(check, batches):
        if quick and Checked(atoms.variable, rhat[done], ess[done]).failed:
            break
    return Checked(atoms.variable, rhat[twin].ravel(), ess[twin].ravel(), by_subject=True)


def _in_rounds(
    work: Callable[[np.ndarray], None], batches: list[np.ndarray], width: int = 8
) -> Iterator[np.ndarray]:
    """Run batches on threads, and yield what each round covered.

    Rounds have a fixed width, so where a caller stops does not depend on the machine.
    """
    with ThreadPoolExecutor(min(width, usable_cpus())) as pool:
        for first in range(0, len(batches), width):
            list(pool.map(work, batches[first : first + width]))
            yield np.concatenate(batches[first : first + width])


def _describe(draws: Draws, checked: Checked) -> list[str]:
    """A name in the user's words for each entry of a variable."""
    if checked.by_subject:
        names = own_values(draws).names
        return [f"{name} for subject {i}" for i in draws.panel.subjects for name in names]
    parameter = draws.specification.parameter(checked.variable)
    if parameter is None or parameter.label is None:
        return ["total log-likelihood"]
    return [
        parameter.label(
            *(draws.coords[dim][j] for dim, j in zip(parameter.dims, entry, strict=True))
        )
        for entry in parameter.entries(draws.coords)
    ]
