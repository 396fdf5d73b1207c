"""Cleaning that removes rows: repeated dates and incomplete last days."""

from numbers import Integral

import numpy as np
import pandas as pd

from ssmepi.data.cleaning.changes import Cleaned, Columns, Data, Draft, check_policy
from ssmepi.errors import DataError

_WHEN_ROWS_DIFFER = (
    "If they are corrections, choose policy='first' or 'last'. If they are groups, such as ages, keep the rows of one "
    "group; or, if none is a total, leave out the groups' names and add them up with policy='sum'."
)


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
    draft = Draft(data, by)
    table, by, columns = draft.table, draft.by, draft.numeric_columns()
    reason = {"identical": "exact copy", "sum": "repeated date, summed"}.get(policy, f"repeated date, {policy} kept")
    values = table[columns].to_numpy(float, na_value=np.nan, copy=True)
    keep = np.ones(len(table), bool)
    for region, rows in draft.regions():
        repeated = rows[table.index[rows].duplicated(keep=False)]
        for day, group in pd.Series(repeated).groupby(table.index[repeated]):
            copies = group.to_numpy()
            if policy in ("identical", "sum"):
                compared = table.iloc[copies].drop(columns=columns if policy == "sum" else [])
                for name in compared.columns[compared.nunique(dropna=False) > 1]:
                    where, hint = (f" for {region}", "") if by else ("", " If a column names regions, give it as by=.")
                    raise DataError(f"The rows of {day:%Y-%m-%d}{where} differ in {name!r}.{hint} {_WHEN_ROWS_DIFFER}")
            kept = copies[-1 if policy == "last" else 0]
            after = values[copies].sum(axis=0) if policy == "sum" else values[kept]
            for row in copies if policy == "sum" else copies[copies != kept]:
                cells = zip(columns, values[row], after, strict=True)
                draft.changes += [(day, region, *cell, reason) for cell in cells]
            keep[copies], values[kept] = copies == kept, after
    if policy == "sum":
        for column, sums in zip(columns, values.T, strict=True):
            draft.replace(column, sums)
    return draft.cleaned(keep)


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
    draft = Draft(data, by)
    table, by, dates, chosen = draft.table, draft.by, draft.days, draft.numeric_columns(columns)
    observed = dates[table[chosen].notna().any(axis="columns")]
    if not len(observed) or (observed.max() - observed.min()).days < days:
        raise DataError(f"Nothing would be left of the data without its last {days} days.")
    late = (dates > observed.max() - pd.Timedelta(days=days)) & (days > 0)
    names = table[by][late] if by else [None] * late.sum()
    draft.changes = [
        (day, region, column, value, np.nan, "incomplete" if policy == "missing" else "incomplete, row dropped")
        for column in (chosen if policy == "missing" else draft.numeric_columns())
        for (day, value), region in zip(table[column][late].items(), names, strict=True)
        if pd.notna(value)
    ]
    if policy == "drop":
        return draft.cleaned(~late)
    for column in chosen:
        table[column] = table[column].mask(late)
    return draft.cleaned()
