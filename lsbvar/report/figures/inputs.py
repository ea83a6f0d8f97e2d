"""What the figures read from a panel: its variables, its time axis, and a choice among them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar import words
from lsbvar.data.panel import Panel
from lsbvar.errors import InputError, unknown

if TYPE_CHECKING:
    from lsbvar.result import Fit

Derived = Mapping[str, str] | None
Names = Sequence[str] | str | None
T = TypeVar("T")

OWN_SCALES = "Some panels have their own vertical scale."
_FLAT = 12


def panel_of(data: Panel | Fit) -> Panel:
    """The panel itself, or the one that a fit was made to."""
    panel = data if isinstance(data, Panel) else getattr(data, "panel", None)
    if not isinstance(panel, Panel):
        raise InputError(
            f"This plot takes a Panel or a Fit, not a {type(data).__name__}. "
            "Read the table with lsbvar.read_panel first."
        )
    return panel


def choose(
    what: str, wanted: Any, valid: Iterable[T], most: int, option: str
) -> tuple[list[T], str]:
    """The `wanted` names, or the first `most`; and a note that says if any were left out."""
    names = list(valid)
    if wanted is None:
        note = f"The first {most} of {len(names)} {what}s are shown; {option}= chooses others."
        return names[:most], note if len(names) > most else ""
    chosen: list[Any] = [wanted] if np.ndim(wanted) == 0 else list(wanted)
    if not chosen:
        raise InputError(f"{option}= is empty. Name at least one {what}, or leave it out.")
    for name in chosen:
        if name not in names:
            raise unknown(what, name, names)
    return [names[names.index(name)] for name in chosen], ""


def is_categorical(column: pd.Series) -> bool:
    """Whether to draw a covariate by level: a number with two values, as 0/1, is drawn so too."""
    return isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 2


def levels_of(column: pd.Series, most: int) -> tuple[np.ndarray, list[str]]:
    """Codes and names of a covariate's levels, the rarest pooled beyond `most`."""
    column = column.astype("category")
    codes = column.cat.codes.to_numpy().astype(int)
    names = [words.value_text(level) for level in column.cat.categories]
    if len(names) <= most:
        return codes, names
    counts = np.bincount(codes, minlength=len(names))
    kept = np.sort(np.argsort(-counts, kind="stable")[: most - 1])
    recode = np.full(len(names), most - 1)
    recode[kept] = np.arange(most - 1)
    return recode[codes], [*(names[j] for j in kept), f"{len(names) - len(kept)} others"]


def covariate_names(panel: Panel, *, categorical: bool) -> list[str]:
    table = panel.covariates
    return [name for name in table.columns if is_categorical(table[name]) == categorical]


def with_derived(values: xr.DataArray, derived: Derived) -> xr.DataArray:
    """`values` with the `derived` quantities after its responses."""
    if not derived:
        return values
    from lsbvar.posterior.expression import derive

    return derive(values, dict(derived))


def observed(panel: Panel, derived: Derived = None) -> tuple[np.ndarray, list[str]]:
    """The responses and `derived` quantities as (subject, visit, name), and their names."""
    y = xr.DataArray(
        panel.y, dims=("subject", "visit", "response"), coords={"response": list(panel.responses)}
    )
    y = with_derived(y, derived)
    return np.where(np.isfinite(y.values), y.values, np.nan), list(y["response"].values.tolist())


def limits(values: Any, margin: float = 0.05) -> tuple[float, float]:
    """Axis limits that hold the finite `values`."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    if not finite.size:
        return 0.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    pad = margin * (high - low) or 0.05 * abs(high) or 0.5
    return low - pad, high + pad


def row_limits(panels: Sequence[Any]) -> tuple[list[tuple[float, float]], bool]:
    """Limits for a row of panels: the same for all (True), unless that would flatten one."""
    own = [limits(values) for values in panels]
    whole = min(low for low, _ in own), max(high for _, high in own)
    if min(high - low for low, high in own) < (whole[1] - whole[0]) / _FLAT:
        return own, False
    return [whole] * len(own), True


def is_mixture(fit: Fit) -> bool:
    """Whether the model lets subjects fall into clusters at all."""
    return require_fit(fit).draws.specification.mixture.clustered


def by_covariates(fit: Fit) -> bool:
    """Whether the model lets covariates change the chance of each cluster."""
    return require_fit(fit).draws.specification.by_covariates


def is_diary(fit: Fit) -> bool:
    """Whether the clusters are net of each subject's level, so that their paths look alike."""
    return require_fit(fit).draws.specification.structure.base == "diary"


def has_lag(fit: Fit) -> bool:
    return fit.draws.specification.structure.lags > 0


def has_effects(fit: Fit) -> bool:
    """Whether a covariate or a trend bears on the responses."""
    regressors = fit.draws.specification.regressors
    return any(term.covariate or term.feature.startswith("x") for term in regressors)


def require_fit(fit: Fit) -> Fit:
    from lsbvar.result import Fit

    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs a Fit, not a {type(fit).__name__}. "
            "lsbvar.fit makes one, and lsbvar.load opens a run."
        )
    return fit
