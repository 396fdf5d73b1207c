"""What every estimator provides, and what everything above this layer relies on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssmepi.core.dataset import Dataset
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.space import ParameterSpace


class Panel(NamedTuple):
    """The rows of several datasets, (datasets, longest + 1, columns), and the length of each."""

    rows: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, tables: Sequence[np.ndarray]) -> Panel:
        """From each dataset's `rows`. A shorter one repeats its last row, which is not counted."""
        rows = np.empty((len(tables), max(map(len, tables)), tables[0].shape[1]))
        for padded, table in zip(rows, tables, strict=True):
            padded[: len(table)], padded[len(table) :] = table, table[-1]
        return cls(rows, np.array([len(table) - 1 for table in tables], dtype=np.int64))


class Evaluator(ABC):
    """The log-likelihoods of many problems at once. One evaluator serves one thread.

    A problem is a row of `thetas`, with all the model's parameters, and the entry of `which` that picks its dataset.
    A problem that fails gives NaN; `Estimator._estimate` then says why.
    """

    exact_gradient = False

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @abstractmethod
    def by_row(self, thetas: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Each row's share, (problems, longest); 0 past a dataset's end."""

    def values(self, thetas: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self.by_row(thetas, which).sum(axis=1)

    def gradients(self, thetas: np.ndarray, which: np.ndarray, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their derivatives in the shape of `thetas`. Only those in the free parameters count."""
        values = self.values(thetas, which)
        gradients = np.zeros_like(thetas)
        finite = np.flatnonzero(np.isfinite(values))
        gradients[finite] = differences(self.values, thetas[finite], which[finite], values[finite], space)
        return values, gradients


def differences(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    thetas: np.ndarray,
    which: np.ndarray,
    values: np.ndarray,
    space: ParameterSpace,
) -> np.ndarray:
    """Second-order differences of `function` in each free parameter, one-sided at a bound: (problems, all, ...)."""
    slopes = np.zeros((*thetas.shape, *values.shape[1:]))
    for i in space.free if len(thetas) else ():
        typical = abs(space.values[i]) or 1.0
        least = typical * (1.0 if np.isinf(space.low[i]) and np.isinf(space.high[i]) else 1e-2)
        step = np.minimum(1e-5 * np.maximum(np.abs(thetas[:, i]), least), (space.high[i] - space.low[i]) / 4)
        side = (thetas[:, i] - step < space.low[i]).astype(float) - (thetas[:, i] + step > space.high[i])
        todo = np.arange(len(thetas))
        for _ in range(3):
            central, at = side[todo] == 0, values[todo]
            moved = np.concatenate([thetas[todo], thetas[todo]])
            moved[:, i] += (np.where(central, [[1.0], [-1.0]], [[1.0], [2.0]] * side[todo]) * step[todo]).ravel()
            near, far = np.split(function(moved, np.tile(which[todo], 2)), 2)
            with np.errstate(invalid="ignore"):
                rise = np.where(central, (near - far).T, side[todo] * (4 * near - far - 3 * at).T)
                slopes[todo, i] = (rise / (2 * step[todo])).T
                bend = np.where(central, (near + far - 2 * at).T, (far + at - 2 * near).T)
            # The root of the bend is the step in standard errors, which is large for a big, precise parameter.
            spans = np.sqrt(np.abs(bend.reshape(-1, len(todo)).sum(axis=0)))
            too_long = np.isfinite(spans) & (spans > 0.05)
            todo = todo[too_long]
            step[todo] *= np.maximum(0.01 / spans[too_long], 1e-3)
            if not len(todo):
                break
    return slopes


@dataclass(frozen=True, eq=False)
class Estimate:
    """One pass over the data, for all n states, those that remember the past included.

    `predictions` and `residuals` are (T, m): each series' mean given the earlier rows and the row's earlier series,
    and the standardised error of that. A residual is NaN where nothing was observed or it has no finite variance.
    """

    loglikes: np.ndarray
    filtered_means: np.ndarray
    filtered_covs: np.ndarray
    predictions: np.ndarray
    residuals: np.ndarray
    smoother: Callable[[], tuple[np.ndarray, np.ndarray]] = field(repr=False)
    n_diffuse: int = 0  # the first rows, after which some filtered variance is still infinite
    effective_sample_size: np.ndarray | None = None
    doubts: tuple[str, ...] = ()  # that only the estimator knows of

    @cached_property
    def smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and the covariances given all the rows."""
        return self.smoother()

    def draw(self, row: int, count: int, rng: np.random.Generator, *, smoothed: bool = True) -> np.ndarray:
        """`count` draws (count, n) of the state on one row. They keep linear constraints, but not bounds."""
        last = row in (-1, len(self.loglikes) - 1)
        means, covs = self.smoothed if smoothed and not last else (self.filtered_means, self.filtered_covs)
        return means[row] + rng.standard_normal((count, means.shape[1])) @ square_root(covs[row]).T


def square_root(cov: np.ndarray) -> np.ndarray:
    """R with R R' = cov (..., n, n), for a singular one too, whatever the units of the states."""
    size = np.sqrt(np.maximum(np.diagonal(cov, axis1=-2, axis2=-1), 0))
    unit = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(cov * unit[..., None] * unit[..., None, :])
    # The symmetric root varies smoothly with cov, so common random numbers stay common.
    roots = np.sqrt(np.where(values > 1e-11, values, 0))
    return size[..., None] * (vectors * roots[..., None, :]) @ np.swapaxes(vectors, -1, -2)


class Estimator(ABC):
    """A way to compute a model's likelihood and states. Subclasses are frozen dataclasses of plain values.

    Users hold estimators, so what only the package calls has an underscore.
    """

    # Whether the model's initial and process noise take part, also in simulations from a fit.
    _uses_state_noise = True
    # Whether the likelihood carries Monte Carlo error, and so has no derivatives.
    _is_random = False

    def _adapt(self, model: StateSpaceModel) -> StateSpaceModel:
        """The model that this estimator runs, or an error with the estimator to use. Adapting twice changes nothing."""
        return model

    @abstractmethod
    def _evaluator(self, model: StateSpaceModel, panel: Panel, *, lanes: bool = True) -> Evaluator:
        """With `lanes` False, problems are expected one at a time."""

    @abstractmethod
    def _estimate(self, model: StateSpaceModel, p: np.ndarray, dataset: Dataset) -> Estimate:
        """The states at the parameters `p`, or a NumericalError that says where and why the pass failed."""
