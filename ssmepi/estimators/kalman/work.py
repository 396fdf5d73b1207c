"""The arrays that the filter works in. They hold floats in the general loop, and expressions while tracing."""

from typing import Any, NamedTuple

import numpy as np

from ssmepi.compiler.jit import select, shared
from ssmepi.compiler.routines import once_per_model, symbolic_output
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.structure import Equations
from ssmepi.families.distribution import UPDATES
from ssmepi.symbolic.graph import depends_on

# Columns of `Work.terms`: an update moves the mean by P z · GAIN and the covariance by -P z z' P · PRECISION,
# which leaves the share KEPT of z'Pz. BELOW and AT_MOST are predictive probabilities, for a quantile residual.
GAIN, PRECISION, INNOVATION, VARIANCE, DIFFUSE_VARIANCE, PREDICTION, KEPT, BELOW, AT_MOST = range(9)
# The values of `Work.update`.
GAUSSIAN, POISSON, NEGATIVE_BINOMIAL, QUADRATURE = range(len(UPDATES))
# Entries of `Work.flags`.
SOUND, FAILURE, CULPRIT, DIFFUSE_RANK = range(4)


class Functions(NamedTuple):
    """The model's routines; see `compiler.routines`."""

    initial: Any
    transition: Any
    observation: Any
    constraints: Any
    error_cov: Any
    counts: Any  # for each series with a closed form for counts, the routine of `counts.count_terms`
    step: Any = 0
    means: Any = 0


class Work(NamedTuple):
    """For n states, d of them diffuse, c constraints and m series. Only the upper triangle of P is kept current."""

    x: np.ndarray  # (n,)
    P: np.ndarray  # (n, n)
    A: np.ndarray  # (n, d): the infinite part of the covariance is A A'
    peak: np.ndarray  # (n,): each variance before this row's updates
    noise: np.ndarray  # (n,): the size of the numbers from which each variance was computed, for rounding
    flags: np.ndarray
    moved: np.ndarray  # the outputs of the routines
    started: np.ndarray
    seen: np.ndarray
    probed: np.ndarray
    held: np.ndarray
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


def new_work(model: StateSpaceModel, zero: Any = 0.0, *, marginal: bool = False, unscented: bool = False) -> Work:
    structure = model._structure
    n, m, c = len(structure.states), len(structure.observed), structure.n_constraints
    d = len(structure.diffuse) if marginal else 0

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros(shape) if isinstance(zero, float) else np.full(shape, zero, dtype=object)

    work = Work(
        zeros(n),
        zeros(n, n),
        zeros(n, len(structure.diffuse)),
        zeros(n),
        zeros(n),
        zeros(4),
        zeros(2 + 2 * n, n),
        zeros(2 + n, n),
        zeros(m, n + 2),
        zeros(m, n + 2),
        zeros(c, n + 1),
        zeros(m + 1 if structure.correlated or unscented else 0, m),
        zeros(c + m, n),
        zeros(c + m, n),
        zeros(c + m, n),
        zeros(c + m, 9),
        zeros(n, d),
        zeros(m if d else 0) + 1,
        zeros(d, d),
        zeros(n),
        zeros(n),
        zeros(n),
        zeros(n, n),
        zeros(2, 4),
        np.array([UPDATES.index(series.distribution.update) for series in structure.observed]),
        once_per_model(model, "linear means", lambda: _linear_means(model)),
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
def require(flags: np.ndarray, holds: Any, failure: int, culprit: Any) -> None:
    """Unless `holds`, clear the flag SOUND. FAILURE and CULPRIT then stay as those of this first failure."""
    flags[FAILURE] = select(flags[SOUND], 1.0 * failure, flags[FAILURE])
    flags[CULPRIT] = select(flags[SOUND], 1.0 * culprit, flags[CULPRIT])
    flags[SOUND] = select(flags[SOUND], holds, False)
