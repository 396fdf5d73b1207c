"""Symbolic scalars: the graph that tracing a model's equations builds, and the calculus on it."""
