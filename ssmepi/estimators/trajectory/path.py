"""One row of a deterministic path, and the two ways to run it: traced for one model, or as a general loop."""

from typing import Any, NamedTuple

import numpy as np

from ssmepi.compiler.jit import evaluate, is_zero, kernel, select, shared, zero_like
from ssmepi.compiler.projection import limits_of
from ssmepi.compiler.routines import routine, symbolic_output
from ssmepi.compiler.scan import Scan
from ssmepi.core import failures
from ssmepi.core.failures import Failure
from ssmepi.core.families import FAMILIES
from ssmepi.core.model import StateSpaceModel
from ssmepi.estimators.densities import NORMAL, log_density, valid_scale, variance
from ssmepi.estimators.kalman.work import CULPRIT, FAILURE, SOUND, require
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ONE, ZERO, symbols, where


@shared
def _score_row(
    x: np.ndarray,
    row: np.ndarray,
    seen: np.ndarray,
    held: np.ndarray,
    families: np.ndarray,
    limits: np.ndarray,
    n_visible: int,
    flags: np.ndarray,
) -> Any:
    """The row's log-likelihood. Nothing can move a path onto its constraints and bounds, so it must keep them."""
    for i in range(n_visible):
        require(flags, np.abs(x[i]) < np.inf, failures.STATE_NOT_FINITE, i)
    for k in range(len(held)):
        size = zero_like(x[0])
        for i in range(len(x)):
            if not is_zero(held[k, i]):
                size += np.abs(held[k, i] * x[i])
        require(flags, np.abs(held[k, len(x)]) <= 5e-10 * size, failures.CONSTRAINT, k)
    for k in range(len(limits)):
        state = int(limits[k, 0])
        require(flags, (x[state] - limits[k, 2]) * limits[k, 1] >= 0, failures.BOUNDS, state)
    loglike = zero_like(x[0])
    for j in range(len(families)):
        y, mean, scale = row[len(row) - len(families) + j], seen[0, j], seen[1, j]
        missing = y != y
        require(flags, np.abs(mean) < np.inf, failures.MEAN_NOT_FINITE, j)
        require(flags, missing | valid_scale(families[j], scale), failures.OBSERVATION_SCALE, j)
        if families[j] == NORMAL:
            require(flags, missing | (scale > 0), failures.NO_VARIANCE, j)
        else:
            require(flags, missing | (mean >= 0), failures.NEGATIVE_MEAN, j)
        loglike += select(missing, 0.0, log_density(families[j], y, mean, scale))
    require(flags, loglike < np.inf, failures.DENSITY_NOT_FINITE, 0)
    return loglike


def _constants(model: StateSpaceModel) -> tuple[np.ndarray, np.ndarray, int]:
    structure = model._structure
    families = np.array([FAMILIES.index(series.family) for series in structure.observed])
    return families, limits_of(structure), structure.n_visible


def path_scan(model: StateSpaceModel) -> Scan:
    structure = model._structure
    x, width = symbols("carry", len(structure.states)), len(structure.columns) + len(structure.observed)
    row, flags = symbols("row", width), np.array([ONE, ZERO, ZERO], dtype=object)

    def inlined(outputs: np.ndarray, inputs: list) -> np.ndarray:
        return np.array(graph.substitute(list(outputs.flat), x=x, u=inputs), dtype=object).reshape(outputs.shape)

    seen, held = (inlined(symbolic_output(model, name), row) for name in ("means", "constraints"))
    loglike = _score_row(x, row, seen, held, *_constants(model), flags)
    first = inlined(symbolic_output(model, "initial")[0], row)
    following = inlined(symbolic_output(model, "step"), symbols("next_row", width))
    return Scan(list(first), where(flags[SOUND], loglike, np.nan), list(following), len(structure.parameters))


class Path(NamedTuple):
    loglikes: np.ndarray
    states: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    failure: Failure | None


@kernel
def _follow(
    routines: tuple[int, int, int, int],
    p: np.ndarray,
    rows: np.ndarray,
    families: np.ndarray,
    limits: np.ndarray,
    n_visible: int,
    held: np.ndarray,
    flags: np.ndarray,
    loglikes: np.ndarray,
    states: np.ndarray,
    moments: np.ndarray,
) -> int:
    initial, step, means, constraints = routines
    started = np.zeros((2 + states.shape[1], states.shape[1]))
    evaluate(initial, states[0], p, rows[0], started)
    for i in range(states.shape[1]):
        states[0, i] = started[0, i]
    for t in range(len(states)):
        if t:
            evaluate(step, states[t - 1], p, rows[t], states[t])
        evaluate(means, states[t], p, rows[t], moments[t])
        if len(held):
            evaluate(constraints, states[t], p, rows[t], held)
        loglike = _score_row(states[t], rows[t], moments[t], held, families, limits, n_visible, flags)
        if not flags[SOUND]:
            return t
        loglikes[t] = loglike
        for j in range(len(families)):
            moments[t, 1, j] = variance(families[j], moments[t, 0, j], moments[t, 1, j])
    return -1


class PathLoop:
    def __init__(self, model: StateSpaceModel) -> None:
        self._structure, self._constants = model._structure, _constants(model)
        constraints = routine(model, "constraints") if model._structure.n_constraints else 0
        self._routines = (*(routine(model, name) for name in ("initial", "step", "means")), constraints)

    def run(self, p: np.ndarray, rows: np.ndarray) -> Path:
        length, n = len(rows) - 1, len(self._structure.states)
        loglikes, states = np.full(length, np.nan), np.zeros((length, n))
        moments = np.zeros((length, 2, len(self._structure.observed)))
        held, flags = np.zeros((self._structure.n_constraints, n + 1)), np.array([1.0, 0.0, 0.0])
        failed = _follow(self._routines, np.array(p), rows, *self._constants, held, flags, loglikes, states, moments)
        failure = None if failed < 0 else Failure(int(flags[FAILURE]), int(flags[CULPRIT]), failed, states[failed])
        return Path(loglikes, states, moments[:, 0], moments[:, 1], failure)
