"""What the draws in a model's step mean for those who run it."""

from __future__ import annotations

from ssmepi.core.equations.arrays import ArrayFunctions
from ssmepi.core.structure import Equations, Structure
from ssmepi.errors import ModelError
from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.expr import Expr, symbol
from ssmepi.symbolic.products import factors


def random_equations(equations: Equations | ArrayFunctions) -> tuple[Expr, ...]:
    """The transition or the flows of one sub-step, if they hold draws."""
    return equations.random_transition or equations.random_flows if isinstance(equations, Equations) else ()


def moves_whole_persons(structure: Structure, equations: Equations | ArrayFunctions) -> bool:
    return structure.flow_noise or (bool(structure.flows) and any(map(draws.counts_in, random_equations(equations))))


def never_negative(structure: Structure, equations: Equations | ArrayFunctions) -> set[int]:
    """The states that are drawn as counts, or that counts are drawn from: no path may begin with one below 0."""
    sizes = [node.args[1] for node in draws.draws_in(random_equations(equations)) if node.op in draws.COUNTS]
    symbols = [factor.value for size in sizes for factor in factors(size) if factor.op == "symbol"]
    persons = structure.compartments if moves_whole_persons(structure, equations) else ()
    found = {*persons, *(position for kind, position in symbols if kind == "x")}
    if sizes and isinstance(equations, Equations):
        steps = dict(enumerate(equations.random_transition))
        steps |= {i: equations.transition[i] for i in range(structure.n_visible, len(structure.states))}
        while more := _without_sign(steps, found) - found:
            found |= more
    return found


def _without_sign(steps: dict[int, Expr], known: set[int]) -> set[int]:
    """Those of `steps` that are sums and products of what cannot be negative, given the states `known` not to be."""
    unsigned: set[Expr] = {symbol("x", i) for i in known}
    for node in graph.ordered(steps.values()):
        operands = node.args[-2:] if node.op in ("add", "mul", "div", "where") else [node]
        if node.op in (*draws.COUNTS, "gamma") or (node.op == "const" and node.value >= 0) or unsigned >= {*operands}:
            unsigned.add(node)
    return {i for i, step in steps.items() if step in unsigned}


def require_linearisable(structure: Structure, user: str) -> None:
    if not structure.linearisable:
        raise ModelError(
            f"{user} takes each draw of se.random at its mean, which does not describe this model. The model jumps "
            "with a draw (in a comparison, a floor or a regime), or has no slope in one at its mean (as in its square "
            "or absolute value). Use se.ParticleFilter(n), and simulate with process noise."
        )
