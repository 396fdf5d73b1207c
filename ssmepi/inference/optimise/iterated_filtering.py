"""Maximises a particle filter's likelihood: iterated filtering finds the hill, and a response surface its top.

In IF2 (Ionides, Nguyen, Atchadé, Stoev and King 2015) each particle carries parameters of its own, which take random
steps that shrink from pass to pass, so that resampling selects the likelier ones.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ssmepi.core.seeds import seed_sequence
from ssmepi.estimators.particle.cloud import Cloud
from ssmepi.estimators.particle.estimator import ParticleFilter
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import Panel
from ssmepi.inference.optimise.optimum import Optima
from ssmepi.inference.optimise.response_surface import Summit, climb
from ssmepi.inference.optimise.transform import Transform
from ssmepi.stochastic.streams import key_from

# How far the parameters wander in a pass, on their log or logit scales, from the first pass to the last.
_WANDER = np.geomspace(0.5, 0.05, 30)
_STEPS_A_PASS = 12
_REPEATS = 30  # passes that are averaged into a reported likelihood
_FAR_BELOW = 20.0  # a start that ends this far below the best is not refined


def maximise_by_filtering(
    problem: Problem, starts: np.ndarray, panel: Panel | None, near: Optima | None, seed: int
) -> Optima:
    """As `search.maximise`. From `near` an optimum, iterated filtering is needed only if the surface fails."""
    tables = [problem.dataset.rows] * len(starts)
    if panel is not None:
        tables = [rows[: length + 1] for rows, length in zip(panel.rows, panel.lengths, strict=True)]
    clouds = _clouds(problem)
    searches = [_Search(problem, clouds, rows, seed, number) for number, rows in enumerate(tables)]
    if near is not None:
        found = [search.refined(start, near) for search, start in zip(searches, starts, strict=True)]
        for number in np.flatnonzero([panel is not None and not one.converged for one in found]):
            found[number] = searches[number].refined(searches[number].iterate(starts[number]), near)
    else:
        found = [search.unrefined(search.iterate(start)) for search, start in zip(searches, starts, strict=True)]
        best = max(one.llf for one in found)
        for number in np.argsort([-one.llf for one in found], kind="stable"):
            if panel is not None or found[number].llf > best - _FAR_BELOW:
                found[number] = searches[number].refined(found[number].values, near)
                near = near or (found[number] if found[number].converged and panel is None else None)
    return Optima(*map(np.array, zip(*found, strict=True)))


def monte_carlo_error(problem: Problem, values: np.ndarray) -> tuple[float, float]:
    """The standard deviation of one pass's log-likelihood, and that of the log-likelihood which a fit reports."""
    passes = _Search(problem, _clouds(problem), problem.dataset.rows, 0, 0).passes(np.tile(values, (_REPEATS, 1)))
    if not np.isfinite(passes).all():
        return np.inf, np.inf
    spread = float(passes.std(ddof=1))
    # A mean of lognormal variates is never less precise than one of them.
    return spread, min(float(np.sqrt(np.expm1(min(spread, 10) ** 2) / _REPEATS)), spread * 0.5)


def _clouds(problem: Problem) -> tuple[Cloud, Cloud]:
    assert isinstance(problem.estimator, ParticleFilter)
    return Cloud(problem.model, problem.estimator.n), Cloud(problem.model, problem.estimator.n, lenient=True)


class _Search:
    """One start on one dataset, with random numbers of its own."""

    def __init__(self, problem: Problem, clouds: tuple[Cloud, Cloud], rows: np.ndarray, seed: int, number: int) -> None:
        assert isinstance(problem.estimator, ParticleFilter)
        self.space, (self.cloud, self.swarm), self.rows = problem.space, clouds, rows
        self.rng = np.random.default_rng(seed_sequence(problem.estimator.seed, seed, number))

    def passes(self, thetas: np.ndarray) -> np.ndarray:
        """An independent log-likelihood for each row of parameters; -inf where the pass fails."""
        values = np.empty(len(thetas))
        for i, theta in enumerate(thetas):
            self.cloud.begin(self.rows, key_from(self.rng))
            values[i] = self.cloud.loglikes.sum() if self.cloud.advance(theta) is None else -np.inf
        return values

    def loglike(self, values: np.ndarray) -> float:
        """It is the likelihood that is unbiased, so it is averaged and not its logarithm."""
        return float(special.logsumexp(self.passes(np.tile(values, (_REPEATS, 1)))) - np.log(_REPEATS))

    def iterate(self, start: np.ndarray) -> np.ndarray:
        """IF2. Returns the median of the last swarm, which keeps any order between the parameters."""
        transform, swarm, length = Transform(self.space.centred(start)), self.swarm, len(self.rows) - 1
        z = np.tile(transform.off_the_folds(transform.coordinates(start[None])), (swarm.count, 1))
        stops = np.unique(np.linspace(0, length, _STEPS_A_PASS + 1).astype(int))[1:]
        # Half of the wandering comes before the first row, where alone it can try out an initial state.
        shares = np.sqrt((1 / len(stops) + (np.arange(len(stops)) == 0)) / 2)
        for wander in _WANDER if z.size else ():
            swarm.begin(self.rows, key_from(self.rng))
            moved = z
            for stop, share in zip(stops, shares, strict=True):
                moved = moved + wander * share * self.rng.standard_normal(z.shape)
                if swarm.advance(transform.natural(moved)[0], stop) is not None:
                    break  # every particle failed, so this pass says nothing
                moved = moved[swarm.origins]
            else:
                positions = (np.arange(len(z)) + self.rng.random()) / len(z)
                reached = np.cumsum(swarm.inherited)
                z = moved[np.searchsorted(reached, positions * reached[-1], side="right")]
        return np.median(transform.natural(z)[0], axis=0)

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
