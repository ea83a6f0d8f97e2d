"""Every public figure, in one place. `lsbvar.plots` is this module under its public name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from lsbvar.report.figures import inputs
from lsbvar.report.figures.chains import traces
from lsbvar.report.figures.clusters import cluster_count, similarity
from lsbvar.report.figures.covariates import correlations, covariate_boxes, response_by_covariate
from lsbvar.report.figures.curves import (
    cluster_curves,
    cluster_medians,
    curve_differences,
    trajectories,
)
from lsbvar.report.figures.differences import (
    covariates_by_cluster,
    membership,
    odds_ratios,
    response_tests,
)
from lsbvar.report.figures.fit_checks import residual_shape, residuals, simulated_trajectories
from lsbvar.report.figures.forecasts import forecasts, predictive_phi
from lsbvar.report.figures.gaps import missing_values
from lsbvar.report.figures.groups import Shown
from lsbvar.report.figures.networks import cluster_networks, network_matrices
from lsbvar.report.figures.parameters import cluster_dynamics, coefficients, comparison
from lsbvar.report.figures.prior import prior_clusters
from lsbvar.report.figures.responses import lag_scatter, observed_trajectories, subject_levels

if TYPE_CHECKING:
    from lsbvar.report.figures.style import Plot
    from lsbvar.result import Fit

__all__ = [
    "cluster_count",
    "cluster_curves",
    "cluster_dynamics",
    "cluster_medians",
    "cluster_networks",
    "coefficients",
    "comparison",
    "correlations",
    "covariate_boxes",
    "covariates_by_cluster",
    "curve_differences",
    "forecasts",
    "lag_scatter",
    "membership",
    "missing_values",
    "network_matrices",
    "observed_trajectories",
    "odds_ratios",
    "predictive_phi",
    "prior_clusters",
    "residual_shape",
    "residuals",
    "response_by_covariate",
    "response_tests",
    "similarity",
    "simulated_trajectories",
    "subject_levels",
    "traces",
    "trajectories",
]


def publication(fit: Fit, clusters: int | None = None) -> dict[str, Callable[[], Plot]]:
    """The figures for a paper that apply to this fit, by name and not yet drawn.

    They show the main clusters, or as many groups as `clusters` asks for.
    """
    several, panel = Shown(fit, partition=clusters).several, fit.panel
    diary, mixture = inputs.is_diary(fit), inputs.is_mixture(fit)
    by_cluster: dict[Callable[..., Plot], bool] = {
        cluster_curves: not diary,
        curve_differences: several and not diary,
        trajectories: not diary,
        cluster_dynamics: not diary and inputs.has_lag(fit),
        cluster_networks: diary,
        network_matrices: diary,
        similarity: mixture,
        covariates_by_cluster: several and not panel.covariates.columns.empty,
        odds_ratios: several and len(panel.membership) > 1,
        membership: several and len(panel.membership) > 1 and inputs.by_covariates(fit),
    }
    others: dict[Callable[..., Plot], bool] = {
        cluster_count: mixture,
        coefficients: inputs.has_effects(fit),
        residuals: True,
        residual_shape: True,
        simulated_trajectories: True,
        traces: True,
    }
    return {
        draw.__name__: partial(draw, fit, **({"partition": clusters} if draw in by_cluster else {}))
        for draw, applies in (by_cluster | others).items()
        if applies
    }
