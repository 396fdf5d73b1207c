"""The reverse pass's routines, generated for one model. Each pulls adjoints back through some of its equations.

An adjoint is the derivative of the log-likelihood in a quantity. Each routine adds to those of the states, "dx", and
of the parameters, "dp".
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.machine import compiled
from ssmepi.compiler.printer import Routine, stored
from ssmepi.compiler.routines import staged_output, symbolic_output
from ssmepi.core.model import StateSpaceModel
from ssmepi.estimators.kalman.counts import observe_count
from ssmepi.estimators.kalman.traced import traced_functions
from ssmepi.estimators.kalman.vectors import padded
from ssmepi.estimators.kalman.work import GAIN, GAUSSIAN, PRECISION, new_arrays
from ssmepi.symbolic import graph
from ssmepi.symbolic.derivatives import weighted_gradient
from ssmepi.symbolic.expr import ONE, ZERO, Expr, as_expr, symbol, symbols, where


class Pullbacks(NamedTuple):
    """Addresses. The arrays "mean", "jacobian", "cov", "linearised" and "errors" are adjoints (see `Adjoints`)."""

    initial: int  # of (x, p, u, mean, jacobian, cov, dx, dp)
    transition: int  # the same
    constraints: int  # of (x, p, u, linearised, errors, dx, dp)
    gaussian: int  # the same, for all the Gaussian series and the covariance of their errors
    series: np.ndarray  # the same, for each series of counts
    counts: np.ndarray  # for each of those, see `_count_updates`


def varies(output: np.ndarray) -> np.ndarray:
    """Which entries of a routine's output depend on a state or a parameter."""
    varying: set[Expr] = set()
    for node in graph.ordered(output.flat):
        if (node.op == "symbol" and node.value[0] in ("x", "p")) or not varying.isdisjoint(node.args):
            varying.add(node)
    return np.array([entry in varying for entry in output.flat], dtype=bool).reshape(output.shape)


def pullbacks(model: StateSpaceModel) -> Pullbacks:
    structure = model._structure
    n, c = len(structure.states), structure.n_constraints
    initial, (step, compile_step) = symbolic_output(model, "initial"), staged_output(model, "transition")
    observation, constraints = symbolic_output(model, "observation"), symbolic_output(model, "constraints")
    gaussian = [j for j, series in enumerate(structure.observed) if series.distribution.gaussian]

    def linearised(rows: Iterable[int]) -> list[tuple[Expr, Expr]]:
        return [pair for j in rows for pair in _weighted(observation[j], "linearised", (c + j) * (n + 2))]

    errors = _weighted(symbolic_output(model, "error_cov")[:-1], "errors") if structure.correlated else []
    held = [pair for k, own in enumerate(constraints) for pair in _weighted(own, "linearised", k * (n + 2))]
    counted = [j not in gaussian for j in range(len(observation))]
    return Pullbacks(
        initial=compiled(_of_moments(initial[0], np.empty(0), initial[1:-1])),
        transition=compile_step(_of_moments(step[0], step[1 : 1 + n], step[1 + n : -1])),
        constraints=_of_linearisation(held),
        gaussian=_of_linearisation(linearised(gaussian) + errors),
        series=np.array([_of_linearisation(linearised([j])) if one else 0 for j, one in enumerate(counted)], np.int64),
        counts=_count_updates(model),
    )


def _weighted(output: np.ndarray, kind: str, first: int = 0) -> list[tuple[Expr, Expr]]:
    return [(entry, symbol(kind, at)) for at, entry in enumerate(output.flat, first) if entry.op != "const"]


def _added(pairs: Sequence[tuple[Expr, Expr]], kinds: Sequence[str]) -> dict[tuple[str, int], Expr]:
    """The outputs that add the gradient of the weighted sum, in the symbols of each kind, to "d" + that kind."""
    found = [at for at in graph.symbols_in(output for output, _ in pairs) if at[0] in kinds]
    gradient = weighted_gradient(pairs, [symbol(*at) for at in found])
    return {
        ("d" + kind, i): symbol("d" + kind, i) + slope
        for (kind, i), slope in zip(found, gradient, strict=True)
        if slope is not ZERO
    }


def _of_moments(mean: np.ndarray, jacobian: np.ndarray, cov: np.ndarray) -> Routine:
    width, pairs = padded(len(mean)), _weighted(mean, "mean") + _weighted(jacobian, "jacobian")
    for (i, j), entry in np.ndenumerate(cov):
        if j <= i and entry.op != "const":
            pairs.append((entry, symbol("cov", i * width + j) * (1 if i == j else 2)))
    return Routine(["x", "p", "u", "mean", "jacobian", "cov", "dx", "dp"], _added(pairs, ("x", "p", "work")))


def _of_linearisation(pairs: list[tuple[Expr, Expr]]) -> int:
    # The equations of a series that is missing may hold a NaN, which a weight of 0 would not remove.
    masked = [(where(weight != 0, output, 0), weight) for output, weight in pairs]
    return compiled(Routine(["x", "p", "u", "linearised", "errors", "dx", "dp"], _added(masked, ("x", "p"))))


def _count_updates(model: StateSpaceModel) -> np.ndarray:
    """For each series of counts, the pullback of the scalar algebra of its update, as the filter itself traces it.

    It is a routine(x, M, p, u, given, dx, dM, dp, out). "given" holds the count; its mean, the variance of that and
    its dispersion, whose adjoints go to "out"; and the adjoints of the gain and the precision.
    """
    structure, fn, built = model._structure, traced_functions(model), dict[object, int]()
    y, mean, spread, dispersion, of_gain, of_precision = symbols("given", 6)
    p, u = symbols("p", len(structure.parameters)), symbols("u", len(structure.columns))
    addresses, w = np.zeros(len(structure.observed), np.int64), new_arrays(model, ZERO)
    for j in np.flatnonzero(w.update != GAUSSIAN).tolist():
        # With a linear mean nothing else enters, so all such series of a family share one routine.
        key, k = structure.observed[j].distribution if w.linear[j] else j, structure.n_constraints + j
        if key not in built:
            w.x[:], w.M[k] = symbols("x", len(w.x)), ZERO if w.linear[j] else symbols("M", len(w.x))
            loglike = observe_count(fn, w, p, u, j, ONE, y, (mean, spread, dispersion))
            pairs = [(as_expr(loglike), ONE), (w.terms[k, GAIN], of_gain), (w.terms[k, PRECISION], of_precision)]
            added = _added(pairs, ("x", "M", "p", "given"))
            slopes = [added.pop(("dgiven", i), ZERO) for i in range(4)][1:]
            outputs = added | stored(out=graph.substitute(slopes, dgiven=[ZERO] * 4))
            built[key] = compiled(Routine(["x", "M", "p", "u", "given", "dx", "dM", "dp", "out"], outputs))
        addresses[j] = built[key]
    return addresses
