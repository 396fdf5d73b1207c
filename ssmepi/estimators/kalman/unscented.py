"""The unscented transform, as a linearisation: the regression of a function on the sigma points.

The filter then runs as it does with a Jacobian, constraints and smoother included. The covariance may be singular:
sigma points spread only where it has variance, so they keep the constraints.
"""

import numpy as np

from ssmepi.compiler.jit import evaluate, kernel
from ssmepi.symbolic.covariance import ROUNDING


@kernel
def regress(
    routine: int,
    x: np.ndarray,
    P: np.ndarray,
    magnitude: np.ndarray,
    p: np.ndarray,
    row: np.ndarray,
    tuning: np.ndarray,
    mean: np.ndarray,
    slope: np.ndarray,
    error: np.ndarray,
) -> None:
    """Turn the value `mean` and the Jacobian `slope` at x into the unscented ones, and add the rest to `error`.

    `tuning` is (alpha, beta, kappa). `routine` gives the function's value.
    """
    n, m = len(x), len(mean)
    alpha, beta, kappa = tuning[0], tuning[1], tuning[2]
    reach = alpha * np.sqrt(n + kappa)
    root = _factor(P, magnitude)
    point, above, below = np.empty(n), np.zeros(m), np.zeros(m)
    # For each direction: the slope that the Jacobian misses, and the mean of the two points over the centre.
    missed, bulge, shift = np.zeros((n, m)), np.zeros((n, m)), np.zeros(m)
    for k in range(n):
        if root[k, k] > 0:
            for i in range(n):
                point[i] = x[i] + reach * root[k, i]
            evaluate(routine, point, p, row, above)
            for i in range(n):
                point[i] = x[i] - reach * root[k, i]
            evaluate(routine, point, p, row, below)
            for a in range(m):
                rounding = 4e-16 * (abs(above[a]) + abs(below[a]))
                odd = (above[a] - below[a]) / 2
                for i in range(k, n):
                    odd -= reach * slope[a, i] * root[k, i]
                even = (above[a] + below[a]) / 2 - mean[a]
                missed[k, a] = 0.0 if abs(odd) <= rounding else odd / reach
                bulge[k, a] = 0.0 if abs(even) <= rounding else even / reach
                shift[a] += bulge[k, a] / reach
    for k in range(n - 1, -1, -1):
        if root[k, k] > 0:
            for a in range(m):
                for i in range(k + 1, n):
                    missed[k, a] -= root[k, i] * missed[i, a]
                missed[k, a] /= root[k, k]
                slope[a, k] += missed[k, a]
    for a in range(m):
        mean[a] += shift[a]
        for b in range(m):
            error[a, b] += (beta - alpha * alpha) * shift[a] * shift[b]
            for k in range(n):
                error[a, b] += bulge[k, a] * bulge[k, b]


@kernel
def _factor(P: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    """An upper triangular R with R'R = P, and a row of zeros for each state that the earlier ones determine."""
    root = np.zeros((len(magnitude), len(magnitude)))
    for k in range(len(root)):
        for j in range(k, len(root)):
            root[k, j] = P[k, j]
        for i in range(k):
            for j in range(k, len(root)):
                root[k, j] -= root[i, k] * root[i, j]
        scale = 1 / np.sqrt(root[k, k]) if root[k, k] > ROUNDING * magnitude[k] else 0.0
        for j in range(k, len(root)):
            root[k, j] *= scale
    return root
