"""The time loops around a compiled scan.

A problem is a vector of parameters and the position of a table in `rows` (tables, longest + 1, columns). Problems
run a block of lanes at a time, and no lane sees another, so a result does not depend on what runs beside it.
"""

import numpy as np

from ssmepi.compiler.jit import DOUBLE, address_of, aligned, call, kernel, shared


def workspace(program: np.ndarray, n_parameters: int, rows: np.ndarray, *, gradient: bool) -> np.ndarray:
    """Room for `scan_many`."""
    lanes, n_carry, n_invariants = program[:3].tolist()
    carries = rows.shape[1] + 2 if gradient else 2
    size = lanes * (1 + 2 * n_parameters + 2 * n_invariants + carries * n_carry + rows.shape[1] * rows.shape[2])
    return aligned(size)


@shared
def _load_table(work: np.ndarray, start: int, lanes: int, table: np.ndarray) -> None:
    for t in range(table.shape[0]):
        for j in range(table.shape[1]):
            work[start + (t * table.shape[1] + j) * lanes] = table[t, j]


@shared
def _clear(work: np.ndarray, start: int, lanes: int, count: int) -> None:
    for i in range(count):
        work[start + i * lanes] = 0.0


@kernel
def scan_many(
    program: np.ndarray,
    work: np.ndarray,
    thetas: np.ndarray,
    rows: np.ndarray,
    lengths: np.ndarray,
    which: np.ndarray,
    totals: np.ndarray,
    by_row: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """Fill `totals`, and also `by_row` and `gradients` unless they are empty."""
    lanes, n_carry, n_invariants = program[0], program[1], program[2]
    n_problems, n_parameters = thetas.shape
    base, taping = address_of(work), len(gradients) > 0
    # Offsets into `work`, which begins with the value of the current row.
    carry_size, row_size = n_carry * lanes, rows.shape[2] * lanes
    p = lanes
    dp = p + n_parameters * lanes
    k = dp + n_parameters * lanes
    dk = k + n_invariants * lanes
    table = dk + n_invariants * lanes
    tape = table + rows.shape[1] * row_size
    at_p, at_k, at_dk, at_table = base + DOUBLE * p, base + DOUBLE * k, base + DOUBLE * dk, base + DOUBLE * table

    for first in range(0, n_problems, lanes):
        used, longest = min(lanes, n_problems - first), 0
        for lane in range(lanes):
            problem = first + min(lane, used - 1)  # spare lanes repeat the last problem
            for i in range(n_parameters):
                work[p + i * lanes + lane] = thetas[problem, i]
            if first == 0 or which[problem] != which[first - lanes + lane]:
                _load_table(work, table + lane, lanes, rows[which[problem]])
            longest = max(longest, lengths[which[problem]])
            totals[problem] = 0.0

        call(program[3], (at_p, at_table, at_k, base + DOUBLE * tape))
        for t in range(longest):
            now, after = (t, t + 1) if taping else (t & 1, 1 - (t & 1))
            carry, row = base + DOUBLE * (tape + now * carry_size), at_table + DOUBLE * t * row_size
            following = base + DOUBLE * (tape + after * carry_size)
            call(program[4], (carry, at_k, row, row + DOUBLE * row_size, following, base))
            for lane in range(used):
                if t < lengths[which[first + lane]]:
                    totals[first + lane] += work[lane]
                    if len(by_row):
                        by_row[first + lane, t] = work[lane]
        if not taping:
            continue

        later = tape + rows.shape[1] * carry_size
        earlier = later + carry_size
        for t in range(longest - 1, -1, -1):
            for lane in range(lanes):
                if t == lengths[which[first + min(lane, used - 1)]] - 1:
                    _clear(work, later + lane, lanes, n_carry)
                    _clear(work, dk + lane, lanes, n_invariants)
            carry, row = base + DOUBLE * (tape + t * carry_size), at_table + DOUBLE * t * row_size
            at_later, at_earlier = base + DOUBLE * later, base + DOUBLE * earlier
            call(program[5], (carry, at_k, row, row + DOUBLE * row_size, at_later, at_earlier, at_dk))
            later, earlier = earlier, later
        call(program[6], (at_p, at_table, base + DOUBLE * later, at_dk, base + DOUBLE * dp))
        for lane in range(used):
            for i in range(n_parameters):
                gradients[first + lane, i] = work[dp + i * lanes + lane]
