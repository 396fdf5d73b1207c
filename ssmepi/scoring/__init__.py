"""Forecasts from rolling origins, and their scores against a flat baseline."""
