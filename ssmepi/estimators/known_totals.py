"""Constraints that carry data, such as a known total. The likelihood leaves them out, so a fit cannot use them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ssmepi.estimators.kalman.dependence import outputs_along, probe_point
from ssmepi.estimators.problem import Problem


def constraints_with_data(problem: Problem) -> Iterator[str]:
    """A constraint is data if it follows an input that changes, and the steps do not already keep it.

    That is harmless to the states, and to a fit in which no free parameter enters the steps.
    """
    model, structure, rows = problem.model, problem.model._structure, problem.dataset.rows[:-1]
    changing = [i for i, c in enumerate(structure.columns) if c.kind == "input" and np.ptp(rows[:, i]) > 0]
    if not (structure.n_constraints and changing and problem.estimator.uses_state_noise):
        return
    (x, other, _), p = probe_point(model, np.random.default_rng(0), 0), problem.space.values
    x = x + outputs_along(model, "initial", x, p, rows[:1])[0, 0]
    held = outputs_along(model, "constraints", x, p, rows)
    by_input = {}
    for i in changing:
        frozen = rows.copy()
        frozen[:, i] = rows[0, i]
        by_input[i] = np.abs(outputs_along(model, "constraints", x, p, frozen) - held)[..., -1] > 0
    if not (np.any(list(by_input.values())) and np.isfinite(held).all()):
        return

    start = x - (np.linalg.pinv(held[:-1, :, :-1]) @ held[:-1, :, -1:])[..., 0]
    other = np.where(np.isin(np.arange(len(p)), problem.space.free), other, p)
    steps = [outputs_along(model, "transition", start, values, rows[1:]) for values in (p, other)]
    if np.array_equal(steps[0], steps[1], equal_nan=True):
        return
    before = outputs_along(model, "constraints", start, p, rows[:-1])
    after = outputs_along(model, "constraints", steps[0][:, 0], p, rows[1:])
    size = np.abs(before[..., :-1] * start[:, None]).sum(axis=-1)
    broken = (np.abs(after - before)[..., -1] > 1e-9 * size).any(axis=0)
    for k in np.flatnonzero(broken):
        if inputs := [i for i in changing if by_input[i][:, k].any()]:
            names = " and ".join(dict.fromkeys(repr(structure.columns[i].name) for i in inputs))
            advice = _as_observation(problem, int(k), held[0, k, :-1], inputs)
            if not problem.estimator._is_gaussian:
                advice += " An exact observation needs a Kalman filter, such as se.EKF()."
            yield (
                f"Constraint {k + 1} ties the states to {names}, which the model's steps do not predict, so it carries "
                "data. A constraint adds nothing to the likelihood, so the fit ignores what those data say of the "
                f"parameters, and a drift can come out arbitrary. {advice}"
            )


def _as_observation(problem: Problem, k: int, weights: np.ndarray, inputs: list[int]) -> str:
    """The advice, with the sum written out where the constraint is a fixed sum of the states less one input."""
    structure, rows = problem.model._structure, problem.dataset.rows[:-1]
    column, known = structure.columns[inputs[0]], rows[:, inputs[0]]
    at_zero = outputs_along(problem.model, "constraints", 0 * weights, problem.space.values, rows)[:, k]
    unit = -(at_zero[:, -1] @ known) / (known @ known)
    plain = np.allclose(at_zero[:, :-1], weights) and np.allclose(at_zero[:, -1], -unit * known) and unit != 0
    if not plain or column.lag or weights[structure.n_visible :].any():
        return (
            "Take it out of constraints= and observe it exactly: add a column of zeros to the data, and give that "
            "column the observation se.Normal(the constraint's expression, var=0)."
        )
    terms = [f"{w / unit:.10g} * x.{name}" for w, name in zip(weights, structure.states, strict=True) if w]
    total = (" + " + " + ".join(terms)).replace("+ -", "- ").replace(" 1 * ", " ").removeprefix(" + ").strip()
    return (
        f"Take {column.name!r} out of constraints= and inputs=, and observe it exactly: add "
        f'"{column.name}": se.Normal({total}, var=0) to the observation.'
    )
