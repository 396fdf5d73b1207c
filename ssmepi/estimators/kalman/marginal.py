"""The marginal likelihood, for models in which a parameter acts on a diffuse state.

Write the observations as X δ + noise, with δ the diffuse states of the first row. The diffuse likelihood changes
with the scale of δ, so it rewards any parameter that shrinks X. Francke, Koopman and de Vos (2010) add ½ log |X'X|,
which cancels that scale. Here X holds only the first observations: those up to the row that pins δ down, and the
next one of each series that is missing on that row. The rest are conditioned on them. Over all the rows, the term
would give an autoregression with coefficient a a second maximum near 1 / a.

|X'X| is the product of the innovation variances of a second filter, which has unit observation errors and no other
noise. Its covariance is B B'. On the observations that resolve δ, its terms cancel those of the diffuse likelihood.
Only the span of A then matters, so A is kept orthonormal, and no run of empty rows makes it underflow.
"""

import numpy as np

from ssmepi.compiler.jit import is_zero, on_demand, select, shared, zero_like
from ssmepi.estimators.kalman.updates import dot, propagate, sparse_dot
from ssmepi.estimators.kalman.vectors import columns
from ssmepi.estimators.kalman.work import DIFFUSE_RANK, DIFFUSE_VARIANCE, UNIT_VARIANCE, FilterArrays
from ssmepi.families.family import Value


@shared
def _update_root(w: FilterArrays, k: int, counted: Value, error: float) -> Value:
    """Update B after the update k of the filter proper. Returns the second filter's innovation variance."""
    B, loading, diffuse_variance = w.B, w.vector, w.terms[k, DIFFUSE_VARIANCE]
    variance = zero_like(diffuse_variance) + 1
    for column in range(B.shape[1]):
        loading[column] = sparse_dot(w.Z[k], columns(w.in_gradient, k), B[:, column])
        variance += loading[column] * loading[column]
    resolves, weight = diffuse_variance > 0, select(counted, 1 / (variance + np.sqrt(variance)), 0.0)
    w.terms[k, UNIT_VARIANCE] = select(counted, variance, 0.0)
    for column in range(B.shape[1]):
        opened = select(resolves & (w.flags[DIFFUSE_RANK] == column), error, 0.0)
        w.B_moves[k, column] = opened - loading[column]
    for i in range(len(B)):
        gain = select(resolves, w.M_diffuse[k, i] / diffuse_variance, weight * dot(loading, B[i]))
        for column in range(B.shape[1]):
            B[i, column] += gain * w.B_moves[k, column]
    return variance


@on_demand
def marginal_constraint(w: FilterArrays, k: int) -> None:
    """Call after imposing constraint k, which may resolve part of δ, and does so without error."""
    if not is_zero(w.terms[k, DIFFUSE_VARIANCE]):
        _update_root(w, k, zero_like(w.x[0]) > 0, 0.0)


@on_demand
def marginal_factor(w: FilterArrays, j: int, used: Value, factor: Value) -> Value:
    """Call after absorbing series j. Turns its factor of the diffuse likelihood's determinant into the marginal one."""
    k, counted = len(w.constraints) + j, used & (w.pending[j] > 0)
    if is_zero(w.pending[j]):
        w.terms[k, UNIT_VARIANCE] = zero_like(factor)
        return factor
    variance = _update_root(w, k, counted, 1.0)
    w.pending[j] = select(used, 0.0, w.pending[j])
    return select(w.terms[k, DIFFUSE_VARIANCE] > 0, 1.0, select(counted, factor / variance, factor))


@shared
def _orthonormalise(w: FilterArrays) -> None:
    """Gram-Schmidt on A, and the same operations on `basis`. A column left with no square above `floor` becomes 0."""
    A, basis = w.A, w.basis
    for column in range(A.shape[1]):
        for earlier in range(column):
            overlap = dot(A[:, earlier], A[:, column])
            for i in range(len(A)):
                A[i, column] -= overlap * A[i, earlier]
            for i in range(len(basis)):
                basis[i, column] -= overlap * basis[i, earlier]
        kept = zero_like(A[0, 0]) > 0
        for i in range(len(A)):
            kept = kept | (A[i, column] * A[i, column] > w.floor[i])
        scale = select(kept, 1 / np.sqrt(dot(A[:, column], A[:, column])), 0.0)
        for i in range(len(A)):
            A[i, column] *= scale
        for i in range(len(basis)):
            basis[i, column] *= scale


@on_demand
def propagate_marginal(w: FilterArrays) -> None:
    """As `propagate`, after which A is orthonormal, and equals F A `basis` in terms of the A before."""
    n, d = w.A.shape
    F = w.transition[1 : 1 + n]
    if is_zero(dot(w.pending, w.pending) + w.flags[DIFFUSE_RANK]):
        propagate(w)
        return
    for column in range(d):
        for i in range(d):
            w.basis[i, column] = zero_like(w.x[0]) + (i == column)
    # The row's updates left A'A a projection, so the columns above this floor span all that is still diffuse.
    for i in range(n):
        w.floor[i] = zero_like(w.x[0]) + 0.5 / (n * d)
    _orthonormalise(w)
    for i in range(n):
        w.vector[i] = dot(w.A[i], w.A[i])
    for i in range(n):
        w.floor[i] = zero_like(w.x[0]) + 1e-280
        for k in columns(w.in_jacobian, i):
            w.floor[i] += 1e-24 * F[i, k] * F[i, k] * w.vector[k]
    propagate(w)
    _orthonormalise(w)

    diffuse = zero_like(w.x[0]) > 0
    for column in range(d):
        diffuse = diffuse | (dot(w.A[:, column], w.A[:, column]) > 0)
    for j in range(len(w.pending)):
        w.pending[j] = select(diffuse, 1.0, w.pending[j])
    needed = dot(w.pending, w.pending) > 0
    for column in range(d):
        for i in range(n):
            w.vector[i] = sparse_dot(F[i], columns(w.in_jacobian, i), w.B[:, column])
        for i in range(n):
            w.B[i, column] = select(needed, w.vector[i], 0.0)
