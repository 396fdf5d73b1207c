"""The binomial family."""

import math
from dataclasses import replace
from functools import cache

from ssmepi.families.distribution import MEAN, Distribution, Exclusion, Y, arguments, at
from ssmepi.families.family import COUNTS, TOTAL, Family, Value
from ssmepi.symbolic.draws import draw, renewed
from ssmepi.symbolic.expr import Expr, apply, as_expr, maximum, minimum, total, where
from ssmepi.symbolic.special import log_gamma, log_rising, log_sum, xlog1py, xlogy


class Binomial(Family):
    """The number of positives in a sample, as in a seroprevalence survey.

    Parameters
    ----------
    size : expression
        The size of the sample. An input that gives it may be missing on the rows without a survey. It may also be a
        state, such as the infections of which each is reported with probability `prob`. A size that is not whole then
        stands for a mixture of the nearest whole ones.
    prob : expression
        Between 0 and 1.
    """

    def __init__(self, size: Value, prob: Value) -> None:
        super().__init__(as_expr(size) * prob, [TOTAL, size])

    def _distribution(self) -> Distribution:
        return for_size(binomial(), self._given[1])


def trials() -> tuple[Expr, Expr]:
    """The size and the probability, from the first two arguments."""
    size = maximum(arguments(2)[1], 0)
    return size, where(size > 0, minimum(maximum(MEAN / size, 0), 1), 0)


def with_orderings(log_probability: Expr) -> Expr:
    """The log density, from that of one order of Y positives."""
    size = trials()[0]
    return where(size >= Y, log_probability + (log_rising(size - Y + 1, Y) - log_gamma(Y + 1)), -math.inf)


def for_size(whole: Distribution, given_size: Expr) -> Distribution:
    """`whole` if the size is a number or an input, which is checked. Otherwise a mixture of the nearest whole sizes.

    The formula's own continuation to fractions would not do: its integral over the size, which a Kalman filter takes,
    falls short of the sum over whole sizes where the probability is high. The weights are those of a cubic B-spline,
    which keep that sum and the mean, and leave the likelihood smooth. Towards 0 they become those of a straight line.
    """
    if given_size.op == "const" or (given_size.op == "symbol" and given_size.value[0] == "u"):
        return whole
    (size, prob), others = trials(), arguments(whole.n_arguments)[2:]
    f = size - apply("floor", size)
    g, cubic = 1 - f, where(f == 0, 0, where(size < 1, f**4 * (5 - 4 * f), 1))
    spline = [g**3 / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f**3 / 6]
    weights = [cubic * curved + (1 - cubic) * straight for curved, straight in zip(spline, (0, g, f, 0), strict=True)]
    sizes = [maximum(apply("floor", size) + step, 0) for step in (-1, 0, 1, 2)]

    def of_size(expression: Expr, n: Expr) -> Expr:
        return at(expression, Y, [n * prob, n, *others])

    def mixed(log_probability: Expr) -> Expr:
        return log_sum([of_size(log_probability, n) for n in sizes], weights)

    assert whole.draw is not None
    blur = where(draw("uniform") < cubic, draw("uniform") + draw("uniform") - 1, 0)
    drawn_size = maximum(apply("floor", size + draw("uniform") + blur), 0)
    squares = [of_size(whole.variance, n) + ((n - size) * prob) ** 2 for n in sizes]
    log_density = mixed(whole.log_density)
    return replace(
        whole,
        log_density=log_density,
        variance=total(weight * square for weight, square in zip(weights, squares, strict=True)),
        # Off centre, so that no node of a quadrature lies on a whole size, which has no neighbours mixed in.
        standardised=(maximum(Y, 0.5) + 0.01 * math.pi - whole.mean) / (whole.variance + prob * prob / 3).sqrt(),
        exclusions=whole.exclusions[:-1],
        log_cdf=None if whole.log_cdf is None else mixed(whole.log_cdf),
        log_survival=None if whole.log_survival is None else mixed(whole.log_survival),
        atom=log_density.exp(),
        draw=of_size(renewed(whole.draw), drawn_size),
    )


@cache
def binomial() -> Distribution:
    (size, prob), given_size = trials(), arguments(2)[1]
    log_density = with_orderings(xlogy(Y, prob) + xlog1py(size - Y, -prob))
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
