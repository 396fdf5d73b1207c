"""The exact gradient of the extended filter's general loop, by one pass back over the rows.

The forward pass keeps each row's filtered moments and updates on a tape. Going back, the algebra of `adjoints` gives
the derivatives in the Jacobians and covariances that the model supplied, and `pullbacks` carries them to its states
and parameters.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import aligned, call, kernel, on_demand, shared
from ssmepi.compiler.reference import by_reference
from ssmepi.compiler.routines import once_per_model, outline, symbolic_output
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters.space import ParameterSpace
from ssmepi.estimators.evaluators import LoopEvaluator, Panel
from ssmepi.estimators.kalman import adjoints, diffuse_adjoints
from ssmepi.estimators.kalman.adjoints import Adjoints
from ssmepi.estimators.kalman.loop import FilterLoop
from ssmepi.estimators.kalman.pullbacks import Pullbacks, pullbacks, varies
from ssmepi.estimators.kalman.sparsity import sparsity
from ssmepi.estimators.kalman.tape import positions_in, restore, runs_of
from ssmepi.estimators.kalman.updates import sparse_dot
from ssmepi.estimators.kalman.vectors import WIDTH, add_scaled, columns, copy, listed, padded, set_scaled
from ssmepi.estimators.kalman.work import (
    DIFFUSE_VARIANCE,
    DISPERSION,
    GAIN,
    GAUSSIAN,
    INNOVATION,
    PRECISION,
    PREDICTION,
    UNIT_VARIANCE,
    FilterArrays,
    in_one_memory,
)


@shared
def _replay(w: FilterArrays, d: Adjoints, predicted: np.ndarray) -> None:
    """Fill `states`."""
    copy(d.states[0, : len(w.x)], predicted)
    for position, k in enumerate(d.order):
        after, diffuse_variance = d.states[position + 1], w.terms[k, DIFFUSE_VARIANCE]
        set_scaled(after, 1.0, d.states[position])
        add_scaled(after, w.terms[k, GAIN], w.M[k])
        for i in range(len(w.x) if diffuse_variance > 0 else 0):
            after[i] += w.M_diffuse[k, i] * (1 / diffuse_variance) * w.terms[k, INNOVATION]


@shared
def _clear(w: FilterArrays, d: Adjoints, k: int) -> None:
    for i in columns(w.in_gradient, k):
        d.linearised[k, i] = 0.0
    d.linearised[k, len(w.x)] = d.linearised[k, len(w.x) + 1] = 0.0


@on_demand
def _undo_count(
    fn: Pullbacks, w: FilterArrays, d: Adjoints, position: int, p: np.ndarray, row: np.ndarray, dp: np.ndarray
) -> None:
    k, x, n, given, out = d.order[position], d.states[position], len(w.x), d.given[0], d.given[1]
    j, terms = k - len(w.constraints), w.terms[k]
    given[0] = row[len(row) - len(w.observation) + j]
    if given[0] != given[0]:
        return
    given[1], given[3] = terms[PREDICTION], terms[DISPERSION]
    given[2] = sparse_dot(w.Z[k], columns(w.in_gradient, k), w.M[k])
    given[4], given[5] = adjoints.undo_condition(w, d, k, terms[GAIN], terms[PRECISION])
    call(fn.counts[j], (x, w.M[k], p, row, given, d.x, d.M, dp, out))
    _clear(w, d, k)
    d.linearised[k, n], d.linearised[k, n + 1] = out[0], out[2]
    adjoints.undo_measure(w, d, k, out[1])
    call(fn.series[j], (x, p, row, d.linearised, d.error_cov, d.x, dp))


@shared
def _undo_gaussian(w: FilterArrays, d: Adjoints, position: int, anchor: np.ndarray) -> None:
    """An observation or a constraint, which was linearised at `anchor`."""
    k, n = d.order[position], len(w.x)
    terms, own = w.terms[k], d.linearised[k]
    gain, precision = terms[GAIN], terms[PRECISION]
    if terms[DIFFUSE_VARIANCE] > 0:
        of_innovation, of_variance = diffuse_adjoints.undo_diffuse(w, d, k)
    elif precision != 0:
        if terms[UNIT_VARIANCE] > 0:
            diffuse_adjoints.undo_second_filter(w, d, k)
        of_gain, of_precision = adjoints.undo_condition(w, d, k, gain, precision)
        of_innovation = of_gain * precision
        of_variance = -precision * (precision * of_precision + gain * of_gain)
        if k >= len(w.constraints):  # which are not data
            of_innovation, of_variance = of_innovation - gain, of_variance + (gain * gain - precision) / 2
    else:
        return
    adjoints.undo_measure(w, d, k, of_variance)
    own[n] -= of_innovation
    own[n + 1] += of_variance
    for i in columns(w.in_gradient, k):
        own[i] -= of_innovation * (d.states[position, i] - anchor[i])
        d.x[i] -= of_innovation * w.Z[k, i]
        d.anchor[i] += of_innovation * w.Z[k, i]


@shared
def _undo_group(
    routine: int, w: FilterArrays, d: Adjoints, group: tuple[int, int], p: np.ndarray, row: np.ndarray, dp: np.ndarray
) -> None:
    """The updates in a range of positions that share an anchor: the constraints, or the Gaussian series."""
    (first, stop), y = group, row[len(row) - len(w.observation) :]
    for i in range(len(w.x)):
        d.anchor[i] = 0.0
    for position in range(stop - 1, first - 1, -1):
        k = d.order[position]
        j = k - len(w.constraints)
        _clear(w, d, k)
        if j >= 0 and len(w.error_cov):
            for later in columns(w.linked, j):
                d.error_cov[j, later] = 0.0
            if y[j] == y[j]:
                adjoints.undo_decorrelation(w, d, j, y)
        _undo_gaussian(w, d, position, d.states[first])
    call(routine, (d.states[first], p, row, d.linearised, d.error_cov, d.anchor, dp))
    add_scaled(d.x, 1.0, d.anchor)


@shared
def _undo_moments(routine: int, w: FilterArrays, d: Adjoints, p: np.ndarray, row: np.ndarray, dp: np.ndarray) -> None:
    of_mean = d.vectors[0]
    set_scaled(of_mean, 1.0, d.x)
    for i in range(len(w.x)):
        d.x[i] = 0.0
    call(routine, (w.x, p, row, of_mean, d.jacobian, d.P, d.x, dp))


class _Layout(NamedTuple):
    """What the tape keeps of a row: the runs for its updates, and those for the step into it."""

    updates: np.ndarray
    step: np.ndarray


@kernel
def _reverse(
    fn: Pullbacks,
    arrays: FilterArrays,
    adjoint_arrays: Adjoints,
    layout: _Layout,
    tape: np.ndarray,
    limits: np.ndarray,
    p: np.ndarray,
    rows: np.ndarray,
    dp: np.ndarray,
) -> None:
    """Add the gradient to `dp`."""
    w, d = by_reference(arrays), by_reference(adjoint_arrays)
    c, first_count, diffuse = len(w.constraints), len(w.constraints), False
    for update in w.update:
        first_count += update == GAUSSIAN
    for t in range(len(tape) - 1, -1, -1):
        restore(w.memory, layout.updates, tape[t])
        if t + 1 < len(tape):
            restore(w.memory, layout.step, tape[t + 1])
            adjoints.pull_to_jacobian(w, d)
            if diffuse:
                diffuse_adjoints.undo_diffuse_step(w, d)
            _undo_moments(fn.transition, w, d, p, rows[t + 1], dp)
            adjoints.pull_to_covariance(w, d)
        _replay(w, d, w.transition[0] if t else w.initial[0])
        if len(limits):
            adjoints.undo_projection(w, d, d.states[len(d.order)], limits)
        for position in range(len(d.order) - 1, first_count - 1, -1):
            _undo_count(fn, w, d, position, p, rows[t], dp)
        _undo_group(fn.gaussian, w, d, (c, first_count), p, rows[t], dp)
        if c:
            _undo_group(fn.constraints, w, d, (0, c), p, rows[t], dp)
        for k in range(first_count if w.A.shape[1] else 0):
            diffuse |= w.terms[k, DIFFUSE_VARIANCE] + w.terms[k, UNIT_VARIANCE] > 0
        if diffuse and len(w.basis):
            diffuse_adjoints.keep_span(w, d)
    _undo_moments(fn.initial, w, d, p, rows[0], dp)


def _tables(model: StateSpaceModel, w: FilterArrays) -> tuple[dict[str, np.ndarray], _Layout]:
    """The constants of `Adjoints`, and the layout of the tape."""
    n, c, masks = len(w.x), len(w.constraints), sparsity(model)
    jacobian = outline(model, "transition")[1 : 1 + n]
    constraints = symbolic_output(model, "constraints").reshape(c, n + 1)
    gradients = varies(np.vstack([constraints[:, :n], symbolic_output(model, "observation")[:, :n]]))
    # Decorrelating mixes the gradients in shares that can vary.
    mixed = c + np.flatnonzero(masks.linked.any(axis=0) | masks.linked.any(axis=1))
    gradients[mixed] = masks.gradients[mixed]
    constants = {
        "order": np.r_[:c, c + np.argsort(w.update != GAUSSIAN, kind="stable")].astype(np.int64),
        "all_states": np.arange(n, dtype=np.int64),
        "varying_states": np.flatnonzero(gradients.any(axis=0)).astype(np.int64),
        "in_transpose": listed(masks.jacobian.T),
        "varying_jacobian": listed(varies(jacobian)),
        "varying_gradient": listed(gradients),
    }
    at = partial(positions_in, w.memory)
    updates = [at(kept) for kept in (w.P[:n], w.M, w.x, w.transition[0], w.terms)] + [at(w.Z[:, :n])[masks.gradients]]
    updates += [at(kept) for kept in (w.A, w.B, w.M_diffuse, w.loadings, w.B_moves) if w.A.size]
    updates += [at(kept) for kept in (w.observation[:, n:], w.error_cov) if w.error_cov.size]
    changing = np.array([entry.op != "const" for entry in jacobian.flat]).reshape(n, n)
    count = len(runs_of(updates, gap=2 * WIDTH))
    runs = runs_of([*updates, at(w.transition[1 : 1 + n])[changing], at(w.basis)], gap=2 * WIDTH)
    return constants, _Layout(runs[:count], runs[count:])


class _ReversePass:
    def __init__(self, loop: FilterLoop, longest: int) -> None:
        model, w = loop.model, loop.arrays
        self._loop = loop
        self._pullbacks = once_per_model(model, "pullbacks", partial(pullbacks, model))
        constants, self._layout = once_per_model(model, ("reverse tables", loop.marginal), partial(_tables, model, w))
        (n,), (updates, width) = w.x.shape, w.M.shape
        shapes = {name: getattr(w, name).shape for name in ("x", "P", "A", "B", "anchor", "error_cov")} | {
            "M": (n,),
            "jacobian": (n, n),
            "linearised": (updates, n + 2),
            "states": (updates + 1, width),
            "vectors": (3, width),
            "given": (2, 6),
        }
        self._adjoints, self._runs = Adjoints(**in_one_memory(shapes), **constants), np.vstack(self._layout)
        self._tape = aligned(longest, padded(self._runs[:, 2].sum()))

    def run(self, p: np.ndarray, rows: np.ndarray, gradient: np.ndarray) -> float:
        """The log-likelihood. Unless that is not finite, its gradient is added to `gradient`."""
        loop, tape = self._loop, self._tape[: len(rows) - 1]
        value = loop.run(p, rows, runs=self._runs, tape=tape)[0].sum()
        if np.isfinite(value):
            self._adjoints.memory[:], used = 0, loop.values_used(p)
            _reverse(
                self._pullbacks, loop.arrays, self._adjoints, self._layout, tape, loop.limits, used, rows, gradient
            )
        return value


class ReverseEvaluator(LoopEvaluator):
    """For traced equations, and families with a closed-form update."""

    exact_gradient = True

    def __init__(self, loop: FilterLoop, panel: Panel) -> None:
        super().__init__(lambda p, rows: loop.run(p, rows)[0], panel)
        self._loop = loop

    @cached_property
    def _pass(self) -> _ReversePass:
        return _ReversePass(self._loop, self.panel.rows.shape[1] - 1)

    def gradients(self, thetas: np.ndarray, which: np.ndarray, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.empty(len(thetas)), np.zeros(thetas.shape)
        for i, dataset in enumerate(which):
            rows = self.panel.rows[dataset, : self.panel.lengths[dataset] + 1]
            values[i] = self._pass.run(thetas[i], rows, gradients[i])
        return values, gradients
