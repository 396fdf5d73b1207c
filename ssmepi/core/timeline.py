"""Putting a table on a model's regular steps. An absent step becomes a row of missing values, never of zeros."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ssmepi.errors import DataError

_MOST_ROWS = 10_000_000


def label(when: Any) -> str:
    """How a row is named in messages."""
    if isinstance(when, pd.Timestamp):
        return str(when.date()) if when == when.normalize() else str(when)
    return f"row {when}"


def on_regular_steps(data: pd.DataFrame, step: str | None) -> pd.DataFrame:
    """`data` in order of time, a row a step, on a RangeIndex or on a DatetimeIndex whose `freq` is set."""
    if isinstance(data.index, pd.RangeIndex) and data.index.step > 0 and _date_column(data) is None:
        return data
    index = time_index(data)
    if index.hasnans:
        raise DataError(f"Row {int(np.argmax(index.isna()))} of the data has no date. Give it one, or drop it.")
    if index.has_duplicates:
        raise DataError(
            f"{label(index[index.duplicated()][0])} stands more than once in the data. Keep one row for each; "
            "if the table holds several regions, select one or use fit_regions."
        )
    ordered = data.set_axis(index).sort_index()
    if isinstance(ordered.index, pd.DatetimeIndex):
        return ordered.reindex(_date_grid(ordered.index, step))
    gaps = np.diff(ordered.index.to_numpy())
    if len(set(gaps)) > 1:
        raise DataError(
            f"The index of the data jumps after {label(ordered.index[int(np.argmax(gaps > gaps.min()))])}. If steps "
            "are absent, add them as missing with data.reindex(...); if not, use data.reset_index(drop=True)."
        )
    first, stride = int(ordered.index[0]), int(gaps[0]) if len(gaps) else 1
    return ordered.set_axis(pd.RangeIndex(first, first + stride * len(ordered), stride, name=index.name))


def extended(index: pd.Index, *, before: int = 0, after: int = 0) -> pd.Index:
    """A regular index with more steps at either end."""
    length = len(index) + before + after
    if isinstance(index, pd.DatetimeIndex):
        first = index[0] - before * index.freq if before else index[0]
        return pd.date_range(first, periods=length, freq=index.freq, name=index.name, unit=index.unit)
    first = index.start - before * index.step
    return pd.RangeIndex(first, first + length * index.step, index.step, name=index.name)


def _date_column(data: pd.DataFrame) -> Any:
    """The column that holds the dates, where the index does not."""
    named = [name for name in data.columns if isinstance(name, str) and name.strip().lower() == "date"]
    typed = [name for name, dtype in data.dtypes.items() if dtype.kind == "M"]
    return next(iter([name for name in named if data[name].dtype.kind not in "iuf"] or typed), None)


def time_index(data: pd.DataFrame) -> pd.Index:
    index = data.index
    if isinstance(index, pd.MultiIndex):
        raise DataError("The data have an index of several levels. Select one region, and index it by date alone.")
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "iuf":
        column = _date_column(data)
        if column is None:
            if not (index.to_numpy(dtype=float) % 1 == 0).all():
                raise DataError("The index of the data must hold dates or whole numbers. Use reset_index(drop=True).")
            return index.astype("int64")
        index = pd.Index(data[column])
    if not isinstance(index, pd.DatetimeIndex):
        dates = pd.to_datetime(index.astype(str), format="ISO8601", errors="coerce")
        if dates.hasnans:
            raise DataError(
                f"{index[dates.isna()][0]!r} is not a date in the form YYYY-MM-DD. Read the file with se.read_table, "
                "or convert the dates with pd.to_datetime."
            )
        index = dates
    if index.freq is not None:
        return index.tz_localize(None) if index.tz else index
    index = index.tz_localize(None)
    # Daily reports are stamped at varying hours.
    hours_apart = np.diff(np.unique(index.to_numpy())) / np.timedelta64(1, "h")
    within_days = index.normalize().has_duplicates and len(hours_apart) and np.median(hours_apart) <= 12
    return index if within_days else index.normalize()


def _date_grid(dates: pd.DatetimeIndex, step: str | None) -> pd.DatetimeIndex:
    frequency = pd.tseries.frequencies.to_offset(step or _spacing(dates))
    if (dates[-1] - dates[0]) / (dates[0] + frequency - dates[0]) > _MOST_ROWS:
        raise DataError(f"From {label(dates[0])} to {label(dates[-1])} are too many steps of {frequency.freqstr}.")
    grid = pd.date_range(dates[0], dates[-1], freq=frequency, name=dates.name or "date", unit=dates.unit)
    stray = dates[~dates.isin(grid)]
    if len(stray):
        raise DataError(
            f"{label(stray[0])} is not a whole number of steps of {frequency.freqstr} after {label(dates[0])}. "
            "Correct the date, or give the model another step=."
        )
    return grid


def _spacing(dates: pd.DatetimeIndex) -> Any:
    """The longest step on which all the dates lie. A weekend is two missing days, not a business-day step."""
    if len(dates) < 2:
        return dates.freq or "D"
    months = np.diff(dates.year * 12 + dates.month)
    if months.all():
        every = int(np.gcd.reduce(months))
        if (dates.day == 1).all():
            return pd.offsets.MonthBegin(every)
        if (dates.day == dates.days_in_month).all():
            return pd.offsets.MonthEnd(every)
        if dates.day.nunique() == 1:
            return pd.DateOffset(months=every)
        for offset in (pd.offsets.BMonthEnd(every), pd.offsets.BMonthBegin(every)):
            if all(map(offset.is_on_offset, dates)):
                return offset
    seconds = int(np.gcd.reduce(np.diff(dates.to_numpy()) // np.timedelta64(1, "s")))
    return pd.offsets.Second(seconds or 1) if seconds % 86_400 or not seconds else pd.offsets.Day(seconds // 86_400)
