"""The ways to make one bootstrap data set from a fit. Each keeps the inputs and the pattern of missing values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ssmepi.compiler.routines import along
from ssmepi.core import failures
from ssmepi.core.arguments import one_of
from ssmepi.errors import DataError, ModelError
from ssmepi.estimators.problem import Problem
from ssmepi.inference.bootstrap.quantiles import SeriesDistribution
from ssmepi.simulation.synthetic_data import diffuse_start, simulated_observations

STOFFER_WALL, PARAMETRIC, RESIDUAL = METHODS = ("stoffer-wall", "parametric", "residual")


def chosen_method(problem: Problem, method: Any) -> str:
    gaussian = problem.model._structure.gaussian
    filtered, deterministic = problem.estimator._rebuilds, not problem.estimator.uses_state_noise
    if method is None:
        return STOFFER_WALL if gaussian and filtered else PARAMETRIC
    method = one_of(str(method).lower().replace("_", "-"), METHODS, "bootstrap method")
    if method == STOFFER_WALL and not (gaussian and filtered):
        raise ModelError(
            "The Stoffer-Wall bootstrap needs Gaussian observations under se.EKF() or se.UKF(). "
            f"Use method='parametric'{' or ' + repr(RESIDUAL) if deterministic else ''}."
        )
    if method == RESIDUAL and not deterministic:
        raise ModelError(f"The residual bootstrap is for se.Trajectory(). Use method={chosen_method(problem, None)!r}.")
    for series in problem.model._structure.observed if method == RESIDUAL else ():
        if series.distribution.log_cdf is None:
            raise ModelError(
                f"The residual bootstrap needs the distribution function of {series.name!r}, and its family has none. "
                "Use method='parametric', or give an se.Density its cdf=."
            )
    return method


class Innovations:
    """Standardised residuals, to be drawn a whole row at a time so that dependence between series is kept.

    Each series is centred, because otherwise the model would not be true of the resampled data. It is then scaled
    back to its mean square, because that is what the estimated variances account for.
    """

    def __init__(self, residuals: np.ndarray) -> None:
        self.known = ~np.isnan(residuals)
        self.pool = np.zeros_like(residuals)
        for column, known, raw in zip(self.pool.T, self.known.T, residuals.T, strict=True):
            spread = raw[known].std() if known.any() else 0.0
            if spread > 0:
                column[known] = (raw[known] - raw[known].mean()) * np.sqrt(np.mean(raw[known] ** 2)) / spread
        self.donors = np.flatnonzero(self.known.any(axis=1))
        if len(self.donors) < 3:
            raise DataError("There are fewer than 3 rows of residuals to resample. Use method='parametric'.")

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        rows = self.donors[rng.integers(len(self.donors), size=len(self.pool))]
        drawn, lacking = self.pool[rows], self.known & ~self.known[rows]
        for j in np.flatnonzero(lacking.any(axis=0)):  # the donor row did not observe this series
            drawn[lacking[:, j], j] = rng.choice(self.pool[self.known[:, j], j], lacking[:, j].sum())
        return drawn


def resampler(
    problem: Problem, values: np.ndarray, method: str, doubts: list[str] | None = None
) -> Callable[[np.random.Generator], np.ndarray]:
    """A function that gives the rows of one data set, or raises a NumericalError. It adds to `doubts`."""
    problem.require_allowed()
    if method == STOFFER_WALL:
        return _through_innovations(problem, values)
    observe = _by_residuals(problem, values) if method == RESIDUAL else _by_simulation(problem, values, doubts)

    def rows_of(rng: np.random.Generator) -> np.ndarray:
        rows = problem.dataset.rows.copy()
        rows[:-1, problem.dataset.n_columns :] = observe(rng)
        return rows

    return rows_of


def _through_innovations(problem: Problem, values: np.ndarray) -> Callable[[np.random.Generator], np.ndarray]:
    """Stoffer and Wall (1991): run the filter, making each observation from its prediction and a drawn innovation.

    The filter is linearised along the path that it thereby makes. Observations that resolve a diffuse state are kept.
    """
    innovations, rebuild = Innovations(problem.estimate(values).residuals), problem.estimator._rebuilder(problem.model)

    def rows_of(rng: np.random.Generator) -> np.ndarray:
        rows = problem.dataset.rows.copy()
        failure = rebuild(values, rows, innovations.draw(rng))
        if failure is not None:
            raise failures.explain(failure, problem.model._structure, values, problem.dataset)
        return rows

    return rows_of


def _by_simulation(
    problem: Problem, values: np.ndarray, doubts: list[str] | None
) -> Callable[[np.random.Generator], np.ndarray]:
    start = diffuse_start(problem, values)
    return lambda rng: simulated_observations(problem, values, rng, start, [] if doubts is None else doubts)


def _by_residuals(problem: Problem, values: np.ndarray) -> Callable[[np.random.Generator], np.ndarray]:
    """Unless a series is Gaussian, a residual is a randomised normal score (Warton and others 2017).

    So drawn counts are counts. Correlated errors stay so, because whole rows are drawn.
    """
    structure, observed = problem.model._structure, problem.dataset.observations
    arguments = along(problem.model, "arguments", problem.estimate(values).filtered_means, values, problem.dataset.rows)
    seen = ~np.isnan(observed)
    series = [
        SeriesDistribution(one.distribution, arguments[seen[:, j]][:, own].T)
        for j, (one, own) in enumerate(zip(structure.observed, structure.argument_positions, strict=True))
    ]

    def observe(rng: np.random.Generator) -> np.ndarray:
        residuals, made = np.full((2, *observed.shape), np.nan)
        for j, one in enumerate(series):
            uniforms = np.zeros(len(observed)) if one.gaussian else rng.random(len(observed))
            residuals[seen[:, j], j] = one.scores(observed[seen[:, j], j], uniforms[seen[:, j]])
        drawn = Innovations(residuals).draw(rng)
        for j, one in enumerate(series):
            made[seen[:, j], j] = one.from_scores(drawn[seen[:, j], j])
        return made

    return observe
