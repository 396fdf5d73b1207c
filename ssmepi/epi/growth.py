"""Growth rates from counts, and doubling times."""

import math
import warnings
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import optimize, special

from ssmepi.core.arguments import tail_probabilities, whole_number
from ssmepi.core.datasets.timeline import doubt_about_step, label
from ssmepi.epi.series import counts_of
from ssmepi.errors import DataError, ModelError, SsmepiWarning

_COLUMNS = ["estimate", "lower", "upper"]
_NEEDS = "at least 3 observed steps, with events on 2 of them"
Rates = TypeVar("Rates", float, np.ndarray, pd.Series, pd.DataFrame)


def growth_rate_from_counts(
    counts: pd.Series, *, window: int | None = None, alpha: float = 0.05
) -> pd.Series | pd.DataFrame:
    """The rate r at which counts grow, as exp(r t) in steps, by log-linear Poisson regression.

    Zeros are data, and an absent date is missing. The interval widens with any overdispersion (quasi-Poisson, on
    Student's t), and is never narrower than Poisson counts would make it.

    Parameters
    ----------
    counts : Series
        The new events of each step, not their running total.
    window : int, optional
        Estimate on each row from this many steps, the last of which is that row.
    alpha : float
        0.05 gives a 95% interval.

    Returns
    -------
    Series or DataFrame
        Estimate, lower and upper; with `window`, a row of them for each full window. A window with too few events
        is NaN, with a warning.
    """
    regular, probability = counts_of(counts, "counts"), tail_probabilities(alpha)[1]
    if doubt_about_step(regular.to_frame(), len(counts)):
        problem = f"The dates are uneven or have gaps, so a step is {regular.index.freqstr} and the rate is per step."
        remedy = "If a row is one step, pass counts.reset_index(drop=True). If not, add the absent steps as NaN."
        warnings.warn(f"{problem} {remedy}", SsmepiWarning, stacklevel=2)
    values = regular.to_numpy()
    if window is None:
        if (found := _log_linear(values, probability)) is None:
            raise DataError(f"A growth rate needs {_NEEDS}. Give a longer series.")
        return pd.Series(found, _COLUMNS, name="growth rate")
    if whole_number(window, "window", 3) > len(values):
        raise DataError(f"The window of {window} steps is longer than the {len(values)} steps of counts. Shorten it.")
    rows = [_log_linear(part, probability) for part in np.lib.stride_tricks.sliding_window_view(values, window)]
    table = pd.DataFrame([row or (np.nan,) * 3 for row in rows], regular.index[window - 1 :], _COLUMNS)
    if len(empty := table.index[table["estimate"].isna()]):
        message = f"{len(empty)} windows are NaN, the first ending on {label(empty[0])}: a growth rate needs {_NEEDS}."
        warnings.warn(message, SsmepiWarning, stacklevel=2)
    return table


def _log_linear(values: np.ndarray, probability: float) -> tuple[float, float, float] | None:
    steps = np.flatnonzero(~np.isnan(values))
    counts = values[steps]
    if len(counts) < 3 or np.count_nonzero(counts) < 2:
        return None
    # At the maximum, the fitted events have the same total and the same mean time as the observed ones.
    times = steps - np.average(steps, weights=counts)
    rate = optimize.brentq(lambda r: special.softmax(r * times) @ times, -100, 100, xtol=1e-14, maxiter=500)
    fitted = np.maximum(counts.sum() * special.softmax(rate * times), np.finfo(float).tiny)
    dispersion = max(((counts - fitted) ** 2 / fitted).sum() / (len(counts) - 2), 1.0)
    margin = special.stdtrit(len(counts) - 2, probability) * math.sqrt(dispersion / (fitted @ times**2))
    return rate, rate - margin, rate + margin


def doubling_time(rate: Rates) -> Rates:
    """The number of steps in which something doubles, log(2) / rate. A negative one is the time to halve.

    Parameters
    ----------
    rate : float, array, Series or DataFrame
        Growth rates, or what `growth_rate` or `growth_rate_from_counts` returned.

    Returns
    -------
    The same type as `rate`
        The ends of an interval are put in order. If the rate's interval holds 0, the far end is infinite.
    """
    if isinstance(rate, pd.Series) and list(rate.index) == _COLUMNS:
        return doubling_time(rate.to_frame().T).iloc[0].rename("doubling time")
    if np.asarray(rate).dtype.kind not in "iuf":
        raise ModelError(f"rate must hold numbers, such as se.epi.growth_rate gives; this is {type(rate).__name__}.")
    with np.errstate(divide="ignore"):
        times = np.divide(math.log(2), rate)
    if isinstance(rate, pd.DataFrame) and set(_COLUMNS) <= set(rate.columns):
        growing = rate["estimate"] >= 0
        return times.assign(
            lower=times["upper"].mask(~growing & (rate["upper"] >= 0), -np.inf),
            upper=times["lower"].mask(growing & (rate["lower"] <= 0), np.inf),
        )
    return times.item() if np.ndim(times) == 0 else times
