"""One sub-step of a model whose step holds draws, as expressions. A step without sub-steps is its own only one."""

import numpy as np

from ssmepi.core.equations import integrator
from ssmepi.core.structure import Equations, Structure
from ssmepi.stochastic import flows
from ssmepi.stochastic.sampler import compile_sampler
from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.expr import ONE, ZERO, symbol, where

# A sub-step gives the states that it moves, and then these. Each is 0, or 1 + the position of what was at fault.
N_FLAGS = 3
OVERDRAWN, NEGATIVE_FLOW, INVALID_DRAW = range(N_FLAGS)


def n_moving(structure: Structure, equations: Equations) -> int:
    """The number of states that a sub-step moves. Drift and memory follow them, and move once a step."""
    counted = [*structure.compartments, *(state for flow in structure.flows for state in flow.counters)]
    return len(equations.random_transition) or 1 + max(counted, default=-1)


def substep_sampler(structure: Structure, equations: Equations, lanes: int) -> np.ndarray:
    """A sampler of (x, p, u, substep, earlier): x is the row before's, and `earlier` the last sub-step's output."""
    size, number = n_moving(structure, equations), symbol("substep", 0)
    n_kept = len(structure.compartments) or size  # counts begin each step at 0
    start = [symbol("x", i) if i < n_kept else ZERO for i in range(size + N_FLAGS)]
    given = equations.random_transition or equations.random_flows or equations.flows
    if count := structure.substeps or structure.discrete_substeps:
        start = [where(number > 0, symbol("earlier", i), value) for i, value in enumerate(start)]
        point: dict = dict(enumerate(start[:size]))
        at_start = integrator.at(given, point, number / count)
    else:
        at_start = graph.substitute(given, time=[ONE])
    states, earlier_flags = start[:size], start[size:]
    if equations.random_transition:
        following, overdrawn, negative = at_start, ZERO, ZERO
    else:
        amounts = flows.integrated(structure, given, states, number) if structure.substeps else at_start
        following, overdrawn, negative = flows.moved(structure, states, amounts)
    flags = [
        where(flag > 0, flag, earlier) if flag is not ZERO else ZERO
        for earlier, flag in zip(earlier_flags, (overdrawn, negative, draws.first_invalid_draw(at_start)), strict=True)
    ]
    # The message about an invalid draw shows the states that it was made from.
    following = [where(flags[INVALID_DRAW] > 0, old, new) for old, new in zip(states, following, strict=True)]
    # The model's own draws come first, and then those of its flows' noise.
    trusted = len(draws.draws_in(given)) if all(flow.noise for flow in structure.flows) else np.inf
    arguments = ["x", "p", "u", "substep", "earlier"]
    return compile_sampler(draws.numbered([*following, *flags]), arguments, lanes, trusted_from=trusted)
