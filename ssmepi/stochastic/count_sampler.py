"""Binomial and Poisson draws for a block of paths, by inversion.

A request is three numbers a path: the mean, the probability (at most 1/2; 0 for a Poisson), and a uniform number.
Small means add up the probabilities. Large ones use the normal expansion of the inverse incomplete beta function
(Giles and Beentjes 2024; for a Poisson, Giles 2016), whose distribution function errs by under 3e-5 where it takes
over, and by less as the mean grows.
"""

from functools import cache

import numpy as np

from ssmepi.compiler.jit import call, shared
from ssmepi.compiler.machine import compiled
from ssmepi.compiler.printer import Routine
from ssmepi.stochastic.normal_quantile import normal_quantile
from ssmepi.symbolic.expr import ZERO, Expr, apply, maximum, symbol, symbols, where

_SUMMED_BELOW = 16.0
# The terms to add for means up to 0.4, 4 and 16. Those left out hold under 1e-10.
_TERMS = (9, 23, 48)
_SCRATCH, _STRIDE = 3, 3
REQUEST_ROWS = _SCRATCH + 1 + _TERMS[-1] // _STRIDE


def _expanded(mean: Expr, p: Expr, u: Expr) -> Expr:
    q = 1 - p
    w, variance, pq = normal_quantile(u), mean * q, p * q
    w2, sd, precision = w * w, variance.sqrt(), 1 / variance
    second = w * (14 * pq - 2 - (1 + 2 * pq) * w2) * (1 / 72)
    third = (p - q) * (2 + pq) * (16 - w2 * (7 + 3 * w2)) * (1 / 1620)
    smooth = mean + sd * w + (2 + 2 * p + (q - p) * w2) * (1 / 6) + precision * (sd * second + third)
    return where(mean < _SUMMED_BELOW, 0, maximum(apply("floor", smooth), 0))


def _summed(mean: Expr, p: Expr, u: Expr, terms: int) -> dict[tuple[str, int], Expr]:
    small, inverse = where(mean < _SUMMED_BELOW, mean, 0), 1 / (1 - p)
    term = (small * where(p > 0, (-p).log1p() / p, -1)).exp()
    rise, decline = (small + p) * inverse, p * inverse
    count, left, outputs = ZERO, u, {}
    for k in range(1, terms + 1):
        left = left - term
        count, term = where(left > 0, k, count), term * (rise * (1 / k) - decline)
        if k % _STRIDE == 0:  # storing the count so far keeps the compiler from holding every term until the end
            outputs["request", _SCRATCH + k // _STRIDE] = count
    return outputs | {("out", 0): where(mean < _SUMMED_BELOW, count, symbol("request", _SCRATCH))}


@cache
def inverters(lanes: int) -> np.ndarray:
    """The addresses of the routines that `invert` chooses from."""
    mean, p, u = symbols("request", 3)
    routines = [Routine(["request", "out"], {("out", 0): _expanded(mean, p, u)})]
    routines += [Routine(["request", "out"], _summed(mean, p, u, k)) for k in _TERMS]
    return np.array([compiled(routine, lanes) for routine in routines])


@shared
def invert(routines: np.ndarray, request: np.ndarray, out: np.ndarray) -> None:
    """Run only the routines that some path of the block needs. `request` has REQUEST_ROWS; the later are scratch."""
    means, small, above_low, above_middle = request[0], 0, 0, 0
    for lane in range(len(means)):
        summed = means[lane] < _SUMMED_BELOW
        small += summed
        above_low += summed & (means[lane] > 0.4)
        above_middle += summed & (means[lane] > 4)
    if small < len(means):
        call(routines[0], (request, request[_SCRATCH] if small else out))
    if small:
        call(routines[1 + (above_low > 0) + (above_middle > 0)], (request, out))
