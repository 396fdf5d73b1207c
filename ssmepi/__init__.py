"""Nonlinear state-space estimation of epidemics."""
