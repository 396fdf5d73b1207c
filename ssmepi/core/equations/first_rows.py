"""Counts of flows on the first rows.

The initial state is that of the first row, so the model never takes the step into it and counts no flow there. A real
series does have a first count. Nothing exact can be said of it, so the observations that rest on it are left out.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO, Expr, symbol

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

    Such a state starts at 0, has no effect on its own later values, and is all that some series observes.
    """

    def is_fresh(name: str) -> bool:
        if initial_mean.get(name) is not ZERO or transition[name].op == "const":
            return False
        reached: set[str] = set()
        added = {name}
        while added and name not in reached:
            added = (states_in([transition[state] for state in added]) & transition.keys()) - reached
            reached |= added
        return name not in reached

    read = [states_in([mean]) & transition.keys() for mean in means]
    return {name for names in read if all(map(is_fresh, names)) for name in names}


def is_increment(mean: Expr, transition: Mapping[str, Expr], initial_mean: Mapping[str, Expr]) -> bool:
    """Whether a mean reads only the change in a state since a copy of it on the row before, and they start equal."""
    pairs = [
        {symbol("x", name), before}
        for name, before in transition.items()
        if before.op == "symbol" and before.value[0] == "x" and before.value[1] != name
        if name in initial_mean and initial_mean[name] is initial_mean.get(before.value[1])
    ]
    (rest,) = graph.rewrite([mean], lambda node: ZERO if node.op == "sub" and {*node.args} in pairs else None)
    return rest is not mean and not states_in([rest]) & transition.keys()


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
