"""Cleaning that removes rows: repeated dates and incomplete last days."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.data.cleaning.changes import (
    Cleaned,
    Columns,
    Data,
    as_frame,
    calendar_days,
    change_table,
    check_policy,
    like,
    numeric_columns,
    regions,
    replace_column,
)
from ssmepi.errors import DataError


def drop_duplicates(data: Data, *, policy: str = "identical", by: str | None = None) -> Cleaned:
    """Leave one row for each date (in each region).

    Parameters
    ----------
    data : DataFrame or Series
        Indexed by date.
    policy : {"identical", "first", "last", "sum"}
        "identical" drops exact copies, and refuses rows that differ. "first" and "last" keep that row. "sum" adds up
        the numbers, of which one that is missing makes the sum missing; the rows' text must agree.
    by : str, optional
        The column that names the regions of a long table. By default "region", if there is one.

    Returns
    -------
    Cleaned
        The pair ``(data, changes)``. The changes list every number of a dropped row as "before", and the number
        that now stands for that date as "after".
    """
    check_policy(policy, ("identical", "first", "last", "sum"))
    table, by = as_frame(data, by)
    columns = numeric_columns(table, None, by)
    values = table[columns].to_numpy(float, na_value=np.nan, copy=True)
    keep, changes = np.ones(len(table), bool), []
    for region, rows in regions(table, by):
        repeated = rows[table.index[rows].duplicated(keep=False)]
        for day, group in pd.Series(repeated).groupby(table.index[repeated]):
            copies = group.to_numpy()
            if policy in ("identical", "sum"):
                compared = table.iloc[copies].drop(columns=columns if policy == "sum" else [])
                for name in compared.columns[compared.nunique(dropna=False) > 1]:
                    raise DataError(
                        f"The rows of {day:%Y-%m-%d}{f' for {region}' if by else ''} differ in {name!r}. If it names "
                        "regions, give it as by=. Otherwise choose policy='first' or 'last', or 'sum' for numbers."
                    )
            kept = copies[-1 if policy == "last" else 0]
            after = values[copies].sum(axis=0) if policy == "sum" else values[kept]
            reason = {"identical": "exact copy", "sum": "repeated date, summed"}.get(
                policy, f"repeated date, {policy} kept"
            )
            for row in copies if policy == "sum" else copies[copies != kept]:
                changes += [(day, region, *cell, reason) for cell in zip(columns, values[row], after, strict=True)]
            keep[copies], values[kept] = copies == kept, after
    if policy == "sum":
        for column, sums in zip(columns, values.T, strict=True):
            replace_column(table, column, sums)
    return Cleaned(like(data, table[keep]), change_table(changes))


def drop_incomplete(
    data: Data, columns: Columns = None, *, days: int, policy: str = "missing", by: str | None = None
) -> Cleaned:
    """Set aside the last days, whose counts are still coming in.

    Parameters
    ----------
    data : DataFrame or Series
        Indexed by date.
    columns : str or list of str, optional
        The columns that are incomplete. By default, all that hold numbers.
    days : int
        How many calendar days, counted back from the last date on which any of `columns` has a value.
    policy : {"missing", "drop"}
        "missing" makes the values NaN. "drop" removes the whole rows, and all after them.
    by : str, optional
        The column that names the regions of a long table. All regions are cut at the same date.

    Returns
    -------
    Cleaned
        The pair ``(data, changes)``.
    """
    check_policy(policy, ("missing", "drop"))
    if not (isinstance(days, Integral) and days >= 0):
        raise DataError(f"days= must be a whole number, at least 0, not {days!r}.")
    table, by = as_frame(data, by)
    chosen = numeric_columns(table, columns, by)
    dates = calendar_days(table.index)
    observed = dates[table[chosen].notna().any(axis="columns")]
    if not len(observed) or (observed.max() - observed.min()).days < days:
        raise DataError(f"Nothing would be left of the data without its last {days} days.")
    late = (dates > observed.max() - pd.Timedelta(days=days)) & (days > 0)
    names: Any = table[by][late] if by else [None] * late.sum()
    changes = [
        (day, region, column, value, np.nan, "incomplete" if policy == "missing" else "incomplete, row dropped")
        for column in (chosen if policy == "missing" else numeric_columns(table, None, by))
        for (day, value), region in zip(table[column][late].items(), names, strict=True)
        if pd.notna(value)
    ]
    if policy == "drop":
        table = table[~late]
    else:
        for column in chosen:
            table[column] = table[column].mask(late)
    return Cleaned(like(data, table), change_table(changes))
