"""One mobility series for a region, from those of its parts."""

import warnings
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ssmepi.core.arguments import number
from ssmepi.core.datasets.dataset import numeric_column
from ssmepi.core.datasets.timeline import label
from ssmepi.errors import DataError, SsmepiWarning, suggest


def weighted_mobility(
    mobility: pd.DataFrame, population: pd.Series | Mapping[str, float], *, relative_to: Hashable = None
) -> pd.Series:
    """The mean of several areas' mobility, weighted by their populations.

    Parameters
    ----------
    mobility : DataFrame
        A column for each area.
    population : Series or dict
        The size of each area to include. Other columns of `mobility` are not used.
    relative_to : date, optional
        Divide by the mean on this row, which makes it 1. This needs levels: add 1 to Google's changes first.

    Returns
    -------
    Series
        A row on which an area is missing is NaN, with a warning: the others alone would make a false jump.
    """
    if not isinstance(mobility, pd.DataFrame):
        raise DataError(f"mobility must be a DataFrame with a column for each area, not {type(mobility).__name__}.")
    if not isinstance(population, Mapping | pd.Series) or not len(population):
        raise DataError("population must be a Series or a dictionary with the size of each area, by its name.")
    if isinstance(population, pd.Series) and population.index.has_duplicates:
        raise DataError(f"{population.index[population.index.duplicated()][0]!r} stands twice in population.")
    for area, size in population.items():
        if area not in mobility.columns:
            raise DataError(f"mobility has no column for the area {area!r}. {suggest(area, mobility.columns)}")
        if number(size, f"The population of {area!r}") <= 0:
            raise DataError(f"The population of {area!r} must be positive, not {size}.")
    areas, sizes = zip(*population.items(), strict=True)
    values = np.column_stack([numeric_column(mobility, area) for area in areas])
    mean = pd.Series(np.average(values, axis=1, weights=np.array(sizes, float)), mobility.index, name="mobility")
    if mean.isna().any():
        row, column = np.argwhere(np.isnan(values))[0]
        message = (
            f"The mean is NaN on {mean.isna().sum()} rows. The first is {label(mean.index[row])}, where "
            f"{areas[column]!r} is missing. Interpolate the area, or leave it out of population."
        )
        warnings.warn(message, SsmepiWarning, stacklevel=2)
    if relative_to is None:
        return mean
    base = mean.get(relative_to)
    if not isinstance(base, float):
        raise DataError(f"relative_to must be one row of mobility, and {relative_to!r} is not.")
    if not base > 0 or (mean < 0).any():
        raise DataError(
            f"relative_to needs levels of mobility, with a positive one on {relative_to}; there it is {base:g}, and "
            f"the lowest is {mean.min():g}. Add 1 to changes from a baseline, or choose another row."
        )
    return mean / base
