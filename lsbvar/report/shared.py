"""Results that several figures, tables and sentences need, worked out once for each fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from lsbvar.posterior.fitted import once

if TYPE_CHECKING:
    from lsbvar.result import Fit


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
