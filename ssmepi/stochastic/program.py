"""A model's random step, compiled: the addresses of its routines, and the scratch arrays of one block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import aligned
from ssmepi.compiler.machine import compiled
from ssmepi.compiler.printer import Routine
from ssmepi.compiler.projection import limits_of
from ssmepi.compiler.routines import once_per_model, routine, symbolic_output
from ssmepi.core import failures
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.structure import Equations
from ssmepi.stochastic import tally
from ssmepi.stochastic.count_sampler import REQUEST_ROWS, inverters
from ssmepi.stochastic.flows import n_moving, substep_routines
from ssmepi.stochastic.normal_quantile import normal_routine
from ssmepi.symbolic import graph
from ssmepi.symbolic.covariance import cholesky, first_invalid
from ssmepi.symbolic.expr import ZERO, Expr, as_expr, symbol, symbols, total, where

LANES = 32
# The entries of a Law's `code`. A routine that the model does not need has the address 0.
MOMENTS, NORMALS, CONSTRAINTS, VERDICT = range(4)  # addresses
N_SHOCKS, N_SUBSTEPS, N_FLOWS, N_ROUNDED, N_VISIBLE, UNFACTORED, INVALID = range(4, 11)
INVERTERS, STAGES = 11, 15  # where the addresses of `counts` begin, and those of a sub-step's stages


class Law(NamedTuple):
    """How a row's state is drawn: the first row's, or a later one's from the row before.

    The routine MOMENTS gives the mean, a factor of the covariance (the covariance itself if UNFACTORED), and at
    INVALID 1 + the state at which that is invalid. `factor` has a row (state, shock, position) for each entry.
    """

    code: np.ndarray
    factor: np.ndarray


class Work(NamedTuple):
    moments: np.ndarray  # (2, size, lanes): one for each Law, since routines leave their zeros alone
    luck: np.ndarray  # uniform numbers
    shocks: np.ndarray  # standard normal ones
    stocks: np.ndarray  # (moving + 2, lanes), what is held between sub-steps
    flows: np.ndarray  # a request; an answer for each flow; what is due
    held: np.ndarray  # (constraints, n + 1, lanes)
    basis: np.ndarray  # (constraints, shocks + 1)
    log_weight: np.ndarray  # of the constraints
    tally: np.ndarray
    failure: np.ndarray  # (2, lanes): the reason, which is 0 for none, and the culprit


def lanes_for(model: StateSpaceModel, count: int) -> int:
    return LANES if count > 1 and isinstance(model._equations, Equations) else 1


def limits_or_none(model: StateSpaceModel) -> np.ndarray | None:
    """Given None, numba leaves the projection out of a kernel, which then compiles sooner."""
    return limits_of(model._structure) if model._structure.bounds else None


def in_blocks(values: np.ndarray, lanes: int) -> np.ndarray:
    """(paths, k) as (blocks, k, lanes). The spare lanes repeat the last path."""
    blocks = -(-len(values) // lanes)
    padded = values[np.minimum(np.arange(blocks * lanes), len(values) - 1)]
    return np.array(padded.reshape(blocks, lanes, values.shape[1]).transpose(0, 2, 1), dtype=float, order="C")


def by_path(blocks: np.ndarray, count: int) -> np.ndarray:
    return blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1])[:count]


def generated(
    model: StateSpaceModel,
    name: str,
    lanes: int,
    arguments: Sequence[str],
    build: Callable[[], Sequence[Expr]],
    *,
    zeros: bool = False,
) -> int:
    """The address of routine(*arguments, out). Without `zeros`, it leaves alone the entries that are always 0."""

    def address() -> int:
        outputs = {("out", i): value for i, value in enumerate(build()) if zeros or value is not ZERO}
        return compiled(Routine([*arguments, "out"], outputs), lanes)

    return once_per_model(model, ("block", name, lanes), address)


def block_routine(model: StateSpaceModel, name: str, lanes: int) -> int:
    """One of `compiler.routines`, for a block."""
    if lanes == 1:
        return routine(model, name)
    return generated(model, name, lanes, "xpu", lambda: list(symbolic_output(model, name).flat))


def laws(model: StateSpaceModel, lanes: int, *, random: bool, lagged: bool = False) -> tuple[Law, Law]:
    """The first row's law and the step's. With `lagged`, p is followed by the parameters of the row before."""
    flows = random and model._structure.flow_noise is not None
    lagged = lagged and model._structure.n_visible < len(model._structure.states)
    return (
        once_per_model(model, ("first law", lanes, flows), lambda: _law(model, lanes, True, flows, False)),
        once_per_model(model, ("step law", lanes, flows, lagged), lambda: _law(model, lanes, False, flows, lagged)),
    )


def _law(model: StateSpaceModel, lanes: int, first: bool, flows: bool, lagged: bool) -> Law:
    structure, equations = model._structure, model._equations
    n, code = len(structure.states), np.zeros(INVERTERS, dtype=np.int64)
    if isinstance(equations, Equations):
        cov = equations.initial_cov if first else equations.process_cov
        entries = [(i, j, e) for j, column in enumerate(cholesky(cov)) for i, e in column.items()]
        mean = list(equations.initial_mean) if first else _step_mean(model, equations, flows, lagged)
        outputs = [*mean, *(e for _, _, e in entries), first_invalid(cov)]
        code[MOMENTS] = generated(model, f"moments {first, flows, lagged}", lanes, "xpu", lambda: outputs)
        factor, code[INVALID] = [(i, j, n + k) for k, (i, j, _) in enumerate(entries)], len(outputs) - 1
        if flows and not first:
            stages = [compiled(stage, lanes) for stage in substep_routines(structure, equations)]
            code = np.r_[code, inverters(lanes), stages]
            code[N_SUBSTEPS] = structure.substeps or 1
    else:
        code[MOMENTS], code[INVALID] = routine(model, "initial" if first else "moments"), n + n * n
        code[UNFACTORED] = (equations.initial_cov if first else equations.process_cov) is not None
        factor = [(i, j, n + i * n + j) for j in range(n * code[UNFACTORED]) for i in range(j, n)]
    code[N_SHOCKS] = max((j + 1 for _, j, _ in factor), default=0)
    if factor:
        code[NORMALS] = normal_routine(lanes)
    if structure.n_constraints:
        code[CONSTRAINTS] = block_routine(model, "constraints", lanes)
    if flows and (first or any(i in structure.compartments for i, _, _ in factor)):
        code[N_ROUNDED] = len(structure.compartments)
    code[N_FLOWS], code[N_VISIBLE] = len(structure.flows), structure.n_visible
    invalid, arguments = symbol("moments", int(code[INVALID])) if factor else ZERO, ["x", "moments", "held"]
    build = lambda: _verdict(model, lanes, invalid, first)
    code[VERDICT] = generated(model, f"verdict {first}", lanes, arguments, build, zeros=True)
    return Law(code, np.array(factor, dtype=np.int64).reshape(-1, 3))


def _verdict(model: StateSpaceModel, lanes: int, invalid: Expr, first: bool) -> list[Expr]:
    """The reason and the culprit of a path's failure, or 0."""
    structure = model._structure
    x = symbols("x", len(structure.states))
    held = np.array(symbols("held", structure.n_constraints * (len(x) + 1))).reshape(-1, len(x) + 1)
    if lanes > 1 and len(held):
        known = symbolic_output(model, "constraints")
        held = np.where([[entry.op == "const" for entry in row] for row in known], known, held)
    bad_variance = failures.INITIAL_VARIANCE if first else failures.PROCESS_VARIANCE
    checks = [(invalid == 0, bad_variance, where(invalid > 0, invalid - 1, 0))]
    checks += [(abs(x[i]) < np.inf, failures.STATE_NOT_FINITE, as_expr(i)) for i in range(structure.n_visible)]
    for k, (*gradient, value) in enumerate(held):
        size = total(abs(slope * state) for slope, state in zip(gradient, x, strict=True))
        checks.append((abs(value) <= 5e-10 * size, failures.CONSTRAINT, as_expr(k)))
    reason = culprit = ZERO
    for sound, otherwise, blamed in reversed(checks):
        reason, culprit = where(sound, reason, otherwise), where(sound, culprit, blamed)
    return [reason, culprit]


