"""The negative binomial family, and its mixture with outliers."""

from dataclasses import replace
from functools import cache

from ssmepi.families.distribution import MEAN, NEGATIVE_BINOMIAL, Distribution, Y, arguments
from ssmepi.families.family import COUNTS, TOTAL, Argument, Family, Period, Value, is_positive, not_positive
from ssmepi.symbolic.draws import draw
from ssmepi.symbolic.expr import apply, constant, maximum, minimum, where
from ssmepi.symbolic.special import log_gamma, log_rising_parts

_OUTLIER_SHARE = 0.01


class NegativeBinomial(Family):
    """A count with variance ``mean + mean**2 / dispersion``.

    Parameters
    ----------
    mean : expression
        The expected count in one step.
    dispersion : expression, or function of the mean
        Positive; the larger, the nearer to Poisson. With `period`, that of the total.
    period : int or str, optional
        Makes the column a total over several steps; see `Normal`.
    robust : bool
        Lets 1 count in 100 be an outlier, such as a backlog or a missed report. An outlier has the same mean m and a
        heavy tail: it is y or more with probability m (m + 1) / ((m + y) (m + y + 1)). So a count that is far from
        its prediction hardly moves the states. Residuals are scaled by the variance of the ordinary counts.
    """

    def __init__(self, mean: Value, dispersion: Argument, *, period: Period = None, robust: bool = False) -> None:
        super().__init__(mean, [TOTAL, dispersion], period)
        self._robust = robust

    def _distribution(self) -> Distribution:
        return robust_negative_binomial() if self._robust else negative_binomial()


@cache
def negative_binomial() -> Distribution:
    mean, k = maximum(MEAN, 0), arguments(2)[1]
    base, rest = log_rising_parts(k, Y)
    events = Y * (mean * base / (k + mean)).log() + (rest - log_gamma(Y + 1))
    log_density, variance = where(Y > 0, events, 0) - k * (mean / k).log1p(), mean + mean * mean / k
    # k / (k + mean) rounds to 1 for a huge k. At this one the distribution is Poisson to 1e-8.
    capped = minimum(k, 1e8 * maximum(mean, 1))
    return Distribution(
        "negative_binomial",
        2,
        log_density=log_density,
        variance=variance,
        standardised=(maximum(Y, 0.5) - mean) / variance.sqrt(),
        discrete=True,
        exclusions=COUNTS,
        valid=is_positive(k),
        invalid_reason=not_positive("dispersion"),
        mean=mean,
        log_cdf=apply("betainc", capped, Y + 1, capped / (capped + mean)).log(),
        log_survival=apply("betainc", Y + 1, k, mean / (k + mean)).log(),
        atom=log_density.exp(),
        draw=draw("poisson", mean * draw("gamma", k, 1 / k)),
        update=NEGATIVE_BINOMIAL,
    )


@cache
def robust_negative_binomial() -> Distribution:
    """An outlier is geometric, with a probability of success that is Beta(2, mean)."""
    ordinary, k = negative_binomial(), arguments(2)[1]
    assert ordinary.log_cdf is not None and ordinary.log_survival is not None
    m, share = ordinary.mean, _OUTLIER_SHARE
    outlier = share * 2 * where(Y > 0, m * (m + 1) / ((m + Y) * (m + Y + 1)), 1.0) / (m + Y + 2)
    density = (1 - share) * ordinary.log_density.exp() + outlier
    beyond = m * (m + 1) / ((m + Y + 1) * (m + Y + 2))

    is_outlier, usual_factor = draw("uniform") < share, draw("gamma", k, 1 / k)
    odds = draw("gamma", m, constant(1)) / draw("gamma", constant(2), constant(1))
    return replace(
        ordinary,
        name="robust_negative_binomial",
        log_density=density.log(),
        log_cdf=((1 - share) * ordinary.log_cdf.exp() + share * (1 - beyond)).log(),
        log_survival=((1 - share) * ordinary.log_survival.exp() + share * beyond).log(),
        atom=density,
        draw=draw("poisson", where(is_outlier, -draw("uniform").log() * odds, m * usual_factor)),
        outliers=(ordinary.log_density, constant(share), outlier),
    )
