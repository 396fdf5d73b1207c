"""Plots, the HTML report, and the analysis that `ssmepi fit` runs."""
