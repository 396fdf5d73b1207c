"""The binomial family."""

import math
from functools import cache

from ssmepi.families.distribution import MEAN, Distribution, Exclusion, Y, arguments
from ssmepi.families.family import COUNTS, TOTAL, Family, Value
from ssmepi.symbolic.draws import draw
from ssmepi.symbolic.expr import Expr, apply, as_expr, maximum, minimum, where
from ssmepi.symbolic.special import log_gamma, log_rising, xlog1py, xlogy


class Binomial(Family):
    """The number of positives in a sample, as in a seroprevalence survey.

    Parameters
    ----------
    size : expression
        The size of the sample. An input that gives it may be missing on the rows without a survey. It may also be a
        state, such as the infections of which each is reported with probability `prob`.
    prob : expression
        Between 0 and 1.
    """

    def __init__(self, size: Value, prob: Value) -> None:
        super().__init__(as_expr(size) * prob, [TOTAL, size])

    def _distribution(self) -> Distribution:
        return binomial()


def trials() -> tuple[Expr, Expr]:
    """The size and the probability, from the first two arguments."""
    size = maximum(arguments(2)[1], 0)
    return size, where(size > 0, minimum(maximum(MEAN / size, 0), 1), 0)


def with_orderings(log_probability: Expr) -> Expr:
    """The log density, from that of one order of Y positives. For a size that is a state it is continuous in that."""
    size = trials()[0]
    return where(size - Y > -1, log_probability + (log_rising(size - Y + 1, Y) - log_gamma(Y + 1)), -math.inf)


@cache
def binomial() -> Distribution:
    (size, prob), given_size = trials(), arguments(2)[1]
    log_density = with_orderings(xlogy(Y, prob) + xlog1py(maximum(size - Y, 0), -prob))
    mean, variance = minimum(maximum(MEAN, 0), size), size * prob * (1 - prob)
    return Distribution(
        "binomial",
        2,
        log_density=log_density,
        variance=variance,
        standardised=(where(size == Y, Y - 0.5, maximum(Y, 0.5)) - mean) / variance.sqrt(),
        discrete=True,
        exclusions=(
            COUNTS[0],
            COUNTS[1]._replace(remedy="Give the number of positives, and not their share"),
            Exclusion(given_size < Y, "above the size of its sample", "Correct the count or the size"),
            Exclusion(given_size % 1 > 0, "of a sample whose size is not whole", "Round the size"),
        ),
        valid=abs(given_size) < math.inf,
        invalid_reason="the size of the sample of {series} overflowed or is undefined. Look for a division by 0",
        mean=mean,
        mean_fault="not between 0 and the size of its sample",
        log_cdf=where(size > Y, apply("betainc", size - Y, Y + 1, 1 - prob).log(), 0),
        log_survival=where(size > Y, apply("betainc", Y + 1, size - Y, prob).log(), -math.inf),
        atom=log_density.exp(),
        draw=draw("binomial", size, prob),
    )
