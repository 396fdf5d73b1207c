"""The Poisson family."""

from functools import cache

from ssmepi.families.distribution import MEAN, POISSON, Distribution, Y
from ssmepi.families.family import COUNTS, TOTAL, Family, Period, Value
from ssmepi.symbolic.draws import draw
from ssmepi.symbolic.expr import apply, maximum, where
from ssmepi.symbolic.special import log_gamma


class Poisson(Family):
    """A count whose variance equals its mean.

    Parameters
    ----------
    mean : expression
        The expected count in one step.
    period : int or str, optional
        Makes the column a total over several steps; see `Normal`.
    """

    def __init__(self, mean: Value, *, period: Period = None) -> None:
        super().__init__(mean, [TOTAL, 0.0], period)

    def _distribution(self) -> Distribution:
        return poisson()


@cache
def poisson() -> Distribution:
    mean = maximum(MEAN, 0)
    log_density = where(Y > 0, Y * mean.log() - log_gamma(Y + 1), 0) - mean
    return Distribution(
        "poisson",
        2,  # the second is not used, but array functions and the closed-form updates all have one
        log_density=log_density,
        variance=mean,
        standardised=(maximum(Y, 0.5) - mean) / mean.sqrt(),
        discrete=True,
        exclusions=COUNTS,
        mean=mean,
        log_cdf=apply("gammaincc", Y + 1, mean).log(),
        log_survival=apply("gammainc", Y + 1, mean).log(),
        atom=log_density.exp(),
        draw=draw("poisson", mean),
        update=POISSON,
    )
