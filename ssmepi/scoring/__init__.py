"""Forecasts from rolling origins, their scores against a flat baseline, and the hubverse format."""
