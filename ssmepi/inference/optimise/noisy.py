"""Maximises a likelihood that is known only with noise: a rough search finds the hill, and a response surface its top.

The rough search is iterated filtering where the estimator has a swarm, and otherwise the simplex of Nelder and Mead.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ssmepi.core.seeds import seed_sequence
from ssmepi.estimators.evaluators import Panel
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import RandomPass, Swarm
from ssmepi.inference.optimise.iterated_filtering import iterate
from ssmepi.inference.optimise.response_surface import Summit, climb
from ssmepi.inference.optimise.transform import Transform
from ssmepi.records import Optima

_SIMPLEXES, _WORST = 3, 1e300
_REPEATS = 30  # passes that are averaged into a reported likelihood
_FAR_BELOW = 20.0  # a start that ends this far below the best is not refined


def maximise_noisy(problem: Problem, starts: np.ndarray, panel: Panel | None, near: Optima | None, seed: int) -> Optima:
    """As `search.maximise`. From `near` an optimum, the rough search is needed only if the surface fails."""
    tables = [problem.dataset.rows] * len(starts)
    if panel is not None:
        tables = [rows[: length + 1] for rows, length in zip(panel.rows, panel.lengths, strict=True)]
    run, swarm = problem.estimator._random_pass(problem.model), problem.estimator._swarm(problem.model)
    searches = [_Search(problem, run, swarm, rows, (seed, number)) for number, rows in enumerate(tables)]
    if near is not None:
        found = [search.refined(start, near) for search, start in zip(searches, starts, strict=True)]
        for number in np.flatnonzero([panel is not None and not one.converged for one in found]):
            found[number] = searches[number].refined(searches[number].approach(starts[number]), near)
    else:
        found = [search.unrefined(search.approach(start)) for search, start in zip(searches, starts, strict=True)]
        best = max(one.llf for one in found)
        for number in np.argsort([-one.llf for one in found], kind="stable"):
            if panel is not None or found[number].llf > best - _FAR_BELOW:
                found[number] = searches[number].refined(found[number].values, near)
                near = near or (found[number] if found[number].converged and panel is None else None)
    return Optima(*map(np.array, zip(*found, strict=True)))


def monte_carlo_error(problem: Problem, values: np.ndarray) -> tuple[float, float]:
    """The standard deviation of one pass's log-likelihood, and that of the log-likelihood which a fit reports."""
    problem.require_allowed()
    run = problem.estimator._random_pass(problem.model)
    passes = _Search(problem, run, None, problem.dataset.rows, (0, 0)).passes(np.tile(values, (_REPEATS, 1)))
    if not np.isfinite(passes).all():
        return np.inf, np.inf
    spread = float(passes.std(ddof=1))
    if problem.estimator.is_smooth:  # its fit reports the one pass that it maximised
        return spread, spread
    # A mean of lognormal variates is never less precise than one of them.
    return spread, min(float(np.sqrt(np.expm1(min(spread, 10) ** 2) / _REPEATS)), spread * 0.5)


