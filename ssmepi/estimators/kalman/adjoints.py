"""The arrays of the reverse pass, and its algebra for one update and one step.

An adjoint is the derivative of the log-likelihood in a quantity of the filter. Each function here takes the adjoints
of what some operation gave, and leaves those of what it was given.
"""

from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import on_demand, shared
from ssmepi.estimators.kalman.covariance import add_symmetric, flip
from ssmepi.estimators.kalman.vectors import (
    WIDTH,
    add_scaled,
    add_to_columns,
    columns,
    combine_rows,
    inner,
    padded,
    set_scaled,
)
from ssmepi.estimators.kalman.work import FilterArrays


class Adjoints(NamedTuple):
    """Those with a namesake in `FilterArrays` have its shape. M is that of the update at hand."""

    x: np.ndarray
    P: np.ndarray  # symmetric
    A: np.ndarray
    B: np.ndarray
    M: np.ndarray
    anchor: np.ndarray
    error_cov: np.ndarray
    jacobian: np.ndarray  # (n, n)
    linearised: np.ndarray  # (c + m, n + 2): the rows of "constraints" and of "observation"
    # Not adjoints:
    states: np.ndarray  # (c + m + 1, n): the mean before each of the row's updates, and after the last
    vectors: np.ndarray  # scratch
    given: np.ndarray  # (2, 6): the input and the output of a count's pullback
    # Constants:
    order: np.ndarray  # of the row's updates
    all_states: np.ndarray
    varying_states: np.ndarray  # those that occur in `varying_gradient`
    # Tables for `columns`. An entry varies if it depends on a state or a parameter.
    in_transpose: np.ndarray  # of the Jacobian
    varying_jacobian: np.ndarray
    varying_gradient: np.ndarray
    memory: np.ndarray


@shared
def times_adjoint(out: np.ndarray, d: Adjoints, vector: np.ndarray) -> None:
    """Set `out` to the adjoint of P times `vector`."""
    combine_rows(out, vector, d.all_states, d.P)


@shared
def undo_condition(w: FilterArrays, d: Adjoints, k: int, gain: float, precision: float) -> tuple[float, float]:
    """Set the adjoint of M, and return those of the gain and the precision.

    Of P itself, only the rows that `undo_measure` reads are taken back.
    """
    M = w.M[k]
    times_adjoint(d.M, d, M)
    of_gain, of_precision = inner(d.x, M), -inner(d.M, M)
    set_scaled(d.M, -2 * precision, d.M)
    add_scaled(d.M, gain, d.x)
    for i in d.varying_states:
        add_scaled(w.P[i], precision * M[i], M)
    return of_gain, of_precision


@shared
def undo_measure(w: FilterArrays, d: Adjoints, k: int, of_spread: float) -> None:
    """Through M = P z and the spread z'M."""
    z, states = w.Z[k], columns(w.in_gradient, k)
    add_scaled(d.M, of_spread, z)
    for i in columns(d.varying_gradient, k):
        d.linearised[k, i] += of_spread * w.M[k, i] + inner(d.M, w.P[i])
    set_scaled(d.M, 0.5, d.M)
    done = 0
    for i in states:
        add_scaled(d.P[i], z[i], d.M)
        if i >= done:
            done = padded(i + 1)
            add_to_columns(d.P, done - WIDTH, d.M, z)


@shared
def pull_to_jacobian(w: FilterArrays, d: Adjoints) -> None:
    """The first half of undoing P ← F P F', from the P before it: F's adjoint is 2 N F P, where N is P's adjoint.

    It leaves N F in `matrix`.
    """
    n = len(w.x)
    F = w.transition[1 : 1 + n]
    for i in range(n):
        combine_rows(w.matrix[i], F[:, i], columns(d.in_transpose, i), d.P)
    flip(w.matrix)
    for i in range(n):
        for j in columns(d.varying_jacobian, i):
            d.jacobian[i, j] = 2 * inner(w.matrix[i], w.P[j])


@shared
def pull_to_covariance(w: FilterArrays, d: Adjoints) -> None:
    """The second half: N ← F' N F."""
    n = len(w.x)
    F = w.transition[1 : 1 + n]
    for i in range(n):
        combine_rows(d.P[i, : i + 1], F[:, i], columns(d.in_transpose, i), w.matrix)
    add_symmetric(d.P, w.left[:0], w.right)


@on_demand
def undo_decorrelation(w: FilterArrays, d: Adjoints, j: int, y: np.ndarray) -> None:
    """See `row._decorrelate`. A series' own variance and its diagonal entry of `error_cov` share one adjoint."""
    n, c, cov = len(w.x), len(w.constraints), w.error_cov
    variance, own, linked = w.observation[j, n + 1] + cov[j, j], d.linearised[c + j], columns(w.linked, j)
    if not variance > 0:
        return
    for position, later in enumerate(linked):
        if y[later] != y[later]:
            continue
        share, other = cov[j, later] / variance, d.linearised[c + later]
        of_share = other[n] * (y[j] - w.observation[j, n])
        own[n] -= share * other[n]
        for i in columns(w.in_gradient, c + j):
            of_share -= other[i] * w.Z[c + j, i]
            own[i] -= share * other[i]
        for last in linked[position:]:
            if y[last] == y[last]:
                of_entry = other[n + 1] if last == later else d.error_cov[later, last]
                of_share -= of_entry * cov[j, last]
                d.error_cov[j, last] -= share * of_entry
        d.error_cov[j, later] += of_share / variance
        own[n + 1] -= of_share * share / variance


@on_demand
def undo_projection(w: FilterArrays, d: Adjoints, before: np.ndarray, limits: np.ndarray) -> None:
    """The bounds that hold with equality were exact observations of the mean alone, which are undone one by one."""
    count, outside = 0, False
    for a in range(len(limits)):
        state = int(limits[a, 0])
        outside |= limits[a, 1] * (before[state] - limits[a, 2]) < 0
        if w.x[state] == limits[a, 2] and w.P[state, state] > 0 and count < len(w.x):
            w.summed[count], count = state, count + 1
    if not outside:
        return
    # Solve in the bounds' covariance for the force that moved the mean, and for the part of its adjoint they absorb.
    active, table, force, absorbed = w.summed[:count], w.matrix, d.vectors[0], d.vectors[1]
    for a, i in enumerate(active):
        force[a], absorbed[a] = w.x[i] - before[i], inner(d.x, w.P[i])
        for b, j in enumerate(active):
            table[a, b] = w.P[i, j]
    for a, i in enumerate(active):
        table[a, a] = 1 / table[a, a] if table[a, a] > 1e-11 * w.P[i, i] else 0.0
        for b in range(a + 1, count):
            share = table[b, a] * table[a, a]
            force[b], absorbed[b] = force[b] - share * force[a], absorbed[b] - share * absorbed[a]
            for j in range(a + 1, count):
                table[b, j] -= share * table[a, j]
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            force[a], absorbed[a] = force[a] - table[a, b] * force[b], absorbed[a] - table[a, b] * absorbed[b]
        force[a], absorbed[a] = force[a] * table[a, a], absorbed[a] * table[a, a]
        d.x[active[a]] -= absorbed[a]
    for a, i in enumerate(active):
        add_scaled(d.P[i], force[a] / 2, d.x)
        for j in range(len(d.x)):
            d.P[j, i] += force[a] / 2 * d.x[j]
