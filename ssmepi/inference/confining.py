"""Keeps the draws behind a band where a state can be: within its bounds, and for people, between none and all."""

from __future__ import annotations

import numpy as np

from ssmepi.compiler.jit import kernel
from ssmepi.compiler.projection import project
from ssmepi.core.model import StateSpaceModel
from ssmepi.estimators.kalman.dependence import dependence


def ranges(model: StateSpaceModel, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value (T, n) of each state, about the estimate `centre`.

    Where the estimate of a compartment is itself negative, the fit warns of that, and the band shows it.
    """
    structure = model._structure
    low, high = np.full(centre.shape, -np.inf), np.full(centre.shape, np.inf)
    people = [*structure.compartments, *{state for flow in structure.flows for state in flow.counters}]
    rounding = 1e-12 * np.abs(centre[:, people]).max(initial=0)
    low[:, people] = np.where(centre[:, people] < -rounding, -np.inf, np.minimum(centre[:, people], 0))
    for state, least, most in structure.bounds:
        low[:, state], high[:, state] = -np.inf if least is None else least, np.inf if most is None else most
    return low, high


def population(model: StateSpaceModel, states: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The most that one compartment can hold, for each draw and row. Infinite unless their sum is held."""
    structure, people = model._structure, list(model._structure.compartments)
    closed = all(min(flow.source, flow.target) >= 0 for flow in structure.flows) and structure.n_constraints > 0
    return np.where(closed & np.isfinite(low[:, people]).all(axis=1), states[..., people].sum(axis=-1), np.inf)


def confine(
    model: StateSpaceModel, states: np.ndarray, covs: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The draws (count, T, n) within their ranges. The constraints still hold, so no compartment passes the total."""
    most = population(model, states, low)
    if model._structure.n_constraints:
        tied = np.flatnonzero(dependence(model, "constraints").nonzero[:, :-1].any(axis=0))
        states, beyond = states.copy(), ((states < low) | (states > high))[..., tied].sum(axis=2) > 0
        for t in np.flatnonzero(beyond.any(axis=0)):
            limits = [(k, sign, end[t, i]) for k, i in enumerate(tied) for sign, end in ((1, low), (-1, high))]
            at = np.ix_(beyond[:, t], tied)
            moved = np.ascontiguousarray(states[:, t][at])
            finite = np.array([limit for limit in limits if np.isfinite(limit[2])])
            _project_each(moved, np.ascontiguousarray(covs[t][np.ix_(tied, tied)]), finite)
            states[:, t][at] = moved
    states = np.clip(states, low, high)
    people = list(model._structure.compartments)
    states[..., people] = np.minimum(states[..., people], most[..., None])
    return states


@kernel
def _project_each(states: np.ndarray, cov: np.ndarray, limits: np.ndarray) -> None:
    for draw in range(len(states)):
        project(states[draw], cov, limits)
