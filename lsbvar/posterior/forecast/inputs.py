"""Subjects to forecast or classify, as the plain arrays that the forecast kernels take."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.data.panel import Ahead, Panel, Source
from lsbvar.errors import InputError
from lsbvar.model.equations import histories_of, unseen
from lsbvar.model.occasions import Occasions
from lsbvar.model.specification import Specification
from lsbvar.model.steps import Equations, Histories
from lsbvar.posterior.draws import spans
from lsbvar.posterior.forecast.kernels import weigh_components

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted


def new_panel(fit: Fitted, new: Source | Panel) -> Panel:
    """New subjects, coded as the fitted ones were."""
    fitted = fit.panel
    if not isinstance(new, Panel):
        return fitted.read_new(new)
    same = ("responses", "varying", "baseline", "membership", "first_visit")
    if (
        any(getattr(new, name) != getattr(fitted, name) for name in same)
        or not new.scaling.equals(fitted.scaling)
        or (new.exact_times is None) != (fitted.exact_times is None)
        or not np.array_equal(new.times[: len(fitted.times)], fitted.times)
    ):
        raise InputError(
            "This panel is not coded as the fitted one was: its columns, scaling or schedule "
            "differ. Give the file or DataFrame itself, or use fit.panel.read_new."
        )
    return new


def blocks(
    specification: Specification, panel: Panel, per_subject: int, ahead: Ahead | None = None
) -> Iterator[tuple[slice, Histories, Occasions, np.ndarray]]:
    """`histories_of` the subjects, in blocks that suit work on `per_subject` numbers each."""
    visits = panel.y.shape[1] + (0 if ahead is None else ahead.x.shape[1])
    for rows in spans(len(panel.y), max(per_subject, visits * len(specification.features))):
        part = None if ahead is None else Ahead._make(a if a is None else a[rows] for a in ahead)
        yield rows, *histories_of(specification, panel.subset(rows), part)


def without_visits(
    fitted: Panel, covariates: pd.DataFrame, specification: Specification
) -> Histories:
    """Subjects of whom only baseline covariates are known, one for each row."""
    z, w = fitted.design(covariates)
    none = np.zeros((len(z), 0))
    return unseen(
        specification, Occasions(none, none, none, np.zeros((len(z), 0, fitted.x.shape[2]))), z, w
    )


def weigh(
    draws: Equations, known: Histories, ids: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """P(component | draw, visits), (n, S, H), and log p(visits | draw, noise scales), (n, S)."""
    S, H = draws.atoms.shape[:2]
    probability, evidence = np.empty((len(ids), S, H)), np.empty((len(ids), S))
    weigh_components(draws, known, probability, evidence, rng)
    lost = ~np.isfinite(evidence).all(axis=1)
    if lost.any():
        raise InputError(
            f"The values of subject {ids[lost][0]} are too far from any cluster to be given a "
            "probability. Check their units."
        )
    return probability, evidence
