"""Solving for parameters so that the model meets outside evidence."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from ssmepi.core.arguments import names, number
from ssmepi.core.failures import listing
from ssmepi.errors import ModelError, NumericalError, SsmepiWarning, suggest
from ssmepi.estimators.particle.estimator import ParticleFilter
from ssmepi.estimators.problem import Problem
from ssmepi.inference.fit.diagnostics import why_not_converged
from ssmepi.inference.fit.result import Fit, require_estimated
from ssmepi.inference.optimise.optimum import Optima
from ssmepi.inference.optimise.search import maximise
from ssmepi.inference.profile.walk import link_of, refit
from ssmepi.inference.quantities import describe, quantity_reader

_TOLERANCE = 1e-4  # relative to each target
_REPEATS = 10  # passes of a particle filter that measure the Monte Carlo error of the quantities


def calibrate(fit: Fit, solve_for: str | Sequence[str], targets: Mapping[Any, float], *, refit: bool = True) -> Fit:
    """Set parameters so that quantities of the model equal targets from outside the data.

    Parameters
    ----------
    fit : Fit
        Where to begin. To calibrate without estimating anything, fit the model with all its parameters fixed.
    solve_for : str or list of str
        As many parameters as there are targets. They may be free or fixed in `fit`.
    targets : dict
        From each quantity to its value. A quantity is the name of a derived quantity, a smoothed state or a series'
        mean, on the last row; a pair such as ``("D", "2020-04-09")``; or a function of the `States`.
    refit : bool
        Estimate the other free parameters again at each trial. If False they are held at their estimates.

    Returns
    -------
    Fit
        With the solved parameters among its `fixed` ones. Its intervals, and its bootstrap's, take them as known.
        The targets are met to 1 part in 10,000, or under the particle filter to twice their Monte Carlo error.
    """
    solved = names([solve_for] if isinstance(solve_for, str) else solve_for, "parameters to solve for")
    for name in solved:
        if name not in require_estimated(fit).model.params:
            raise ModelError(f"{name!r} is not a parameter of the model. {suggest(name, fit.model.params)}")
    if not isinstance(targets, Mapping) or len(targets) != len(solved) or not solved:
        raise ModelError(f"Give targets as a dictionary with one entry for each of the {len(solved)} parameters.")
    trials = _Trials(fit, solved, targets, refit)
    origin = np.zeros(len(solved))
    if len(solved) == 1:
        _solve_one(trials)
    elif np.isfinite(trials.misses(origin)).all():
        misses = lambda moves: np.nan_to_num(trials.misses(moves), nan=1e6)
        step, enough = (0.5, 1e-3) if fit.estimator._is_random else (1e-4, 1e-10)
        # The steps of scipy's own differences shrink with the move, until they see only the noise of the refits.
        slopes = lambda moves: optimize.approx_fprime(moves, misses, step)
        optimize.least_squares(misses, origin, slopes, xtol=enough, ftol=1e-12, max_nfev=100)

    missed, problem, optimum = trials.nearest()
    settings = listing(solved, np.array([problem.space.fixed[name] for name in solved]))
    reached = listing(tuple(map(describe, targets)), trials.goals + missed * trials.sizes)
    if not trials.met():
        remedy = " More particles make them smoother." if fit.estimator._is_random else ""
        raise NumericalError(
            f"No value of {', '.join(solved)} was found that meets the targets. The nearest, {settings}, gives "
            f"{reached}. Check that the targets are within reach and move smoothly with the parameters.{remedy}"
        )
    note = (
        f"Calibrated, not estimated: {settings}, so that {listing(tuple(map(describe, targets)), trials.goals)}. This "
        f"costs {fit.llf - optimum.llf:.2f} in log-likelihood. Intervals take the calibrated values as known."
    )
    if fit.estimator._is_random:
        note += (
            f" The targets are met only to within Monte Carlo error ({reached}), which the calibrated values share: "
            "repeat with another seed of the particle filter."
        )
    result = Fit(
        problem, optimum, Optima(*(np.asarray(field)[None] for field in optimum)), fit.seed, (*fit._notes, note)
    )
    if not result.converged:
        warnings.warn(why_not_converged(result), SsmepiWarning, stacklevel=2)
    return result


class _Trials:
    """The misses of the targets, as a function of how far each parameter has moved on its own scale."""

    def __init__(self, fit: Fit, solved: Sequence[str], targets: Mapping[Any, float], refit: bool) -> None:
        self.fit, self.solved, self.quantities = fit, solved, list(targets)
        self.held = {} if refit else fit.params.to_dict()
        self.readers = [quantity_reader(fit._problem, quantity) for quantity in targets]
        self.goals = np.array([number(goal, f"The target of {describe(key)}") for key, goal in targets.items()])
        self.sizes = np.where(self.goals == 0, 1.0, np.abs(self.goals))
        self.done: dict[tuple[float, ...], tuple[np.ndarray, Problem, Optima]] = {}

    def _value(self, name: str, move: float) -> float:
        space, link = self.fit._problem.space, link_of(self.fit, name)
        i = space.all_names.index(name)
        start = self.fit._values[i]
        if start in (link.low, link.high):
            start = self.fit.model.params[name].start  # type: ignore[union-attr]
        return float(
            start + (abs(start) or 1.0) * np.sinh(move) if link.is_identity else link.back(link.forward(start) + move)
        )

    def misses(self, moves: np.ndarray) -> np.ndarray:
        """NaN where the model cannot be run."""
        key = tuple(moves)
        if key not in self.done:
            nearest = min(self.done, key=lambda known: np.abs(moves - known).sum(), default=None)
            held = self.held | {name: self._value(name, move) for name, move in zip(self.solved, moves, strict=True)}
            try:
                if self.held:
                    problem = self.fit._problem.fixing(held)
                    optimum = maximise(problem, problem.space.values[None], seed=self.fit.seed).row(0)
                else:
                    start = self.fit._values if nearest is None else self.done[nearest][2].values
                    problem, optimum = refit(self.fit, held, [start])
                reached = np.array([read(optimum.values) for read in self.readers])
            except (NumericalError, ModelError):
                if not self.done:
                    raise
                return np.full(len(moves), np.nan)
            self.done[key] = (reached - self.goals) / self.sizes, problem, optimum
        return self.done[key][0]

    def nearest(self) -> tuple[np.ndarray, Problem, Optima]:
        return min(self.done.values(), key=lambda trial: np.nan_to_num(np.abs(trial[0]).max(), nan=np.inf))

    def met(self) -> bool:
        missed, problem, optimum = self.nearest()
        noise = np.zeros(len(missed))
        if isinstance(problem.estimator, ParticleFilter):
            passes = [replace(problem, estimator=replace(problem.estimator, seed=seed)) for seed in range(_REPEATS)]
            readings = [[quantity_reader(one, name)(optimum.values) for name in self.quantities] for one in passes]
            noise = np.std(readings, axis=0, ddof=1) / self.sizes
        return bool((np.abs(missed) < np.maximum(2 * noise, _TOLERANCE)).all())


def _solve_one(trials: _Trials) -> None:
    """Step outwards on both sides until the miss changes sign, so that the solution is the nearest one."""
    miss = lambda move: float(trials.misses(np.array([move]))[0])
    last, enough = {-1: 0.0, 1: 0.0}, 1e-3 if trials.fit.estimator._is_random else 1e-9
    for distance in np.r_[0.05, 0.15, 0.3, 0.5:4:0.25, 4:16:1.0] if miss(0.0) != 0 else ():
        for side, inner in list(last.items()):
            outer = side * distance
            for _ in range(8):  # back off from where the model cannot be run
                outer = (inner + outer) / 2 if np.isnan(miss(outer)) else outer
            if miss(inner) * miss(outer) <= 0:
                optimize.brentq(lambda move: np.nan_to_num(miss(move)), inner, outer, xtol=enough, disp=False)
                if trials.met():
                    return
            last[side] = outer
            if outer != side * distance:
                del last[side]
