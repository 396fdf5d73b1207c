"""Data that begin higher than a model's start allows, with the cause."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ssmepi.core import timeline
from ssmepi.core.structure import Equations
from ssmepi.core.timeline import label
from ssmepi.estimators.estimate import Estimate
from ssmepi.estimators.problem import Problem
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO

_EARLIER = 30  # empty rows to suggest, where no delay says how many


def why_impossible(problem: Problem, estimate: Estimate) -> str:
    """For an estimate with a row whose likelihood is 0."""
    dataset, names = problem.dataset, problem.model.observed
    row = int(np.isneginf(estimate.loglikes).argmax())
    finding = f"The data on {label(dataset.index[row])} are impossible under the model"
    culprits = np.flatnonzero((dataset.observations[row] > 0) & (estimate.predictions[row] <= 0))
    if not len(culprits):
        return f"{finding}: it gives them no probability. Start nearer the data, or give the observations more room."
    j = int(culprits[0])
    finding += f": {names[j]!r} is {dataset.observations[row, j]:g} where its mean is 0."
    if row < _lags_from_nothing(problem, j):
        return f"{finding} {_empty_delay(problem, j)}"
    if (estimate.predictions[:row, j] > 0).any():
        return f"{finding} What it observes has died out or was switched off. Add a small background rate to its mean."
    return (
        f"{finding} Nothing has reached it yet from the initial state. Give what it observes a size above 0 in "
        f"initial_mean, or {_start_earlier(problem, _EARLIER)}. Or leave such first values out, by setting them to "
        "NaN or with skip_first_row=True, or add a small background rate to its mean."
    )


def empty_delays(problem: Problem, estimate: Estimate) -> Iterator[str]:
    """A delay that starts from nothing gives first rows that are too low, if seldom impossible."""
    if np.isneginf(estimate.loglikes).any():
        return
    for j, name in enumerate(problem.model.observed):
        # The longest lag is about three times the mean, up to which the empty past is most of the delay.
        early = -(-_lags_from_nothing(problem, j) // 3)
        observed, predicted = problem.dataset.observations[:, j], estimate.predictions[:, j]
        known = np.flatnonzero(np.isfinite(estimate.residuals[:, j]))
        rows, later = known[known < early], known[known >= early]
        if not len(rows):
            continue
        seen, expected = observed[rows].cumsum(), predicted[rows].cumsum()
        scores = estimate.residuals[rows, j].cumsum() / np.sqrt(np.arange(len(rows)) + 1)
        # Parameters that are too low throughout are another fault, and one or two events can be chance.
        usual = max(observed[later].sum() / predicted[later].sum(), 1) if predicted[later].sum() > 0 else 1
        too_high = (scores > 4) & (seen > 1.3 * usual * expected) & (np.sqrt(abs(seen)) > np.sqrt(abs(expected)) + 2)
        if too_high.any():
            k = np.where(too_high, scores, 0).argmax()
            yield (
                f"Up to {label(problem.dataset.index[rows[k]])}, {name!r} adds up to {seen[k]:.4g} where the model "
                f"expects {expected[k]:.4g}, which biases the estimates. {_empty_delay(problem, j)}"
            )


def _lags_from_nothing(problem: Problem, j: int) -> int:
    """On how many first rows a series lacks part of a delay, because the past is taken to be 0."""
    structure, equations = problem.model._structure, problem.model._equations
    if not isinstance(equations, Equations):
        return 0
    read = [i for kind, i in graph.symbols_in([equations.means[j]]) if kind == "x" and i >= structure.n_visible]
    empty = [structure.states[i] for i in read if equations.initial_mean[i] is ZERO]
    # Each lag of a delay is a state, even where its mass is 0.
    delays = {name.partition(",")[0] for name in empty if name.startswith("<delay ")}
    return max((sum(name.startswith(f"{delay},") for name in structure.states) for delay in delays), default=0)


def _empty_delay(problem: Problem, j: int) -> str:
    return (
        "Its delay takes all values before the first row to be 0, but the data begin with the epidemic under way. "
        f"Give the delay its before=, or {_start_earlier(problem, _lags_from_nothing(problem, j))}."
    )


def _start_earlier(problem: Problem, rows: int) -> str:
    index = timeline.extended(problem.dataset.index, before=rows)
    inputs = ", fill in the inputs" if problem.model.inputs else ""
    return f"start the epidemic earlier: add empty rows with {timeline.reindexing(index)}{inputs} and fit its size then"
