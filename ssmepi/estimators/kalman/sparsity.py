"""Which entries of a model's Jacobians and process covariance can be other than 0."""

from typing import NamedTuple

import numpy as np

from ssmepi.compiler.routines import once_per_model, outline, symbolic_output
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.structure import Equations
from ssmepi.symbolic.expr import ZERO


class Sparsity(NamedTuple):
    """For n states, c constraints and m series."""

    jacobian: np.ndarray  # (n, n)
    noise: np.ndarray  # (n, n), the lower triangle
    gradients: np.ndarray  # (c + m, n), of the constraints and the series once their errors are decorrelated
    linked: np.ndarray  # (m, m): the later series whose errors each is then correlated with


def sparsity(model: StateSpaceModel, *, unscented: bool = False) -> Sparsity:
    return once_per_model(model, ("sparsity", unscented), lambda: _sparsity(model, unscented))


def _sparsity(model: StateSpaceModel, unscented: bool) -> Sparsity:
    structure = model._structure
    n, m, c = len(structure.states), len(structure.observed), structure.n_constraints
    if unscented or not isinstance(model._equations, Equations):
        full = np.ones((n + m + c,) * 2, bool)
        return Sparsity(full[:n, :n], np.tril(full[:n, :n]), full[: c + m, :n], np.triu(full[:m, :m], 1))
    nonzero = np.vectorize(lambda entry: entry is not ZERO, otypes=[bool])
    step, series = nonzero(outline(model, "transition")), nonzero(symbolic_output(model, "observation")[:, :n])
    constraints = nonzero(symbolic_output(model, "constraints").reshape(c, n + 1)[:, :n])
    linked = np.zeros((m, m), bool)
    for pair in structure.correlated:
        linked[min(pair), max(pair)] = True
    for j, later in enumerate(linked):  # Gaussian elimination fills in
        series[later] |= series[j]
        linked[j + 1 :] |= np.triu(np.outer(later, later), 1)[j + 1 :]
    return Sparsity(step[1 : 1 + n], np.tril(step[1 + n : -1]), np.vstack([constraints, series]), linked)
