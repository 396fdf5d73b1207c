"""The Kalman filter's algebra for one scalar observation and for one step. Zeros of the Jacobians cost nothing."""

import numpy as np

from ssmepi.compiler.jit import is_zero, select, shared, zero_like
from ssmepi.estimators.kalman.work import (
    DIFFUSE_RANK,
    DIFFUSE_VARIANCE,
    GAIN,
    INNOVATION,
    KEPT,
    PRECISION,
    VARIANCE,
    FilterArrays,
)
from ssmepi.families.family import Value
from ssmepi.symbolic.covariance import ROUNDING
from ssmepi.symbolic.expr import Expr

# A variance that has decayed so far that its reciprocal is about to overflow cannot be told from 0.
_UNDERFLOW = 1e-250


@shared
def dot(z: np.ndarray, x: np.ndarray) -> Value:
    result = zero_like(x[0])
    for i in range(len(x)):
        if not is_zero(z[i]):
            result += z[i] * x[i]
    return result


@shared
def measure(w: FilterArrays, k: int) -> tuple[Value, Value]:
    """Set M[k] = P z for z = Z[k]. Returns z'Pz, and the size below which that is only rounding."""
    z, M, P = w.Z[k], w.M[k], w.P
    rounding = zero_like(z[0])
    for i in range(len(z)):
        M[i] = zero_like(z[0])
    for j in range(len(z)):
        if not is_zero(z[j]):
            rounding += z[j] * z[j] * w.magnitude[j]
            for i in range(len(z)):
                M[i] += P[min(i, j), max(i, j)] * z[j]
    return dot(z, M), ROUNDING * rounding + _UNDERFLOW


@shared
def only_state(z: np.ndarray) -> int:
    """The one state that z measures, or -1."""
    state, count = -1, 0
    for i in range(len(z)):
        if not is_zero(z[i]):
            state, count = i, count + 1
    return state if count == 1 else -1


@shared
def condition(w: FilterArrays, k: int, gain: Value, precision: Value, kept: Value) -> None:
    """Move the mean by M · gain and the covariance by -M M' · precision, where kept = 1 - z'Pz · precision."""
    z, M, P, n = w.Z[k], w.M[k], w.P, len(w.x)
    w.terms[k, GAIN], w.terms[k, PRECISION], w.terms[k, KEPT] = gain, precision, kept
    direct = only_state(z)
    # The row of a state that is observed directly just shrinks by `kept`. Subtracting would lose a small
    # observation variance beside a large prior one.
    if direct >= 0:
        for i in range(n):
            w.vector[i] = P[min(i, direct), max(i, direct)] * kept
        w.prior_var[direct] *= kept
        w.magnitude[direct] *= kept
    for i in range(n):
        if not is_zero(M[i]):
            w.x[i] += M[i] * gain
            # Slices, because numba vectorises only a loop whose index it knows not to be negative.
            weight, row, tail = M[i] * precision, P[i, i:], M[i:]
            for j in range(n - i):
                row[j] -= weight * tail[j]
    if direct >= 0:
        for i in range(n):
            P[min(i, direct), max(i, direct)] = w.vector[i]


@shared
def measure_diffuse(w: FilterArrays, k: int) -> Value:
    """Set M_diffuse[k] = A A' z. Returns z' A A' z, or 0 where only rounding is left of it."""
    z, A = w.Z[k], w.A
    length, bound = zero_like(z[0]), zero_like(z[0])
    for column in range(A.shape[1]):
        w.matrix[0, column] = dot(z, A[:, column])
        length += w.matrix[0, column] * w.matrix[0, column]
    for i in range(len(z)):
        w.M_diffuse[k, i] = dot(w.matrix[0], A[i])
        bound += z[i] * z[i] * dot(A[i], A[i])
    return select(length > 1e-20 * bound, length, 0.0)


@shared
def condition_diffuse(w: FilterArrays, k: int, innovation: Value, variance: Value, diffuse_variance: Value) -> None:
    """The limit of the update as the prior variance goes to infinity (Koopman and Durbin 2000); nothing if it is 0."""
    M, P, A, K = w.M[k], w.P, w.A, w.vector
    used = diffuse_variance > 0
    inverse = select(used, 1 / diffuse_variance, 0.0)
    w.flags[DIFFUSE_RANK] -= select(used, 1.0, 0.0)
    for i in range(len(K)):
        K[i] = w.M_diffuse[k, i] * inverse
    for i in range(len(K)):
        w.x[i] += K[i] * innovation
        w.magnitude[i] += K[i] * K[i] * variance
        for j in range(i, len(K)):
            P[i, j] += K[i] * (K[j] * variance - M[j]) - M[i] * K[j]
        before = dot(A[i], A[i])
        for column in range(A.shape[1]):
            A[i, column] -= K[i] * w.matrix[0, column]
        still_diffuse = (dot(A[i], A[i]) > 1e-24 * before) & (w.flags[DIFFUSE_RANK] > 0)
        for column in range(A.shape[1]):
            A[i, column] = select(still_diffuse, A[i, column], 0.0)


