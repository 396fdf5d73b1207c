"""One row of the filter: impose the constraints, take the Gaussian observations, then the counts, and step on."""

import numpy as np

from ssmepi.compiler.jit import evaluate, is_zero, on_demand, select, shared, zero_like
from ssmepi.core import failures
from ssmepi.estimators.kalman.counts import measure_count, observe_count
from ssmepi.estimators.kalman.marginal import marginal_constraint, marginal_factor
from ssmepi.estimators.kalman.updates import (
    absorb,
    already_holds,
    clear_rounding,
    is_diffuse,
    measure,
    measure_diffuse,
    only_state,
)
from ssmepi.estimators.kalman.vectors import columns
from ssmepi.estimators.kalman.work import (
    GAUSSIAN,
    NEGATIVE_BINOMIAL,
    POISSON,
    PREDICTION,
    FilterArrays,
    Functions,
    require,
)
from ssmepi.families.family import Value
from ssmepi.symbolic.special import LOG_2PI


@shared
def start(fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray) -> None:
    n = len(w.x)
    evaluate(fn.initial, w.x, p, row, w.initial)
    for i in range(n):
        w.x[i] = w.initial[0, i]
        for j in range(n):
            w.P[i, j] = w.initial[1 + i, j]
        w.prior_var[i] = w.magnitude[i] = w.P[i, i]
    require(w.flags, w.initial[1 + n, 0] <= 0, failures.INITIAL_VARIANCE, w.initial[1 + n, 0] - 1)


@shared
def linearise_step(fn: Functions, w: FilterArrays, p: np.ndarray, next_row: np.ndarray) -> None:
    evaluate(fn.transition, w.x, p, next_row, w.transition)
    invalid = w.transition[len(w.transition) - 1, 0]
    require(w.flags, invalid <= 0, failures.PROCESS_VARIANCE, invalid - 1)


@shared
def _prepare(w: FilterArrays, k: int, gradient: np.ndarray, value: Value) -> tuple[Value, Value, Value, Value]:
    """Measure a function that had this gradient and value at the anchor. Returns its mean and its variances."""
    for i in columns(w.in_gradient, k):
        w.Z[k, i] = gradient[i]
        value += gradient[i] * (w.x[i] - w.anchor[i])
    spread, rounding = measure(w, k)
    w.terms[k, PREDICTION] = value
    return value, spread, rounding, measure_diffuse(w, k) if is_diffuse(w) else zero_like(value)


@shared
def _drop_anchor(w: FilterArrays) -> None:
    for i in range(len(w.x)):
        w.anchor[i] = w.x[i]


@shared
def impose_constraints(fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray) -> None:
    """Doran's (1992) observations without error. They are not data, so they add nothing to the likelihood."""
    if len(w.constraints):
        _drop_anchor(w)
        evaluate(fn.constraints, w.x, p, row, w.constraints)
    for k in range(len(w.constraints)):
        value, spread, rounding, diffuse = _prepare(w, k, w.constraints[k], w.constraints[k, len(w.x)])
        used = absorb(w, k, zero_like(value) <= 0, -value, spread, rounding, zero_like(value), diffuse)[2]
        require(w.flags, used | already_holds(w, k, value, rounding), failures.CONSTRAINT, k)
        if len(w.pending):
            marginal_constraint(w, k)


@shared
def linearise_observations(fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray) -> None:
    _drop_anchor(w)
    if len(w.error_cov):  # both are changed in place, and routines leave their zeros alone
        _clear(w.observation)
        _clear(w.error_cov)
        if fn.error_cov:
            evaluate(fn.error_cov, w.x, p, row, w.error_cov)
            invalid = w.error_cov[len(w.observation), 0]
            require(w.flags, invalid <= 0, failures.OBSERVATION_ARGUMENT, invalid - 1)
    evaluate(fn.observation, w.x, p, row, w.observation)


@shared
def _clear(matrix: np.ndarray) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = zero_like(matrix[i, j])


