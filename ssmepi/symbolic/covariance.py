"""Sparse symbolic covariance matrices: {(i, j): entry} with i <= j, and absent entries 0."""

from collections.abc import Mapping

import numpy as np

from ssmepi.symbolic.expr import ZERO, Expr, as_expr, where

Covariance = Mapping[tuple[int, int], Expr]

# A variance under this share of the numbers that it was computed from cannot be told from 0.
ROUNDING = 1e-12


def upper_triangle(cov: np.ndarray) -> Covariance:
    entries = {(i, j): as_expr(cov[i, j]) for i in range(len(cov)) for j in range(i, len(cov))}
    return {at: entry for at, entry in entries.items() if entry is not ZERO}


def _eliminate(cov: Covariance) -> list[tuple[int, Expr, Expr, dict[int, Expr]]]:
    """Gaussian elimination: each (index, pivot, whether it is positive, the entries below it)."""
    remaining = dict(cov)
    steps = []
    for i in sorted({index for pair in cov for index in pair}):
        pivot = remaining.get((i, i), ZERO)
        positive = pivot > ROUNDING * cov.get((i, i), ZERO)
        below = {j: entry for (row, j), entry in remaining.items() if row == i and j > i}
        inverse = where(positive, 1 / pivot, 0)
        for j in below:
            for k in below:
                if j <= k:
                    remaining[j, k] = remaining.get((j, k), ZERO) - below[j] * inverse * below[k]
        steps.append((i, pivot, positive, below))
    return steps


def cholesky(cov: Covariance) -> list[dict[int, Expr]]:
    """The columns {row: entry} of a lower factor L with L L' = `cov`, which may be singular."""
    columns = []
    for i, pivot, positive, below in _eliminate(cov):
        root = pivot.sqrt()
        columns.append({i: where(positive, root, 0)} | {j: where(positive, v / root, 0) for j, v in below.items()})
    return columns


def first_invalid(cov: Covariance) -> Expr:
    """0 if `cov` is positive semi-definite, and otherwise 1 + the first index at which it is seen not to be."""
    found = ZERO
    for i, pivot, positive, below in reversed(_eliminate(cov)):
        variance = cov.get((i, i), ZERO)
        valid = pivot >= (0 if pivot is variance else -1e-8 * abs(variance))
        for j, entry in below.items():
            valid = valid & (positive | (entry * entry <= 1e-8 * variance * cov.get((j, j), ZERO)))
        found = where(valid, found, i + 1)
    return found
