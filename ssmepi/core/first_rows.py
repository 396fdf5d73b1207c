"""Counts of flows on the first rows.

The initial state is that of the first row, so the model never takes the step into it and counts no flow there. A real
series does have a first count. Nothing exact can be said of it, so the observations that rest on it are left out.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO, Expr

# A delay that spreads the first count more thinly than this is not worth the loss of its rows.
_MATERIAL_MASS = 0.1


def states_in(expressions: Sequence[Expr]) -> set[str]:
    """The names of the states that traced expressions read, also through delays."""
    nodes = graph.ordered(expressions)
    direct = {node.value[1] for node in nodes if node.op == "symbol" and node.value[0] == "x"}
    delayed = list({node.value[0] for node in nodes if node.op == "past"})
    return direct | (states_in(delayed) if delayed else set())


def own_counts(transition: Mapping[str, Expr], initial_mean: Mapping[str, Expr], means: Sequence[Expr]) -> set[str]:
    """The states of a hand-written model that act as counts of flows.

    Such a state starts at 0, is computed afresh in each step, feeds no other, and is all that some series observes.
    """
    feeding = states_in(list(transition.values()))
    fresh = {
        name
        for name, following in transition.items()
        if name not in feeding and initial_mean.get(name) is ZERO and following.op != "const"
    }
    read = [states_in([mean]) & transition.keys() for mean in means]
    return {name for names in read if names <= fresh for name in names}


def unknown_rows(expressions: Sequence[Expr], counts: Collection[str]) -> int:
    """On how many first rows the expressions rest on the first row's value of one of the states `counts`."""
    nodes = graph.ordered(expressions)
    rows = int(any(node.op == "symbol" and node.value[0] == "x" and node.value[1] in counts for node in nodes))
    masses = {node: 1.0 for node in nodes if node.op == "past"}
    for node in nodes:
        operands = {arg.op: arg for arg in node.args}
        if node.op == "mul" and operands.keys() == {"const", "past"}:
            masses[operands["past"]] = abs(operands["const"].value)
    for source in {node.value[0] for node in masses}:
        if own := unknown_rows([source], counts):
            lags = {node.value[1]: mass for node, mass in masses.items() if node.value[0] is source}
            rows = max(rows, own + min(lags), *(own + lag for lag, mass in lags.items() if mass >= _MATERIAL_MASS))
    return rows
