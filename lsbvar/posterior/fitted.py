"""What summaries may ask of a fit. `lsbvar.Fit`, which is built on them, provides it."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsbvar.data.panel import Panel
    from lsbvar.posterior.clusters.partition import Clustering
    from lsbvar.posterior.diagnostics.diagnosis import Diagnosis
    from lsbvar.posterior.draws import Draws
    from lsbvar.posterior.scores import Score

T = TypeVar("T")


class Fitted(Protocol):
    tree: xr.DataTree
    path: Path | None
    draws: Draws

    @property
    def panel(self) -> Panel: ...

    @property
    def diagnosis(self) -> Diagnosis: ...

    def clustering(
        self, loss: str = "binder", merge_twins: bool = True, clusters: int | None = None
    ) -> Clustering: ...

    def summary(self) -> dict[str, Any]: ...

    def verdict(self) -> str: ...

    def n_clusters(self, merge_twins: bool = True) -> pd.DataFrame: ...

    def cluster_table(self, loss: str = "binder", merge_twins: bool = True) -> pd.DataFrame: ...

    def score(self, criterion: str) -> Score: ...


def structure_name(fit: Fitted) -> str:
    """Which of "paper", "growth" and "diary" the run's structure is built on."""
    return fit.draws.specification.structure.base


def once(compute: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keep the result for as long as the fit lives. Callers must not change it."""
    done: weakref.WeakKeyDictionary[Any, T] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def wrapper(fit: Fitted) -> T:
        if fit not in done:
            done[fit] = compute(fit)
        return done[fit]

    return wrapper
