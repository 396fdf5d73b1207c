"""Synthetic data sets in the shape of the real one, for the parametric bootstrap."""

from __future__ import annotations

import re
import warnings

import numpy as np

from ssmepi.errors import SsmepiWarning
from ssmepi.estimators.particles.paths import run_paths
from ssmepi.estimators.particles.streams import key_from
from ssmepi.estimators.problem import Problem


def diffuse_start(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The first row's smoothed estimate of each diffuse state, and NaN for the others."""
    structure = problem.model._structure
    start, diffuse = np.full(len(structure.states), np.nan), list(structure.diffuse)
    if diffuse and problem.estimator.uses_state_noise:
        start[diffuse] = problem.estimate(values).smoothed[0][0, diffuse]
    return start


def simulated_observations(
    problem: Problem, values: np.ndarray, rng: np.random.Generator, start: np.ndarray | None = None,
    doubts: list[str] | None = None,
) -> np.ndarray:  # fmt: skip
    """One synthetic data set (T, m) at all the parameters `values`, missing where the data are.

    `start` is `diffuse_start(problem, values)`, which is worth computing once. Reasons for doubt, such as a negative
    mean of a count, are added to `doubts`; without that list they are warnings. A path that fails raises.
    """
    start = diffuse_start(problem, values) if start is None else start
    reported = ~np.isnan(problem.dataset.observations)
    out = np.empty((reported.shape[1], 1, len(reported)))
    found = run_paths(
        problem.model, problem.dataset, values[None], key_from(rng), reported=reported, starts=start[None],
        noise=("state", "process", "observation") if problem.estimator.uses_state_noise else ("observation",),
        kept=np.arange(len(out)), out=out,
    )  # fmt: skip
    if doubts is not None:
        doubts.extend(found)
    for doubt in found if doubts is None else ():
        # Without its count and date the text repeats, so Python shows it once and not for each replicate.
        general = re.sub(r"in [\d,]+ of [\d,]+ simulated steps \(.*?\)", "in some simulated data sets", doubt)
        warnings.warn(general, SsmepiWarning, stacklevel=2)
    return out[:, 0].T
