"""Refits with some parameters held, each begun from the nearest one already done."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssmepi.errors import ModelError
from ssmepi.estimators.problem import Problem
from ssmepi.inference.optimise.optimum import Optima
from ssmepi.inference.optimise.search import maximise
from ssmepi.inference.optimise.transform import Link

if TYPE_CHECKING:
    from ssmepi.inference.fit.result import Fit


def link_of(fit: Fit, name: str) -> Link:
    """The scale on which to move a parameter. One declared as a plain number has no bounds."""
    space = fit._problem.space
    i = space.all_names.index(name)
    return Link(space.low[i], space.high[i])


def refit(fit: Fit, held: dict[str, float], neighbours: Sequence[np.ndarray]) -> tuple[Problem, Optima]:
    """The best search from `neighbours` and, where lanes are free, from the estimates and the declared starts."""
    problem = fit._problem.fixing(held)
    spare = [fit._values, problem.space.values] if problem.evaluator().exact_gradient else []
    starts = np.tile(problem.space.values, (len(neighbours) + len(spare), 1))
    starts[:, problem.space.free] = np.array([*neighbours, *spare])[:, problem.space.free]
    return problem, maximise(problem, starts, seed=fit.seed).best()


class Walk:
    """The profile likelihood of one parameter, at the values tried so far."""

    def __init__(self, fit: Fit, name: str) -> None:
        space = fit._problem.space
        self.fit, self.name, self.link = fit, name, link_of(fit, name)
        self.estimate = float(fit._values[space.all_names.index(name)])
        self.points: dict[float, Optima] = {self.estimate: fit._optimum}

    def llf(self, value: float) -> float:
        """-inf where the likelihood cannot be computed."""
        value = float(value)
        if value not in self.points:
            usable = [known for known, point in self.points.items() if np.isfinite(point.llf)]
            below, above = [v for v in usable if v < value], [v for v in usable if v > value]
            beside = [*([max(below)] if below else []), *([min(above)] if above else [])]
            try:
                self.points[value] = refit(self.fit, {self.name: value}, [self.points[v].values for v in beside])[1]
            except ModelError:  # the value leaves another parameter no room between its bounds
                return -np.inf
        return float(self.points[value].llf)
