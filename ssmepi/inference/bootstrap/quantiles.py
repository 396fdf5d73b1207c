"""From observed values to standard normal scores and back, by the distribution function of their family."""

from __future__ import annotations

import numpy as np
from scipy import special

from ssmepi.estimators.residuals import RESOLVED, normal_scores
from ssmepi.families.distribution import Distribution
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import Expr

_MOST_DOUBLINGS, _MOST_HALVINGS = 200, 60


class SeriesDistribution:
    """One series' distribution on each of some rows. `arguments` is (k, rows)."""

    def __init__(self, distribution: Distribution, arguments: np.ndarray) -> None:
        self._distribution, self._arguments, self.gaussian = distribution, arguments, distribution.gaussian
        self._mean, variance = self._at([distribution.mean, distribution.variance], arguments[0])
        self._sd = np.sqrt(np.where(variance < np.inf, variance, 1.0))

    def _at(self, expressions: list[Expr], y: np.ndarray) -> list[np.ndarray]:
        values = graph.evaluate(expressions, {"y": [y], "argument": self._arguments})
        return [np.broadcast_to(value, y.shape) for value in values]

    def scores(self, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        if self.gaussian:
            return (y - self._mean) / self._sd
        below, at_most = self._at(self._distribution.cdf_steps(), y)
        return normal_scores(below, at_most, uniforms)

    def from_scores(self, scores: np.ndarray) -> np.ndarray:
        if self.gaussian:
            return self._mean + self._sd * scores
        probabilities, found = np.clip(special.ndtr(scores), RESOLVED, 1 - RESOLVED), np.full(len(scores), np.nan)
        # Bisection would only come near a value that has a probability of its own: 0, or a limit of censoring.
        for end in (0.0, -np.inf, np.inf):
            (y,) = self._at([self._distribution.recorded], np.full(len(scores), end))
            below, at_most = self._at(self._distribution.cdf_steps(), y)
            found = np.where(np.isfinite(y) & (below < probabilities) & (probabilities <= at_most), y, found)
        return np.where(np.isnan(found), self._bisected(probabilities, np.isnan(found)), found)

    def _bisected(self, probabilities: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The least value whose distribution function reaches each probability."""
        log_cdf, discrete = self._distribution.log_cdf, self._distribution.discrete
        assert log_cdf is not None

        def reaches(y: np.ndarray) -> np.ndarray:
            (value,) = self._at([log_cdf], y)
            outside = np.isnan(value) | (discrete & (y < 0))
            return np.where(outside, y > self._mean, np.exp(value) >= probabilities)

        whole = np.floor if discrete else np.positive
        width = whole(self._sd + discrete)
        low, high = whole(self._mean) - width, whole(self._mean) + width
        for _ in range(_MOST_DOUBLINGS):
            too_high, too_low = wanted & reaches(low), wanted & ~reaches(high)
            if not (too_high | too_low).any():
                break
            width = 2 * width
            low, high = low - too_high * width, high + too_low * width
        for _ in range(_MOST_HALVINGS):
            if discrete and (high - low <= 1).all():
                break
            middle = whole((low + high) / 2)
            reached = reaches(middle)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high
