"""Keeping parts of the filter's memory for each row of a pass, and putting them back.

What to keep is a table of runs: a row (first position in the memory, first position on the tape, length) for each.
"""

from collections.abc import Sequence

import numpy as np

from ssmepi.compiler.jit import DOUBLE, shared
from ssmepi.estimators.kalman.vectors import copy

NO_RUNS = np.empty((0, 3), np.int64)


def positions_in(memory: np.ndarray, view: np.ndarray) -> np.ndarray:
    """Where each element of `view` lies in `memory`."""
    offsets = sum(index * stride for index, stride in zip(np.indices(view.shape), view.strides, strict=True))
    return (view.ctypes.data - memory.ctypes.data + np.asarray(offsets)) // DOUBLE


def runs_of(groups: Sequence[np.ndarray], gap: int = 0) -> np.ndarray:
    """The runs that keep each group of rising positions in turn. Within a group, they bridge up to `gap` others."""
    runs, size = [], 0
    for positions in (group.ravel() for group in groups if group.size):
        for run in np.split(positions, 1 + np.flatnonzero(np.diff(positions) > 1 + gap)):
            runs.append((run[0], size, run[-1] + 1 - run[0]))
            size += runs[-1][2]
    return np.array(runs, np.int64).reshape(-1, 3)


@shared
def keep(memory: np.ndarray, runs: np.ndarray, kept: np.ndarray) -> None:
    for r in range(len(runs)):
        copy(kept[runs[r, 1] : runs[r, 1] + runs[r, 2]], memory[runs[r, 0] :])


@shared
def restore(memory: np.ndarray, runs: np.ndarray, kept: np.ndarray) -> None:
    for r in range(len(runs)):
        copy(memory[runs[r, 0] : runs[r, 0] + runs[r, 2]], kept[runs[r, 1] :])
