"""What `bootstrap` returns: the replicates, and intervals from them."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssmepi.core.arguments import one_of, tail_probabilities
from ssmepi.core.immutable import Immutable
from ssmepi.inference.bands import bands
from ssmepi.inference.bootstrap.resampling import PARAMETRIC
from ssmepi.inference.fit.identifiability import joined
from ssmepi.inference.fit.result import Fit
from ssmepi.inference.optimise.starts import noise_parameters
from ssmepi.inference.quantities import constant_quantities
from ssmepi.inference.summary import Summary, interval_labels


class Replicates(NamedTuple):
    """A row a replicate: estimates, standard errors, why it failed, and a doubt about its data ("" if none)."""

    estimates: np.ndarray
    errors: np.ndarray
    failures: np.ndarray
    doubts: np.ndarray


def _tail_quantiles(draws: np.ndarray, alpha: float) -> np.ndarray:
    """Order statistic (n + 1) q of each column, which makes 999 replicates exact."""
    probabilities = tail_probabilities(alpha)
    return np.quantile(draws, probabilities, axis=0, method="weibull") if draws.size else np.empty((2, 0))


class Bootstrap(Immutable):
    """The replicates of a bootstrap. Pass it as ``draws=`` to forecasts, bands and plots.

    Attributes
    ----------
    draws : DataFrame
        The estimates of the free parameters, a row for each replicate that succeeded.
    derived : DataFrame
        The same for the derived quantities that depend on the parameters alone. For the others, see `bands`.
    bse : Series
    n, n_failed : int
    failures : Series
        Why each failed replicate failed.
    warnings : tuple of str
    fit, method, seed
    """

    fit: Fit
    method: str
    seed: int
    _replicates: Replicates

    def __init__(self, fit: Fit, method: str, seed: int, replicates: Replicates) -> None:
        self._set(fit=fit, method=method, seed=seed, _replicates=replicates)

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(values, columns=list(self.fit._problem.space.names)).rename_axis("replicate")
        return table[self._replicates.failures == ""]

    @property
    def draws(self) -> pd.DataFrame:
        return self._table(self._replicates.estimates)

    @property
    def derived(self) -> pd.DataFrame:
        draws = self.draws
        return constant_quantities(self.fit._problem, draws.to_numpy()).set_axis(draws.index)

    @property
    def bse(self) -> pd.Series:
        return self.draws.std().rename("std err")

    @property
    def n(self) -> int:
        return len(self._replicates.failures)

    @property
    def failures(self) -> pd.Series:
        reasons = pd.Series(self._replicates.failures, name="reason").rename_axis("replicate")
        return reasons[reasons != ""]

    @property
    def n_failed(self) -> int:
        return len(self.failures)

    def conf_int(self, alpha: float = 0.05, method: str = "percentile", *, derived: bool = False) -> pd.DataFrame:
        """Confidence intervals: a row a parameter, with the columns lower and upper.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"percentile", "basic", "studentised"}
            The draws' quantiles; those reflected about the estimate, which can pass a bound; or the bootstrap-t,
            which scales each replicate by its own standard error.
        derived : bool
            Give the rows of `derived` instead, which have no studentised interval.
        """
        kinds = ("percentile", "basic") if derived else ("percentile", "basic", "studentised")
        if one_of(method, kinds, "interval") == "studentised":
            return self._studentised(alpha)
        draws, estimates = (self.derived, self.fit.states.derived.iloc[0]) if derived else (self.draws, self.fit.params)
        ends = _tail_quantiles(draws.to_numpy(), alpha)
        if method == "basic":
            ends = 2 * estimates[draws.columns].to_numpy() - ends[::-1]
        return pd.DataFrame(ends.T, draws.columns, ["lower", "upper"])

    def _studentised(self, alpha: float) -> pd.DataFrame:
        """A replicate on a bound has no standard error, and counts as extreme. An estimate without one gets the
        interval of `Fit.conf_int`."""
        fit, space = self.fit, self.fit._problem.space
        moves = (self.draws - fit.params).to_numpy()
        pivots = moves / self._table(self._replicates.errors).to_numpy()
        pivots = np.where(np.isnan(pivots), 1e100 * np.sign(moves), pivots)
        with np.errstate(invalid="ignore"):
            ends = fit.params.to_numpy() - _tail_quantiles(pivots, alpha)[::-1] * fit.bse.to_numpy()
        ends = np.clip(
            np.where(np.abs(ends) > 1e50, np.copysign(np.inf, ends), ends),
            space.low[space.free],
            space.high[space.free],
        )
        return pd.DataFrame(
            np.where(np.isfinite(fit.bse), ends, fit.conf_int(alpha).T).T, fit.params.index, ["lower", "upper"]
        )

    def bands(self, alpha: float = 0.05, method: str = "percentile", *, state_uncertainty: bool = True) -> pd.DataFrame:
        """Intervals on every row for the smoothed states, the derived quantities and the series' means.

        The real data are smoothed with each replicate's parameters.

        Parameters
        ----------
        alpha : float
        method : {"percentile", "basic"}
        state_uncertainty : bool
            Add the smoother's own uncertainty to that of the parameters.

        Returns
        -------
        DataFrame
            With the columns date, variable, kind, estimate, lower and upper.
        """
        basic = one_of(method, ("percentile", "basic"), "interval") == "basic"
        return bands(
            self.fit._problem,
            self.fit._values,
            self.draws,
            alpha=alpha,
            seed=self.seed,
            basic=basic,
            state_uncertainty=state_uncertainty,
        )

    def _troubles(self) -> list[str]:
        """What went wrong with the replicates themselves."""
        doubts = []
        if self.n_failed:
            reason, count = Counter(self.failures).most_common(1)[0]
            doubts.append(
                f"{self.n_failed} of {self.n} replicates failed and are not in the intervals, which may be too narrow "
                f"for it. For {count}, {reason.rstrip('.')}. See .failures."
            )
        doubted = self._replicates.doubts[self._replicates.doubts != ""]
        if len(doubted):
            doubts.append(f"The data of {len(doubted)} of {self.n} replicates are in doubt. The first: {doubted[0]}")
        return doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = self._troubles()
        if not self.fit.converged:
            doubts.append("The fit that was resampled did not converge.")
        if self.fit.on_bound:
            doubts.append(
                f"The bootstrap is not consistent for an estimate on a bound ({joined(self.fit.on_bound)}). "
                "Use the profile interval for it."
            )
        if self.n - self.n_failed >= 99:
            (_, lower), (_, upper) = self.conf_int().items()
            outside = self.fit.params.index[(self.fit.params < lower) | (self.fit.params > upper)].drop(
                self.fit.on_bound, errors="ignore"
            )
            if len(outside):
                doubts.append(
                    f"The estimate of {joined(list(outside))} lies outside its own 95% percentile interval: the model "
                    "does not reproduce these data, or the estimator is strongly biased. Do not report that interval."
                )
            ratios = self.bse / self.fit.bse
            if (ratios > 3).any():
                doubts.append(
                    f"The bootstrap's standard errors of {joined(list(ratios.index[ratios > 3]))} are over three times "
                    "the Hessian's. Either the likelihood is far from quadratic, or the replicates are quite unlike "
                    "these data, as when a parameter drifts. Compare with the profile interval."
                )
        return tuple(doubts)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """The estimates beside their bootstrap medians, standard errors and intervals."""

        def table(estimates: pd.Series, draws: pd.DataFrame, derived: bool) -> pd.DataFrame:
            spread = pd.DataFrame(
                {"estimate": estimates[draws.columns], "median": draws.median(), "std err": draws.std()}
            )
            kind = "percentile" if derived and method == "studentised" else method
            intervals = self.conf_int(alpha, kind, derived=derived).set_axis(interval_labels(alpha), axis=1)
            return pd.concat([spread, intervals], axis=1)

        facts = {
            "Method": f"{self.method}; {method} intervals; seed {self.seed}",
            "Replicates": f"{self.n}, of which {self.n_failed} failed",
        }
        tables = {
            "Parameters": table(self.fit.params, self.draws, False),
            "Derived quantities" + (" (percentile intervals)" if method == "studentised" else ""): table(
                self.fit.states.derived.iloc[0], self.derived, True
            ),
        }
        notes = list(self.fit._notes)
        if self.method != PARAMETRIC:
            means = ", ".join(f"{name} {mean:+.2f}" for name, mean in self.fit.states.residuals.mean().dropna().items())
            notes.append(
                f"Each series' standardised residuals were centred (their means were {means}) and scaled back to their "
                "mean square before whole rows were resampled. So the intervals do not allow for a bias of the model."
            )
        variances = [name for name in self.fit.params.index if name in noise_parameters(self.fit.model)]
        if variances and method != "studentised":
            notes.append(
                f"In simulations, {method} intervals of variances and dispersions ({joined(variances)}) are too "
                "short. Report their profile or studentised intervals."
            )
        doubts = list(self.warnings)
        if (len(self.draws) + 1) * alpha < 2 - 1e-9:
            doubts.append(
                f"With {len(self.draws)} replicates, the ends of a {100 - 100 * alpha:g}% interval lie beyond the "
                "lowest and the highest, which stand in for them. So the intervals are too short: raise n."
            )
        return Summary("Bootstrap", facts, tables, notes, doubts)

    def save(self, path: Any) -> None:
        """Write the replicates and their fit to one file, which `load` reads."""
        from ssmepi.storage.saving import save

        save("bootstrap", self, self.fit.model, path)

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.method}, {self.n} replicates, {self.n_failed} failed>"
