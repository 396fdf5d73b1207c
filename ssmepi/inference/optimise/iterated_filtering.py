"""Iterated filtering, by IF2 (Ionides, Nguyen, Atchadé, Stoev and King 2015).

Each particle carries parameters of its own, which take random steps that shrink from pass to pass, so that resampling
selects the likelier ones.
"""

import numpy as np

from ssmepi.estimators.protocol import Swarm
from ssmepi.inference.optimise.transform import Transform
from ssmepi.stochastic.streams import key_from

# How far the parameters wander in a pass, on their log or logit scales, from the first pass to the last.
_WANDER = np.geomspace(0.5, 0.05, 30)
_STEPS_A_PASS = 12


def iterate(
    swarm: Swarm, rows: np.ndarray, transform: Transform, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Returns the median of the last swarm, which keeps any order between the parameters."""
    z = np.tile(transform.off_the_folds(transform.coordinates(start[None])), (swarm.count, 1))
    stops = np.unique(np.linspace(0, len(rows) - 1, _STEPS_A_PASS + 1).astype(int))[1:]
    # Half of the wandering comes before the first row, where alone it can try out an initial state.
    shares = np.sqrt((1 / len(stops) + (np.arange(len(stops)) == 0)) / 2)
    for wander in _WANDER if z.size else ():
        swarm.begin(rows, key_from(rng))
        moved = z
        for stop, share in zip(stops, shares, strict=True):
            moved = moved + wander * share * rng.standard_normal(z.shape)
            if swarm.advance(transform.natural(moved)[0], stop) is not None:
                break  # every particle failed, so this pass says nothing
            moved = moved[swarm.origins]
        else:
            positions = (np.arange(len(z)) + rng.random()) / len(z)
            reached = np.cumsum(swarm.inherited)
            z = moved[np.searchsorted(reached, positions * reached[-1], side="right")]
    return np.median(transform.natural(z)[0], axis=0)
