"""Projects an estimate onto bounds on the states, in the metric of its own covariance.

The covariance has no spread across the constraints, so the projection keeps them. The covariance is left as it is.
"""

import numpy as np

from ssmepi.compiler.jit import kernel
from ssmepi.core.structure import Structure


def limits_of(structure: Structure) -> np.ndarray:
    """A row (state, sign, limit) for each bound: sign · (x[state] - limit) >= 0."""
    rows = [
        (state, sign, limit)
        for state, low, high in structure.bounds
        for sign, limit in ((1, low), (-1, high))
        if limit is not None
    ]
    return np.array(rows, dtype=float).reshape(-1, 3)


@kernel
def project(x: np.ndarray, P: np.ndarray, limits: np.ndarray) -> int:
    """Move x, in place, by the dual active-set method of Goldfarb and Idnani (1983).

    Returns -1, or a state that cannot be brought within its bounds. `table` is the bounds' covariance with the active
    ones swept out, so it holds both how the multipliers and how the other slacks answer a push on a new bound.
    """
    count = len(limits)
    slack, size = np.empty(count), 0.0
    for a in range(count):
        slack[a] = limits[a, 1] * (x[int(limits[a, 0])] - limits[a, 2])
        size = max(size, abs(x[int(limits[a, 0])]))
    table, force, active = np.empty((count, count)), np.zeros(count), np.zeros(count, np.bool_)
    for a in range(count):
        for b in range(count):
            table[a, b] = limits[a, 1] * limits[b, 1] * P[int(limits[a, 0]), int(limits[b, 0])]

    new = -1
    for _ in range(50 * count + 1):
        if new < 0:
            for a in range(count):
                if not active[a] and slack[a] < -1e-14 * size and (new < 0 or slack[a] < slack[new]):
                    new = a
            if new < 0:
                break
        state = int(limits[new, 0])
        push = -slack[new] / table[new, new] if table[new, new] > 1e-11 * abs(P[state, state]) else np.inf
        pivot = new
        for a in range(count):
            if active[a] and table[a, new] < 0 and force[a] < -push * table[a, new]:
                push, pivot = -force[a] / table[a, new], a
        if not push < np.inf:
            return state
        force[new] += push
        for a in range(count):
            if active[a]:
                force[a] += push * table[a, new]
            else:
                slack[a] += push * table[a, new]
        _exchange(table, pivot)
        active[pivot] = not active[pivot]
        new = -1 if pivot == new else new
    else:
        return int(limits[max(new, 0), 0])

    for a in range(count):
        if active[a]:
            for i in range(len(x)):
                x[i] += P[int(limits[a, 0]), i] * limits[a, 1] * force[a]
    for a in range(count):  # what is left is rounding
        if active[a] or limits[a, 1] * (x[int(limits[a, 0])] - limits[a, 2]) < 0:
            x[int(limits[a, 0])] = limits[a, 2]
    return -1


@kernel
def _exchange(table: np.ndarray, k: int) -> None:
    """Swap the roles of bound k's multiplier and slack."""
    pivot = table[k, k]
    for a in range(len(table)):
        for b in range(len(table)):
            if a != k and b != k:
                table[a, b] -= table[a, k] * table[k, b] / pivot
    for a in range(len(table)):
        table[a, k] /= pivot
        table[k, a] /= -pivot
    table[k, k] = 1 / pivot
