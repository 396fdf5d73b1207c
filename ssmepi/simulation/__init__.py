"""Forward runs of a model: simulations, scenarios, forecasts and their comparison."""

from ssmepi.simulation.forecasts import compare, forecast, sample_paths

__all__ = ["compare", "forecast", "sample_paths"]
