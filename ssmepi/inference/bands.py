"""Bands for states and derived quantities on the rows of the data, with or without uncertain parameters."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.compiler.routines import along
from ssmepi.core.arguments import table_of_draws, tail_probabilities
from ssmepi.core.seeds import seed_sequence
from ssmepi.errors import NumericalError, SsmepiWarning
from ssmepi.estimators.estimate import Estimate, square_root
from ssmepi.estimators.problem import Problem

_LEAST_DRAWS = 2000


def bands(
    problem: Problem,
    values: np.ndarray,
    draws: Any,
    *,
    alpha: float,
    seed: int,
    basic: bool = False,
    state_uncertainty: bool = True,
    median: bool = False,
    filtered: bool = False,
) -> pd.DataFrame:
    """The real data are smoothed under each draw of the parameters, and states are drawn from each result.

    The estimate is that at `values`, or with `median` that of the draws. `filtered` filters instead.
    """
    probabilities, model = tail_probabilities(alpha), problem.model
    thetas = values[None] if draws is None else problem.space.complete(table_of_draws(draws))
    each, rng = -(-_LEAST_DRAWS // len(thetas)), np.random.default_rng(seed_sequence(seed))
    samples, failures = [], []
    for theta in thetas:
        try:
            estimate = problem.estimate(theta)
            if state_uncertainty:
                states = draw_states(problem, estimate, each, rng, filtered=filtered)
            else:
                states = _moments(estimate, filtered)[0][None]
            samples.append(_quantities(problem, states, theta))
        except NumericalError as error:
            failures.append(error)
    if not samples:
        raise failures[0]
    if failures:
        message = (
            f"{len(failures)} of {len(thetas)} draws fail on the real data and are left out. The first: {failures[0]}"
        )
        warnings.warn(message, SsmepiWarning, stacklevel=3)

    lower, upper, centre = np.quantile(np.concatenate(samples), [*probabilities, 0.5], axis=0)
    if not median:
        centre = _quantities(problem, _moments(problem.estimate(values), filtered)[0], values)
    if filtered:  # until the data have pinned down a diffuse state, nothing bounds it
        n_diffuse = problem.estimate(values).n_diffuse
        lower[:n_diffuse], upper[:n_diffuse] = -np.inf, np.inf
    if basic:
        lower, upper = 2 * centre - upper, 2 * centre - lower
    names = [*model.states, *model.derived, *model.observed]
    undefined = [name for name, flag in zip(names, np.isnan(lower).any(axis=0), strict=True) if flag]
    if undefined:
        message = f"The bands of {', '.join(undefined)} are NaN where some draws make the quantity undefined."
        warnings.warn(message, SsmepiWarning, stacklevel=3)
    kinds = np.repeat(["state", "derived", "observed"], [len(model.states), len(model.derived), len(model.observed)])
    index = problem.dataset.index
    labels = {
        "date": np.tile(index, len(names)),
        "variable": np.repeat(names, len(index)),
        "kind": np.repeat(kinds, len(index)),
    }
    return pd.DataFrame(labels | {"estimate": centre.T.ravel(), "lower": lower.T.ravel(), "upper": upper.T.ravel()})


def _moments(estimate: Estimate, filtered: bool) -> tuple[np.ndarray, np.ndarray]:
    return (estimate.filtered_means, estimate.filtered_covs) if filtered else estimate.smoothed


def draw_states(
    problem: Problem, estimate: Estimate, count: int, rng: np.random.Generator, *, filtered: bool = False
) -> np.ndarray:
    """(count, T, n), with each row drawn on its own. A draw beyond a bound is put on it."""
    means, covs = _moments(estimate, filtered)
    if not problem.estimator.uses_state_noise:
        return means[None]
    if not estimate._draws_from_moments:
        return np.stack([estimate.draw(row, count, rng, smoothed=not filtered) for row in range(len(means))], axis=1)
    if not np.isfinite(covs).all():
        raise NumericalError(
            "The data never pin down a diffuse state, so its band is infinite. Give it a finite variance."
        )
    shocks = rng.standard_normal((*means.shape, count))
    states = means + (square_root(covs) @ shocks).transpose(2, 0, 1)
    for state, low, high in problem.model._structure.bounds:
        states[..., state] = np.clip(states[..., state], -np.inf if low is None else low, high)
    return states


def _quantities(problem: Problem, states: np.ndarray, theta: np.ndarray) -> np.ndarray:
    model, rows = problem.model, problem.dataset.rows
    means = along(model, "means", states, theta, rows)[..., 0, :]
    return np.concatenate(
        [states[..., : len(model.states)], along(model, "derived", states, theta, rows), means], axis=-1
    )
