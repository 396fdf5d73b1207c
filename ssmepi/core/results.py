"""What results have in common."""

from typing import Any, NoReturn

import numpy as np

from ssmepi.core.parameters import number
from ssmepi.errors import ModelError, suggest


class Immutable:
    """A result. Its tables are handed out as copies, so nothing that a caller does can change it."""

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed.")


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def one_of(value: Any, choices: tuple[str, ...], what: str) -> str:
    if value not in choices:
        raise ModelError(f"There is no {what} {value!r}. {suggest(value, choices)}")
    return str(value)


def tail_probabilities(alpha: float) -> tuple[float, float]:
    """The probabilities at the two ends of an interval that leaves out `alpha`."""
    if not 0 < number(alpha, "alpha") < 1:
        raise ModelError(f"alpha must lie between 0 and 1, such as 0.05 for a 95% interval, not {alpha}.")
    return alpha / 2, 1 - alpha / 2


def seed_sequence(seed: Any, *stream: int) -> np.random.SeedSequence:
    """An independent stream of random numbers for each `stream`, such as a replicate's number."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"seed must be a whole number that is not negative, not {seed!r}.")
    return np.random.SeedSequence(int(seed), spawn_key=stream)


def resolved_seed(seed: Any) -> int:
    """`seed`, or for None a fresh one, which the result keeps so that it can be repeated."""
    return int(np.random.default_rng().integers(2**32)) if seed is None else int(seed_sequence(seed).entropy)  # type: ignore[arg-type]
