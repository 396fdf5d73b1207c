"""The arrays that the filter works in. They hold floats in the general loop, and expressions while tracing."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ssmepi.compiler.jit import select, shared
from ssmepi.compiler.routines import once_per_model, symbolic_output
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.structure import Equations
from ssmepi.families.distribution import UPDATES
from ssmepi.families.family import Value
from ssmepi.symbolic.graph import depends_on

# Columns of `FilterArrays.terms`: an update moves the mean by P z · GAIN and the covariance by -P z z' P · PRECISION,
# which leaves the share KEPT of z'Pz. BELOW and AT_MOST are predictive probabilities, for a quantile residual.
GAIN, PRECISION, INNOVATION, VARIANCE, DIFFUSE_VARIANCE, PREDICTION, KEPT, BELOW, AT_MOST = range(9)
# The values of `FilterArrays.update`.
GAUSSIAN, POISSON, NEGATIVE_BINOMIAL, QUADRATURE = range(len(UPDATES))
# Entries of `FilterArrays.flags`.
SOUND, FAILURE, CULPRIT, DIFFUSE_RANK = range(4)

# The address of a routine, which is 0 if the model needs none; or while tracing, what fills in its expressions.
Function: TypeAlias = int | Callable[..., None]


class Functions(NamedTuple):
    """The model's routines; see `compiler.routines`."""

    initial: Function
    transition: Function
    observation: Function
    constraints: Function
    error_cov: Function
    counts: (
        np.ndarray | list[Function]
    )  # for each series with a closed form for counts, the routine of `counts.count_terms`
    step: Function = 0
    means: Function = 0


class FilterArrays(NamedTuple):
    """For n states, d of them diffuse, c constraints and m series. Only the upper triangle of P is kept current."""

    x: np.ndarray  # (n,)
    P: np.ndarray  # (n, n)
    A: np.ndarray  # (n, d): the infinite part of the covariance is A A'
    prior_var: np.ndarray  # (n,): each variance before this row's updates
    magnitude: np.ndarray  # (n,): the size of the numbers from which each variance was computed, for rounding
    flags: np.ndarray
    # The outputs of the model's routines:
    transition: np.ndarray
    initial: np.ndarray
    observation: np.ndarray  # at the anchor
    relinearised: np.ndarray  # the same, wherever a count's update last asked
    constraints: np.ndarray
    error_cov: np.ndarray  # (m + 1, m), or empty: what adds to the Gaussian series' own variances
    # A row for each constraint and series, which the smoother reads:
    Z: np.ndarray  # (c + m, n): the gradient z
    M: np.ndarray  # P z
    M_diffuse: np.ndarray  # A A' z
    terms: np.ndarray
    # For the marginal likelihood (see `marginal`); without it, d and m are 0 here:
    B: np.ndarray  # (n, d)
    pending: np.ndarray  # (m,): 1 where the series' next observation belongs to X
    basis: np.ndarray  # (d, d)
    # Scratch:
    floor: np.ndarray  # (n,)
    anchor: np.ndarray  # (n,): where the row's equations were linearised
    vector: np.ndarray
    matrix: np.ndarray
    count_terms: np.ndarray  # (2, 4): the input and the output of a count's routine
    # Constants:
    update: np.ndarray  # (m,)
    linear: np.ndarray  # (m,): whether the mean is linear in the states


def new_arrays(
    model: StateSpaceModel, zero: Value = 0.0, *, marginal: bool = False, unscented: bool = False
) -> FilterArrays:
    structure = model._structure
    n, m, c = len(structure.states), len(structure.observed), structure.n_constraints
    d = len(structure.diffuse) if marginal else 0

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros(shape) if isinstance(zero, float) else np.full(shape, zero, dtype=object)

    work = FilterArrays(
        x=zeros(n),
        P=zeros(n, n),
        A=zeros(n, len(structure.diffuse)),
        prior_var=zeros(n),
        magnitude=zeros(n),
        flags=zeros(4),
        transition=zeros(2 + 2 * n, n),
        initial=zeros(2 + n, n),
        observation=zeros(m, n + 2),
        relinearised=zeros(m, n + 2),
        constraints=zeros(c, n + 1),
        error_cov=zeros(m + 1 if structure.correlated or unscented else 0, m),
        Z=zeros(c + m, n),
        M=zeros(c + m, n),
        M_diffuse=zeros(c + m, n),
        terms=zeros(c + m, 9),
        B=zeros(n, d),
        pending=zeros(m if d else 0) + 1,
        basis=zeros(d, d),
        floor=zeros(n),
        anchor=zeros(n),
        vector=zeros(n),
        matrix=zeros(n, n),
        count_terms=zeros(2, 4),
        update=np.array([UPDATES.index(series.distribution.update) for series in structure.observed]),
        linear=once_per_model(model, "linear means", lambda: _linear_means(model)),
    )
    for column, state in enumerate(structure.diffuse):
        work.A[state, column] = zero + 1
    work.flags[SOUND], work.flags[DIFFUSE_RANK] = zero + 1, zero + len(structure.diffuse)
    return work


def _linear_means(model: StateSpaceModel) -> np.ndarray:
    if not isinstance(model._equations, Equations):
        return np.zeros(len(model.observed), dtype=bool)
    return np.array([not depends_on(row[:-2], "x") for row in symbolic_output(model, "observation")])


@shared
def require(flags: np.ndarray, holds: Value, failure: int, culprit: Value) -> None:
    """Unless `holds`, clear the flag SOUND. FAILURE and CULPRIT then stay as those of this first failure."""
    flags[FAILURE] = select(flags[SOUND], 1.0 * failure, flags[FAILURE])
    flags[CULPRIT] = select(flags[SOUND], 1.0 * culprit, flags[CULPRIT])
    flags[SOUND] = select(flags[SOUND], holds, False)