class _Search:
    """One start on one dataset, with random numbers of its own."""

    def __init__(
        self, problem: Problem, run: RandomPass, swarm: Swarm | None, rows: np.ndarray, stream: tuple[int, int]
    ) -> None:
        self.space, self.run, self.swarm, self.rows = problem.space, run, swarm, rows
        self.rng = np.random.default_rng(seed_sequence(problem.estimator._seed, *stream))

    def passes(self, thetas: np.ndarray) -> np.ndarray:
        """An independent log-likelihood for each row of parameters; -inf where the pass fails."""
        return np.array([self.run(theta, self.rows, self.rng) for theta in thetas], dtype=float)

    def loglike(self, values: np.ndarray) -> float:
        """It is the likelihood that is unbiased, so it is averaged and not its logarithm."""
        return float(special.logsumexp(self.passes(np.tile(values, (_REPEATS, 1)))) - np.log(_REPEATS))

    def approach(self, start: np.ndarray) -> np.ndarray:
        """Values on the hill, from which the surface can take over."""
        transform = Transform(self.space.centred(start))
        if self.swarm is not None:
            return iterate(self.swarm, self.rows, transform, start, self.rng)
        z = transform.off_the_folds(transform.coordinates(start[None]))[0]
        # Noise shrinks a simplex before its time, so a few short searches go further than a long one.
        for _ in range(_SIMPLEXES if z.size else 0):
            simplex = z + np.vstack([np.zeros(z.size), np.diag(self.rng.choice([-0.5, 0.5], z.size))])
            options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf, "maxfev": 40 * z.size}
            loss = lambda point: min(-self.passes(transform.natural(point[None])[0])[0], _WORST)
            z = optimize.minimize(loss, z, method="Nelder-Mead", options=options).x
        return transform.natural(z[None])[0][0]

    def unrefined(self, values: np.ndarray) -> Optima:
        k, llf = len(self.space.free), self.loglike(values)
        unknown = np.full((k, k), np.nan), np.zeros(k, bool), np.zeros(k, bool)
        return Optima(values, np.array(llf), np.array(not k and np.isfinite(llf)), *unknown)

    def refined(self, values: np.ndarray, near: Optima | None) -> Optima:
        if not len(self.space.free):
            return self.unrefined(values)
        chart = _Chart(Transform(self.space.centred(values)), values)
        guide = None if near is None or not near.converged else chart.covariance_from(near)
        summit = climb(lambda points: self.passes(chart.natural(points)), chart.origin, guide, self.rng)
        if summit is None:
            return self.unrefined(values)
        point, llf, on_bound = self._settle_on_bounds(chart, summit)
        jacobian = chart.jacobian(summit.point) * ~(summit.flat | on_bound)
        cov = jacobian @ summit.cov @ jacobian.T
        converged = np.array(summit.converged and np.isfinite(llf))
        return Optima(chart.natural(point[None])[0], np.array(llf), converged, cov, on_bound, summit.flat & ~on_bound)

    def _settle_on_bounds(self, chart: _Chart, summit: Summit) -> tuple[np.ndarray, float, np.ndarray]:
        """A parameter is put on a bound that costs nothing, if the likelihood falls off the other way."""
        point, on_bound = summit.point, np.zeros(len(summit.point), bool)
        llf, folds = self.loglike(chart.natural(point[None])[0]), chart.transform.nearest_fold(point)
        slack = 0.1 + 4 * summit.noise / np.sqrt(_REPEATS)
        for k in np.flatnonzero(np.isfinite(folds) & (summit.flat | (np.abs(point - folds) < 1))):
            at_bound, inwards = point.copy(), np.tile(point, (3, 1))
            at_bound[k] = folds[k]
            inwards[:, k] += np.sign(point[k] - folds[k]) * np.array([6, 12, 24])
            there = self.loglike(chart.natural(at_bound[None])[0])
            if there > llf - slack and any(self.loglike(theta) < llf - 2 - slack for theta in chart.natural(inwards)):
                point, llf, on_bound[k] = at_bound, there, True
        return point, llf, on_bound


class _Chart:
    """Coordinates in which a log-likelihood is near quadratic, and a standard error of 1 is hardly any knowledge.

    They are the transform's for a parameter with a bound, and linear for one without.
    """

    def __init__(self, transform: Transform, values: np.ndarray) -> None:
        space, self.transform = transform.space, transform
        z = transform.off_the_folds(transform.coordinates(values[None]))[0]
        self._linear = np.isinf(transform.nearest_fold(z)) & np.isinf(space.low[space.free])
        self._unit = np.where(self._linear, 10 * np.cosh(z), 1.0)
        self.origin = np.where(self._linear, np.sinh(z) / self._unit, z)

    def _z(self, points: np.ndarray) -> np.ndarray:
        return np.where(self._linear, np.arcsinh(points * self._unit), points)

    def natural(self, points: np.ndarray) -> np.ndarray:
        return self.transform.natural(self._z(points))[0]

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        z = self._z(point)
        return self.transform.jacobians(z[None])[0] * np.where(self._linear, self._unit / np.cosh(z), 1.0)

    def covariance_from(self, near: Optima) -> np.ndarray:
        inverse, unknown = np.linalg.inv(self.jacobian(self.origin)), near.on_bound | near.flat
        return np.where(unknown | unknown[:, None], np.eye(len(unknown)), inverse @ near.cov @ inverse.T)
