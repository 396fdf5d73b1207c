"""Generated code that draws a block's observations, or weighs it by them, given their means and scales."""

import math

from ssmepi.core.families import FAMILIES
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.symbolic.expr import ZERO, Expr, as_expr, maximum, symbol, symbols, total, where
from ssmepi.estimators import failures
from ssmepi.estimators.densities import NEGATIVE_BINOMIAL, NORMAL, log_density, valid_scale
from ssmepi.estimators.particles.program import generated
from ssmepi.estimators.particles.quantiles import normal_quantile, poisson_quantile


def families_of(model: StateSpaceModel) -> list[int]:
    return [FAMILIES.index(series.family) for series in model._structure.observed]


def _series(model: StateSpaceModel) -> list[tuple[int, Expr, Expr]]:
    """Each series' family, mean and scale. A count's negative mean is taken as 0, and the caller counts that."""
    families = families_of(model)
    seen = symbols("seen", 2 * len(families))
    return [
        (family, seen[j] if family == NORMAL else maximum(seen[j], 0), seen[len(families) + j])
        for j, family in enumerate(families)
    ]


def sampler(model: StateSpaceModel, lanes: int) -> int:
    """routine(seen, luck, mixing, out). `mixing` is the gamma factor of a negative binomial's Poisson mean."""

    def draw(j: int, family: int, mean: Expr, scale: Expr) -> Expr:
        luck = symbol("luck", j)
        if family == NORMAL:
            return mean + scale.sqrt() * normal_quantile(luck)
        return poisson_quantile(mean * symbol("mixing", j) if family >= NEGATIVE_BINOMIAL else mean, luck)

    arguments = ["seen", "luck", "mixing"]
    return generated(model, "sampler", lanes, arguments, lambda: [draw(j, *s) for j, s in enumerate(_series(model))])


def scorer(model: StateSpaceModel, lanes: int) -> int:
    """routine(seen, row, out): each series' log-density, their sum, and the reason and the culprit of a failure."""

    def outputs() -> list[Expr]:
        densities, reason, culprit = [], ZERO, ZERO
        for j, (family, mean, scale) in enumerate(_series(model)):
            y = symbol("row", len(model._structure.columns) + j)
            missing = y != y
            density = log_density(family, y, mean, scale)
            if family == NORMAL:  # a variance may vanish with the state, and then rules the particle out
                density = where((scale == 0) & (y != mean), -math.inf, density)
            densities.append(where(missing, 0, density))
            for sound, otherwise in (
                (densities[-1] < math.inf, failures.DENSITY_NOT_FINITE),
                (missing | (scale > 0) | as_expr(family != NORMAL), failures.NO_VARIANCE),
                (missing | valid_scale(family, scale), failures.OBSERVATION_SCALE),
                (abs(symbol("seen", j)) < math.inf, failures.MEAN_NOT_FINITE),
            ):
                reason, culprit = where(sound, reason, otherwise), where(sound, culprit, j)
        return [*densities, total(densities), reason, culprit]

    return generated(model, "scorer", lanes, ["seen", "row"], outputs)
