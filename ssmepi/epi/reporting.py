"""The share of infections that are reported, from deaths and an infection fatality ratio."""

import warnings

import numpy as np
import pandas as pd

from ssmepi.core.arguments import number, whole_number
from ssmepi.core.datasets.timeline import label
from ssmepi.epi.series import counts_of
from ssmepi.errors import DataError, ModelError, SsmepiWarning

# A revision takes less than this share off a running total; daily counts often fall by more.
_LARGEST_REVISION = 0.25


def under_reporting(cases: pd.Series, deaths: pd.Series, *, ifr: float, lag: int) -> pd.DataFrame:
    """The lagged case fatality ratio, and the share of infections reported if it exceeds the IFR for that reason alone.

    It takes every death as reported, the IFR as constant, and the time from report to death as exactly `lag`.

    Parameters
    ----------
    cases, deaths : Series
        Running totals, by date.
    ifr : float
        The infection fatality ratio, as a fraction: 0.01 for 1%.
    lag : int
        The days from a case's report to death; for series without dates, the rows.

    Returns
    -------
    DataFrame
        On the days of `deaths`: "cfr", the deaths over the cases of `lag` days before, and "reported_share",
        ``ifr / cfr``. Both are NaN until there is a death, and a case `lag` days before. A share above 1 is kept,
        with a warning.
    """
    if not 0 < number(ifr, "ifr") < 1:
        raise ModelError(f"ifr must be a fraction between 0 and 1, such as 0.01 for 1%, not {ifr}.")
    lag = whole_number(lag, "lag", 0)
    cases, deaths = _running_total(cases, "cases"), _running_total(deaths, "deaths")
    dated = isinstance(deaths.index, pd.DatetimeIndex)
    if dated != isinstance(cases.index, pd.DatetimeIndex):
        raise DataError("Only one of cases and deaths has dates. Give both a DatetimeIndex.")
    earlier = cases.reindex(deaths.index - (pd.Timedelta(days=lag) if dated else lag)).set_axis(deaths.index)
    cfr = (deaths / earlier).where((deaths > 0) & (earlier > 0))
    if cfr.isna().all():
        remedy = "Check the dates, or shorten the lag to a whole number of their steps"
        raise DataError(f"No row has both deaths, and cases {lag} days before. {remedy}.")
    share = ifr / cfr
    if (share > 1).any():
        message = (
            f"The reported share is above 1 on {(share > 1).sum()} rows, first on {label((share > 1).idxmax())}: "
            "there are fewer deaths than this IFR and lag imply for the reported cases alone."
        )
        warnings.warn(message, SsmepiWarning, stacklevel=2)
    return pd.DataFrame({"cfr": cfr, "reported_share": share})


def _running_total(series: pd.Series, what: str) -> pd.Series:
    total = counts_of(series, what)
    known = total.dropna()
    fallen = known < (1 - _LARGEST_REVISION) * np.maximum.accumulate(known)
    if fallen.any():
        raise DataError(
            f"{what} falls to {known[fallen].iloc[0]:g} on {label(fallen.idxmax())}, too far for a running total. "
            f"For daily counts, pass {what}.cumsum(). After a revision, pass {what}.iloc[::-1].cummin().iloc[::-1]."
        )
    return total
