"""Four tests of residuals. Importing them from statsmodels would take longer than the rest of a summary."""

from __future__ import annotations

import numpy as np
from scipy import special


def mean_zero(values: np.ndarray) -> float:
    """Student's t-test."""
    n = len(values)
    return float(2 * special.stdtr(n - 1, -abs(values.mean()) * np.sqrt(n) / values.std(ddof=1)))


def no_autocorrelation(values: np.ndarray, lags: int) -> float:
    """The test of Ljung and Box (1978)."""
    n, centred = len(values), values - values.mean()
    terms = [(centred[lag:] @ centred[:-lag] / (centred @ centred)) ** 2 / (n - lag) for lag in range(1, lags + 1)]
    return float(special.chdtrc(lags, n * (n + 2) * sum(terms)))


def normal(values: np.ndarray) -> float:
    """The test of Jarque and Bera (1980)."""
    scores = (values - values.mean()) / values.std()
    return float(special.chdtrc(2, len(values) * (np.mean(scores**3) ** 2 + (np.mean(scores**4) - 3) ** 2 / 4) / 6))


def constant_variance(values: np.ndarray) -> float:
    """The F-test of the last third's sum of squares against the first's."""
    third = round(len(values) / 3)
    ratio = np.sum(values[-third:] ** 2) / np.sum(values[:third] ** 2)
    return float(2 * np.minimum(special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio)))
