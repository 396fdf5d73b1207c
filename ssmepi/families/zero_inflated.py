"""Extra zeros, for any family."""

from ssmepi.errors import ModelError
from ssmepi.families.distribution import MEAN, Distribution, Y, arguments, at
from ssmepi.families.family import Argument, Family, require_family
from ssmepi.symbolic.draws import draw
from ssmepi.symbolic.expr import Expr, where


class ZeroInflated(Family):
    """A value that is 0 with probability `prob`, as when a day is not reported, and otherwise follows `family`.

    Its mean, which is what results report as fitted, is ``1 - prob`` times the family's.

    Parameters
    ----------
    family : family
        Such as ``se.Poisson(mean)`` or ``se.Gamma(mean, shape)``.
    prob : expression
        From 0 to 1.
    """

    def __init__(self, family: Family, prob: Argument) -> None:
        self._family = require_family(family, "ZeroInflated")
        super().__init__(family._location, [prob], family._period)

    def _arguments(self) -> list[Expr]:
        own, (prob,) = self._family._arguments(), self._given
        return [(1 - prob) * own[0], *own, prob]

    def _distribution(self) -> Distribution:
        inner = self._family._distribution()
        if inner.censored:
            raise ModelError("Censoring comes last: write se.Censored(se.ZeroInflated(family, prob), below=...).")
        *own, prob = arguments(inner.n_arguments + 2)[1:]

        def of(expression: Expr) -> Expr:
            return at(expression, Y, own)

        def mixed(log_tail: Expr | None, holds_zero: Expr, empty: Expr) -> Expr | None:
            """`empty` is where the family has no value on that side, and its own formula need not hold."""
            if log_tail is None:
                return None
            return (where(holds_zero, prob, 0) + (1 - prob) * where(empty, 0, of(log_tail).exp())).log()

        mean, excluded = of(inner.mean), Y != Y
        for exclusion in inner.exclusions:
            excluded = excluded | of(exclusion.condition)
        atom = where(Y == 0, prob, 0) + (1 - prob) * of(inner.atom)
        return Distribution(
            f"zero_inflated {inner.name}",
            inner.n_arguments + 2,
            log_density=where(Y == 0, atom.log(), (-prob).log1p() + of(inner.log_density)),
            variance=(1 - prob) * (of(inner.variance) + prob * mean * mean),
            standardised=of(inner.standardised),
            discrete=inner.discrete,
            kinked=inner.kinked,
            exclusions=tuple(
                one._replace(condition=of(one.condition) & ((Y != 0) | inner.discrete)) for one in inner.exclusions
            ),
            valid=of(inner.valid) & (prob >= 0) & (prob <= 1),
            invalid_reason="the probability of an extra zero in {series} is not from 0 to 1, which se.Bounded(0, 1) "
            f"ensures{'; or ' + inner.invalid_reason if inner.invalid_reason else ''}",
            mean=where(mean == own[0], MEAN, (1 - prob) * mean),
            mean_fault=inner.mean_fault,
            log_cdf=mixed(inner.log_cdf, Y >= 0, excluded & (Y <= 0)),
            log_survival=mixed(inner.log_survival, Y < 0, Y != Y),
            atom=atom,
            draw=None if inner.draw is None else where(draw("uniform") < prob, 0, of(inner.draw)),
        )
