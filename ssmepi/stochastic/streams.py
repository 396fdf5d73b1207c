"""Random numbers by address: each depends on the seed, the row, its purpose and the path, and on nothing else.

So two scenarios meet the same random numbers whatever else they draw.
The generator is SplitMix64 (Steele, Lea and Flood 2014).
"""

from typing import Any

import numpy as np

from ssmepi.compiler.jit import shared

GAUSSIAN, ROUNDING, OBSERVATION, MIXING, RESAMPLING, DRAWS = range(6)  # a sub-step adds its number to DRAWS
_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def key_from(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


@shared
def branch(key: Any, number: int) -> Any:
    """The key of an independent stream."""
    z = key + (np.uint64(number) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@shared
def unit_interval(word: Any) -> Any:
    """64 random bits as a number strictly between 0 and 1."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@shared
def uniform(key: Any, number: int) -> Any:
    return unit_interval(branch(key, number))


@shared
def fill(out: np.ndarray, count: int, key: Any, first_path: int) -> None:
    """`count` uniform numbers for each path of a block."""
    for i in range(count):
        stream = branch(key, i)
        for lane in range(out.shape[1]):
            out[i, lane] = uniform(stream, first_path + lane)


@shared
def fill_words(out: np.ndarray, count: int, key: Any, first_path: int) -> None:
    """The words that `fill` makes its uniform numbers from."""
    for i in range(count):
        stream = branch(key, i)
        for lane in range(out.shape[1]):
            out[i, lane] = branch(stream, first_path + lane)


@shared
def unit_gamma(shape: float, key: Any) -> float:
    """A gamma variate with mean 1 (Marsaglia and Tsang 2000). The shape must be positive and finite."""
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    boost = uniform(key, 0) ** (1 / shape) if shape < 1 else 1.0
    used = 1
    while True:
        z = np.sqrt(-2 * np.log(uniform(key, used))) * np.cos(2 * np.pi * uniform(key, used + 1))
        e = z / np.sqrt(9 * d)
        excess = e * (3 + e * (3 + e))  # (1 + e)³ - 1
        if e > -1 and np.log(uniform(key, used + 2)) < 0.5 * z * z + d * (3 * np.log1p(e) - excess):
            return (1 + excess) * boost * (d / shape)
        used += 3
