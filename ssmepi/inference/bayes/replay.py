"""The regions' data laid out for a `Tape`, and the loops that run it forwards and backwards."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import DOUBLE, address_of, aligned, call, kernel
from ssmepi.estimators.evaluators import Panel
from ssmepi.inference.bayes.tape import (
    BACKWARD,
    DEPTH,
    FINISH,
    FORWARD,
    LANES,
    N_INVARIANTS,
    N_SAVED,
    START,
    WIDTH,
    Tape,
)
from ssmepi.symbolic import graph

# Below this share of the rows, routines for rows without observations are not worth compiling.
_LEAST_UNOBSERVED = 0.15


class Replay(NamedTuple):
    """Datasets stand in blocks of lanes, longest first. Spare lanes repeat the last dataset."""

    program: np.ndarray
    data: np.ndarray  # (blocks, rows, columns, lanes)
    lengths: np.ndarray  # (blocks, lanes)
    unobserved: np.ndarray  # (blocks, rows): 1 where no lane observes anything

    @classmethod
    def of(cls, panel: Panel, order: np.ndarray, lanes: int, tape_for: Callable[[tuple[int, ...]], Tape]) -> Replay:
        blocks = np.pad(order, (0, -len(order) % lanes), mode="edge").reshape(-1, lanes)
        rows, lengths = panel.rows[blocks].transpose(3, 0, 2, 1), panel.lengths[blocks]
        counts = np.arange(rows.shape[2] - 1)[:, None] < lengths[:, None, :]
        gaps = np.isnan(rows[:, :, :-1])
        columns = np.flatnonzero(gaps.any(axis=(1, 2, 3)))
        unobserved = (gaps[columns] | ~counts).all(axis=(0, 3)) & (len(columns) > 0)
        worthwhile = unobserved[counts[..., 0]].mean() >= _LEAST_UNOBSERVED
        tape = tape_for(tuple(columns.tolist()) if worthwhile else ())
        data = aligned(*counts.shape[:2], len(tape.columns) + 1, lanes)
        values = graph.evaluate(tape.columns, {"row": rows[:, :, :-1], "next_row": rows[:, :, 1:]})
        for j, column in enumerate([*values, counts]):
            data[:, :, j] = column
        return cls(tape.program, data, lengths, unobserved.astype(np.int64))

    def workspace(self, n_parameters: int) -> np.ndarray:
        lanes, width, depth, n_invariants, n_saved = self.program[:START].tolist()
        length = self.data.shape[1]
        return aligned(
            lanes * (1 + 2 * (n_parameters + n_invariants + (depth + length + 1) * width) + length * n_saved)
        )


@kernel
def replay(
    program: np.ndarray,
    data: np.ndarray,
    lengths: np.ndarray,
    unobserved: np.ndarray,
    work: np.ndarray,
    thetas: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """The sum of the log-likelihoods, with a row of `thetas` for each dataset. Fills `slopes` if it is finite."""
    lanes, depth, (n_datasets, n_parameters) = program[LANES], program[DEPTH], thetas.shape
    record, n_saved, n_invariants = lanes * program[WIDTH], lanes * program[N_SAVED], lanes * program[N_INVARIANTS]
    # Offsets into `work`, which begins with each lane's total.
    p = lanes
    dp = p + n_parameters * lanes
    k = dp + n_parameters * lanes
    x = k + n_invariants
    saved = x + (depth + data.shape[1] + 1) * record
    dk = saved + data.shape[1] * n_saved
    dx = dk + n_invariants
    base, row_bytes, record_bytes = address_of(work), data.strides[1], DOUBLE * record
    at_p, at_k, at_x, at_dk, at_dx = (
        base + DOUBLE * p,
        base + DOUBLE * k,
        base + DOUBLE * x,
        base + DOUBLE * dk,
        base + DOUBLE * dx,
    )
    ahead, total = (depth + 1) * record_bytes, 0.0

    for block in range(len(lengths)):
        first, longest, table = block * lanes, lengths[block, 0], address_of(data) + block * data.strides[0]
        used = min(lanes, n_datasets - first)
        for lane in range(lanes):
            work[lane] = 0.0
            for i in range(n_parameters):
                work[p + i * lanes + lane] = thetas[first + min(lane, used - 1), i]
        call(program[START], (at_p, table, at_k, at_x))
        for t in range(longest):
            now, kept = at_x + t * record_bytes, base + DOUBLE * (saved + t * n_saved)
            call(program[FORWARD + unobserved[block, t]], (now, at_k, table + t * row_bytes, kept, now + ahead, base))
        for lane in range(used):
            total += work[lane]
        if not np.isfinite(total):
            return total

        work[dk : dx + (depth + longest + 1) * record] = 0.0
        lane = 0
        for t in range(longest - 1, -1, -1):
            while lane < used and lengths[block, lane] > t:  # its last row: forget what came back from beyond
                work[dk + lane : dx : lanes] = 0.0
                work[dx + t * record + lane : dx + (t + depth + 2) * record : lanes] = 0.0
                lane += 1
            now, back = at_x + t * record_bytes, at_dx + t * record_bytes
            row, kept = table + t * row_bytes, base + DOUBLE * (saved + t * n_saved)
            call(program[BACKWARD + unobserved[block, t]], (now, at_k, row, kept, back + ahead, back, at_dk))
        call(program[FINISH], (at_p, table, at_dx, at_dk, base + DOUBLE * dp))
        for lane in range(used):
            for i in range(n_parameters):
                slopes[first + lane, i] = work[dp + i * lanes + lane]
    return total
