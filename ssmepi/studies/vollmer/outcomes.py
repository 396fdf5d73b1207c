"""The paper's quantities, draw by draw, so that Italy's are sums over areas of the same joint draw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import ssmepi as se
from ssmepi.studies.common import Comparison
from ssmepi.studies.vollmer.inputs import AREAS, COVARIATES, LAST_DAY

HORIZON, ITALY, CONSTANT = 56, "Italy", "constant"
RETURNS = {"return20": 0.2, "return40": 0.4}
# The authors' code sums deaths averted over only the last four of the eight weeks.
RELEASED_DAYS = 28
AS_RELEASED = "As in the authors' code: 18.8 days from onset to death, from the day of the tenth death, last 28 days."
_LAST_MONDAY = "2020-04-27"


def scenarios(start: str | None = None) -> dict[str, se.Scenario]:
    """The week of mobility before `start` repeats, and after the data closes a share of its gap to 0."""
    found = {}
    for name, share in ({CONSTANT: 0.0} | RETURNS).items():
        found[name] = se.Scenario().repeat(steps=7, start=start)
        for covariate in COVARIATES:
            found[name] = found[name].close_gap(covariate, share, baseline=0)
    return found


def described(draws: pd.DataFrame) -> pd.DataFrame:
    """The mean and the 95% interval of each column."""
    return pd.DataFrame({"mean": draws.mean(), "lower": draws.quantile(0.025), "upper": draws.quantile(0.975)})


class Future:
    """Paths under the scenarios. Its tables have a row a draw, and a column for each area and for Italy."""

    def __init__(self, posterior: Any, n: int, start: str | None = None) -> None:
        paths = posterior.simulate(HORIZON, scenario=scenarios(start), n=n, variables=["expected_deaths", "infected"])
        shape = len(AREAS), 1 + len(RETURNS), n, -1
        self._deaths, self._infected = (paths[name].to_numpy().reshape(shape)[..., -HORIZON:] for name in paths)
        self._regions, self._names = list(posterior.regions), [CONSTANT, *RETURNS]

    def deaths_averted(self, scenario: str, days: slice = slice(None)) -> pd.DataFrame:
        excess = self._deaths[:, self._names.index(scenario)] - self._deaths[:, 0]
        return _with_italy(pd.DataFrame(excess[..., days].sum(axis=-1).T, columns=self._regions))

    def attack_rates(self, scenario: str) -> pd.DataFrame:
        return _per_cent(pd.DataFrame(self._infected[:, self._names.index(scenario), :, -1].T, columns=self._regions))


def _with_italy(counts: pd.DataFrame) -> pd.DataFrame:
    return counts.assign(**{ITALY: counts.sum(axis=1)})


def _per_cent(counts: pd.DataFrame) -> pd.DataFrame:
    return 100 * _with_italy(counts) / pd.Series({**AREAS["N"], ITALY: AREAS["N"].sum()})[[*counts, ITALY]]


@dataclass(frozen=True)
class Outcomes:
    """`posterior` follows the paper, and `as_released` the authors' code. Tables have a row a draw."""

    posterior: Any
    as_released: Any
    n: int
    attack_rates: pd.DataFrame
    R0: pd.DataFrame
    R_last_day: pd.DataFrame
    R_last_week: pd.DataFrame
    future: Future
    future_from_26_april: Future
    future_as_released: Future

    @classmethod
    def of(cls, posterior: Any, as_released: Any, n: int) -> Outcomes:
        regions = list(posterior.regions)
        past = posterior.predictive(n, variables=["infected", "R_effective"])
        week = past[past.index.get_level_values("date") > LAST_DAY - pd.Timedelta(days=7)]
        infected, R = (week[name].to_numpy().reshape(len(regions), n, 7) for name in ("infected", "R_effective"))
        by_area = lambda values: pd.DataFrame(values.T, columns=regions)
        return cls(
            posterior, as_released, n, _per_cent(by_area(infected[..., -1])),
            pd.DataFrame({area: posterior[area].draws["R0"] for area in regions}), by_area(R[..., -1]),
            by_area(R.mean(axis=-1)), Future(posterior, n), Future(posterior, n, _LAST_MONDAY), Future(as_released, n),
        )  # fmt: skip

    def reductions(self, area: str | None = None) -> pd.DataFrame:
        """The fall in R_t, in per cent, if one kind of mobility stopped: by the common effects, or an area's own."""
        if area is None:
            effects = self.posterior.hyperparameters[[f"effect_{name}_centre" for name in COVARIATES]]
        else:
            effects = self.posterior[area].draws[[f"effect_{name}" for name in COVARIATES]]
        return 100 * (1 - 2 / (1 + np.exp(-effects.set_axis(list(COVARIATES), axis=1))))

    def fill(self, comparison: Comparison) -> None:
        tables = {"attack_rate_pct": self.attack_rates}
        for name in RETURNS:
            tables[f"{name}.deaths_averted"] = self.future.deaths_averted(name)
            tables[f"{name}.attack_rate_pct"] = self.future.attack_rates(name).drop(columns=ITALY)
        for quantity, draws in tables.items():
            for area, row in described(draws).iterrows():
                comparison.set(quantity, area, *row)
        pooled = described(self.R0.stack().to_frame()).iloc[0]
        comparison.set(
            "R0",
            ITALY,
            pooled["mean"],
            pooled["lower"],
            pooled["upper"],
            note="The draws of all areas, taken together.",
        )
        for name in RETURNS:
            averted = self.future_as_released.deaths_averted(name, slice(-RELEASED_DAYS, None))
            for area, row in described(averted).iterrows():
                like = f"{name}.deaths_averted"
                comparison.add(f"as_released.{like}", area, row["mean"], row.lower, row.upper, AS_RELEASED, like=like)

    def gap(self, comparison: Comparison) -> pd.DataFrame:
        """Italy's mean deaths averted under each reading, a column a scenario."""
        whole, last = slice(None), slice(-RELEASED_DAYS, None)
        readings = {
            "As the paper describes": (self.future, whole),
            "... over 7 weeks instead of 8": (self.future, slice(HORIZON - 7)),
            "... with mobility known only to 26 April": (self.future_from_26_april, whole),
            "... summed over the last 28 days": (self.future, last),
            "With the delay and the first day of the authors' code": (self.future_as_released, whole),
            "... summed over the last 28 days, as that code does": (self.future_as_released, last),
        }
        rows = {"Table 2": [comparison.published["published"][f"{name}.deaths_averted", ITALY] for name in RETURNS]}
        for label, (future, days) in readings.items():
            rows[label] = [future.deaths_averted(name, days)[ITALY].mean() for name in RETURNS]
        return pd.DataFrame(rows, [f"{share:.0%} return" for share in RETURNS.values()]).T
