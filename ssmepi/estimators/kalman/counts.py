"""The Laplace update for a count.

The state moves from x to x + P z λ, where z is the gradient of the count's mean at x. The iterations look for the λ
at the mode of the posterior, always against the same prior, so the count is used once. That line holds the exact
mode if the mean is a function of one linear combination of the states. The covariance and the likelihood come from
the curvature there. Iterations are fixed in number, so the likelihood is smooth and has an exact gradient.

A count of 0 can put the mode on the edge where the count's mean is 0. There is no curvature there, so the update
would stop learning. A Gaussian prior that reaches the edge is not credible anyway, so near it a gamma prior with the
same mean and variance takes over by degrees, and the update has the moments of that posterior.

A robust count leaves a mixture of that posterior and of the prior, which is replaced by its mean and covariance.
"""

import numpy as np

from ssmepi.compiler.jit import evaluate, is_zero, on_demand, select, shared, zero_like
from ssmepi.core import failures
from ssmepi.estimators.kalman.updates import condition, measure, sparse_dot
from ssmepi.estimators.kalman.vectors import columns
from ssmepi.estimators.kalman.work import (
    DISPERSION,
    INNOVATION,
    POISSON,
    PREDICTION,
    VARIANCE,
    FilterArrays,
    Functions,
    require,
)
from ssmepi.families.distribution import Distribution, at
from ssmepi.families.family import Value
from ssmepi.symbolic.expr import ZERO, Expr, symbols

_DISPERSION_ITERATIONS, _LINE_ITERATIONS = 6, 7
_EDGE = 4.0
_LEAST_SPREAD = 1e-100  # below which its powers would underflow


def count_terms(distribution: Distribution) -> list[Expr]:
    """What the update needs of a family, from the symbols x: the count, the mode, the predicted mean, the dispersion.

    That is an ordinary count's log density at the mode; and the outliers' share, their weighted density and the
    variance at the predicted mean.
    """
    y, mode, mean, dispersion = symbols("x", 4)
    ordinary, *outliers = distribution.outliers or (distribution.log_density, ZERO, ZERO)
    at_mean = [at(part, y, [mean, dispersion]) for part in (*outliers, distribution.variance)]
    return [at(ordinary, y, [mode, dispersion]), *at_mean]


@shared
def _count_terms(
    fn: Functions, w: FilterArrays, j: int, y: Value, mode: Value, mean: Value, dispersion: Value
) -> tuple:
    given, out = w.count_terms[0], w.count_terms[1]
    given[0], given[1], given[2], given[3] = y, mode, mean, dispersion
    evaluate(fn.counts[j], given, given, given, out)
    return out[0], out[1], out[2], out[3]


@shared
def _at_least(value: Value, least: Value) -> Value:
    return select(value < least, least, value)


@shared
def _linear_mode(y: Value, mean: Value, spread: Value, overdispersion: Value, iterations: int) -> tuple[Value, Value]:
    """The count's mean at the mode, and λ, where that mean is a priori N(mean, spread).

    For a Poisson count the mode solves a quadratic. A negative binomial one is a Poisson whose prior spread is
    divided by 1 + mode · overdispersion, and Newton's method finds that fixed point.
    """
    guess = _at_least(mean, 0.0)
    mode, inflation, shrunk = guess, 1 + guess * overdispersion, spread
    for _ in range(iterations):
        inflation = 1 + guess * overdispersion
        shrunk = spread / inflation
        gap = mean - shrunk
        root = np.sqrt(gap * gap + 4 * shrunk * y)
        positive = (y > 0) & (root > 0)
        mode = select(positive, select(gap > 0, (gap + root) / 2, 2 * shrunk * y / (root - gap)), _at_least(gap, 0.0))
        pull = select(positive, (mode - y) / root, select(gap > 0, 1.0, 0.0)) * shrunk * overdispersion / inflation
        guess = _at_least(guess + (mode - guess) / _at_least(1 - pull, 0.5), mode / 2)
    # With y = 0 the mode can lie on the edge, where the mean is 0.
    to_edge = select((spread > 0) & (mean > 0), -mean / spread, 0.0)
    return mode, select(mode > 0, (y - mode) / (mode * inflation), to_edge)


