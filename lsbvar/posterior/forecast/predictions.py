"""Forecasts, cluster probabilities and the predictive law of Φ, for fitted and for new subjects.

For each posterior draw a subject takes a component: its own if it was fitted, and otherwise one
drawn with probability ∝ w_h(z) p(its observed visits | Φ_h). The recursion then runs with noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data.panel import Panel, Source
from lsbvar.errors import InputError
from lsbvar.posterior.expression import derive, parse_all
from lsbvar.posterior.forecast import inputs
from lsbvar.posterior.forecast.kernels import Histories, Parameters, run_ahead
from lsbvar.posterior.forecast.quantiles import (
    LEVELS,
    band_columns,
    band_table,
    bands,
    warn_undefined,
)
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

__all__ = ["bands", "classify", "forecast_table", "predict", "predict_phi"]

MAX_HORIZON = 10_000
#: The most numbers that one returned array of draws may hold: 2 GB.
MAX_VALUES = 2**28


class _Subjects(NamedTuple):
    ids: np.ndarray
    known: Histories
    own: np.ndarray | None  # (S, n): the components of fitted subjects


def predict(
    fit: Fitted,
    new: Source | Panel | None = None,
    horizon: int = 1,
    *,
    derived: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 1,
    future: Source | None = None,
    subjects: Sequence[object] | None = None,
) -> xr.DataArray:
    """Draws of the next `horizon` visits after each subject's last observed one.

    Parameters
    ----------
    new
        New subjects, as a file or DataFrame with the fitted table's columns. One visit each is
        enough, and gaps are fine. None forecasts the fitted subjects.
    derived
        More quantities, computed for each draw: `{"bmi": "weight / (height/100)**2"}`.
    samples
        How many trajectories to draw for each subject. By default, one for each posterior draw.
    future
        A table with the time-varying covariates of the coming visits, unless the subjects' own
        table has them in rows with blank responses.
    subjects
        The ids to forecast. By default, all.

    Returns
    -------
    An array over (sample, subject, step, response), with the coordinate `time` (subject, step).
    """
    forecast = _Forecast(fit, new, horizon, derived, samples, seed, future, subjects)
    _refuse_if_huge(forecast.shape, ", or use forecast_table, which keeps only medians and bands")
    values = np.empty(forecast.shape)
    for rows, block in forecast.blocks():
        values[:, rows] = block.transpose("sample", ...).to_numpy()
    return forecast.label(values, slice(None), forecast.names)


def forecast_table(
    fit: Fitted,
    new: Source | Panel | None = None,
    horizon: int = 1,
    *,
    levels: Sequence[float] = LEVELS,
    derived: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 1,
    future: Source | None = None,
    subjects: Sequence[object] | None = None,
) -> pd.DataFrame:
    """The same table as `bands(predict(...))`, holding only a block of the draws at a time."""
    columns = band_columns(levels)
    forecast = _Forecast(fit, new, horizon, derived, samples, seed, future, subjects)
    parts, undefined = [], xr.DataArray(0)
    for _, block in forecast.blocks():
        parts.append(band_table(block, columns))
        undefined = undefined + block.isnull().sum(["sample", "subject", "step"])
    warn_undefined(undefined, math.prod(forecast.shape[:-1]))
    return pd.concat(parts, ignore_index=True)


def classify(
    fit: Fitted,
    new: Source | Panel,
    *,
    samples: int | None = None,
    loss: str = "binder",
    merge_twins: bool = True,
) -> pd.DataFrame:
    """The probability that each new subject belongs to each cluster of `fit.partition`.

    The last column, "other", is the chance of dynamics that none of those clusters has. `new` may
    also be a DataFrame of baseline covariates alone, a row for each subject.
    """
    if new is None:
        raise InputError(
            "classify needs new subjects. For the fitted ones, use fit.cluster_probabilities()."
        )
    sample = inputs.Sample.of(fit, samples)
    ids, known, _ = _anyone(fit, new, sample, None)
    draws = sample.parameters()
    clustering = fit.clustering(loss, merge_twins)
    shares = clustering.shares(sample.index)
    S, H, width = shares.shape
    table = np.empty((len(ids), width))
    for rows, block in inputs.blocks(known, S * H):
        probability, _ = inputs.weigh(draws, block, ids[rows])
        table[rows] = np.tensordot(probability, shares, axes=([0, 2], [0, 1])) / S
    return pd.DataFrame(
        table,
        index=pd.Index(ids, name=fit.panel.id_name),
        columns=pd.Index(clustering.names, name="cluster"),
    )


def predict_phi(
    fit: Fitted,
    new: Source | Panel | None = None,
    *,
    samples: int | None = None,
    seed: int = 1,
    subjects: Sequence[object] | None = None,
) -> xr.DataArray:
    """Draws of each subject's Φ, over (sample, subject, response, lagged).

    With the same `samples` and `seed`, these are the matrices behind the draws of `predict`.
    `new` may also be a DataFrame of baseline covariates alone, a row for each subject.
    """
    sample = inputs.Sample.of(fit, samples)
    chooser, _ = _generators(seed)
    who = _anyone(fit, new, sample, subjects)
    responses = np.array(fit.panel.responses, dtype=object)
    shape = (len(sample.index), len(who.ids), len(responses), len(responses))
    _refuse_if_huge(shape)
    draws = sample.parameters()
    values = np.empty(shape)
    every = np.arange(shape[0])[:, None]
    for rows, block, component in _components(draws, who, chooser, draws.atoms[0, 0].size):
        values[:, rows] = np.einsum("siabr,ir->siab", draws.atoms[every, component], block.v)
    return xr.DataArray(
        values,
        dims=("sample", "subject", "response", "lagged"),
        coords={**sample.coords, "subject": who.ids, "response": responses, "lagged": responses},
        name="Phi",
    )


class _Forecast:
    """A checked request, which gives its draws a block of subjects at a time."""

    def __init__(
        self,
        fit: Fitted,
        new: Source | Panel | None,
        horizon: int,
        derived: Mapping[str, str] | None,
        samples: int | None,
        seed: int,
        future: Source | None,
        subjects: Sequence[object] | None,
    ) -> None:
        horizon = require_count("horizon", horizon, most=MAX_HORIZON)
        self.responses, self.derived = fit.panel.responses, derived
        self.names = (*self.responses, *parse_all(derived, self.responses))
        self.chooser, self.noise = _generators(seed)
        self.sample = inputs.Sample.of(fit, samples)
        panel, self.who = _with_visits(fit, new, self.sample, subjects)
        self.ahead, self.times = panel.future(horizon, future)
        self.shape = (len(self.sample.index), len(self.who.ids), horizon, len(self.names))

    def blocks(self) -> Iterator[tuple[slice, xr.DataArray]]:
        draws = self.sample.parameters()
        S, _, horizon, width = self.shape
        for rows, block, component in _components(
            draws, self.who, self.chooser, (1 + horizon) * width
        ):
            # Subjects come first in the stream, so the draws don't depend on the size of a block.
            path = self.noise.standard_normal((len(block.y), S, 1 + horizon, len(self.responses)))
            run_ahead(draws, block, component, inputs.plain(self.ahead[rows]), path)
            labelled = self.label(path[:, :, 1:].swapaxes(0, 1), rows, self.responses)
            yield rows, derive(labelled, self.derived)

    def label(self, values: np.ndarray, rows: slice, names: Sequence[str]) -> xr.DataArray:
        return xr.DataArray(
            values,
            dims=("sample", "subject", "step", "response"),
            coords={
                **self.sample.coords,
                "subject": self.who.ids[rows],
                "step": np.arange(1, values.shape[2] + 1),
                "response": np.array(names, dtype=object),
                "time": (("subject", "step"), self.times[rows]),
            },
            name="forecast",
        )


def _generators(seed: int) -> list[np.random.Generator]:
    """One stream picks components and one gives noise, so `predict_phi` can replay the first."""
    return np.random.default_rng(require_count("seed", seed, least=0)).spawn(2)


def _components(
    draws: Parameters, who: _Subjects, rng: np.random.Generator, per_draw: int
) -> Iterator[tuple[slice, Histories, np.ndarray]]:
    """Blocks of subjects with their components (S, n), sized for `per_draw` more numbers each."""
    S, H = draws.atoms.shape[:2]
    for rows, block in inputs.blocks(who.known, S * (per_draw + H * (who.own is None))):
        if who.own is not None:
            component = who.own[:, rows]
        else:
            point = 1.0 - rng.random((len(block.y), S)).T
            if block.y.size:
                probability, _ = inputs.weigh(draws, block, who.ids[rows])
                cumulative = np.cumsum(probability, axis=2, out=probability)
                component = (cumulative >= (point * cumulative[..., -1])[..., None]).argmax(axis=2)
            else:
                component = _break_sticks(draws.alpha, block.w, point)
        yield rows, block, inputs.plain(component, np.int64)


def _break_sticks(alpha: np.ndarray, w: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The component whose weight holds each point of (S, n). Few points need the later sticks."""
    component, left = np.zeros(point.shape, np.int64), np.ones(point.shape)
    going = np.arange(len(point))
    for h in range(alpha.shape[1]):
        left[going] /= 1 + np.exp(np.minimum(alpha[going, h] @ w.T, 700.0))
        beyond = 1 - left[going] < point[going]
        component[going] += beyond
        going = going[beyond.any(axis=1)]
    return component


