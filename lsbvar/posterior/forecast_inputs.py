"""A stored run and some subjects, as the plain arrays that the forecast kernels take."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.checks import require_count
from lsbvar.data.panel import Panel, Source
from lsbvar.errors import InputError
from lsbvar.posterior.forecast_kernels import Draws, Histories, weigh_components

if TYPE_CHECKING:
    from lsbvar.result import Fit

MAX_SAMPLES = 1_000_000
#: Subjects are taken a block at a time, so that a block's arrays hold about this many numbers.
BLOCK_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of a run's draws. `index` counts through the first chain, then the second, and so on."""

    posterior: xr.Dataset
    index: np.ndarray

    @classmethod
    def of(cls, fit: Fit, samples: int | None = None) -> Sample:
        """Every draw, or `samples` evenly spread ones. Asking for more uses draws repeatedly."""
        posterior = fit.tree["posterior"].to_dataset() if "posterior" in fit.tree else xr.Dataset()
        total = posterior.sizes.get("chain", 0) * posterior.sizes.get("draw", 0)
        if not total:
            raise InputError("This run has no draws yet: it stopped in warm-up. Resume it first.")
        count = total if samples is None else require_count("samples", samples, most=MAX_SAMPLES)
        return cls(posterior, np.arange(count) * total // count)

    @property
    def coords(self) -> dict[str, Any]:
        chain, draw = np.divmod(self.index, self.posterior.sizes["draw"])
        return {
            "sample": np.arange(len(self.index)),
            "chain": ("sample", self.posterior["chain"].to_numpy()[chain]),
            "draw": ("sample", self.posterior["draw"].to_numpy()[draw]),
        }

    def read(self, name: str, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """One variable, draws first, and only `columns` of its next dimension."""
        variable = self.posterior[name].variable
        values = np.empty((len(self.index), *variable[0, 0][columns].shape), variable.dtype)
        if not values.size:
            return values
        per_chain = variable.shape[1]
        step = max(1, BLOCK_VALUES // variable[0, 0].size)
        for chain in range(variable.shape[0]):
            for low in range(0, per_chain, step):
                high = min(low + step, per_chain)
                offset = chain * per_chain
                a, b = np.searchsorted(self.index, [offset + low, offset + high])
                if a < b:
                    block = variable[chain, low:high].to_numpy()
                    values[a:b] = block[self.index[a:b] - offset - low][:, columns]
        return values

    def parameters(self) -> Draws:
        atoms = self.read("Omega") if "Omega" in self.posterior else self.read("Phi")[..., None]
        if "alpha" in self.posterior:
            alpha = self.read("alpha")
        elif "nu" in self.posterior:
            nu = self.read("nu")[..., None]
            with np.errstate(divide="ignore"):
                alpha = np.log(nu) - np.log1p(-nu)
        else:
            alpha = np.empty((len(self.index), 0, 1))
        Sigma = self.read("Sigma")
        root = np.linalg.cholesky(Sigma)
        arrays = (atoms, alpha, self.read("B"), self.read("Gamma"), Sigma, root)
        return Draws(*map(plain, (*arrays, np.linalg.inv(root))))


def plain(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Contiguous and writable, so that numba meets one signature and compiles once."""
    return np.require(array, dtype, ["C", "W"])


def new_panel(fit: Fit, new: Source | Panel) -> Panel:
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


def histories(panel: Panel, posterior: xr.Dataset) -> Histories:
    """The subjects' visits and covariates, for the model that `posterior` holds."""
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
        plain(panel.y), plain(panel.x), *_designs(panel.z, panel.w, posterior),
        plain(first, np.int64), plain(panel.stop, np.int64), plain(lag_mean), plain(lag_cov),
    )  # fmt: skip


def without_visits(fitted: Panel, covariates: pd.DataFrame, posterior: xr.Dataset) -> Histories:
    """Subjects of whom only baseline covariates are known, one for each row."""
    z, w = fitted.design(covariates)
    n, k = len(z), len(fitted.responses)
    never = np.zeros(n, dtype=np.int64)
    return Histories(
        np.empty((n, 0, k)), np.empty((n, 0, len(fitted.varying))), *_designs(z, w, posterior),
        never, never, np.zeros((n, k)), np.zeros((n, k, k)),
    )  # fmt: skip


def blocks(known: Histories, per_subject: int) -> Iterator[tuple[slice, Histories]]:
    """The subjects, in blocks that suit work on `per_subject` numbers each."""
    size = max(1, BLOCK_VALUES // per_subject)
    for low in range(0, len(known.y), size):
        rows = slice(low, low + size)
        yield rows, Histories(*(array[rows] for array in known))


def weigh(draws: Draws, known: Histories, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _designs(
    z: np.ndarray, w: np.ndarray, posterior: xr.Dataset
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    z, ones = plain(z), np.ones((len(z), 1))
    return z, plain(w) if "alpha" in posterior else ones, z if "Omega" in posterior else ones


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
