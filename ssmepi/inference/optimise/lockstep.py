"""`bfgs.ascend` without Python between its steps, for generated code. It gives the very same numbers.

A bootstrap takes thousands of short steps, and threads that return to Python after each would queue for the GIL.
"""

import numpy as np

from ssmepi.compiler.jit import kernel
from ssmepi.compiler.scan_kernels import scan_many
from ssmepi.estimators.evaluators import ScanEvaluator
from ssmepi.inference.optimise.bfgs import Ends, Searches, advance, begun, ends
from ssmepi.inference.optimise.transform import Transform, pull_gradients, to_natural

# Rows times carried values that one call may work through, so that Ctrl-C is answered promptly.
_WORK_A_CALL = 20_000_000


@kernel
def _steps(
    searches: Searches, going_on: int, steps: int, datasets: np.ndarray, scales: tuple, scan: tuple, room: tuple
) -> int:
    program, work, rows, lengths = scan
    thetas, slopes, which, totals, gradients, pulled, nothing = room
    for _ in range(steps):
        for slot in range(going_on):
            which[slot] = datasets[searches.active[slot]]
        to_natural(scales, searches.trials[:going_on], which, thetas, slopes)
        scan_many(program, work, thetas[:going_on], rows, lengths, which, totals, nothing, gradients)
        pull_gradients(scales[0], slopes, gradients, pulled[:going_on])
        going_on = advance(searches, totals[:going_on], pulled)
        if not going_on:
            break
    return going_on


def ascend_in_one_kernel(
    evaluator: ScanEvaluator,
    transform: Transform,
    starts: np.ndarray,
    which: np.ndarray,
    inverse_hessians: np.ndarray | None,
    evaluations: int,
) -> Ends:
    (count, k), template, searches = starts.shape, transform.space.values, begun(starts, inverse_hessians)
    program, work = evaluator.prepared(len(template), gradient=True)
    thetas, gradients = np.empty((2, count, len(template)))
    slopes, pulled = np.empty((count, k, 3)), np.empty((count, k))
    room = thetas, slopes, which.copy(), np.empty(count), gradients, pulled, np.empty((0, 0))
    fixed = transform.scales, (program, work, *evaluator.panel)
    lanes, per_search = int(program[0]), evaluator.panel.rows.shape[1] * (1 + int(program[1]))
    while count and evaluations:
        steps = min(evaluations, 1 + _WORK_A_CALL // (max(count, lanes) * per_search))
        count, evaluations = _steps(searches, count, steps, which, *fixed, room), evaluations - steps
    return ends(searches)
