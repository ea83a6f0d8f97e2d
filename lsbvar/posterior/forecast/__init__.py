"""Forecasts and cluster probabilities, for fitted and for new subjects."""

from lsbvar.posterior.forecast.predictions import classify, forecast_table, predict, predict_phi
from lsbvar.posterior.forecast.quantiles import bands

__all__ = ["bands", "classify", "forecast_table", "predict", "predict_phi"]
