"""BFGS on many independent problems in step, so that their evaluations fill the vector lanes.

scipy's optimisers take one problem at a time and spend longer on a step than a gradient takes here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import kernel

# Columns of a search's `progress`.
_VALUE, _STEP, _SLOPE, _FAILED_TRIES, _UPDATES = range(5)
_LONGEST_STEP = 2.0
_ENOUGH = 1e-9  # the gain in log-likelihood that a step must still promise

Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Ends = tuple[np.ndarray, np.ndarray, np.ndarray]  # the points, their values and their gradients


class Searches(NamedTuple):
    """The searches that go on, and their next trials, stand at the front of `active` and `trials`."""

    active: np.ndarray
    trials: np.ndarray
    z: np.ndarray
    gradients: np.ndarray
    H: np.ndarray
    directions: np.ndarray
    progress: np.ndarray


@kernel
def _learn(H: np.ndarray, s: np.ndarray, y: np.ndarray, Hy: np.ndarray, rescale: bool) -> bool:
    """Update the inverse Hessian by a step s that changed the gradient by y, if that shows positive curvature."""
    sy, yHy = 0.0, 0.0
    for i in range(len(s)):
        Hy[i] = 0.0
        for j in range(len(s)):
            Hy[i] += H[i, j] * y[j]
        sy += s[i] * y[i]
        yHy += y[i] * Hy[i]
    if not (sy > 1e-10 * yHy and yHy > 0):
        return False
    # BFGS is slow to enlarge an inverse Hessian that is too small, as one learnt far from the optimum is.
    factor = sy / yHy if rescale else min(max(sy / yHy, 1.0), 10.0)
    own = (1 + factor * yHy / sy) / sy
    for i in range(len(s)):
        for j in range(len(s)):
            H[i, j] = factor * (H[i, j] - (s[i] * Hy[j] + Hy[i] * s[j]) / sy) + own * s[i] * s[j]
    return True


@kernel
def advance(searches: Searches, values: np.ndarray, slopes: np.ndarray) -> int:
    """Take in the results of the first trials. Returns how many of those searches go on."""
    active, trials, z, gradients, H, directions, progress = searches
    k, going_on = z.shape[1], 0
    s, y, scratch = np.empty(k), np.empty(k), np.empty(k)
    for slot in range(len(values)):
        b, value = active[slot], -values[slot]
        state, direction = progress[b], directions[b]
        for i in range(k):
            value += 0.0 * slopes[slot, i]  # NaN unless the gradient is finite too
        promised = state[_STEP] * state[_SLOPE]
        if abs(value) < np.inf and value <= state[_VALUE] + 1e-4 * promised:
            for i in range(k):
                s[i], y[i] = trials[slot, i] - z[b, i], -slopes[slot, i] - gradients[b, i]
                z[b, i], gradients[b, i] = trials[slot, i], -slopes[slot, i]
            learnt = state[_STEP] > 0 and _learn(H[b], s, y, scratch, state[_UPDATES] == 0)
            step = 1.0 if learnt or state[_STEP] == 0 else 3 * state[_STEP]
            slope, longest = 0.0, 1e-300
            for i in range(k):
                direction[i] = 0.0
                for j in range(k):
                    direction[i] -= H[b, i, j] * gradients[b, j]
                slope, longest = slope + direction[i] * gradients[b, i], max(longest, abs(direction[i]))
            state[_VALUE], state[_SLOPE], state[_FAILED_TRIES] = value, slope, 0
            state[_STEP], state[_UPDATES] = min(step, _LONGEST_STEP / longest), state[_UPDATES] + learnt
        else:
            parabola = -promised / (2 * (value - state[_VALUE] - promised))
            state[_STEP] *= min(max(parabola, 0.1), 0.5) if parabola == parabola else 0.2
            state[_FAILED_TRIES] += 1
        tiny = -state[_SLOPE] < _ENOUGH or -state[_STEP] * state[_SLOPE] < 1e-15 * abs(state[_VALUE])
        if not tiny and state[_FAILED_TRIES] < 30:
            active[going_on] = b
            for i in range(k):
                trials[going_on, i] = z[b, i] + state[_STEP] * direction[i]
            going_on += 1
    return going_on


def begun(starts: np.ndarray, inverse_hessians: np.ndarray | None) -> Searches:
    count, k = starts.shape
    progress = np.zeros((count, 5))
    progress[:, _VALUE], progress[:, _UPDATES] = np.inf, inverse_hessians is not None
    H = np.tile(np.eye(k), (count, 1, 1)) if inverse_hessians is None else np.array(inverse_hessians, order="C")
    gradients, directions = np.zeros((2, count, k))
    return Searches(np.arange(count), starts.copy(), starts.copy(), gradients, H, directions, progress)


def ends(searches: Searches) -> Ends:
    return searches.z, -searches.progress[:, _VALUE], -searches.gradients


def ascend(
    objective: Objective, starts: np.ndarray, which: np.ndarray, inverse_hessians: np.ndarray | None, evaluations: int
) -> Ends:
    """Climb from each start until little is left to gain.

    `objective(z, which)` gives values and gradients. A start where those are not finite ends with the value -inf.
    """
    searches, going_on = begun(starts, inverse_hessians), len(starts)
    for _ in range(evaluations):
        going_on = advance(searches, *objective(searches.trials[:going_on], which[searches.active[:going_on]]))
        if not going_on:
            break
    return ends(searches)