def _with_visits(
    fit: Fitted, new: Source | Panel | None, sample: inputs.Sample, wanted: Sequence[object] | None
) -> tuple[Panel, _Subjects]:
    panel = fit.panel if new is None else inputs.new_panel(fit, new)
    rows = _positions(panel.subjects, wanted)
    if wanted is not None:
        panel = panel.subset(rows)
    own = sample.allocation(rows) if new is None else None
    return panel, _Subjects(panel.subjects, inputs.histories(panel, sample.run.model), own)


def _anyone(
    fit: Fitted, new: Source | Panel | None, sample: inputs.Sample, wanted: Sequence[object] | None
) -> _Subjects:
    """As `_with_visits`, but a DataFrame with no time or response column is covariates alone."""
    fitted = fit.panel
    if not isinstance(new, pd.DataFrame) or _mentions_visits(new, fitted):
        return _with_visits(fit, new, sample, wanted)[1]
    ids = pd.Index(new.get(fitted.id_name, new.index))
    if ids.empty or ids.has_duplicates:
        raise InputError("A table of covariates alone needs exactly one row for each subject.")
    rows = _positions(ids.to_numpy(), wanted)
    known = inputs.without_visits(fitted, new.iloc[rows], sample.run.model)
    return _Subjects(ids.to_numpy()[rows], known, None)


