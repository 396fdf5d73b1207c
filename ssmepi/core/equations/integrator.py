"""The sub-steps of one step, as one expression, so that derivatives pass through them exactly."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from ssmepi.core.equations.tracing import ELAPSED
from ssmepi.core.waiting import TRACING, waiting_for
from ssmepi.errors import ModelError
from ssmepi.symbolic import graph
from ssmepi.symbolic.derivatives import jacobian
from ssmepi.symbolic.expr import ZERO, Expr, as_expr, maximum, symbol, total

# The fifth-order Runge-Kutta formula of Dormand and Prince (1980).
_STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
)
_WEIGHTS = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
# Rate times sub-step. Up to here the formula errs by under 1e-5 of a state in a sub-step.
FASTEST_SUBSTEP = 0.5
# Operations. No code is generated for a filter of this size in any case.
_LONGEST_JACOBIAN = 25_000

Point = Mapping[Any, Expr]  # by name, or by position


def at(outputs: Sequence[Expr], point: Point, elapsed: Expr | float) -> list[Expr]:
    """`outputs` with the states at `point`, after the share `elapsed` of the step."""
    replacements = {symbol("x", name): value for name, value in point.items()} | {ELAPSED: as_expr(elapsed)}
    return graph.rewrite(outputs, replacements.get)


def _refuse_delays(equations: Point) -> None:
    if any(node.op == "past" for node in graph.ordered(equations.values())):
        raise ModelError(
            "A delay cannot stand inside a differential equation or a sub-step. Apply it in the observation, use a "
            "chain of compartments, or write the model in discrete time, without u.dt."
        )


@waiting_for(TRACING)
def repeated(substep: Point, noise: np.ndarray, start: Point, count: int) -> tuple[Point, np.ndarray]:
    """The states after `count` discrete sub-steps, and the covariance that the `noise` of each builds up."""
    _refuse_delays(substep)
    n, means, point = len(substep), list(substep.values()), start
    noisy, cov = any(entry is not ZERO for entry in noise.flat), np.full_like(noise, ZERO)
    matrices = [*chain(*jacobian(means, [symbol("x", name) for name in substep])), *noise.flat] if noisy else []
    for number in range(count):
        values = at([*means, *matrices], point, number / count)
        point = dict(zip(substep, values[:n], strict=True))
        if noisy:
            J, added = np.array(values[n:], dtype=object).reshape(2, n, n)
            cov = _symmetric(sandwiched(J, cov) + added)
    return point, cov


def sandwiched(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """outer @ inner @ outer.T, without the time that tracing the products with zeros would take."""
    rows = [[(k, entry) for k, entry in enumerate(map(as_expr, row)) if entry is not ZERO] for row in outer]

    def times(matrix: Iterable[Sequence[Expr]]) -> list[list[Expr]]:
        columns = list(matrix)
        return [
            [sum((entry * column[k] for k, entry in row if column[k] is not ZERO), ZERO) for column in columns]
            for row in rows
        ]

    return np.array(times(times(inner.T)), dtype=object).T


def _symmetric(cov: np.ndarray) -> np.ndarray:
    return np.where(np.tri(len(cov), dtype=bool), cov.T, cov)


def runge_kutta(slopes_at: Callable[[list[Expr], float], list[Expr]], start: list[Expr], width: float) -> list[Expr]:
    """One sub-step. `slopes_at` takes the states, and the share of the sub-step that has passed."""
    stages: list[list[Expr]] = []

    def moved(weights: Sequence[float]) -> list[Expr]:
        return [
            state + total(width * weight * stage[i] for weight, stage in zip(weights, stages, strict=True))
            for i, state in enumerate(start)
        ]

    for weights in _STAGES:
        stages.append(slopes_at(moved(weights), sum(weights)))
    return moved(_WEIGHTS)


@waiting_for(TRACING)
def integrate(slopes: Point, start: Point, substeps: int) -> list[Point]:
    """The states at the start, and after each of `substeps` equal parts of one step."""
    _refuse_delays(slopes)
    width, points = 1 / substeps, [start]

    def slopes_at(states: list[Expr], share: float) -> list[Expr]:
        return at(list(slopes.values()), dict(zip(slopes, states, strict=True)), (len(points) - 1 + share) * width)

    for _ in range(substeps):
        end = runge_kutta(slopes_at, [points[-1][name] for name in slopes], width)
        points.append(dict(zip(slopes, end, strict=True)))
    return points


def too_long_to_write_out(means: Iterable[Expr]) -> bool:
    """Whether the Jacobian of these, which has about an operation for each node and state that it depends on, is."""
    states: dict[Expr, int] = {}  # a bit for each
    count = 0
    for node in graph.ordered(means):
        states[node] = 0
        if node.op == "symbol" and node.value[0] == "x":
            states[node], count = 1 << count, count + 1
        for arg in node.args:
            states[node] |= states[arg]
    return sum(bits.bit_count() for bits in states.values()) > _LONGEST_JACOBIAN


def turnover_rates(slopes: Point) -> list[Expr]:
    """How fast each state relaxes, grows or swings with another: what a sub-step must be short against."""
    J = jacobian(list(slopes.values()), [symbol("x", name) for name in slopes])
    rates = []
    for i, row in enumerate(J):
        rate = abs(row[i])
        for j, entry in enumerate(row):
            if j != i and entry * J[j][i] is not ZERO:
                rate = maximum(rate, abs(entry * J[j][i]).sqrt())
        rates.append(rate)
    return rates


@waiting_for(TRACING)
def accumulated_noise(slopes: Point, diffusion: np.ndarray, points: list[Point]) -> np.ndarray:
    """The covariance that noise of intensity `diffusion` builds up along `points`: the linear noise approximation."""
    n, substeps = len(slopes), len(points) - 1
    J = [e for row in jacobian(list(slopes.values()), [symbol("x", name) for name in slopes]) for e in row]

    def matrix(entries: Sequence[Expr], substep: int) -> np.ndarray:
        return np.array(at(entries, points[substep], substep / substeps), dtype=object).reshape(n, n) / substeps

    cov = np.full((n, n), ZERO, dtype=object)
    for substep in range(substeps):
        # The trapezoidal rule in both the propagator and the noise keeps the result positive semi-definite.
        first, last = matrix(J, substep), matrix(J, substep + 1)
        propagator = np.eye(n) + (first + last + last @ first) / 2
        cov = sandwiched(propagator, cov + matrix(list(diffusion.flat), substep) / 2)
        cov = _symmetric(cov + matrix(list(diffusion.flat), substep + 1) / 2)
    return cov
