"""Every public figure, in one place. `lsbvar.plots` is this module under its public name."""

from lsbvar.report.figures.chains import traces
from lsbvar.report.figures.clusters import cluster_count, cluster_medians, similarity, trajectories
from lsbvar.report.figures.covariates import correlations, covariate_boxes, response_by_covariate
from lsbvar.report.figures.differences import covariates_by_cluster, membership, response_tests
from lsbvar.report.figures.fit_checks import residuals, simulated_trajectories
from lsbvar.report.figures.forecasts import forecasts, predictive_phi
from lsbvar.report.figures.parameters import cluster_dynamics, coefficients, comparison
from lsbvar.report.figures.prior import prior_clusters
from lsbvar.report.figures.responses import lag_scatter, missing_values, observed_trajectories

__all__ = [
    "cluster_count",
    "cluster_dynamics",
    "cluster_medians",
    "coefficients",
    "comparison",
    "correlations",
    "covariate_boxes",
    "covariates_by_cluster",
    "forecasts",
    "lag_scatter",
    "membership",
    "missing_values",
    "observed_trajectories",
    "predictive_phi",
    "prior_clusters",
    "residuals",
    "response_by_covariate",
    "response_tests",
    "similarity",
    "simulated_trajectories",
    "traces",
    "trajectories",
]
