"""The reverse pass on the first rows, where part of the covariance is A A' times infinity.

The marginal likelihood does not depend on the basis of A's span, so its changes of basis count as constants.
"""

import numpy as np

from ssmepi.compiler.jit import on_demand, shared
from ssmepi.estimators.kalman.adjoints import Adjoints, times_adjoint
from ssmepi.estimators.kalman.updates import dot
from ssmepi.estimators.kalman.vectors import add_scaled, columns, inner
from ssmepi.estimators.kalman.work import DIFFUSE_VARIANCE, INNOVATION, UNIT_VARIANCE, VARIANCE, FilterArrays


@shared
def _add_outer(matrix: np.ndarray, weight: float, column: np.ndarray, row: np.ndarray) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] += weight * column[i] * row[j]


@shared
def _undo_loading(
    d: Adjoints, k: int, z: np.ndarray, root: np.ndarray, of_root: np.ndarray, of_loading: np.ndarray
) -> None:
    """Through root' z."""
    _add_outer(of_root, 1.0, z, of_loading)
    for i in columns(d.varying_gradient, k):
        d.linearised[k, i] += dot(of_loading, root[i])


@on_demand
def undo_second_filter(w: FilterArrays, d: Adjoints, k: int) -> None:
    """An update of `marginal`'s second filter by an observation that resolved nothing: B ← B - weight · B l l'."""
    variance, move, root = w.terms[k, UNIT_VARIANCE], w.B_moves[k], np.sqrt(w.terms[k, UNIT_VARIANCE])  # move = -l
    weight, along, of_along, of_loading = 1 / (variance + root), d.vectors[0], d.vectors[1], d.vectors[2]
    of_weight = 0.0
    for i in range(len(w.B)):
        along[i], pulled = -root * dot(move, w.B[i]), dot(move, d.B[i])  # B l, for the B before
        of_along[i], of_weight = weight * pulled, of_weight + along[i] * pulled
    _add_outer(w.B, -weight, along, move)
    of_variance = 0.5 / variance - of_weight * weight * weight * (1 + 0.5 / root)
    for j in range(len(move)):
        of_loading[j] = dot(of_along, w.B[:, j]) - weight * dot(along, d.B[:, j]) - 2 * of_variance * move[j]
    _add_outer(d.B, -1.0, of_along, move)
    _undo_loading(d, k, w.Z[k], w.B, d.B, of_loading)


@on_demand
def undo_diffuse(w: FilterArrays, d: Adjoints, k: int) -> tuple[float, float]:
    """See `updates.condition_diffuse`. Sets the adjoint of M, and returns those of the innovation and its variance."""
    M, loading, n, marginal = w.M[k], w.loadings[k], len(w.x), len(w.pending) > 0
    innovation, variance, inverse = w.terms[k, INNOVATION], w.terms[k, VARIANCE], 1 / w.terms[k, DIFFUSE_VARIANCE]
    K, of_K, of_loading = d.vectors[0], d.vectors[1], d.vectors[2]
    for i in range(n):
        K[i] = w.M_diffuse[k, i] * inverse
    times_adjoint(d.M, d, K)
    times_adjoint(of_K, d, M)
    of_innovation, of_variance = inner(d.x, K), inner(d.M, K)
    for i in range(n):
        of_K[i] = 2 * (variance * d.M[i] - of_K[i]) + innovation * d.x[i] - dot(loading, d.A[i])
        d.M[i] *= -2
    for i in d.varying_states:
        add_scaled(w.P[i], K[i], M)
        add_scaled(w.P[i], M[i] - K[i] * variance, K)
    if marginal:
        for i in range(n):
            of_K[i] += dot(w.B_moves[k], d.B[i])
        for j in range(len(loading)):
            of_loading[j] = -dot(K, d.B[:, j])
        _add_outer(w.B, -1.0, K, w.B_moves[k])
        _undo_loading(d, k, w.Z[k], w.B, d.B, of_loading)
    _add_outer(w.A, 1.0, K, loading)
    of_length = -inverse * (inner(K, of_K) + (0.0 if marginal or k < len(w.constraints) else 0.5))
    for j in range(len(loading)):
        of_loading[j] = inverse * dot(of_K, w.A[:, j]) - dot(K, d.A[:, j]) + 2 * of_length * loading[j]
    _add_outer(d.A, inverse, of_K, loading)
    _undo_loading(d, k, w.Z[k], w.A, d.A, of_loading)
    return of_innovation, of_variance


@on_demand
def keep_span(w: FilterArrays, d: Adjoints) -> None:
    """Project A's adjoint off the span of A, which is orthonormal at the start of a row.

    Only rounding lies there, but each step back through a damping would magnify it.
    """
    for column in range(w.A.shape[1]):
        for other in range(w.A.shape[1]):
            overlap = dot(w.A[:, other], d.A[:, column])
            for i in range(len(w.A)):
                d.A[i, column] -= overlap * w.A[i, other]


@on_demand
def undo_diffuse_step(w: FilterArrays, d: Adjoints) -> None:
    """Through A ← F A basis and B ← F B, from the A and the B before them. It adds to the adjoint of F."""
    n, vector = len(w.x), d.vectors[0]
    F = w.transition[1 : 1 + n]
    for i in range(n):
        for j in range(len(w.basis)):
            vector[j] = dot(d.A[i], w.basis[j])
        for j in range(len(w.basis)):
            d.A[i, j] = vector[j]
    for root, of_root in ((w.A, d.A), (w.B, d.B)):
        for i in range(n if root.shape[1] else 0):
            for j in columns(d.varying_jacobian, i):
                d.jacobian[i, j] += dot(of_root[i], root[j])
        for column in range(root.shape[1]):
            for j in range(n):
                vector[j] = 0.0
                for i in columns(d.in_transpose, j):
                    vector[j] += F[i, j] * of_root[i, column]
            for j in range(n):
                of_root[j, column] = vector[j]
