"""Forward runs of a model: simulations, scenarios, forecasts and their comparison."""
