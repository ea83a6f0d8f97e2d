"""Results that several figures, tables and sentences need, worked out once for each fit."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    from lsbvar.result import Fit

T = TypeVar("T")


def once(compute: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Keep the result for as long as the fit lives. Callers must not change it."""
    done: weakref.WeakKeyDictionary[Fit, T] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def wrapper(fit: Fit) -> T:
        if fit not in done:
            done[fit] = compute(fit)
        return done[fit]

    return wrapper


@once
def cluster_tests(fit: Fit) -> pd.DataFrame:
    return fit.cluster_tests()


@once
def cluster_dynamics(fit: Fit) -> pd.DataFrame:
    return fit.cluster_dynamics()


@once
def membership(fit: Fit) -> pd.DataFrame:
    return fit.membership()


@once
def coefficients(fit: Fit) -> pd.DataFrame:
    return fit.coefficients()
