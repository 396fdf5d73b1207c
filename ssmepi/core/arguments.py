"""Checks of what users pass. Each returns the value in its usual form, or raises an error that names it."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.errors import ModelError, suggest


def _is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, np.timedelta64)  # numpy counts a duration as an integer


def number(value: Any, what: str, *, infinite: bool = False) -> float:
    """`value` as a float, or an error that names `what` it is."""
    if not _is_a(value, numbers.Real) or math.isnan(value) or (math.isinf(value) and not infinite):
        raise ModelError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def whole_number(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not _is_a(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def names(values: Iterable[str], what: str) -> tuple[str, ...]:
    """`values` as distinct strings."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ModelError(f"{what} must be a list of names, not {values!r}.")
    listed = tuple(values)
    for name in listed:
        if not isinstance(name, str) or not name:
            raise ModelError(f"{what} must be names, and {name!r} is not one.")
    for name, count in Counter(listed).items():
        if count > 1:
            raise ModelError(f"{name!r} stands twice among the {what}. Give each its own name.")
    return tuple(map(str, listed))


def mapping(returned: Any, role: str) -> Mapping:
    if returned is None:
        return {}
    if not isinstance(returned, Mapping):
        raise ModelError(f"{role} must give a dictionary by name, not {type(returned).__name__}.")
    return returned


def one_of(value: Any, choices: tuple[str, ...], what: str) -> str:
    if value not in choices:
        raise ModelError(f"There is no {what} {value!r}. {suggest(value, choices)}")
    return str(value)


def tail_probabilities(alpha: float) -> tuple[float, float]:
    """The probabilities at the two ends of an interval that leaves out `alpha`."""
    if not 0 < number(alpha, "alpha") < 1:
        raise ModelError(f"alpha must lie between 0 and 1, such as 0.05 for a 95% interval, not {alpha}.")
    return alpha / 2, 1 - alpha / 2


def table_of_draws(draws: Any) -> pd.DataFrame:
    table = draws if isinstance(draws, pd.DataFrame) else getattr(draws, "draws", None)
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ModelError("draws must be a bootstrap, a posterior, or a DataFrame with a row for each draw.")
    return table