@shared
def observe(fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray, shocks: np.ndarray) -> Value:
    """Condition on the row's observations that have a closed-form update, and return their log-likelihood.

    `shocks`, unless empty, holds standardised innovations from which the observations are first rebuilt, in place.
    """
    n, m, c = len(w.x), len(w.observation), len(w.constraints)
    first = len(row) - m
    loglike, determinant, factors = zero_like(w.x[0]), zero_like(w.x[0]) + 1, 0
    for j in range(m):
        missing = row[first + j] != row[first + j]
        require(w.flags, np.abs(w.observation[j, n]) < np.inf, failures.MEAN_NOT_FINITE, j)
        if w.update[j] == GAUSSIAN or w.update[j] == NEGATIVE_BINOMIAL:
            second = w.observation[j, n + 1]  # a variance, or a dispersion
            valid = ((second >= 0) if w.update[j] == GAUSSIAN else (second > 0)) & (second < np.inf)
            require(w.flags, missing | valid, failures.OBSERVATION_ARGUMENT, j)
    for j in range(m):
        if w.update[j] != GAUSSIAN:
            continue
        present = row[first + j] == row[first + j]
        missing = row[first + j] != row[first + j]
        variance = w.observation[j, n + 1] + (w.error_cov[j, j] if len(w.error_cov) else 0.0)
        mean, spread, rounding, diffuse = _prepare(w, c + j, w.observation[j], w.observation[j, n])
        if len(shocks) and present and diffuse <= 0:
            row[first + j] = mean + shocks[j] * np.sqrt(spread + variance if spread + variance > rounding else 0.0)
        innovation = select(present, row[first + j] - mean, 0.0)
        factor, square, used = absorb(w, c + j, present, innovation, spread, rounding, variance, diffuse)
        if len(w.pending):
            factor = marginal_factor(w, j, used, factor)
        if not is_zero(select(used, 0.0, 1.0)):
            if is_zero(variance) and only_state(w, c + j) < 0:
                clear_rounding(w, c + j, spread, select(used, 0.0, rounding))
            require(w.flags, missing | used | (variance <= 0), failures.PRECISION, j)
            require(w.flags, missing | used | already_holds(w, c + j, innovation, rounding), failures.NO_VARIANCE, j)
        if len(w.error_cov):
            _decorrelate(w, j, present & (variance > 0), row[first + j], variance)
        loglike -= 0.5 * (square + select(used, LOG_2PI, 0.0))
        determinant, factors = determinant * factor, factors + 1
        if factors == 3:  # one logarithm serves three series, whose product cannot plausibly overflow
            loglike, determinant, factors = loglike - 0.5 * np.log(determinant), zero_like(loglike) + 1, 0
    loglike -= 0.5 * np.log(determinant)
    require(w.flags, np.abs(loglike) < np.inf, failures.DENSITY_NOT_FINITE, 0)
    for j in range(m):
        if w.update[j] == POISSON or w.update[j] == NEGATIVE_BINOMIAL:
            present = row[first + j] == row[first + j]
            prior = measure_count(fn, w, p, row, j)
            loglike += observe_count(fn, w, p, row, j, present, select(present, row[first + j], 0.0), prior)
    return loglike


@on_demand
def _decorrelate(w: FilterArrays, j: int, used: Value, y: Value, variance: Value) -> None:
    """Condition the later series' errors on that of series j, so that they can be taken one at a time."""
    n = len(w.x)
    error = select(used, y - w.observation[j, n], 0.0)
    for later in columns(w.linked, j):
        share = select(used, w.error_cov[j, later] / variance, 0.0)
        if is_zero(share):
            continue
        w.observation[later, n] += share * error
        for i in columns(w.in_gradient, len(w.constraints) + j):
            w.observation[later, i] -= share * w.observation[j, i]
        for other in range(later, len(w.observation)):
            w.error_cov[later, other] -= share * w.error_cov[j, other]
