"""A renewal model with drifting transmission, testing and severity, for daily counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ssmepi.core.delays import Delay
from ssmepi.core.drift import Drift
from ssmepi.core.families import NegativeBinomial
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters import Bounded, Positive, number
from ssmepi.core.tracing import names
from ssmepi.errors import ModelError
from ssmepi.models.tracking.chains import Chain, blend, stage_lengths

Days = tuple[float, float] | Delay

# For each series, the drifting ratio of its events to infections, and a first guess of that ratio.
_RATIOS = {"cases": ("detection", 1.0), "hospital": ("admission", 0.1), "deaths": ("fatality", 0.02)}
_WAVES = [(wave, k) for k in (1, 2, 3) for wave in (np.cos, np.sin)]


class Tracking(StateSpaceModel):
    """Tracks the reproduction number of an epidemic from daily counts, and forecasts them a few weeks ahead.

    Infections follow a renewal equation whose reproduction number drifts. Cases, hospital admissions and deaths are
    each a drifting share of earlier infections. The counts are negative binomial with rare outliers, so a backlog
    hardly moves the estimates. A negative count is refused: make it NaN with ``se.data.fix_negatives``. The data
    may begin anywhere, also in mid-epidemic or on days of zeros.

    The derived quantities are ``R_t``, ``infections``, and for each series its ratio to infections: ``detection_t``,
    ``admission_t`` and ``fatality_t``. Counts cannot reveal how many infections go unseen, so only the changes in
    those ratios, and the ratios between them, have a meaning.

    Parameters
    ----------
    cases, hospital, deaths : str, optional
        The columns of each day's new cases, of the patients in hospital, and of each day's deaths. Name at least one.
    generation_time : (mean, sd) in days, or Delay
        From an infection to those that it causes. This and the other defaults are round figures for COVID-19 in 2020.
    case_delay, admission_delay, death_delay : (mean, sd) in days, or Delay
        From infection to the report of the case, to admission, and to the report of the death.
    hospital_stay : float
        The mean number of days in hospital.
    weekdays : bool
        Whether cases and deaths have day-of-week effects.
    """

    def __init__(
        self, *, cases: str | None = None, hospital: str | None = None, deaths: str | None = None,
        generation_time: Days = (5.5, 2.5), case_delay: Days = (9, 4.5), admission_delay: Days = (11, 5.5),
        death_delay: Days = (21, 10), hospital_stay: float = 12, weekdays: bool = True,
    ) -> None:  # fmt: skip
        given = {"cases": cases, "hospital": hospital, "deaths": deaths}
        columns = {role: column for role, column in given.items() if column is not None}
        if not columns:
            raise ModelError('Name the column of at least one series, as in Tracking(cases="cases", deaths="deaths").')
        names(columns.values(), "columns that the model observes")
        if number(hospital_stay, "hospital_stay") < 1:
            raise ModelError(f"hospital_stay is the mean number of days in hospital, at least 1, not {hospital_stay}.")
        delays = {
            "generation": (generation_time, "generation_time"), "cases": (case_delay, "case_delay"),
            "hospital": (admission_delay, "admission_delay"), "deaths": (death_delay, "death_delay"),
        }  # fmt: skip
        chains = {name: Chain(name, stage_lengths(*delays[name])) for name in ("generation", *columns)}
        equations = _Equations(columns, chains, [role for role in columns if weekdays and role != "hospital"])
        first = {"R": 1.0} | dict(_RATIOS[role] for role in columns)
        drift = {"R": Drift(Bounded(0.004, 0.03, start=0.01), 0.8, 0.5, 0.02, reversion=0.02)}
        for position, role in enumerate(columns):
            drift[_RATIOS[role][0]] = Drift(Bounded(0.01, 0.1, start=0.03), initial_sd=2.0 if position else 0.0)
        super().__init__(
            equations.states,
            {name: Positive(value) for name, value in first.items()} | equations.params(hospital_stay),
            transition=equations.transition, observation=equations.observation, process_var=equations.process_var,
            initial_mean=equations.initial_mean, initial_var=equations.initial_var, derived=equations.derived,
            drift=drift, step="D",
        )  # fmt: skip
        # The filter learns the first values, as drifts with a prior variance.
        self._define(self._structure, self._equations, self._params | first)


class _Equations:
    def __init__(self, columns: Mapping[str, str], chains: Mapping[str, Chain], weekly: Sequence[str]) -> None:
        self.columns, self.chains = columns, chains
        self.weekdays = {role: [f"{role}_weekday_{k}" for k in range(1, 7)] for role in weekly}
        self.weekday_states = [state for states in self.weekdays.values() for state in states]
        self.states = [state for chain in chains.values() for state in chain.states]
        self.states += ["log_occupancy"] * ("hospital" in columns) + self.weekday_states

    def params(self, hospital_stay: float) -> dict[str, Any]:
        params: dict[str, Any] = {"imports": 0.1, "infection_noise": 0.05, "demog": 1.0}
        params |= {f"{role}_noise": Bounded(0.02, 1.5, start=0.2) for role in self.columns if role != "hospital"}
        if "hospital" in self.columns:
            params |= {
                "hospital_noise": 0.01,
                "occupancy_sd": Bounded(0.005, 0.1, start=0.02),
                "hospital_stay": hospital_stay,
            }
        if self.weekdays:
            params |= {"weekday_sd": 0.005}
        return params | {name: days for chain in self.chains.values() for name, days in chain.params.items()}

    def log_infections(self, x: Any, p: Any) -> Any:
        return np.log(p.R * np.exp(self.chains["generation"].output(x)) + p.imports)

    def log_events(self, role: str, x: Any, p: Any) -> Any:
        """The day's expected cases, admissions or deaths, before the effect of the weekday."""
        return np.log(p[_RATIOS[role][0]]) + self.chains[role].output(x)

    def transition(self, x: Any, p: Any, u: Any) -> dict[str, Any]:
        following = {state: x[state] for state in self.weekday_states}
        for chain in self.chains.values():
            following |= chain.step(x, p, self.log_infections(x, p))
        if "hospital" in self.columns:
            steady = self.log_events("hospital", x, p) + np.log(p.hospital_stay)
            following["log_occupancy"] = blend(x.log_occupancy, steady, 1 / p.hospital_stay)
        return following

    def observation(self, x: Any, p: Any, u: Any) -> dict[str, Any]:
        families = {}
        for role, column in self.columns.items():
            log_mean = x.log_occupancy if role == "hospital" else self.log_events(role, x, p)
            for state, (wave, k) in zip(self.weekdays.get(role, ()), _WAVES, strict=False):
                log_mean = log_mean + x[state] * wave(2 * np.pi * k / 7 * u.t)
            families[column] = NegativeBinomial(np.exp(log_mean), p[f"{role}_noise"] ** -2, robust=True)
        return families

    def process_var(self, x: Any, p: Any, u: Any) -> dict[Any, Any]:
        # A day's infections scatter about their mean, and enter the first stage of every chain.
        log_infections = self.log_infections(x, p)
        scatter = p.infection_noise**2 + p.demog / (1 + np.exp(log_infections))
        weights = {}
        for first in (chain.states[0] for chain in self.chains.values()):
            weights[first] = 1 / (1 + (p[f"{first}_days"] - 1) * np.exp(x[first] - log_infections))
        cov: dict[Any, Any] = {
            (a, b): scatter * weights[a] * weights[b] for a, b in combinations_with_replacement(weights, 2)
        }
        if "hospital" in self.columns:
            cov["log_occupancy"] = p.occupancy_sd**2 + 2 / p.hospital_stay / (1 + np.exp(x.log_occupancy))
        return cov | {state: p.weekday_sd**2 for state in self.weekday_states}

    def initial_mean(self, p: Any) -> dict[str, Any]:
        return {state: 0.0 if state in self.weekday_states else np.log(100.0) for state in self.states}

    def initial_var(self, p: Any) -> dict[Any, Any]:
        """Neither the size of the epidemic nor its recent growth is known."""
        ages = {state: age for chain in self.chains.values() for state, age in chain.ages(p).items()}
        if "hospital" in self.columns:
            ages["log_occupancy"] = ages[self.chains["hospital"].states[-1]]
        cov: dict[Any, Any] = {
            (a, b): 3.0**2 + 0.1**2 * ages[a] * ages[b] for a, b in combinations_with_replacement(ages, 2)
        }
        if "hospital" in self.columns:
            cov["log_occupancy", "log_occupancy"] += 2.0**2
        return cov | {state: 0.15**2 for state in self.weekday_states}

    def derived(self, x: Any, p: Any, u: Any) -> dict[str, Any]:
        return {"infections": np.exp(self.log_infections(x, p))}
