"""Forecasts, cluster probabilities and the predictive law of Φ, for fitted and for new subjects.

For each posterior draw a subject takes a component: its own if it was fitted, and otherwise one
drawn with probability ∝ w_h(z) p(its observed visits | h). The recursion then runs with noise.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data.panel import Ahead, Panel, Source
from lsbvar.errors import InputError
from lsbvar.memory import require_memory
from lsbvar.model.equations import plain
from lsbvar.model.regressors import CLUSTER
from lsbvar.model.steps import Equations, Histories
from lsbvar.posterior.draws import spans
from lsbvar.posterior.dynamics import reduced_form
from lsbvar.posterior.expression import derive, parse_all
from lsbvar.posterior.forecast import inputs
from lsbvar.posterior.forecast.kernels import run_ahead
from lsbvar.posterior.forecast.quantiles import (
    LEVELS,
    band_columns,
    band_table,
    bands,
    warn_undefined,
)
from lsbvar.posterior.sample import Sample
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

__all__ = ["bands", "classify", "forecast_table", "predict", "predict_phi"]

MAX_HORIZON = 10_000
#: The most numbers that one returned array of draws may hold: 2 GB.
MAX_VALUES = 2**28


class _Subjects(NamedTuple):
    ids: np.ndarray
    known: Panel | Histories  # the second for baseline covariates alone
    own: np.ndarray | None  # (n, S): the components of fitted subjects


class _Streams(NamedTuple):
    """Each use has its own, so that `predict_phi` can replay the choice of components."""

    points: np.random.Generator
    noise: np.random.Generator
    weighing: np.random.Generator
    scales: np.random.Generator
    curve: np.random.Generator

    @classmethod
    def of(cls, seed: int) -> _Streams:
        root = np.random.default_rng(require_count("seed", seed, least=0))
        return cls(*root.spawn(len(cls._fields)))


def predict(
    fit: Fitted,
    new: Source | Panel | None = None,
    horizon: int = 1,
    *,
    times: Sequence[Any] | None = None,
    derived: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 1,
    future: Source | None = None,
    subjects: Sequence[object] | None = None,
) -> xr.DataArray:
    """See `Fit.predict`."""
    forecast = _Forecast(fit, new, horizon, times, derived, samples, seed, future, subjects)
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
    times: Sequence[Any] | None = None,
    levels: Sequence[float] = LEVELS,
    derived: Mapping[str, str] | None = None,
    samples: int | None = None,
    seed: int = 1,
    future: Source | None = None,
    subjects: Sequence[object] | None = None,
) -> pd.DataFrame:
    """The same table as `bands(predict(...))`, holding only a block of the draws at a time."""
    columns = band_columns(levels)
    forecast = _Forecast(fit, new, horizon, times, derived, samples, seed, future, subjects)
    parts, undefined = [], xr.DataArray(0)
    for rows, block in forecast.blocks():
        parts.append(band_table(block, columns))
        asked = xr.DataArray(forecast.ahead.asked[rows] >= 0, dims=("subject", "step"))
        undefined = undefined + (block.isnull() & asked).sum(["sample", "subject", "step"])
    warn_undefined(undefined, math.prod(forecast.shape[:-1]))
    return pd.concat(parts, ignore_index=True)


def classify(
    fit: Fitted,
    new: Source | Panel,
    *,
    samples: int | None = None,
    loss: str = "binder",
    merge_twins: bool = True,
    clusters: int | None = None,
) -> pd.DataFrame:
    """See `Fit.classify`."""
    if new is None:
        raise InputError(
            "classify needs new subjects. For the fitted ones, use fit.cluster_probabilities()."
        )
    sample, rng = Sample.of(fit.draws, samples), np.random.default_rng(0)
    who, draws = _anyone(fit, new, sample, None), sample.equations()
    clustering, (S, H) = fit.clustering(loss, merge_twins, clusters), draws.atoms.shape[:2]
    shares = clustering.shares(sample.index)[:, :H]
    table = np.empty((len(who.ids), shares.shape[2]))
    for rows, known, *_ in _blocks(sample, who, S * H):
        probability, _ = inputs.weigh(draws, known, who.ids[rows], rng)
        table[rows] = np.tensordot(probability, shares, axes=2) / S
    index, columns = (
        pd.Index(who.ids, name=fit.panel.id_name),
        pd.Index(clustering.names, name="cluster"),
    )
    return clustering.labelled(pd.DataFrame(table, index=index, columns=columns))


def predict_phi(
    fit: Fitted,
    new: Source | Panel | None = None,
    *,
    samples: int | None = None,
    seed: int = 1,
    subjects: Sequence[object] | None = None,
) -> xr.DataArray:
    """See `Fit.predict_phi`."""
    sample, streams = Sample.of(fit.draws, samples), _Streams.of(seed)
    who = _anyone(fit, new, sample, subjects)
    responses = np.array(fit.panel.responses, dtype=object)
    shape = (len(sample.index), len(who.ids), len(responses), len(responses))
    _refuse_if_huge(shape)
    _require_room(sample, 2 * math.prod(shape))
    draws, atoms, values = sample.equations(), sample.atoms(), np.empty(shape)
    S, H, entries = atoms.shape
    for rows, known, *_ in _blocks(sample, who, S * (4 * entries + H * (who.own is None))):
        component = _components(draws, who, rows, known, streams)
        values[:, rows] = reduced_form(sample, atoms[np.arange(S)[:, None], component.T], known.z)[
            0
        ]
    if isinstance(who.known, Panel):
        amplitude = fit.draws.specification.frame.amplitude(who.known.y)
        values *= amplitude[:, :, None] / amplitude[:, None, :]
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
        times: Sequence[Any] | None,
        derived: Mapping[str, str] | None,
        samples: int | None,
        seed: int,
        future: Source | None,
        subjects: Sequence[object] | None,
    ) -> None:
        horizon = require_count("horizon", horizon, most=MAX_HORIZON)
        self.responses, self.derived = fit.panel.responses, derived
        self.names = (*self.responses, *parse_all(derived, self.responses))
        if times is not None and horizon != 1:
            raise InputError("Give horizon or times, not both.")
        self.streams, self.sample = _Streams.of(seed), Sample.of(fit.draws, samples)
        panel, self.who = _with_visits(fit, new, self.sample, subjects)
        self.amplitude = fit.draws.specification.frame.amplitude(panel.y)
        self.ahead = panel.ahead(horizon if times is None else None, times, future)
        asked, S = self.ahead.asked, len(self.sample.index)
        self.times = np.take_along_axis(self.ahead.times, np.maximum(asked, 0), axis=1)
        if times is not None and (asked < 0).any():  # a time that is past has no step
            wanted = np.array(np.ravel(times), dtype=object)
            with contextlib.suppress(TypeError, ValueError):
                wanted = wanted.astype(self.times.dtype)
            self.times = np.where(asked < 0, wanted, self.times)
        self.shape = (S, len(self.who.ids), asked.shape[1], len(self.names))
        self.width = (self.ahead.x.shape[1] + 8) * len(self.names)  # for one subject and sample
        _require_room(self.sample, 4 * S * self.width)

    def blocks(self) -> Iterator[tuple[slice, xr.DataArray]]:
        draws, frame = self.sample.equations(), self.sample.run.specification.frame
        (S, H), k = draws.atoms.shape[:2], len(self.responses)
        lead, steps = len(draws.effect_features) + draws.lags, self.ahead.x.shape[1]
        astray = frame.slope_error() * self.streams.curve.standard_normal((S, 1, k))
        per_subject = S * (self.width + H * (self.who.own is None))
        for rows, known, at, centre in _blocks(self.sample, self.who, per_subject, self.ahead):
            component = _components(draws, self.who, rows, known, self.streams)
            # Subjects come first in the stream, so the draws don't depend on the size of a block.
            path = self.streams.noise.standard_normal((len(known.y), S, lead + steps, k))
            run_ahead(draws, known, component, path, self.streams.scales)
            path, asked = path[:, :, lead:], self.ahead.asked[rows]
            if not self.sample.run.specification.paper:
                visits = np.arange(len(path))[:, None], known.stop[:, None] + np.arange(steps)
                path *= self.amplitude[rows, None, None]
                path += (
                    centre[visits][:, None]
                    + frame.overshoot(at.time[visits])[:, None, :, None] * astray
                )
            if not np.array_equal(asked, np.broadcast_to(np.arange(steps), path.shape[::2])):
                path = np.take_along_axis(path, np.maximum(asked, 0)[:, None, :, None], axis=2)
                path = np.where(asked[:, None, :, None] < 0, np.nan, path)
            yield rows, derive(self.label(path.swapaxes(0, 1), rows, self.responses), self.derived)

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


def _blocks(
    sample: Sample, who: _Subjects, per_subject: int, ahead: Ahead | None = None
) -> Iterator[tuple[slice, Histories, Any, Any]]:
    if isinstance(who.known, Panel):
        yield from inputs.blocks(sample.run.specification, who.known, per_subject, ahead)
    else:
        for rows in spans(len(who.ids), per_subject):
            yield rows, Histories(*(array[rows] for array in who.known)), None, None


def _components(
    draws: Equations, who: _Subjects, rows: slice, known: Histories, streams: _Streams
) -> np.ndarray:
    """(n, S) for a block of subjects."""
    if who.own is not None:
        return who.own[rows]
    point = 1.0 - streams.points.random((len(known.y), len(draws.atoms)))
    if not known.y.size:
        component = _break_sticks(draws.alpha, known.w, point.T).T
        return plain(np.minimum(component, draws.reach - 1), np.int64)
    probability, _ = inputs.weigh(draws, known, who.ids[rows], streams.weighing)
    cumulative = np.cumsum(probability, axis=2, out=probability)
    return plain((cumulative >= (point * cumulative[..., -1])[..., None]).argmax(axis=2), np.int64)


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
    fit: Fitted, new: Source | Panel | None, sample: Sample, wanted: Sequence[object] | None
) -> tuple[Panel, _Subjects]:
    panel = fit.panel if new is None else inputs.new_panel(fit, new)
    rows = _positions(panel.subjects, wanted)
    if wanted is not None:
        panel = panel.subset(rows)
    own = sample.allocation(rows) if new is None else None
    return panel, _Subjects(panel.subjects, panel, own)


def _anyone(
    fit: Fitted, new: Source | Panel | None, sample: Sample, wanted: Sequence[object] | None
) -> _Subjects:
    """As `_with_visits`, but a DataFrame with no time or response column is covariates alone."""
    fitted = fit.panel
    if not isinstance(new, pd.DataFrame) or _mentions_visits(new, fitted):
        return _with_visits(fit, new, sample, wanted)[1]
    ids = pd.Index(new.get(fitted.id_name, new.index))
    if ids.empty or ids.has_duplicates:
        raise InputError("A table of covariates alone needs exactly one row for each subject.")
    rows = _positions(ids.to_numpy(), wanted)
    known = inputs.without_visits(fitted, new.iloc[rows], sample.run.specification)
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


def _require_room(sample: Sample, values: int) -> None:
    """For the draws' atoms and sticks, and this many more numbers."""
    specification = sample.run.specification
    each = specification.components * (
        2 * len(specification.of(CLUSTER)) + sample.run.panel.w.shape[1]
    )
    what = f"A forecast from {len(sample.index):,} samples"
    require_memory(
        8 * (len(sample.index) * each + values), what, "Ask for fewer samples or visits."
    )
