"""Log-densities of the observation families, with all constants, on symbols or on numbers."""

from typing import Any

import numpy as np

from ssmepi.compiler.jit import select, shared
from ssmepi.core.families import FAMILIES

NORMAL, POISSON, NEGATIVE_BINOMIAL, ROBUST = range(len(FAMILIES))
OUTLIER_SHARE = 0.01
LOG_2PI = float(np.log(2 * np.pi))
# Stirling's series is exact to rounding from here on; smaller arguments are moved up by this much.
_SHIFT = 10


@shared
def _stirling_tail(x: Any) -> Any:
    r = 1 / x
    s = r * r
    return r * (
        1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * (691 / 360360 - s / 156)))))
    )


@shared
def _rising(x: Any) -> Any:
    product = x
    for i in range(1, _SHIFT):
        product = product * (x + i)
    return product


@shared
def log_gamma(x: Any) -> Any:
    """In arithmetic and logarithms alone, so that it vectorises and has a derivative."""
    small = x < _SHIFT
    z = select(small, x + _SHIFT, x)
    return (z - 0.5) * np.log(z) - z + 0.5 * LOG_2PI + _stirling_tail(z) - np.log(select(small, _rising(x), 1.0))


@shared
def log_density(family: int, y: Any, mean: Any, scale: Any) -> Any:
    """For a count, a mean of 0 gives 0 to y = 0 and -inf to any other y."""
    if family == NORMAL:
        return -0.5 * (LOG_2PI + np.log(scale) + (y - mean) * (y - mean) * (1 / scale))
    if family == POISSON:
        return select(y > 0, y * np.log(mean) - log_gamma(y + 1), 0.0) - mean
    ordinary = negative_binomial_density(y, mean, scale)
    return with_outliers(ordinary, y, mean)[0] if family == ROBUST else ordinary


@shared
def with_outliers(ordinary: Any, y: Any, mean: Any) -> tuple[Any, Any]:
    """The log-density of a robust count, from that of an ordinary one, and the probability that it is ordinary.

    An outlier is geometric, with a probability of success that is Beta(2, mean).
    """
    m = select(mean > 0, mean, 0.0)
    outlier = OUTLIER_SHARE * 2 * select(y > 0, m * (m + 1) / ((m + y) * (m + y + 1)), 1.0) / (m + y + 2)
    usual = (1 - OUTLIER_SHARE) * np.exp(ordinary)
    return np.log(usual + outlier), select(outlier > 0, usual / (usual + outlier), 1.0)


@shared
def negative_binomial_density(y: Any, mean: Any, scale: Any) -> Any:
    # log Γ(y + k) - log Γ(k), arranged so that nothing large cancels as k grows.
    small = scale < _SHIFT
    k = select(small, scale + _SHIFT, scale)
    ratio = (k - 0.5) * np.log1p(y / k) - y + _stirling_tail(y + k) - _stirling_tail(k)
    ratio = ratio - np.log(select(small, _rising(y + scale) / _rising(scale), 1.0))
    events = y * np.log(mean * (y + k) / (scale + mean)) + ratio - log_gamma(y + 1)
    return select(y > 0, events, 0.0) - scale * np.log1p(mean / scale)


@shared
def variance(family: int, mean: Any, scale: Any) -> Any:
    if family == NORMAL:
        return scale
    return mean if family == POISSON else mean + mean * mean / scale


@shared
def valid_scale(family: int, scale: Any) -> Any:
    return ((scale > 0) if family >= NEGATIVE_BINOMIAL else (scale >= 0)) & (scale < np.inf)
