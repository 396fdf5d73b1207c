"""What `sample` returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.core.arguments import tail_probabilities
from ssmepi.core.hierarchy import Hierarchy, labelled
from ssmepi.core.immutable import Immutable
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.pooling import SHARED, Pooling
from ssmepi.errors import ModelError, NumericalError, suggest
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import Estimator
from ssmepi.estimators.states import States
from ssmepi.inference.bayes import export, forward, predictive
from ssmepi.inference.bayes.chains import DIAGNOSTICS, Chains, doubts
from ssmepi.inference.bayes.nuts import Settings
from ssmepi.inference.bayes.summarising import summarise
from ssmepi.inference.fit.diagnostics import about_low_counts
from ssmepi.inference.summary import Summary
from ssmepi.simulation.forecasts import compared_scenarios, comparison_table, forecast_table, paths_table


class Posterior(Immutable):
    """Draws from a posterior. That of one region can be passed as ``draws=``, and to plots, as a bootstrap can.

    ``posterior["Lombardy"]`` is the view of one region. Row k of the draws, and path k of a simulation with the same
    seed, is the same joint draw in every region.

    Attributes
    ----------
    draws : DataFrame
        The free parameters, a row a draw, chain after chain. With regions, one that is not shared has the columns
        ``NAME[REGION]``.
    hyperparameters : DataFrame
        The same for the centres and the spreads of pooled parameters.
    params, bse : Series
        The means and the standard deviations of both.
    diagnostics : DataFrame
        For both, the columns r_hat, ess_bulk and ess_tail.
    n_divergent : int
    warnings : tuple of str
    regions : tuple
        Empty for the posterior, or the view, of one region.
    model, data, estimator, seed
    """

    _problems: tuple[Problem, ...]
    _regions: tuple[Hashable, ...]
    _pooling: Pooling
    _chains: Chains
    _settings: Settings
    _column: str | None  # of the regions, in the data
    _viewed: int | None  # the position of the one region that is in view
    seed: int

    def __init__(
        self,
        problems: Sequence[Problem],
        regions: Sequence[Hashable],
        pooling: Pooling,
        chains: Chains,
        settings: Settings,
        seed: int,
        column: str | None = None,
        viewed: int | None = None,
    ) -> None:
        self._set(
            _problems=tuple(problems),
            _regions=tuple(regions),
            _pooling=dict(pooling),
            _chains=chains,
            _settings=settings,
            seed=seed,
            _column=column,
            _viewed=viewed,
        )

    def __reduce__(self) -> tuple:
        held = self._problems, self._regions, self._pooling, self._chains, self._settings, self.seed
        return Posterior, (*held, self._column, self._viewed)

    def __getitem__(self, region: Hashable) -> Posterior:
        if not isinstance(region, Hashable) or region not in self.regions:
            raise ModelError(f"The posterior has no region {region!r}. {suggest(region, self.regions)}")
        return Posterior(*self.__reduce__()[1][:-1], viewed=self._regions.index(region))  # type: ignore[misc]

    __iter__ = None  # or Python would iterate with posterior[0], posterior[1], ...

    @property
    def regions(self) -> tuple[Hashable, ...]:
        return self._regions if self._viewed is None else ()

    @property
    def _in_view(self) -> Sequence[int]:
        return range(len(self._problems)) if self._viewed is None else [self._viewed]

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy([problem.space for problem in self._problems], self._pooling)

    @property
    def _problem(self) -> Problem:
        """With `_values`, what plots read of a fit."""
        if self.regions:
            raise ModelError(f"The posterior has several regions. Choose one, as in posterior[{self.regions[0]!r}].")
        return self._problems[self._in_view[0]]

    @property
    def _values(self) -> np.ndarray:
        return self._problem.space.complete(np.median(self._free(self._in_view[0]), axis=0))

    def _free(self, position: int) -> np.ndarray:
        """The free parameters of the region at `position`, a row a draw."""
        return self._chains.values[:, :, position].reshape(-1, self._chains.values.shape[-1])

    def _columns(self) -> dict[str, tuple[int, int]]:
        """For each column of `draws`, the positions of its region and its parameter."""
        columns = {}
        for j, name in enumerate(self._problems[0].space.names):
            if not self.regions or self._pooling[name] == SHARED:
                columns[name] = self._in_view[0], j
            else:
                columns |= {labelled(name, region): (k, j) for k, region in enumerate(self.regions)}
        return columns

    def _stacked(self, tables: dict[Hashable, pd.DataFrame], *, index: bool = False) -> pd.DataFrame:
        """The tables of the regions as one, with the region as the first level of the index or the first column."""
        first = next(iter(tables.values()))
        if not self.regions:
            return first
        table = pd.concat(tables.values(), keys=pd.Index(list(tables), tupleize_cols=False), names=["region"])
        table = table if index else table.reset_index(level=0).reset_index(drop=True)
        table.attrs.update(first.attrs)
        return table

    @property
    def model(self) -> StateSpaceModel:
        return self._problems[0].model

    @property
    def estimator(self) -> Estimator:
        return self._problems[0].estimator

    @property
    def data(self) -> pd.DataFrame:
        if not self.regions:
            return self._problem.dataset.table.copy()
        tables = [problem.dataset.table for problem in self._problems]
        return pd.concat(tables, keys=self.regions, names=[self._column]).reset_index(level=0)

    @property
    def draws(self) -> pd.DataFrame:
        columns = {name: self._chains.values[:, :, k, j].ravel() for name, (k, j) in self._columns().items()}
        return pd.DataFrame(columns).rename_axis("draw")

    @property
    def hyperparameters(self) -> pd.DataFrame:
        chains, draws, count = self._chains.hyper.shape
        values = self._chains.hyper.reshape(chains * draws, count)
        return pd.DataFrame(values, columns=list(self._hierarchy.hyper_names), copy=True).rename_axis("draw")

    @property
    def _everything(self) -> pd.DataFrame:
        return pd.concat([self.hyperparameters, self.draws], axis=1)

    @property
    def params(self) -> pd.Series:
        return self._everything.mean().rename("mean")

    @property
    def bse(self) -> pd.Series:
        return self._everything.std().rename("sd")

    @property
    def diagnostics(self) -> pd.DataFrame:
        columns = self._columns()
        rows = [*self._chains.hyper_diagnostics, *(self._chains.value_diagnostics[at] for at in columns.values())]
        return pd.DataFrame(rows, [*self._hierarchy.hyper_names, *columns], list(DIAGNOSTICS))

    @property
    def n_divergent(self) -> int:
        return int(self._chains.statistics["diverging"].sum())

    def _about_region(self, k: int) -> tuple[str, ...]:
        """What a fit would say of the data, and of the states at the posterior's medians."""
        problem = self._problems[k]
        try:
            states = States(problem, problem.space.complete(np.median(self._free(k), axis=0)))
            return (*problem.dataset.notes, *about_low_counts(states), *states.warnings)
        except NumericalError as error:
            return (*problem.dataset.notes, f"The states could not be checked at the posterior's medians. {error}")

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        # A region's draws are no better than the joint chain that they come from.
        whole = self if self._viewed is None else Posterior(*self.__reduce__()[1][:-1])
        about_data = [
            f"In the region {self._regions[k]!r}: {note}" if self._regions else note
            for k in (() if self._settings.prior_only else self._in_view)
            for note in self._about_region(k)
        ]
        return (*doubts(whole.diagnostics, self._chains.statistics, self._settings), *about_data)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Credible intervals with `alpha` / 2 in each tail: a row a quantity, with the columns lower and upper."""
        return self._everything.quantile(list(tail_probabilities(alpha))).T.set_axis(["lower", "upper"], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The priors, the estimates with their diagnostics, and every reason for doubt."""
        return summarise(self, alpha)

    def bands(self, alpha: float = 0.05, *, n: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Credible intervals on every row for the states, the derived quantities and the series' means.

        They use at most `n` draws. The columns are (region,) date, variable, kind, estimate (the median), lower, upper.
        """
        return self._stacked(predictive.bands_by_region(self, alpha, n, seed))

    def predictive(self, n: int = 1000, *, variables: Any = None, seed: int | None = None) -> pd.DataFrame:
        """`n` replications of the data, each from one draw of the parameters, indexed by (region,) path and date.

        The columns are `variables`: by default the series, the states and the derived quantities. State noise is drawn
        afresh, so only under `Trajectory` are these the states behind the real data; for those, see `bands`.
        """
        return self._stacked(predictive.replications(self, n, variables, seed), index=True)

    def check(self, alpha: float = 0.05, *, n: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Statistics of the data beside those of `n` replications: a prior or a posterior predictive check.

        There is a row for each (region,) series and statistic, with the columns observed, median, lower, upper and
        p_value. That is the share of replications above the data, and near 0 or 1 where the model misses a feature.
        """
        return self._stacked(predictive.checks(self, alpha, n, seed))

    def forecast(
        self, horizon: Any, *, scenario: Any = None, total: str | None = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """As `Fit.forecast`, with the uncertainty of the parameters, and a column region if there are several.

        `total` names a further region: the sum, path by path, of the series and the states on the dates that all
        regions have. `inputs` may be a long table. The seed is by default the posterior's.
        """
        tail_probabilities(alpha)
        table = partial(forecast_table, alpha=alpha)
        return self._stacked(forward.tables(self, table, horizon, scenario, total, options))

    def simulate(self, horizon: Any, *, scenario: Any = None, total: str | None = None, **options: Any) -> pd.DataFrame:
        """The paths behind `forecast`, indexed by (region,) scenario, path and date."""
        return self._stacked(forward.tables(self, paths_table, horizon, scenario, total, options), index=True)

    def compare(
        self,
        scenarios: Any,
        horizon: Any,
        *,
        baseline: str | None = None,
        total: str | None = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """As `Fit.compare`; see `forecast` for regions and their `total`."""
        tail_probabilities(alpha)
        named, baseline = compared_scenarios(scenarios, baseline)
        table = partial(comparison_table, baseline=baseline, alpha=alpha)
        return self._stacked(forward.tables(self, table, horizon, named, total, options))

    def to_arviz(self, *, log_likelihood: bool = True, predictive: bool = False) -> Any:
        """The draws, the sampler's statistics and the data, as an InferenceData or, from ArviZ 1.0, a DataTree.

        Regional parameters have the dimension "region". `log_likelihood` adds each observed row's share, given the rows
        before it, along the dimension "observation"; `predictive` adds a replication of the data for each draw.
        """
        return export.to_arviz(self, log_likelihood=log_likelihood, replicated=predictive)

    def save(self, path: Any) -> None:
        """Write the draws, with the model's equations and the data, to one file, which `load` reads."""
        from ssmepi.storage.saving import save

        save("posterior", self, self.model, path)

    def __repr__(self) -> str:
        chains, draws = self._chains.values.shape[:2]
        of = f"{len(self.regions)} regions, " if self.regions else ""
        of = of if self._viewed is None else f"{self._regions[self._viewed]}, "
        kind = "prior only, " if self._settings.prior_only else ""
        return f"<Posterior: {of}{kind}{chains} chains of {draws} draws, {len(self.warnings)} warnings>"
