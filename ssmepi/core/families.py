"""Observation families: how a column of the data is distributed, given the states."""

from __future__ import annotations

from typing import Any

from ssmepi.core.arguments import whole_number

FAMILIES = ("normal", "poisson", "negative_binomial", "robust_negative_binomial")
NORMAL, POISSON, NEGATIVE_BINOMIAL, ROBUST = FAMILIES


class Family:
    """A family's name, its mean, its second argument (`scale`), and the period over which it is summed."""

    def __init__(self, name: str, mean: Any, scale: Any, period: int | str | None) -> None:
        if period is not None and not isinstance(period, str):
            period = whole_number(period, "An observation's period")
        self._name, self._mean, self._scale, self._period = name, mean, scale, period


class Normal(Family):
    """A Gaussian observation.

    Parameters
    ----------
    mean, var : expression
        The mean and the variance, which may be 0.
    period : int or str, optional
        Makes the column a total over several steps, dated by the last of them: the number of steps, or the name of a
        column that holds it beside each total. `mean` is then that of one step, and `var` that of the total.
    """

    def __init__(self, mean: Any, var: Any, *, period: int | str | None = None) -> None:
        super().__init__(NORMAL, mean, var, period)


class Poisson(Family):
    """A count whose variance equals its mean.

    Parameters
    ----------
    mean : expression
        The expected count in one step.
    period : int or str, optional
        Makes the column a total over several steps; see `Normal`.
    """

    def __init__(self, mean: Any, *, period: int | str | None = None) -> None:
        super().__init__(POISSON, mean, 0.0, period)


class NegativeBinomial(Family):
    """A count with variance ``mean + mean**2 / dispersion``.

    Parameters
    ----------
    mean : expression
        The expected count in one step.
    dispersion : expression
        Positive; the larger, the nearer to Poisson. With `period`, that of the total.
    period : int or str, optional
        Makes the column a total over several steps; see `Normal`.
    robust : bool
        Lets 1 count in 100 be an outlier, such as a backlog or a missed report. An outlier has the same mean m and a
        heavy tail: it is y or more with probability m (m + 1) / ((m + y) (m + y + 1)). So a count that is far from
        its prediction hardly moves the states. Residuals are scaled by the variance of the ordinary counts.
    """

    def __init__(self, mean: Any, dispersion: Any, *, period: int | str | None = None, robust: bool = False) -> None:
        super().__init__(ROBUST if robust else NEGATIVE_BINOMIAL, mean, dispersion, period)
