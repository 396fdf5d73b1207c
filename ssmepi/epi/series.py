"""Checks of the pandas objects that the functions of this package take."""

import numpy as np
import pandas as pd

from ssmepi.core.datasets.dataset import numeric_column
from ssmepi.core.datasets.timeline import label, on_regular_steps
from ssmepi.errors import DataError


def counts_of(series: pd.Series, what: str) -> pd.Series:
    """`series` as numbers that are not negative, on regular steps, with NaN on an absent one."""
    if not isinstance(series, pd.Series) or not len(series):
        raise DataError(f"{what} must be a pandas Series with some rows, such as one column of a table.")
    table = on_regular_steps(series.to_frame(what), None)
    return not_negative(pd.Series(numeric_column(table, what), table.index), what)


def not_negative(counts: pd.Series, what: str) -> pd.Series:
    if (counts < 0).any():
        when = counts.index[np.argmax(counts < 0)]
        raise DataError(
            f"{what} is negative on {label(when)}: {counts[when]:g}. Set it to NaN, or see se.data.fix_negatives."
        )
    return counts
