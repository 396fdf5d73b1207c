"""Synthetic data sets in the shape of the real one, for the parametric bootstrap."""

from __future__ import annotations

import numpy as np

from ssmepi.estimators.problem import Problem
from ssmepi.simulation.variables import NOISES
from ssmepi.stochastic.paths import run_paths
from ssmepi.stochastic.streams import key_from


def diffuse_start(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The first row's smoothed estimate of each diffuse state, and NaN for the others."""
    structure = problem.model._structure
    start, diffuse = np.full(len(structure.states), np.nan), list(structure.diffuse)
    if diffuse and problem.estimator.uses_state_noise:
        start[diffuse] = problem.estimate(values).smoothed[0][0, diffuse]
    return start


def simulated_observations(
    problem: Problem, values: np.ndarray, rng: np.random.Generator, start: np.ndarray, doubts: list[str]
) -> np.ndarray:
    """One synthetic data set (T, m) at all the parameters `values`, missing where the data are.

    `start` is `diffuse_start(problem, values)`, which is worth computing once. Reasons for doubt, such as a negative
    mean of a count, are added to `doubts`. A path that fails raises.
    """
    reported = ~np.isnan(problem.dataset.observations)
    out = np.empty((reported.shape[1], 1, len(reported)))
    doubts += run_paths(
        problem.model,
        problem.dataset,
        values[None],
        key_from(rng),
        reported=reported,
        starts=start[None],
        noise=NOISES if problem.estimator.uses_state_noise else ("observation",),
        kept=np.arange(len(out)),
        out=out,
    )
    return out[:, 0].T
