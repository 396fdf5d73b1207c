"""Likelihoods and state estimates: the Kalman filters, the deterministic trajectory and the particle filter."""
