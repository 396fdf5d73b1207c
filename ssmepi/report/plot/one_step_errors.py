"""Plots of residuals."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from ssmepi.errors import ModelError
from ssmepi.estimators.states import States
from ssmepi.report.aliases import Panels, Result
from ssmepi.report.plot.axes import COLORS, GREY, Names, chosen, panels, style, style_in_time
from ssmepi.report.plot.estimates import fit_of

_LIMIT = float(special.ndtri(0.975))
_MOST_LAGS = 21


def residuals(fit: Result | States, series: Names = None, *, ax: Panels | None = None) -> np.ndarray:
    """Plot each series' standardised one-step errors: in time, by their autocorrelation, and against the normal.

    Dashed lines hold 95% of independent standard normal errors, and of their autocorrelations. The errors of small
    counts are skewed even under the right model.

    Parameters
    ----------
    fit : Fit or States
    series : str or list of str, optional
        By default, all the observed series.
    ax : array of Axes, optional
        Three for each series.

    Returns
    -------
    array of Axes
        A row of three for each series; for one series, that row.
    """
    table = getattr(fit if isinstance(fit, States) else getattr(fit_of(fit), "states", None), "residuals", None)
    if not isinstance(table, pd.DataFrame):
        raise ModelError(f"Expected the result of se.fit or se.smooth, not {type(fit).__name__}.")
    names = chosen(series, table.columns, "series")
    axes = np.array(panels(ax, 3 * len(names), columns=3, height=2.3), dtype=object).reshape(-1, 3)
    for (in_time, by_lag, by_rank), name in zip(axes, names, strict=True):
        errors = table[name].dropna()
        in_time.plot(errors.index, errors.to_numpy(), "o", color=COLORS[0], markersize=3, markeredgewidth=0)
        _limits(in_time, _LIMIT)
        style_in_time(in_time, table.index, name, "Standardised error")
        _autocorrelation(by_lag, errors.to_numpy())
        _quantiles(by_rank, errors.to_numpy())
    return axes[0] if len(names) == 1 else axes


def _limits(ax: Axes, limit: float) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    for side in (-1, 1):
        ax.axhline(side * limit, color=GREY, linewidth=0.8, linestyle="--")


def _autocorrelation(ax: Axes, errors: np.ndarray) -> None:
    if len(errors) < 4 or errors.std() < 1e-9:
        ax.text(0.5, 0.5, "Too few distinct errors", ha="center", va="center", transform=ax.transAxes, color=GREY)
    else:
        from statsmodels.tsa.stattools import acf

        correlations = acf(errors, nlags=min(_MOST_LAGS, len(errors) // 3))[1:]
        ax.bar(np.arange(1, len(correlations) + 1), correlations, width=0.5, color=COLORS[0])
        _limits(ax, _LIMIT / np.sqrt(len(errors)))
    style(ax, unit="Autocorrelation").set(xlabel="Lag (observations)", ylim=(-1, 1))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def _quantiles(ax: Axes, errors: np.ndarray) -> None:
    expected = special.ndtri((np.arange(len(errors)) + 0.5) / max(len(errors), 1))
    ax.plot(expected, np.sort(errors), "o", color=COLORS[0], markersize=3, markeredgewidth=0)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    style(ax, unit="Standardised error").set_xlabel("Normal quantile")
