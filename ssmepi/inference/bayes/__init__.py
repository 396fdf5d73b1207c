"""Bayesian estimation, of one region or many.

`hierarchy` lays out what is sampled; `mapping` compiles the map from unconstrained coordinates to each region's
parameters, with the priors; `density` joins it to the likelihood; `nuts` runs the sampler; `posterior` holds the draws.
"""
