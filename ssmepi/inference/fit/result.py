"""What `fit` returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssmepi.core.arguments import one_of, tail_probabilities
from ssmepi.core.immutable import Immutable
from ssmepi.core.model import StateSpaceModel
from ssmepi.errors import ModelError
from ssmepi.estimators.evaluators import differences
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import Estimator
from ssmepi.estimators.states import States
from ssmepi.inference.bands import bands
from ssmepi.inference.doubts import inherited, warn_of
from ssmepi.inference.fit import diagnostics
from ssmepi.inference.fit.identifiability import weaknesses
from ssmepi.inference.fit.summarising import summarise_fit
from ssmepi.inference.optimise.limits import levelling_off, unbounded
from ssmepi.inference.optimise.noisy import monte_carlo_error
from ssmepi.inference.profile.refits import link_of
from ssmepi.inference.profile.result import Profile, cutoff_of
from ssmepi.inference.summary import Summary
from ssmepi.records import Optima
from ssmepi.simulation.hubverse import hub_forecast
from ssmepi.simulation.methods import Forecasting


class Fit(Immutable, Forecasting):
    """A maximum-likelihood fit.

    Attributes
    ----------
    params : Series
        The estimates of the free parameters.
    bse, bse_sandwich : Series
        Standard errors from the Hessian, and ones that are robust to a wrong shape of the noise. They are NaN for an
        estimate that is `on_bound`, where no standard error applies, and infinite along a flat direction. Where the
        likelihood is not smooth, as under the particle filter, `bse` includes Monte Carlo error and `bse_sandwich`,
        which needs derivatives, is NaN.
    on_bound : list of str
    fixed : Series
        The values of all the other parameters.
    llf, aic, bic : float
        The criteria count the free parameters; `bic` counts the `nobs` rows on which something is observed.
    llf_error : float
        The Monte Carlo standard error of `llf`, or 0. Where the likelihood is not smooth, `llf` averages 30 passes.
    converged : bool
        Whether the estimates are a local maximum: no Newton step, and no step along a flat direction, gains. Where
        the likelihood is unbounded it is False, and the standard errors are NaN.
    starts : DataFrame
        Where each search ended, best first.
    states : States
        The hidden states at the estimates, as from `smooth`.
    warnings : tuple of str
        Every reason for doubt that `summary` prints.
    model, data, estimator, seed
        What was fitted. `data` has the columns in use, on regular steps.
    """

    _problem: Problem
    _optimum: Optima
    _searches: Optima
    _values: np.ndarray
    _notes: tuple[str, ...]
    seed: int

    def __init__(
        self, problem: Problem, optimum: Optima, searches: Optima, seed: int, notes: tuple[str, ...] = ()
    ) -> None:
        self._set(
            _problem=problem, _optimum=optimum, _searches=searches, _values=optimum.values, _notes=notes, seed=seed
        )

    def __reduce__(self) -> tuple:
        return Fit, (self._problem, self._optimum, self._searches, self.seed, self._notes)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, list(self._problem.space.names), name=name, dtype=float, copy=True)

    @property
    def model(self) -> StateSpaceModel:
        return self._problem.model

    @property
    def data(self) -> pd.DataFrame:
        return self._problem.dataset.table.copy()

    @property
    def estimator(self) -> Estimator:
        return self._problem.estimator

    @property
    def params(self) -> pd.Series:
        return self._series(self._values[self._problem.space.free], "estimate")

    @property
    def fixed(self) -> pd.Series:
        space = self._problem.space
        return pd.Series(self._values, list(space.all_names), name="value").drop(list(space.names))

    @property
    def on_bound(self) -> list[str]:
        return [name for name, flag in zip(self._problem.space.names, self._optimum.on_bound, strict=True) if flag]

    @property
    def llf(self) -> float:
        return float(self._optimum.llf)

    @cached_property
    def _noise(self) -> tuple[float, float]:
        return monte_carlo_error(self._problem, self._values) if self.estimator.is_random else (0.0, 0.0)

    @property
    def llf_error(self) -> float:
        return self._noise[1]

    @property
    def _slack(self) -> float:
        """The least difference between two maximised log-likelihoods that means anything."""
        return 0.01 if self.estimator.is_smooth else 0.01 + (0.2 + 5 * self.llf_error)

    @property
    def nobs(self) -> int:
        return self._problem.dataset.nobs

    @property
    def aic(self) -> float:
        return 2 * len(self._problem.space.free) - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(len(self._problem.space.free) * np.log(max(self.nobs, 1)) - 2 * self.llf)

    @property
    def converged(self) -> bool:
        return bool(self._optimum.converged)

    @cached_property
    def _unbounded(self) -> dict[str, float]:
        return unbounded(self._estimated._problem, self._optimum)

    @cached_property
    def _levelling_off(self) -> dict[str, float]:
        return levelling_off(self._estimated._problem, self._optimum)

    @cached_property
    def _weaknesses(self) -> tuple[str, ...]:
        return tuple(weaknesses(self._estimated))

    @property
    def _estimated(self) -> Fit:
        """The fit that the estimates came from, which may have fewer rows."""
        return getattr(self, "original", self)

    @property
    def _profiled(self) -> list[str]:
        """The parameters that no standard error describes, but a profile does."""
        return [*self.on_bound, *self._levelling_off]

    def _warn_of_faults(self, what: str) -> None:
        warn_of(inherited(self._estimated, what), stacklevel=3)

    @property
    def starts(self) -> pd.DataFrame:
        space, searches = self._problem.space, self._searches
        ends = pd.DataFrame(searches.values[:, space.free], columns=list(space.names))
        outcomes = pd.DataFrame({"llf": searches.llf, "converged": searches.converged})
        return pd.concat([outcomes, ends], axis=1).iloc[np.argsort(-searches.llf, kind="stable")].rename_axis("start")

    @cached_property
    def states(self) -> States:
        return States(self._problem, self._values)

    @cached_property
    def _sandwich(self) -> np.ndarray:
        if not self.estimator.is_smooth:
            raise ModelError(f"Sandwich errors need derivatives, which {self.estimator!r} lacks. Use se.bootstrap.")
        evaluator, space = self._problem.evaluator(), self._problem.space.centred(self._values)
        thetas, which = self._values[None], np.zeros(1, dtype=np.int64)
        scores = differences(evaluator.by_row, thetas, which, evaluator.by_row(thetas, which), space)[0, space.free]
        influence = self._optimum.cov @ np.where(self._optimum.cov.any(axis=1, keepdims=True), scores, 0)
        return influence @ influence.T

    def cov_params(self, method: str = "hessian") -> pd.DataFrame:
        """The covariance of the estimates, by the "hessian" or the "sandwich"; see `bse` for NaN and infinities."""
        optimum, names = self._optimum, list(self._problem.space.names)
        cov = optimum.cov if one_of(method, ("hessian", "sandwich"), "method") == "hessian" else self._sandwich
        undefined = optimum.on_bound | optimum.flat
        cov = np.where(undefined | undefined[:, None], np.nan, cov)
        cov[optimum.flat, optimum.flat] = np.inf
        return pd.DataFrame(cov, names, names)

    @property
    def bse(self) -> pd.Series:
        return self._series(np.sqrt(np.diag(self.cov_params())), "std err")

    @property
    def bse_sandwich(self) -> pd.Series:
        if not self.estimator.is_smooth:
            return self._series(np.full(len(self.params), np.nan), "sandwich")
        return self._series(np.sqrt(np.diag(self.cov_params("sandwich"))), "sandwich")

    def conf_int(self, alpha: float = 0.05, method: str = "hessian") -> pd.DataFrame:
        """Confidence intervals: a row a parameter, with the columns lower and upper.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"hessian", "sandwich", "profile"}
            The first two are symmetric on each parameter's log or logit scale, so they keep its bounds. An estimate
            on a bound, or one that runs off to infinity, always gets its profile interval. An end of a profile
            interval that cannot be verified gives a warning.
        """
        intervals = self._intervals(alpha, method)
        if not self.converged:
            self._warn_of_faults("Each interval")
        for name in intervals.index if method == "profile" else self._profiled:
            warn_of(self._profile(name, alpha)._doubts(alpha))
        return intervals

    def _intervals(self, alpha: float, method: str = "hessian", names: list[str] | None = None) -> pd.DataFrame:
        quantile = special.ndtri(tail_probabilities(alpha)[1])
        one_of(method, ("hessian", "sandwich", "profile"), "method")
        space, rows = self._problem.space, []
        errors = self._series(np.sqrt(np.diag(self.cov_params("hessian" if method == "profile" else method))), "")
        for name in (names := list(space.names) if names is None else names):
            if method == "profile" or name in self._profiled:
                rows.append(np.array([end.value for end in self._profile(name, alpha)._interval(alpha)]))
            else:
                link, value = link_of(self, name), self.params[name]
                reach = quantile * errors[name] * link.slope(value)
                rows.append(link.back(link.forward(value) + np.array([-reach, reach])))
        return pd.DataFrame(np.reshape(rows, (-1, 2)), names, ["lower", "upper"])

    def _profile(self, name: str, alpha: float) -> Profile:
        """Followed as far as an interval needs."""
        known = vars(self).setdefault("_profiles", {})
        if (name, alpha) not in known:
            known[name, alpha] = Profile(self, name, None, cutoff_of(alpha), alpha)
        return known[name, alpha]

    def bands(self, alpha: float = 0.05, *, draws: Any = None, filtered: bool = False, seed: int = 0) -> pd.DataFrame:
        """Bands for the smoothed states, the derived quantities and the means of the observed series.

        Parameters
        ----------
        alpha : float
        draws : Bootstrap, Posterior or DataFrame, optional
            Adds the uncertainty of the parameters. Without it, the bands take the estimates as known, and can be
            far too narrow.
        filtered : bool
            Let each row's band use only the rows up to it, at the parameters that were estimated from all.
        seed : int

        Returns
        -------
        DataFrame
            With the columns date, variable, kind, estimate, lower and upper.
        """
        self._warn_of_faults("Each band")
        return bands(self._problem, self._values, draws, alpha=alpha, seed=seed, filtered=filtered)

    def residual_tests(self) -> pd.DataFrame:
        """For each series, the mean and spread of its standardised residuals, and the p-values of tests on them."""
        return diagnostics.residual_tests(self.states.residuals, self.model._structure)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return diagnostics.doubts_about(self, self)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, residual tests and warnings, with a check of what the data can identify."""
        return summarise_fit(self, alpha)

    def append(self, new_rows: Any) -> Fit:
        """The fit with later rows: the states are those of filtering all the rows, and nothing is estimated again.

        Forecasts start from the last new row, and a step that is skipped is not observed. The result's ``original``
        is the fit that the estimates came from, which is the one to bootstrap, profile or calibrate.
        """
        from ssmepi.inference.fit.append import append

        return append(self, new_rows)

    def hubverse(
        self,
        target: str,
        location: Any,
        *,
        horizons: int = 4,
        period: int | None = None,
        kind: str = "count",
        **options: Any,
    ) -> pd.DataFrame:
        """A forecast of the series `target` from the last row, in the hubverse format, at the 23 standard quantiles.

        `horizons`, `period` and `kind` are as for `backtest`: by default, four weekly sums of daily counts. `options`
        are those of `forecast`, such as ``draws``, ``scenario``, ``n`` and ``seed``.
        """
        self._warn_of_faults("The forecast")
        return hub_forecast(
            self._problem, self._values, target, location, horizons=horizons, period=period, kind=kind, **options
        )

    def save(self, path: Any) -> None:
        """Write the fit, with its model's equations and its data, to one file, which `load` reads."""
        from ssmepi.storage.saving import save

        save("fit", self, self.model, path)

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit: {estimates}; llf={self.llf:.6g}{'' if self.converged else '; NOT converged'}>"


def require_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise ModelError(f"Expected the result of se.fit, not {type(fit).__name__}.")
    return fit


def require_estimated(fit: Any) -> Fit:
    """For what refits: the estimates must be those of the fit's own rows."""
    if hasattr(require_fit(fit), "original"):
        raise ModelError("This fit has appended rows, which its estimates did not see. Use fit.original, or fit again.")
    return fit
