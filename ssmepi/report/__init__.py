"""Plots, and HTML pages from templates."""