def _mentions_visits(table: pd.DataFrame, fitted: Panel) -> bool:
    """Whether a column starts or ends as a response does (a wide table's do), or is the time."""
    columns = {str(name).strip().casefold() for name in table.columns}
    columns -= {str(name).casefold() for name in (fitted.id_name, *fitted.covariates.columns)}
    responses = tuple(name.casefold() for name in fitted.responses)
    return any(
        name == fitted.time_name.casefold()
        or name.startswith(responses)
        or name.endswith(responses)
        for name in columns
    )


def _positions(ids: np.ndarray, wanted: Sequence[object] | None) -> np.ndarray:
    if wanted is None:
        return np.arange(len(ids))
    names = pd.Index([wanted] if pd.api.types.is_scalar(wanted) else list(wanted)).astype(str)
    if names.empty or names.has_duplicates:
        raise InputError("subjects must list at least one id, and none twice.")
    rows = pd.Index(ids).astype(str).get_indexer(names)
    if (rows < 0).any():
        raise InputError(f"There is no subject {names[rows < 0][0]!r} to forecast.")
    return rows


def _refuse_if_huge(shape: tuple[int, ...], otherwise: str = "") -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{shape[0]:,} samples for {shape[1]:,} subjects would take "
            f"{8e-9 * math.prod(shape):.1f} GB. Ask for fewer samples or subjects{otherwise}."
        )
