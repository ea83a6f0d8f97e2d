"""The figures of the report, one function each.

Each returns a matplotlib figure: call `.savefig("figure.pdf")`, or change it first through
`.axes`. None touches pyplot or your matplotlib settings.
"""

from lsbvar.report.figures.covariates import correlations, covariate_boxes, response_by_covariate
from lsbvar.report.figures.prior import prior_clusters
from lsbvar.report.figures.responses import lag_scatter, missing_values, observed_trajectories

__all__ = [
    "correlations",
    "covariate_boxes",
    "lag_scatter",
    "missing_values",
    "observed_trajectories",
    "prior_clusters",
    "response_by_covariate",
]
