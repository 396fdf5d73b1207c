"""The beta family."""

import math
from functools import cache

from ssmepi.families.distribution import MEAN, Distribution, Exclusion, Y, arguments
from ssmepi.families.family import (
    ABOVE_ZERO,
    BELOW_ONE,
    POSITIVE,
    TOTAL,
    Argument,
    Family,
    Value,
    is_positive,
    not_positive,
)
from ssmepi.symbolic.draws import draw
from ssmepi.symbolic.expr import ONE, Expr, apply, maximum, minimum, where
from ssmepi.symbolic.special import log_gamma_remainder


class Beta(Family):
    """A share strictly between 0 and 1, with variance ``mean * (1 - mean) / (concentration + 1)``.

    Parameters
    ----------
    mean : expression
        Between 0 and 1.
    concentration : expression, or function of the mean
        Positive. The shapes are ``concentration * mean`` and ``concentration * (1 - mean)``.
    """

    def __init__(self, mean: Value, concentration: Argument) -> None:
        super().__init__(mean, [TOTAL, concentration])

    def _distribution(self) -> Distribution:
        return beta()


def beta_draw(mean: Expr, concentration: Expr) -> Expr:
    first, second = draw("gamma", concentration * mean, ONE), draw("gamma", concentration * (1 - mean), ONE)
    # With tiny shapes both can underflow, and then the share is 0 or 1.
    return where(first + second > 0, first / (first + second), draw("uniform") < mean)


@cache
def beta() -> Distribution:
    mean, concentration = minimum(maximum(MEAN, 0), 1), arguments(2)[1]
    a, b = concentration * mean, concentration * (1 - mean)
    # Measured from the mean, so that nothing large cancels at a high concentration.
    kernel = a * (Y / mean).log() + b * ((-Y).log1p() - (-mean).log1p()) - (Y * (1 - Y)).log()
    remainders = log_gamma_remainder(concentration) - log_gamma_remainder(a) - log_gamma_remainder(b)
    variance = mean * (1 - mean) / (concentration + 1)
    return Distribution(
        "beta",
        2,
        log_density=where((mean > 0) & (mean < 1), kernel + remainders, -math.inf),
        variance=variance,
        standardised=(Y - mean) / variance.sqrt(),
        exclusions=(
            *POSITIVE,
            Exclusion(Y > 1, "above 1", "Its family takes shares between 0 and 1, so divide percentages by 100"),
            Exclusion(
                Y == 1,
                "1",
                "Its family takes only shares under 1. Observe the counts behind it with se.Binomial, or wrap the "
                "family in se.Censored(family, above=limit)",
            ),
        ),
        valid=is_positive(concentration),
        invalid_reason=not_positive("concentration"),
        mean=mean,
        mean_fault="not between 0 and 1",
        log_cdf=where(mean <= 0, 0, where(mean >= 1, -math.inf, apply("betainc", a, b, Y).log())),
        log_survival=where(mean >= 1, 0, where(mean <= 0, -math.inf, apply("betainc", b, a, 1 - Y).log())),
        draw=minimum(maximum(beta_draw(mean, concentration), ABOVE_ZERO), BELOW_ONE),
    )
