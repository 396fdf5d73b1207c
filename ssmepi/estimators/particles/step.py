"""The random step of a block of paths: random flows, Gaussian noise, constraints, bounds, and whole persons."""

from typing import Any

import numpy as np

from ssmepi.compiler.jit import call, kernel, shared
from ssmepi.estimators import failures
from ssmepi.estimators.particles import program, streams, tally
from ssmepi.estimators.particles.conditioning import confine, correct, outside, round_persons, unmet
from ssmepi.estimators.particles.program import Law, Work

_NEWTON_STEPS = 50


@shared
def fail(failure: np.ndarray, lane: int, reason: int, culprit: int) -> None:
    if failure[0, lane] == 0:
        failure[0, lane], failure[1, lane] = reason, culprit


@shared
def copy_rows(source: np.ndarray, count: int, target: np.ndarray) -> None:
    for i in range(count):
        for lane in range(target.shape[1]):
            target[i, lane] = source[i, lane]


@shared
def broadcast(row: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for lane in range(out.shape[1]):
            out[i, lane] = row[i]


@shared
def draw_row(
    law: Law, w: Work, before: np.ndarray, p: np.ndarray, u: np.ndarray, first: bool, random: bool, key: Any, t: int,
    first_path: int, live: int, x: np.ndarray,
) -> None:  # fmt: skip
    """Draw x, the state on row t. On the `first` row, the entries of `before` that are not NaN replace the mean.

    Lanes from `live` on are padding. A path that fails is marked in `w.failure`, which the caller clears.
    The caller finishes the step with `keep_bounds`, which allocates, and `make_whole`.
    """
    code, moments = law.code, w.moments[0 if first else 1]
    call(code[program.MOMENTS], (before, p, u, moments))
    copy_rows(moments, len(x), x)
    if first:
        for i in range(len(x)):
            for lane in range(x.shape[1]):
                if before[i, lane] == before[i, lane]:
                    x[i, lane] = before[i, lane]
    if code[program.SUBSTEP]:
        _move_persons(code, w, before, p, u, key, t, first_path, live, x)
    if code[program.N_SHOCKS]:
        for lane in range(live):
            if moments[code[program.INVALID], lane] != 0:
                reason = failures.INITIAL_VARIANCE if first else failures.PROCESS_VARIANCE
                fail(w.failure, lane, reason, max(int(moments[code[program.INVALID], lane]) - 1, 0))
        if code[program.UNFACTORED]:
            _factorise(moments, len(x))
        _add_shocks(law, moments, w.luck, w.shocks, random, streams.branch(key, streams.GAUSSIAN), first_path, x)
    _require_finite(x, code[program.N_VISIBLE], live, w.failure)
    if code[program.CONSTRAINTS]:
        _constrain(law, w, moments, p, u, live, x)


@kernel
def keep_bounds(law: Law, w: Work, first: bool, t: int, live: int, x: np.ndarray) -> None:
    moments = w.moments[0 if first else 1]
    for lane in range(live):
        if outside(law.limits, x, lane) and w.failure[0, lane] == 0:
            forced, stuck = confine(law.factor, moments, w.held, law.limits, law.code[program.N_VISIBLE], x, lane)
            if stuck >= 0:
                fail(w.failure, lane, failures.BOUNDS, stuck)
            elif forced >= 0:
                tally.count(w.tally, tally.FORCED, forced, t)


@shared
def make_whole(n_compartments: int, key: Any, first_path: int, x: np.ndarray) -> None:
    for lane in range(x.shape[1] if n_compartments else 0):
        round_persons(
            x, n_compartments, lane, streams.uniform(streams.branch(key, streams.ROUNDING), first_path + lane)
        )


@shared
def _move_persons(
    code: np.ndarray, w: Work, before: np.ndarray, p: np.ndarray, u: np.ndarray, key: Any, t: int, first_path: int,
    live: int, x: np.ndarray,
) -> None:  # fmt: skip
    for substep in range(code[program.N_SUBSTEPS]):
        streams.fill(w.luck, code[program.N_FLOWS], streams.branch(key, streams.FLOWS + substep), first_path)
        for lane in range(x.shape[1]):
            w.luck[code[program.N_FLOWS], lane] = substep
        call(code[program.SUBSTEP], (before, p, u, w.luck, w.stocks[substep % 2], w.stocks[1 - substep % 2]))
    stocks = w.stocks[code[program.N_SUBSTEPS] % 2]
    size = len(stocks) - 2
    copy_rows(stocks, size, x)
    for lane in range(live):
        if stocks[size, lane] > 0:
            tally.count(w.tally, tally.OVERDRAWN, int(stocks[size, lane]) - 1, t)
        if stocks[size + 1, lane] > 0:
            tally.count(w.tally, tally.NEGATIVE_FLOW, int(stocks[size + 1, lane]) - 1, t)


@shared
def _factorise(moments: np.ndarray, n: int) -> None:
    """Cholesky's factor, in place, of the one covariance that follows the mean. It may be singular."""
    for j in range(n):
        variance = moments[n + j * n + j, 0]
        for k in range(j):
            weight = moments[n + j * n + k, 0]
            for i in range(j, n if weight != 0 else j):
                moments[n + i * n + j, 0] -= moments[n + i * n + k, 0] * weight
        pivot = moments[n + j * n + j, 0]
        unit = 1 / np.sqrt(pivot) if pivot > 1e-12 * variance else 0.0
        for i in range(j, n):
            moments[n + i * n + j, 0] *= unit


@shared
def _add_shocks(
    law: Law, moments: np.ndarray, luck: np.ndarray, shocks: np.ndarray, random: bool, key: Any, first_path: int,
    x: np.ndarray,
) -> None:  # fmt: skip
    if not random:
        for j in range(len(shocks)):
            for lane in range(x.shape[1]):
                shocks[j, lane] = 0.0
        return
    streams.fill(luck, law.code[program.N_SHOCKS], key, first_path)
    for j in range(law.code[program.N_SHOCKS]):
        call(law.code[program.NORMALS], (luck[j], shocks[j]))
    for e in range(len(law.factor)):
        i, j, position = law.factor[e, 0], law.factor[e, 1], law.factor[e, 2]
        for lane in range(x.shape[1]):
            x[i, lane] += moments[position, lane] * shocks[j, lane]


@shared
def _require_finite(x: np.ndarray, n_visible: int, live: int, failure: np.ndarray) -> None:
    for i in range(n_visible):
        for lane in range(live):
            if not abs(x[i, lane]) < np.inf:
                fail(failure, lane, failures.STATE_NOT_FINITE, i)


@shared
def _constrain(law: Law, w: Work, moments: np.ndarray, p: np.ndarray, u: np.ndarray, live: int, x: np.ndarray) -> None:
    """One correction meets linear constraints. Others are met by Newton's method."""
    for iteration in range(_NEWTON_STEPS + 1):
        call(law.code[program.CONSTRAINTS], (x, p, u, w.held))
        moved = False
        for lane in range(live):
            if iteration == 0:
                w.log_weight[lane] = 0.0
            missed = unmet(w.held, x, lane)
            if missed >= 0 and (iteration == _NEWTON_STEPS or not len(law.factor)):
                fail(w.failure, lane, failures.CONSTRAINT, missed)
            elif len(law.factor) and (missed >= 0 or iteration == 0) and w.failure[0, lane] == 0:
                w.log_weight[lane] = correct(law.factor, moments, w.held, w.basis, w.shocks, x, lane)
                moved = True
        if not moved:
            return
