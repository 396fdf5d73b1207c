"""One sub-step of random flows, in whole persons, as expressions.

The expected size of each flow is what the deterministic model moves in the same time from the same state. So the
mean has no error of discretisation, and a large population follows the deterministic path. In continuous time the
variance has one, because who moves in a sub-step changes the rates only from the next: it is off by about the
fastest rate times the length of a sub-step.
"""

from ssmepi.compiler.printer import Routine, stored
from ssmepi.core import integrator
from ssmepi.core.structure import Equations, Structure
from ssmepi.core.tracing import ELAPSED
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO, Expr, apply, maximum, minimum, symbol, symbols, total, where

_ROUNDING = 1e-9


def n_moving(structure: Structure) -> int:
    """The number of states that flows move: the compartments, and the counts after them."""
    return 1 + max([*structure.compartments, *(state for flow in structure.flows for state in flow.counters)])


def substep_routines(structure: Structure, equations: Equations) -> list[Routine]:
    """The stages of a sub-step, in order.

    The first, routine(x, p, u, luck, held, out), gives `due`: the expected flows, and then a copy of what is held.
    `luck` is a uniform number for each flow, and then the number of the sub-step. The others are routine(due, luck,
    drawn, out). One for each flow gives a request (see `counts`), whose answer is the next entry of `drawn`. The last
    gives the next `held`: the moving states, 1 + a compartment that was overdrawn, and 1 + a flow that was negative.
    """
    size, n_flows = n_moving(structure), len(structure.flows)
    held = [symbol("x", i) if i < len(structure.compartments) else ZERO for i in range(size + 2)]
    amounts, number = list(equations.flows), symbol("luck", n_flows)
    if structure.substeps:
        held = [where(number > 0, symbol("held", i), value) for i, value in enumerate(held)]
        amounts = _integrated(structure, equations, held[:size], number)
    first = Routine(["x", "p", "u", "luck", "held", "out"], stored(out=[*amounts, *held]))

    due, draws = symbols("due", n_flows + size + 2), _Draws()
    *states, overdrawn, negative = due[n_flows:]
    for k in range(n_flows):
        negative = where(due[k] < -_ROUNDING, k + 1, negative)
    expected = [maximum(amount, 0) for amount in due[:n_flows]]
    moved = {k: draws.poisson(expected[k]) for k, flow in enumerate(structure.flows) if flow.source < 0}
    for source in _upstream_first(structure):
        overdrawn = where(_leave(structure, source, states[source], expected, draws, moved), source + 1, overdrawn)
    following = [state + change for state, change in zip(states, _changes(structure, moved), strict=True)]
    stages = [*draws.requests, [*following, overdrawn, negative]]
    return [first, *(Routine(["due", "luck", "drawn", "out"], stored(out=stage)) for stage in stages)]


class _Draws:
    """Records each request, and stands a symbol in for its answer."""

    def __init__(self) -> None:
        self.requests: list[list[Expr]] = []

    def poisson(self, mean: Expr) -> Expr:
        self.requests.append([mean, ZERO, symbol("luck", len(self.requests))])
        return symbol("drawn", len(self.requests) - 1)

    def binomial(self, trials: Expr, probability: Expr) -> Expr:
        mirrored, luck = probability > 0.5, symbol("luck", len(self.requests))
        p = where(mirrored, 1 - probability, probability)
        self.requests.append([trials * p, p, where(mirrored, 1 - luck, luck)])
        count = minimum(symbol("drawn", len(self.requests) - 1), trials)
        return where(mirrored, trials - count, count)


def _leave(
    structure: Structure, source: int, stock: Expr, expected: list[Expr], draws: _Draws, moved: dict[int, Expr]
) -> Expr:
    """Draw the flows out of one compartment into `moved`. Returns whether more should have left than it held."""
    leaving = [k for k, flow in enumerate(structure.flows) if flow.source == source]
    arriving = [k for k, flow in enumerate(structure.flows) if flow.target == source and structure.substeps]
    outflow = total(expected[k] for k in leaving)
    present = room = maximum(apply("floor", stock), 0)
    if structure.flow_noise == "poisson" and not structure.substeps:
        overdrawn = ZERO
        for k in leaving:
            wanted = draws.poisson(expected[k])
            overdrawn, moved[k] = overdrawn | (wanted > present), minimum(wanted, present)
            present = present - moved[k]
        return overdrawn
    # In continuous time, people pass through a compartment that was all but empty.
    through = outflow > 0.5 * present
    present = present + where(through, total(moved[k] for k in arriving if k in moved), 0)
    room = room + where(through, total(expected[k] for k in arriving if k in moved), 0)
    room = where(room > outflow, room, outflow)
    for k in leaving:
        share = where(expected[k] <= 0, 0, expected[k] / where(room > expected[k], room, expected[k]))
        moved[k] = draws.binomial(present, share)
        present, room = present - moved[k], room - expected[k]
    return outflow > (maximum(stock, 0) + total(expected[k] for k in arriving)) * (1 + _ROUNDING) + _ROUNDING


def _changes(structure: Structure, amounts: dict[int, Expr]) -> list[Expr]:
    changes = [ZERO] * n_moving(structure)
    for k, flow in enumerate(structure.flows):
        for state, sign in ((flow.source, -1), (flow.target, 1), *((counter, 1) for counter in flow.counters)):
            if state >= 0:
                changes[state] = changes[state] + sign * amounts[k]
    return changes


def _integrated(structure: Structure, equations: Equations, states: list[Expr], number: Expr) -> list[Expr]:
    """What the differential equation moves along each flow in one sub-step."""
    width = 1 / structure.substeps
    rates = [width * rate for rate in graph.substitute(equations.flows, time=[(number + ELAPSED) * width])]
    totals = {f"flow {k}": rate for k, rate in enumerate(rates)}
    slopes: dict = dict(enumerate(_changes(structure, dict(enumerate(rates))))) | totals
    start: dict = dict(enumerate(states)) | dict.fromkeys(totals, ZERO)
    end = integrator.integrate(slopes, start, 1)[-1]
    return [end[name] for name in totals]


def _upstream_first(structure: Structure) -> list[int]:
    """The compartments that people leave, each after those that feed it. A circle is cut in the declared order."""
    waiting, order = sorted({flow.source for flow in structure.flows} - {-1}), []
    while waiting:
        fed = {flow.target for flow in structure.flows if flow.source in waiting}
        order.append(next((source for source in waiting if source not in fed), waiting[0]))
        waiting.remove(order[-1])
    return order
