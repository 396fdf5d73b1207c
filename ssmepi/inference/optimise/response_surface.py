"""Finds the top of a log-likelihood that is known only with noise, by regressions on points drawn around it.

Each round draws points about a standard error away, fits a quadratic, and moves and reshapes the design to match.
The regression's own error in the place of the top is added to the covariance, as in the Monte Carlo adjustment of
Ionides, Bretó, Park, Smith and King (2017).
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

_ROUNDS = 16
_REPEATS = 10  # at the centre in each round, to measure the noise
_WIDEST = 1.0  # of the design in any direction, in the caller's coordinates
_FLAT = 3.0  # a standard error above this is not told from an infinite one
# Past this standard deviation of a log-likelihood, its downward bias distorts the surface.
_NOISIEST = 2.5
# Cubic and quartic terms keep skewness and curved ridges out of the quadratic, where there are few enough of them.
# By degree, the size towards which a coefficient is shrunk, in units of the design.
_SIZES = (np.inf, np.inf, np.inf, 0.2, 0.03)


class Summit(NamedTuple):
    point: np.ndarray
    cov: np.ndarray
    flat: np.ndarray
    converged: bool
    noise: float


class _Surface(NamedTuple):
    """A fit, along the axes `directions` of its curvature, in units of the design."""

    directions: np.ndarray
    curvatures: np.ndarray
    curvature_error: float
    slopes: np.ndarray
    slope_cov: np.ndarray


def climb(
    function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, cov: np.ndarray | None, rng: np.random.Generator
) -> Summit | None:
    """Maximise `function`, which takes rows of points, from `centre`. `cov` is a guess at the inverse curvature.

    Returns None if too few values were finite to fit anything.
    """
    k, summit, hopeless = len(centre), None, 0
    pairs = max(30, (k + 1) * (k + 2))
    noise = _noise(function(np.tile(centre, (_REPEATS, 1))))
    design = _capped(_axes(function, centre, noise) if cov is None else _root(cov) * np.sqrt(_reach(noise)))
    points, values = np.empty((0, k)), np.empty(0)
    for number in range(_ROUNDS):
        offsets = rng.standard_normal((pairs, k)) @ design.T
        drawn = centre + np.concatenate([np.zeros((_REPEATS, k)), offsets, -offsets])
        points, values = np.concatenate([points, drawn]), np.concatenate([values, function(drawn)])
        noise = np.sqrt((noise**2 + _noise(values[-len(drawn) :][:_REPEATS]) ** 2) / 2)
        scaled = np.linalg.solve(design, (points - centre).T).T
        # Earlier rounds count where they fall inside the design, and so do not have to be repeated.
        inside = (scaled**2).sum(axis=1) <= k + 3 * np.sqrt(2 * k)
        usable = inside & np.isfinite(values)
        hopeless = hopeless + 1 if noise > 2 * _NOISIEST or usable.sum() < 0.8 * inside.sum() else 0
        if hopeless > 3:
            break
        if usable.sum() < 0.8 * inside.sum():
            design = design / 2
            continue
        surface = _regress(scaled[usable], values[usable], noise)
        summit, design = _step(surface, centre, design, noise)
        centre = summit.point
        sharp = (surface.curvatures > 8 * surface.curvature_error) | (surface.curvatures < 0.4 * _reach(noise))
        if summit.converged and (sharp.all() or number >= _ROUNDS // 2):
            complete = bool(usable.sum() >= 0.95 * inside.sum())
            return summit._replace(converged=complete and noise <= _NOISIEST)
    return None if summit is None else summit._replace(converged=False)


def _noise(repeats: np.ndarray) -> float:
    return float(repeats.std(ddof=1)) if np.isfinite(repeats).all() else 2 * _NOISIEST


def _reach(noise: float) -> float:
    """The variance of the design, in squared standard errors: wide enough to stand out of the noise.

    A wider one would need fewer points, but would mistake a curved ridge for a sharp top.
    """
    return float(np.clip(1.1 * noise, 0.35, 2))


def _root(cov: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(cov)
    return directions * np.sqrt(np.maximum(variances, 1e-14 * variances.max()))


def _capped(design: np.ndarray) -> np.ndarray:
    directions, widths, _ = np.linalg.svd(design)
    return directions * np.minimum(widths, _WIDEST)


def _axes(function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, noise: float) -> np.ndarray:
    """A first design: along each axis, about how far the function takes to fall clear of the noise."""
    widths, target = np.full(len(centre), 0.05), 0.5 + 2 * noise
    level = np.median(function(np.tile(centre, (3, 1))))
    for _ in range(6 if np.isfinite(level) else 0):
        drops = level - (function(centre + np.diag(widths)) + function(centre - np.diag(widths))) / 2
        widths = np.minimum(widths * np.clip(np.sqrt(target / np.maximum(drops, 1e-9)), 1 / 8, 2.5), _WIDEST)
    return np.diag(widths * np.sqrt(_reach(noise) / (2 * target)))


def _regress(points: np.ndarray, values: np.ndarray, noise: float) -> _Surface:
    k = points.shape[1]
    degrees = range(5 if k <= 6 else 4 if k <= 9 else 3)
    terms = [term for degree in degrees for term in combinations_with_replacement(range(k), degree)]
    features = np.column_stack([points[:, list(term)].prod(axis=1) for term in terms])
    values, sizes = values - values.mean(), np.array([_SIZES[len(term)] for term in terms])
    variance = noise**2 + 1e-8
    for _ in range(2):  # the residuals add the misfit of the polynomial to the noise
        inverse = np.linalg.pinv(features.T @ features + np.diag(variance / sizes**2), hermitian=True)
        coefficients = inverse @ (features.T @ values)
        freedom = max(len(values) - np.sum((features @ inverse) * features), 1.0)
        variance = np.sum((values - features @ coefficients) ** 2) / freedom + 1e-12
    hessian, errors = np.zeros((k, k)), []
    for term, coefficient, error in zip(terms, coefficients, np.sqrt(variance * np.diag(inverse)), strict=True):
        if len(term) == 2:
            hessian[term] += coefficient
            hessian[term[::-1]] += coefficient
            errors += [2 * error] * (term[0] == term[1])
    curvatures, directions = np.linalg.eigh(-hessian)
    slope_cov = variance * directions.T @ inverse[1 : k + 1, 1 : k + 1] @ directions
    return _Surface(directions, curvatures, max(errors), directions.T @ coefficients[1 : k + 1], slope_cov)


def _step(surface: _Surface, centre: np.ndarray, design: np.ndarray, noise: float) -> tuple[Summit, np.ndarray]:
    """The top of the surface as far as the design can be trusted, and the design for the next round."""
    axes, curvatures, error, reach = (
        design @ surface.directions,
        surface.curvatures,
        surface.curvature_error,
        _reach(noise),
    )
    widths, slope_errors = np.linalg.norm(axes, axis=0), np.sqrt(np.diag(surface.slope_cov))
    at_widest = widths > 0.7 * _WIDEST
    level = at_widest & (curvatures < np.maximum(2 * error, (widths / _FLAT) ** 2))
    inverses = 1 / np.maximum(curvatures, np.maximum(2 * error, 1e-3))
    # Where the surface is level, a slope is followed only if it is neither noise nor negligible.
    idle = level & (np.abs(surface.slopes) < 0.02 + 2.5 * slope_errors)
    newton = np.where(idle, 0, surface.slopes * inverses)
    move = np.clip(newton, -1.5, 1.5)

    fitting = (curvatures < 2.5 * reach) & (at_widest | ((curvatures > 0.4 * reach) & (curvatures > 5 * error)))
    arrived = idle | (~level & (np.abs(newton) <= 0.5) & (slope_errors**2 * inverses < 0.1))
    upward = curvatures < -(0.02 + 3 * error)
    spread = axes * np.where(level, 0, inverses)
    cov = spread @ axes.T + spread @ surface.slope_cov @ spread.T
    flat = (((axes / widths) ** 2 * level).sum(axis=1) > 0.1).astype(bool)
    summit = Summit(centre + axes @ move, cov, flat, bool((fitting & arrived & ~upward).all()), noise)
    growth = np.clip(np.sqrt(reach / np.maximum(curvatures, 1e-9)), 1 / 4, 2)
    return summit, _capped(axes * growth)
