"""The tracking model's equations. States are logarithms, which keeps the filter sound from no cases to millions."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ssmepi.core.equations.tracing import Namespace
from ssmepi.families.negative_binomial import NegativeBinomial
from ssmepi.models.tracking.stages import Chain, blend
from ssmepi.symbolic.expr import Expr

# For each series, the parameter that is the ratio of its events to infections.
RATIOS = {"cases": "detection", "hospital": "admission", "deaths": "fatality"}
# Any pattern over seven days that sums to 0 is a blend of these.
_WAVES = [(wave, cycles) for cycles in (1, 2, 3) for wave in (np.cos, np.sin)]
# What is known on the first row: daily infections, and the standard deviations of logarithms.
_FIRST_INFECTIONS, _SIZE_SD, _GROWTH_SD, _WEEKDAY_SD = 100.0, 3.0, 0.1, 0.15
RATIO_SD = 2.0
Covariances = dict[str | tuple[str, str], Expr | float]  # by a state, or a pair of them


class TrackingEquations:
    """`columns` gives the column of each series, and `weekly` the series that have day-of-week effects."""

    def __init__(self, columns: Mapping[str, str], chains: Mapping[str, Chain], weekly: Sequence[str]) -> None:
        self.columns, self.chains = columns, chains
        self.weekdays = {series: [f"{series}_weekday_{k}" for k in range(1, 7)] for series in weekly}
        self.weekday_states = [state for states in self.weekdays.values() for state in states]
        self.states = [state for chain in chains.values() for state in chain.states]
        self.states += ["log_occupancy"] * ("hospital" in columns) + self.weekday_states

    def log_infections(self, x: Namespace, p: Namespace) -> Expr:
        """The renewal equation."""
        return np.log(p.R * np.exp(self.chains["generation"].output(x)) + p.imports)

    def log_events(self, series: str, x: Namespace, p: Namespace) -> Expr:
        """The day's expected cases, admissions or deaths, before the effect of the weekday."""
        return np.log(p[RATIOS[series]]) + self.chains[series].output(x)

    def transition(self, x: Namespace, p: Namespace, u: Namespace) -> dict[str, Expr]:
        following = {state: x[state] for state in self.weekday_states}
        for chain in self.chains.values():
            following |= chain.step(x, p, self.log_infections(x, p))
        if "hospital" in self.columns:
            steady = self.log_events("hospital", x, p) + np.log(p.hospital_stay)
            following["log_occupancy"] = blend(x.log_occupancy, steady, 1 / p.hospital_stay)
        return following

    def observation(self, x: Namespace, p: Namespace, u: Namespace) -> dict[str, NegativeBinomial]:
        families = {}
        for series, column in self.columns.items():
            log_mean = x.log_occupancy if series == "hospital" else self.log_events(series, x, p)
            for state, (wave, cycles) in zip(self.weekdays.get(series, ()), _WAVES, strict=False):
                log_mean = log_mean + x[state] * wave(2 * np.pi * cycles / 7 * u.t)
            families[column] = NegativeBinomial(np.exp(log_mean), p[f"{series}_noise"] ** -2, robust=True)
        return families

    def process_var(self, x: Namespace, p: Namespace, u: Namespace) -> Covariances:
        # A day's infections scatter like a Poisson count, and are a share of the first stage of every chain.
        log_infections = self.log_infections(x, p)
        scatter = 1 / (1 + np.exp(log_infections))
        firsts = [chain.states[0] for chain in self.chains.values()]
        share = {first: 1 / (1 + (p[f"{first}_days"] - 1) * np.exp(x[first] - log_infections)) for first in firsts}
        cov: Covariances = {(a, b): scatter * share[a] * share[b] for a, b in combinations_with_replacement(firsts, 2)}
        if "hospital" in self.columns:  # likewise admissions and discharges
            cov["log_occupancy"] = p.occupancy_sd**2 + 2 / p.hospital_stay / (1 + np.exp(x.log_occupancy))
        return cov | {state: p.weekday_sd**2 for state in self.weekday_states}

    def initial_mean(self, p: Namespace) -> dict[str, float]:
        return {state: 0.0 if state in self.weekday_states else np.log(_FIRST_INFECTIONS) for state in self.states}

    def initial_var(self, p: Namespace) -> Covariances:
        """The stages share an unknown size and an unknown recent growth, so the data may begin at any time."""
        ages = {state: age for chain in self.chains.values() for state, age in chain.ages(p).items()}
        if "hospital" in self.columns:
            ages["log_occupancy"] = ages[self.chains["hospital"].states[-1]]
        cov: Covariances = {
            (a, b): _SIZE_SD**2 + _GROWTH_SD**2 * ages[a] * ages[b] for a, b in combinations_with_replacement(ages, 2)
        }
        if "hospital" in self.columns:
            cov["log_occupancy", "log_occupancy"] += RATIO_SD**2
        return cov | dict.fromkeys(self.weekday_states, _WEEKDAY_SD**2)

    def derived(self, x: Namespace, p: Namespace, u: Namespace) -> dict[str, Expr]:
        return {"infections": np.exp(self.log_infections(x, p))}
