"""Generated code that weighs a block of particles by the observations, given their means and scales."""

import math

from ssmepi.core import failures
from ssmepi.core.families import FAMILIES
from ssmepi.core.model import StateSpaceModel
from ssmepi.estimators.densities import (
    LOG_2PI,
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    ROBUST,
    log_density,
    valid_scale,
    with_outliers,
)
from ssmepi.stochastic.program import generated
from ssmepi.symbolic.expr import ZERO, Expr, maximum, symbol, symbols, total, where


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


def _parts(family: int, y: Expr, mean: Expr, scale: Expr) -> tuple[Expr, Expr]:
    """A log-density as the part that the mean does not enter, and the rest."""
    if family == NORMAL:
        return where(scale > 0, -0.5 * (LOG_2PI + scale.log()), 0), -0.5 * (y - mean) * (y - mean) / scale

    def varying(mean: Expr) -> Expr:
        if family == POISSON:
            return where(y > 0, y * mean.log(), 0) - mean
        return where(y > 0, y * mean.log(), 0) - (y + scale) * (mean / scale).log1p()

    return log_density(NEGATIVE_BINOMIAL if family == ROBUST else family, y, y, scale) - varying(y), varying(mean)


def scorers(model: StateSpaceModel, lanes: int) -> tuple[int, int]:
    """Two routines. That of (seen, row, out) gives the parts of the log-densities that the means do not enter.

    That of (seen, row, shared, failure, prior, out) then gives each series' log-density; `prior` plus their sum; the
    reason and the culprit of the path's failure, in the step or here; and whether there is one, or a negative mean.
    """
    ys = symbols("row", len(model._structure.columns) + len(model.observed))[len(model._structure.columns) :]

    def shared_parts() -> list[Expr]:
        return [_parts(family, y, mean, scale)[0] for y, (family, mean, scale) in zip(ys, _series(model), strict=True)]

    def outputs() -> list[Expr]:
        densities, reason, culprit, negative = [], ZERO, ZERO, ZERO
        for j, (y, (family, mean, scale)) in enumerate(zip(ys, _series(model), strict=True)):
            missing, seen = y != y, symbol("seen", j)
            density = symbol("shared", j) + _parts(family, y, mean, scale)[1]
            densities.append(where(missing, 0, with_outliers(density, y, mean)[0] if family == ROBUST else density))
            negative = negative | ((seen < 0) & ~missing & (family != NORMAL))
            for sound, otherwise in (
                (densities[-1] < math.inf, failures.DENSITY_NOT_FINITE),
                (missing | (scale > 0) | (family != NORMAL), failures.NO_VARIANCE),
                (missing | valid_scale(family, scale), failures.OBSERVATION_SCALE),
                (abs(seen) < math.inf, failures.MEAN_NOT_FINITE),
            ):
                reason, culprit = where(sound, reason, otherwise), where(sound, culprit, j)
        earlier, blamed = symbols("failure", 2)
        reason, culprit = where(earlier, earlier, reason), where(earlier, blamed, culprit)
        return [*densities, symbol("prior", 0) + total(densities), reason, culprit, negative | (reason > 0)]

    return (
        generated(model, "shared scores", lanes, ["seen", "row"], shared_parts),
        generated(model, "scores", lanes, ["seen", "row", "shared", "failure", "prior"], outputs),
    )