@shared
def _probe(
    fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray, j: int, shift: Value, spread: Value
) -> tuple[Value, Value]:
    """The mean of series j at λ = shift, and its slope in λ as a share of the slope at 0."""
    k, n = len(w.constraints) + j, len(w.x)
    M = w.M[k]
    for i in range(n):
        w.vector[i] = w.x[i] + M[i] * shift
    evaluate(fn.series[j], w.vector, p, row, w.relinearised)
    slope = sparse_dot(w.relinearised[j], columns(w.in_gradient, k), M)
    return w.relinearised[j, n], select(spread > 0, slope / spread, 1.0)


@on_demand
def _curved_mode(
    fn: Functions,
    w: FilterArrays,
    p: np.ndarray,
    row: np.ndarray,
    j: int,
    y: Value,
    mean: Value,
    spread: Value,
    overdispersion: Value,
) -> tuple[Value, Value, Value, Value, Value]:
    """The mean at the mode, λ, the slope and the bend of the mean there, and the last step, for any mean.

    Newton's method runs on the mean, in which the condition for the mode is nearly linear. Each step is turned into
    one in λ as for a linear mean, an exponential one or a blend, according to the bend.
    """
    aim, shift = _linear_mode(y, mean, spread, overdispersion, 1)
    rise = select(mean > 0, aim / mean - 1, 0.0)
    shift = shift * select(rise > 1e-6, np.log1p(rise) / rise, 1.0)
    nudge = select(spread > 0, 1e-6 / np.sqrt(spread), 0.0)
    mode, slope, bend, step = mean, zero_like(y), zero_like(y), zero_like(y)
    for _ in range(_LINE_ITERATIONS + 1):
        shift = shift + step
        ahead = _probe(fn, w, p, row, j, shift + nudge, spread)[1]
        mode, slope = _probe(fn, w, p, row, j, shift, spread)
        bend = select(spread > 0, (ahead - slope) / (nudge * spread), 0.0)
        blend = _at_least(mode * bend / (slope * slope), 0.0)
        blend = select(blend > 1, 1.0, blend)
        inflation, pulled = 1 + mode * overdispersion, shift / slope
        excess = (y - mode) - pulled * mode * inflation
        stiffness = _at_least(1 + pulled * (inflation * (1 - blend) + mode * overdispersion), 0.0)
        rise = _at_least(excess * spread / (mode * (stiffness * spread + inflation * mode / (slope * slope))), -0.999)
        change = select(mode > 0, mode * ((1 - blend) * rise + blend * np.log1p(rise)), aim / 2 - mode)
        step = select((spread > 0) & (slope > 0) & ((mode > 0) | (y > 0)), change / (slope * spread), 0.0)
    return _at_least(mode, 0.0), shift, slope, bend, step


@shared
def _nearness_to_edge(mean: Value, spread: Value, mode: Value, slope: Value, bend: Value) -> Value:
    """Rises smoothly from 0, where the prior is `_EDGE` standard deviations above a mean of 0, to 1 at half of that.

    A mean that bends as much as a square, or an exponential, never crosses 0.
    """
    straightness = 1 - 2 * select(mode * bend > 0, mode * bend / (slope * slope), 0.0)
    reach = _EDGE * straightness * np.sqrt(spread)
    share = select((mean < reach) & (reach > 0), select(2 * mean > reach, 2 - 2 * mean / reach, 1.0), 0.0)
    return share * share * (3 - 2 * share)


@shared
def _zero_under_gamma(mean: Value, spread: Value, overdispersion: Value) -> tuple[Value, Value, Value, Value]:
    """After a count of 0: its mean, λ, the share of `spread` that is kept, and log p(0) - log p(0 | that mean).

    This is Laplace's method on the logarithm of the mean, which is exact for a Poisson count.
    """
    mean = _at_least(mean, 0.0)
    square = mean * mean * overdispersion
    gap = mean + spread - square
    root = np.sqrt(gap * gap + 4 * square * mean)
    ratio = select(gap > 0, 2 * mean / (gap + root), (root - gap) / (2 * square))
    inflation = 1 + ratio * mean * overdispersion
    shift, curvature = -ratio / inflation, ratio + (1 - ratio) / inflation
    # A gamma with a mean of 0 has no variance. A Gaussian cut off at the edge keeps this much.
    at_edge = (1 - ratio) / (1 + np.sqrt(spread))
    prior = select(ratio > 0, mean * mean / spread * (np.log(ratio) + 1 - ratio), 0.0)
    return ratio * mean, shift, ratio * ratio / curvature + at_edge * at_edge, prior - 0.5 * np.log(curvature)