def _step_mean(model: StateSpaceModel, equations: Equations, flows: bool, lagged: bool) -> list[Expr]:
    structure, mean = model._structure, list(equations.transition)
    if lagged:
        earlier = symbols("p", 2 * len(structure.parameters))[len(structure.parameters) :]
        mean[structure.n_visible :] = graph.substitute(mean[structure.n_visible :], p=earlier)
    drawn = n_moving(structure) if flows else 0
    return [ZERO] * drawn + mean[drawn:]


def workspace(model: StateSpaceModel, both: tuple[Law, Law], lanes: int) -> Work:
    structure = model._structure
    n, c = len(structure.states), structure.n_constraints
    moving = n_moving(structure) + 2 if structure.flows else 0
    shocks = max(law.code[N_SHOCKS] for law in both)
    return Work(
        moments=aligned(2, max(law.code[INVALID] for law in both) + n, lanes),
        luck=aligned(max(shocks, len(structure.flows) + 1), lanes),
        shocks=aligned(shocks, lanes),
        stocks=aligned(moving, lanes),
        flows=aligned(REQUEST_ROWS + 2 * len(structure.flows) + moving, lanes),
        held=aligned(c, n + 1, lanes),
        basis=np.zeros((c, shocks + 1)),
        log_weight=aligned(lanes),
        tally=tally.empty(structure),
        failure=aligned(2, lanes),
    )
