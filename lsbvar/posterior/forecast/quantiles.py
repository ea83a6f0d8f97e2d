"""Medians and central bands of forecast draws, as a tidy table."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data.arithmetic import calculate
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.posterior.expression import originals

LEVELS = (0.8, 0.95)


def bands(draws: xr.DataArray, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
    """Summarise the draws of `predict` or `predict_phi`, with a row for each forecast value.

    A forecast gives the columns id, step, time, response, lower95, lower80, median, upper80 and
    upper95. There is no mean: a new subject now and then draws an atom from the prior, and a few
    such trajectories would decide it. If a response is such as log(w), the columns original,
    original_lower95 and so on follow, with the name and the bands of w itself.
    """
    if not isinstance(draws, xr.DataArray) or "sample" not in draws.dims:
        raise InputError("bands takes an array with a sample dimension, such as predict returns.")
    table = band_table(draws, band_columns(levels))
    if "response" in draws.dims:
        others = [dim for dim in draws.dims if dim != "response"]
        warn_undefined(draws.isnull().sum(others), draws.size // draws.sizes["response"])
    return table


def band_columns(levels: Sequence[float]) -> dict[str, float]:
    """The name and the probability of each quantile, in increasing order."""
    try:
        shares = sorted({float(level) for level in np.ravel(levels)})
    except (TypeError, ValueError):
        shares = [np.nan]
    if not all(0 < share < 1 for share in shares):
        raise InputError(f"levels must lie between 0 and 1, as in [0.8, 0.95], not {levels!r}.")
    return {
        **{f"lower{100 * share:g}": (1 - share) / 2 for share in reversed(shares)},
        "median": 0.5,
        **{f"upper{100 * share:g}": (1 + share) / 2 for share in shares},
    }


def band_table(draws: xr.DataArray, columns: Mapping[str, float]) -> pd.DataFrame:
    """The quantiles in `columns` over the sample dimension, leaving out undefined draws."""
    draws = draws.transpose(..., "sample")
    # One vectorised sort beats np.nanquantile, which loops in Python. NaN sorts last.
    ordered = np.array(draws, dtype=float, order="C").reshape(-1, draws.sizes["sample"])
    ordered.sort(axis=1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1, 0)
    position = last * np.array(list(columns.values()))
    below = np.take_along_axis(ordered, np.floor(position).astype(np.int64), axis=1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(np.int64), axis=1)
    part = position % 1
    with np.errstate(invalid="ignore"):
        quantiles = np.where(below == above, below, (1 - part) * below + part * above)

    cells = draws.isel(sample=0, drop=True)
    leading = [name for name in ("subject", "step", "time") if name in cells.coords]
    labels = {
        "id" if name == "subject" else name: cells[name].variable.set_dims(cells.sizes).data.ravel()
        for name in dict.fromkeys([*leading, *cells.dims])
    }
    table = labels | dict(zip(columns, quantiles.T, strict=True))
    if {"step", "response"} <= labels.keys():
        table.update(_original_scale(labels["response"], quantiles, list(columns)).items())
    return pd.DataFrame(table)


def _original_scale(
    responses: np.ndarray, quantiles: np.ndarray, columns: list[str]
) -> dict[str, np.ndarray]:
    """The same bands with each transformation undone, if any response has one."""
    undone = originals([str(name) for name in pd.unique(responses)])
    if not undone:
        return {}
    names, values = responses.astype(object), quantiles.copy()
    for response, (name, inverse) in undone.items():
        rows = responses == response
        names[rows] = name
        values[rows] = np.sort(calculate(inverse, {response: quantiles[rows]}), axis=1)
    return {"original": names, **{f"original_{c}": values[:, j] for j, c in enumerate(columns)}}


def warn_undefined(counts: xr.DataArray, total: int) -> None:
    """Say which responses had undefined draws: `counts` by response, each out of `total`."""
    for name, count in counts.to_series().items():
        if count:
            warnings.warn(
                f"{name} is undefined (as the log of a negative number is) in {count:,} of "
                f"{total:,} draws. Its medians and bands come from the other draws.",
                LsbvarWarning,
                stacklevel=3,
            )