@on_demand
def measure_count(fn: Functions, w: FilterArrays, p: np.ndarray, row: np.ndarray, j: int) -> tuple[Value, Value, Value]:
    """Linearise series j at the present state. Returns its mean, the variance of that, and its dispersion."""
    k, n = len(w.constraints) + j, len(w.x)
    evaluate(fn.series[j], w.x, p, row, w.relinearised)
    for i in columns(w.in_gradient, k):
        w.Z[k, i] = w.relinearised[j, i]
    return w.relinearised[j, n], measure(w, k)[0], w.relinearised[j, n + 1]


@on_demand
def observe_count(
    fn: Functions,
    w: FilterArrays,
    p: np.ndarray,
    row: np.ndarray,
    j: int,
    present: Expr | bool,
    y: Value,
    prior: tuple[Value, Value, Value],
) -> Value:
    """Condition on the count y of series j, and return its log-likelihood. `prior` is what `measure_count` gave."""
    k, update = len(w.constraints) + j, w.update[j]
    mean, spread, dispersion = prior[0], _at_least(prior[1], 0.0), prior[2]
    overdispersion = zero_like(y) if update == POISSON else 1 / dispersion
    slope, bend, last_step = zero_like(y) + 1, zero_like(y), zero_like(y)
    if w.linear[j]:
        mode, shift = _linear_mode(y, mean, spread, overdispersion, 1 if update == POISSON else _DISPERSION_ITERATIONS)
    else:
        mode, shift, slope, bend, last_step = _curved_mode(fn, w, p, row, j, y, mean, spread, overdispersion)

    inflation = 1 + mode * overdispersion
    information = select((y > 0) & (mode > 0), y / (mode * mode), 0.0)
    information -= overdispersion * (1 + y * overdispersion) / (inflation * inflation)
    information = _at_least(information * slope * slope - select(slope > 0, shift * bend / slope, 0.0), 0.0)
    gained = information * spread
    kept = select(present, 1 / (1 + gained), 1.0)
    density, outlier_share, outlier, variance = _count_terms(fn, w, j, y, mode, mean, dispersion)
    density -= 0.5 * (shift * shift * spread + np.log1p(gained))
    precision = information * kept
    uncertain_zero = present & (y <= 0) & (spread > _LEAST_SPREAD)
    near = select(uncertain_zero, _nearness_to_edge(mean, spread, mode, slope, bend), 0.0)
    if not is_zero(near):
        after, gamma_shift, gamma_kept, rest = _zero_under_gamma(mean, spread, overdispersion)
        gamma_density = _count_terms(fn, w, j, zero_like(y), after, mean, dispersion)[0] + rest
        density = select(near > 0, density + near * (gamma_density - density), density)
        shift = select(near > 0, shift + near * (gamma_shift - shift), shift)
        kept = select(near > 0, kept + near * (gamma_kept - kept), kept)
        precision = select(near > 0, (1 - kept) / spread, precision)
        last_step = select(near > 0, (1 - near) * last_step, last_step)
    if not is_zero(outlier_share):
        usual = (1 - outlier_share) * np.exp(density)
        density, ordinary = np.log(usual + outlier), select(outlier > 0, usual / (usual + outlier), 1.0)
        precision = ordinary * (precision - (1 - ordinary) * shift * shift)
        kept = select(present, 1 - precision * spread, 1.0)
        shift, last_step = ordinary * shift, ordinary * last_step
    condition(w, k, select(present, shift, 0.0), select(present, precision, 0.0), kept)

    absent = select(present, 0.0, 1.0) > 0
    require(w.flags, absent | (mean >= 0) | (spread > 0), failures.MEAN_OUTSIDE, j)
    require(w.flags, absent | (last_step * last_step * spread * (1 + gained) < 0.25), failures.NO_MODE, j)
    w.terms[k, PREDICTION], w.terms[k, INNOVATION] = mean, y - mean
    w.terms[k, VARIANCE], w.terms[k, DISPERSION] = spread + variance, dispersion
    return select(present, density, 0.0)