@shared
def absorb(
    w: FilterArrays,
    k: int,
    present: Expr | bool,
    innovation: Value,
    spread: Value,
    rounding: Value,
    variance: Value,
    diffuse_variance: Value,
) -> tuple[Value, Value, Value]:
    """Condition on a Gaussian observation with `variance`, of a quantity whose own variance is `spread`.

    Returns the factor that it adds to the determinant, the squared standardised innovation, and whether it counts.
    One that has no variance at all does not: the caller checks that it held already.
    """
    total = spread + variance
    diffuse_variance = select(present, diffuse_variance, 0.0)
    # Rounding from variances that have since collapsed can leave a constraint a negative one. The update clears it.
    size = np.abs(total) if k < len(w.constraints) else total
    ordinary = present & (size > rounding) & (diffuse_variance <= 0)
    precision = select(ordinary, 1 / total, 0.0)
    if w.A.shape[1]:
        condition_diffuse(w, k, innovation, total, diffuse_variance)
    condition(w, k, innovation * precision, precision, select(ordinary, variance * precision, 1.0))
    w.terms[k, INNOVATION], w.terms[k, VARIANCE], w.terms[k, DIFFUSE_VARIANCE] = innovation, total, diffuse_variance
    factor = select(ordinary, total, select(diffuse_variance > 0, diffuse_variance, 1.0))
    return factor, innovation * (innovation * precision), ordinary | (diffuse_variance > 0)


@shared
def clear_rounding(w: FilterArrays, k: int, spread: Value, rounding: Value) -> None:
    """Where z'Pz is only rounding, project that out of P, as (I - K z') P (I - z K') with z'K = 1.

    A conserved sum would keep it after the variances that it came from have shrunk, and it would then pass for real.
    """
    z, M, P, K = w.Z[k], w.M[k], w.P, w.vector
    unit = select((np.abs(spread) < 0.01 * rounding) & (rounding > _UNDERFLOW), ROUNDING / rounding, 0.0)
    for i in range(len(K)):
        K[i] = z[i] * w.magnitude[i] * unit
    for i in range(len(K)):
        for j in range(i, len(K)):
            P[i, j] += K[i] * (K[j] * spread - M[j]) - M[i] * K[j]


@shared
def already_holds(w: FilterArrays, k: int, innovation: Value, rounding: Value) -> Value:
    size = zero_like(innovation)
    for i in range(len(w.x)):
        if not is_zero(w.Z[k, i]):
            size += np.abs(w.Z[k, i] * w.anchor[i])
    return innovation * innovation <= 2.5e-19 * (size * size + rounding * (1 / ROUNDING))


@shared
def mirror(P: np.ndarray) -> None:
    for i in range(len(P)):
        for j in range(i):
            P[i, j] = P[j, i]


@shared
def sandwich(F: np.ndarray, P: np.ndarray, scratch: np.ndarray) -> None:
    """P ← F P F' for a full symmetric P, as two passes of row operations, which vectorise and skip F's zeros."""
    n = len(P)
    for second_pass in range(2):
        for i in range(n):
            # The lower triangle: a model's fullest rows, those of infection, tend to come first.
            width = i + 1 if second_pass else n
            into = scratch[i]
            for j in range(width):
                into[j] = zero_like(P[0, 0])
            for k in range(n):
                weight, source = F[i, k], P[k]
                if not is_zero(weight):
                    for j in range(width):
                        into[j] += weight * source[j]
        for i in range(n):
            for j in range(i + 1 if second_pass else n):
                P[j, i] = scratch[i, j]
                if second_pass:
                    P[i, j] = scratch[i, j]


@shared
def propagate(w: FilterArrays) -> None:
    """Take the step whose mean, Jacobian F and covariance Q are in `transition`."""
    n = len(w.x)
    F, Q = w.transition[1 : 1 + n], w.transition[1 + n :]
    sandwich(F, w.P, w.matrix)
    for i in range(n):
        w.x[i] = w.transition[0, i]
        for j in range(i, n):
            w.P[i, j] += Q[i, j]
        w.magnitude[i] = np.abs(w.P[i, i])
        for k in range(n):
            if not is_zero(F[i, k]):
                w.magnitude[i] += F[i, k] * F[i, k] * w.prior_var[k]
    for i in range(n):
        w.prior_var[i] = np.abs(w.P[i, i])
    for column in range(w.A.shape[1]):
        for i in range(n):
            w.vector[i] = dot(F[i], w.A[:, column])
        for i in range(n):
            w.A[i, column] = w.vector[i]
