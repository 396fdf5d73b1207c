"""Smoothing by descent, with a lag that adapts.

A particle's weight given later rows is the weight of its descendants there. Followed to the last row, all descend
from a few, and early rows collapse. So each row looks only as far ahead as leaves it an effective 2√N of its N
particles. The lag grows with N, so the smoother is consistent; and it needs no density of the transition, which
random flows and singular noise do not have.
"""

import numpy as np


def smoothing_weights(weights: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """From the filter's weights (T, N), and the parent on each row of the particles of the next."""
    length, count = weights.shape
    least, smoothed = min(2 * np.sqrt(count), count / 2), weights.copy()
    resampled = (parents != np.arange(count)).any(axis=1)
    # Between resamplings the weights only gather evidence, so the row before the next one has the most.
    stops = np.flatnonzero(resampled | (np.arange(length) == length - 1))
    for row in range(length):
        ancestors, reached = np.arange(count), row
        for stop in stops[stops >= row]:
            for later in range(stop, reached - 1, -1):
                candidate = np.bincount(ancestors, weights[later], count)
                if 1 / (candidate @ candidate) >= least:
                    smoothed[row] = candidate
                    break
            ancestors, reached = ancestors[parents[stop]], stop + 1
            if 1 + np.count_nonzero(np.diff(ancestors)) < least:  # systematic resampling keeps them in order
                break
    return smoothed


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of particles (N, k). One without weight may hold anything."""
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    # Measured from one particle, so that a state which all share is kept exactly.
    apart = values - values[weights.argmax()]
    centre = weights @ apart
    apart = (apart - centre) * np.sqrt(weights)[:, None]
    return values[weights.argmax()] + centre, apart.T @ apart
