"""A stored run and some subjects, as the plain arrays that the forecast kernels take."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.data.panel import Panel, Source
from lsbvar.errors import InputError
from lsbvar.posterior.draws import Draws, read_blocks, spans
from lsbvar.posterior.forecast.kernels import Histories, Parameters, weigh_components
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of a run's draws. `index` counts through the first chain, then the second, and so on."""

    run: Draws
    index: np.ndarray

    @classmethod
    def of(cls, fit: Fitted, samples: int | None = None) -> Sample:
        """Every draw, or `samples` evenly spread ones. Asking for more uses draws repeatedly."""
        fit.draws.require()
        total = fit.draws.count
        count = total if samples is None else require_count("samples", samples, most=MAX_SAMPLES)
        return cls(fit.draws, np.arange(count) * total // count)

    @property
    def coords(self) -> dict[str, Any]:
        chain, draw = np.divmod(self.index, self.run.per_chain)
        stored = self.run.stored("Sigma")
        return {
            "sample": np.arange(len(self.index)),
            "chain": ("sample", stored["chain"].to_numpy()[chain]),
            "draw": ("sample", stored["draw"].to_numpy()[draw]),
        }

    def allocation(self, subjects: np.ndarray) -> np.ndarray:
        """(S, n): the components of the fitted subjects at these positions."""
        labels = self.run.labels[np.ix_(subjects, self.index)].T
        if labels.max() >= self.run.components:  # the kernel indexes by them, unchecked
            raise InputError("The run is damaged: an allocation names no component.")
        return labels

    def parameters(self) -> Parameters:
        model = self.run.model
        atoms = self._read("Omega") if model == "linear_ddp" else self._read("Phi")[..., None]
        if model == "lsb":
            alpha = self._read("alpha")
        elif model == "parametric":
            alpha = np.empty((len(self.index), 0, 1))
        else:
            nu = self._read("nu")[..., None]
            with np.errstate(divide="ignore"):
                alpha = np.log(nu) - np.log1p(-nu)
        Sigma = self._read("Sigma")
        root = np.linalg.cholesky(Sigma)
        arrays = (atoms, alpha, self._read("B"), self._read("Gamma"), Sigma, root)
        return Parameters(*map(plain, (*arrays, np.linalg.inv(root))))

    def _read(self, name: str) -> np.ndarray:
        stored = self.run.stored(name)
        values = np.empty((len(self.index), *stored.shape[2:]))
        for where, block in read_blocks(stored) if values.size else ():
            low, high = np.searchsorted(self.index, [where.start, where.stop])
            values[low:high] = block[self.index[low:high] - where.start]
        return values


def plain(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Contiguous and writable, so that numba meets one signature and compiles once."""
    return np.require(array, dtype, ["C", "W"])


def new_panel(fit: Fitted, new: Source | Panel) -> Panel:
    """New subjects, coded as the fitted ones were."""
    fitted = fit.panel
    if not isinstance(new, Panel):
        return fitted.read_new(new)
    same = ("responses", "varying", "baseline", "membership", "first_visit")
    if (
        any(getattr(new, name) != getattr(fitted, name) for name in same)
        or not new.scaling.equals(fitted.scaling)
        or not np.array_equal(new.times[: len(fitted.times)], fitted.times)
    ):
        raise InputError(
            "This panel is not coded as the fitted one was: its columns, scaling or schedule "
            "differ. Give the file or DataFrame itself, or use fit.panel.read_new."
        )
    return new


def histories(panel: Panel, model: str) -> Histories:
    """The subjects' visits and covariates, as `model` uses them."""
    n, _, k = panel.y.shape
    first, lag_mean, lag_cov = panel.start, np.zeros((n, k)), np.zeros((n, k, k))
    if panel.first_visit == "condition":
        first = panel.start + 1
        lag_mean, lag_cov = _first_visit_law(panel)
        unseen = panel.stop < first
        if unseen.any():
            raise InputError(
                f"Subject {panel.subjects[unseen][0]} has no observed response. This fit takes "
                "the first visit as given, so it needs one."
            )
    return Histories(
        plain(panel.y), plain(panel.x), *_designs(panel.z, panel.w, model),
        plain(first, np.int64), plain(panel.stop, np.int64), plain(lag_mean), plain(lag_cov),
    )  # fmt: skip


def without_visits(fitted: Panel, covariates: pd.DataFrame, model: str) -> Histories:
    """Subjects of whom only baseline covariates are known, one for each row."""
    z, w = fitted.design(covariates)
    n, k = len(z), len(fitted.responses)
    never = np.zeros(n, dtype=np.int64)
    return Histories(
        np.empty((n, 0, k)), np.empty((n, 0, len(fitted.varying))), *_designs(z, w, model),
        never, never, np.zeros((n, k)), np.zeros((n, k, k)),
    )  # fmt: skip


def blocks(known: Histories, per_subject: int) -> Iterator[tuple[slice, Histories]]:
    """The subjects, in blocks that suit work on `per_subject` numbers each."""
    for rows in spans(len(known.y), per_subject):
        yield rows, Histories(*(array[rows] for array in known))


def weigh(draws: Parameters, known: Histories, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(component | draw, visits), (S, n, H), and log p(visits | draw), (S, n)."""
    S, H = draws.atoms.shape[:2]
    probability, evidence = np.empty((S, len(ids), H)), np.empty((S, len(ids)))
    weigh_components(draws, known, probability, evidence)
    lost = ~np.isfinite(evidence).all(axis=0)
    if lost.any():
        raise InputError(
            f"The values of subject {ids[lost][0]} are too far from any cluster to be given a "
            "probability. Check their units."
        )
    return probability, evidence


def _designs(z: np.ndarray, w: np.ndarray, model: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    z, ones = plain(z), np.ones((len(z), 1))
    return z, plain(w) if model == "lsb" else ones, z if model == "linear_ddp" else ones


def _first_visit_law(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each first visit's fixed prior, conditioned on its observed entries one at a time."""
    y = panel.y[np.arange(len(panel.y)), panel.start]
    mean, cov = panel.first_mean[panel.start], panel.first_cov[panel.start]
    seen = ~np.isnan(y)
    for a in range(y.shape[1]):
        rows = seen[:, a]
        column = cov[rows, :, a]
        gain = column / column[:, [a]]
        mean[rows] += gain * (y[rows, a] - mean[rows, a])[:, None]
        cov[rows] -= gain[:, :, None] * column[:, None, :]
    return np.where(seen, y, mean), np.where(seen[:, :, None] | seen[:, None, :], 0.0, cov)
