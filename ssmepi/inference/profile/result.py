"""Profile likelihoods."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ssmepi.core.arguments import number, tail_probabilities
from ssmepi.core.immutable import Immutable
from ssmepi.errors import ModelError, SsmepiWarning, suggest
from ssmepi.inference.profile.walk import Walk
from ssmepi.inference.quantities import quantity_reader

if TYPE_CHECKING:
    from ssmepi.inference.fit.result import Fit

_MOST_STEPS = 40
# A side that is still open this far out, in log or logit units or in log standard errors, has no limit.
_FARTHEST = 14.0


def profile(fit: Fit, name: str, values: Sequence[float] | None = None, *, depth: float = 5.0) -> Profile:
    """The likelihood along one parameter, with all the others refitted at each point.

    Parameters
    ----------
    fit : Fit
    name : str
        A free parameter.
    values : sequence of float, optional
        Values to include beside those that the profile chooses.
    depth : float
        How far below its maximum to follow the log-likelihood on each side. A 95% interval ends at 1.92.

    Returns
    -------
    Profile
    """
    if not hasattr(fit, "_optimum"):
        raise ModelError(f"Expected the result of se.fit, not {type(fit).__name__}.")
    fit = getattr(fit, "original", fit)  # appended rows took no part in the estimates
    if name not in fit._problem.space.names:
        hint = "Free it and fit again." if name in fit.model.params else suggest(name, fit._problem.space.names)
        raise ModelError(f"{name!r} is not a free parameter of the fit. {hint}")
    result = Profile(fit, name, values, number(depth, "depth"))
    for doubt in result.warnings:
        warnings.warn(doubt, SsmepiWarning, stacklevel=2)
    return result


class Profile(Immutable):
    """A profile likelihood.

    Attributes
    ----------
    name : str
    estimate : float
    table : DataFrame
        Indexed by the parameter's value: the log-likelihood ``llf``, its ``drop`` from the maximum, whether the
        refit ``converged``, and the other parameters.
    warnings : tuple of str
    """

    name: str
    estimate: float
    _walk: Walk
    _shown: list[float]

    def __init__(self, fit: Fit, name: str, values: Sequence[float] | None, depth: float) -> None:
        walk = Walk(fit, name)
        self._set(name=name, estimate=walk.estimate, _walk=walk)
        for side in (-1, 1):
            self._follow(side, depth)
        for value in sorted([] if values is None else values, key=lambda value: abs(value - walk.estimate)):
            fit._problem.fixing({name: value})  # refuses a value out of bounds
            walk.llf(value)
        self._set(_shown=sorted(walk.points))

    def _follow(self, side: int, depth: float) -> list[float]:
        """Step outwards until the likelihood is `depth` down or there is no further to go. Returns the values."""
        walk, link = self._walk, self._walk.link
        edge = link.low if side < 0 else link.high
        if walk.estimate == edge:
            return []
        error, start = walk.fit.bse[self.name], walk.estimate
        space = walk.fit._problem.space
        if start in (link.low, link.high):
            start += 1e-4 * (space.values[space.all_names.index(self.name)] - start)
        unit = (error if np.isfinite(error) else abs(start) or 1.0) if link.is_identity else 1.0
        step = min(0.5 * error * link.slope(start) / unit, 0.5) if np.isfinite(error) else 0.5
        tried: list[float] = []
        distance, drop = 0.0, 0.0
        while len(tried) < _MOST_STEPS and distance < _FARTHEST * (1 + (start != walk.estimate)):
            distance += step
            moved = side * unit * (np.sinh(distance) if link.is_identity else distance)
            tried.append(float(link.back(link.forward(start) + moved)))
            before, drop = drop, walk.fit.llf - walk.llf(tried[-1])
            if drop > depth:
                return tried
            # Aim at even steps in the square root of the drop, which is linear for a Gaussian likelihood.
            change = abs(np.sqrt(2 * max(drop, 0)) - np.sqrt(2 * max(before, 0)))
            step = min(step * np.clip(0.5 / max(change, 1e-9), 0.5, 2), 0.5 + distance / 4)
        # The bound itself belongs to the curve unless the model breaks down there, as a factor of 0 would make it.
        if np.isfinite(edge) and walk.llf(edge) > walk.llf(tried[-1]) - 1:
            return [*tried, edge]
        walk.points.pop(edge, None)
        return tried

    @property
    def _top(self) -> float:
        return max(float(self._walk.points[value].llf) for value in self._shown)

    @property
    def table(self) -> pd.DataFrame:
        space, points = self._walk.fit._problem.space, [self._walk.points[value] for value in self._shown]
        llf = np.array([point.llf for point in points])
        outcomes = pd.DataFrame({"llf": llf, "drop": self._top - llf, "converged": [p.converged for p in points]})
        others = pd.DataFrame([point.values[space.free] for point in points], columns=list(space.names))
        return pd.concat([outcomes, others.drop(columns=self.name)], axis=1).set_axis(
            pd.Index(self._shown, name=self.name)
        )

    def _limit(self, side: int, cutoff: float) -> float:
        """The outermost crossing of the cutoff that the profile met, or the bound if there is none."""
        walk, level = self._walk, self._top - cutoff
        tried = sorted({*self._shown, *self._follow(side, cutoff)}, reverse=side > 0)
        inside = next(position for position, value in enumerate(tried) if walk.llf(value) >= level)
        if inside == 0:
            return walk.link.low if side < 0 else walk.link.high
        near, far = tried[inside], tried[inside - 1]
        excess = lambda value: max(walk.llf(value) - level, -100.0)
        if walk.fit.estimator._is_random:  # a root search would only chase noise
            return self._interpolated(near, far, cutoff)
        return float(optimize.brentq(excess, near, far, xtol=1e-4 * abs(far - near), rtol=1e-12))

    def _interpolated(self, near: float, far: float, cutoff: float) -> float:
        """Between two points the square root of the drop is all but linear."""
        roots = [np.sqrt(np.clip(self._top - self._walk.llf(value), 0, 100)) for value in (near, far)]
        return float(near + (far - near) * (np.sqrt(cutoff) - roots[0]) / (roots[1] - roots[0]))

    def conf_int(self, alpha: float = 0.05) -> pd.Series:
        """The likelihood-ratio interval. Where the data set no limit, it ends at the bound or at ±inf."""
        cutoff = special.ndtri(tail_probabilities(alpha)[1]) ** 2 / 2
        return pd.Series({"lower": self._limit(-1, cutoff), "upper": self._limit(1, cutoff)}, name=self.name)

    def along(self, quantity: Any) -> pd.Series:
        """A quantity at each point of the profile.

        Parameters
        ----------
        quantity : str, (str, date) or callable
            The name of a derived quantity, state, series or parameter, on the last row or on a date; or a function
            of the `States`.
        """
        read = quantity_reader(self._walk.fit._problem, quantity)
        usable = [value for value in self._shown if np.isfinite(self._walk.points[value].llf)]
        return pd.Series([read(self._walk.points[v].values) for v in usable], pd.Index(usable, name=self.name))

    def range(self, quantity: Any, alpha: float = 0.05) -> pd.Series:
        """The lowest and the highest value of a quantity (see `along`) within the parameter's interval.

        It follows this one parameter's profile, so it is no wider than the quantity's own confidence interval.
        """
        walk, (lower, upper) = self._walk, self.conf_int(alpha)
        read = quantity_reader(walk.fit._problem, quantity)
        within = [v for v in (lower, *self._shown, upper) if lower <= v <= upper and np.isfinite(v)]
        found = [read(walk.points[value].values) for value in within if np.isfinite(walk.llf(value))]
        return pd.Series({"lower": np.min(found), "upper": np.max(found)})

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts, points = [], self._walk.points
        best = max(self._shown, key=lambda value: points[value].llf)
        if points[best].llf > self._walk.fit.llf + self._walk.fit._slack:
            doubts.append(
                f"The profile of {self.name} found a log-likelihood {points[best].llf - self._walk.fit.llf:.3g} above "
                f"the fit's, at {best:.4g}. The fit is not the maximum: fit again from there, or with more starts."
            )
        unsettled = [f"{value:.4g}" for value in self._shown if not points[value].converged]
        if unsettled:
            doubts.append(
                f"The refit did not converge at {self.name} = {', '.join(unsettled)}, so the profile may be too low "
                "there and its interval too short."
            )
        return tuple(doubts)

    def __repr__(self) -> str:
        lower, upper = self.conf_int()
        return f"<Profile of {self.name}: {self.estimate:.4g}, 95% interval {lower:.4g} to {upper:.4g}>"
