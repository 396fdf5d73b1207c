"""Seeds, and the independent streams of random numbers that follow from one."""

from typing import Any

import numpy as np

from ssmepi.core.arguments import whole_number


def seed_sequence(seed: Any, *stream: int) -> np.random.SeedSequence:
    """An independent stream of random numbers for each `stream`, such as a replicate's number."""
    return np.random.SeedSequence(whole_number(seed, "seed", 0), spawn_key=stream)


def resolved_seed(seed: Any) -> int:
    """`seed`, or for None a fresh one, which the result keeps so that it can be repeated."""
    return int(np.random.default_rng().integers(2**32)) if seed is None else whole_number(seed, "seed", 0)
