"""The Poisson fits of piecewise R, and what the paper derives from them."""

import math
import warnings
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import pandas as pd

import ssmepi as se
from ssmepi.studies.presotto.inputs import CENTRE, MAINLAND_SOUTH, PROVINCES, Deaths

Model = se.models.MortalitySEIR
FIRST_DAY = "2020-02-01"
# The dates of the paper's tables. Its text begins Lombardy's second and third phases a day later.
LOMBARDY_BREAKS = ("2020-02-23", "2020-03-07", "2020-03-22")
OTHER_BREAKS = ("2020-03-01", "2020-03-12", "2020-03-22")
PHASES = ["R1", "R2", "R3", "R4"]
USUAL_R1 = 2.6
SOUTH, MILANO = "Central and southern Italy", "Milano and Monza"
REFERENCE_REGIONS = ("Emilia-Romagna", "Piedmont")
AS_USED, NARROWER = "As in this replication", "Delay of mean 21 days, SD 5"
# The IFR and the first R of each.
SCENARIOS = {"A": (0.022, 3.0), "B": (0.015, 2.6), "C": (0.01, 2.2)}


@dataclass(frozen=True)
class Case:
    """One fitted series. `source` is "daily", "weekly" or "certified"."""

    area: str
    ages: str
    source: str
    fit: se.Fit

    @property
    def title(self) -> str:
        return f"{self.area}, {self.ages}" + ("" if self.source == "daily" else f", {self.source}")


@cache
def model(breaks: tuple[str, ...], period: str | None = None, delay: tuple[float, float] | None = None) -> Model:
    return Model(breaks, period=period, death_delay=delay and se.Delay.gamma(*delay))


@dataclass(frozen=True)
class Fitter:
    deaths: Deaths
    starts: int
    seed: int

    def fit(self, model: Model, table: pd.DataFrame, **fixed: float) -> se.Fit:
        return se.fit(model, table, se.Trajectory(), fixed=fixed, starts=self.starts, seed=self.seed)

    def fit_first_phase_if_stable(self, model: Model, table: pd.DataFrame, otherwise: float = USUAL_R1) -> se.Fit:
        """The paper fixes R1 where its estimate is unstable. Here that means no maximum, or 0 within two errors."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", se.SsmepiWarning)
            free = self.fit(model, table)
        stable = free.converged and free.bse.R1 < free.params.R1 / 2
        return free if stable else self.fit(model, table, R1=otherwise)

    def daily(self) -> list[Case]:
        cases = []
        for area in (*PROVINCES, *REFERENCE_REGIONS, "Veneto"):
            chosen = model(LOMBARDY_BREAKS if area in PROVINCES else OTHER_BREAKS)
            for ages in {"Veneto": ["70+"]}.get(area, ["70+", "50-69"]):
                table = self.deaths.daily(area, ages).loc[FIRST_DAY:]
                held = area == MILANO
                fit = self.fit(chosen, table, R1=USUAL_R1) if held else self.fit_first_phase_if_stable(chosen, table)
                cases.append(Case(area, ages, "daily", fit))
        return cases

    def weekly(self) -> list[Case]:
        cases, chosen = [], model(OTHER_BREAKS, "days")
        for area in (*REFERENCE_REGIONS, "Veneto"):
            first_r = USUAL_R1
            for ages in {"Veneto": ["75+"]}.get(area, ["75+", "65-74"]):
                table = self.deaths.weekly(area, ages).loc[FIRST_DAY:]
                # The week that ends on the first day lies almost wholly before it.
                table.loc[FIRST_DAY, ["deaths", "days"]] = math.nan
                cases.append(Case(area, ages, "weekly", self.fit_first_phase_if_stable(chosen, table, first_r)))
                # As in the paper, the younger band falls back on the older one's first R.
                first_r = values(cases[-1].fit).R1
        return cases

    def south(self) -> Case:
        table = self.deaths.certified(CENTRE + MAINLAND_SOUTH).loc[FIRST_DAY:]
        return Case(SOUTH, "all ages", "certified", self.fit_first_phase_if_stable(model(OTHER_BREAKS), table))

    def bergamo_scenarios(self) -> dict[str, se.Fit]:
        """Fits to deaths at all ages. They begin in January, since the 200th case may fall there."""
        table = self.deaths.daily("Bergamo", None)
        table = table.assign(deaths=table.deaths.loc[FIRST_DAY:])
        return {name: self.fit(model(LOMBARDY_BREAKS), table, ifr=ifr, R1=r) for name, (ifr, r) in SCENARIOS.items()}

    def sensitivity(self, area: str) -> pd.DataFrame:
        """How the R of ages 70+ move with each of the choices that the paper leaves in doubt, at R1 = 2.6."""
        table, usual = self.deaths.daily(area, "70+").loc[FIRST_DAY:], model(LOMBARDY_BREAKS)
        variants = {
            AS_USED: (usual, table),
            "Phases as in the paper's text": (model(("2020-02-24", "2020-03-08", "2020-03-22")), table),
            "Deaths to 30 April only": (usual, table.loc[:"2020-04-30"]),
            "Baseline 5% lower": (usual, table.assign(baseline=0.95 * table.baseline)),
            NARROWER: (model(LOMBARDY_BREAKS, delay=(21, 5)), table),
            "Delay from onset only (15, 6.9)": (model(LOMBARDY_BREAKS, delay=(15, 6.9)), table),
        }
        fits = {name: self.fit(*variant, R1=USUAL_R1) for name, variant in variants.items()}
        table = pd.DataFrame({name: fit.params[PHASES[1:]] for name, fit in fits.items()}).T
        gain = lambda fit: fit.llf - fits[AS_USED].llf if fit.nobs == fits[AS_USED].nobs else math.nan
        return table.assign(**{"gain in log-likelihood": [gain(fit) for fit in fits.values()]})


def values(fit: se.Fit) -> pd.Series:
    """The R of every phase, estimated or fixed."""
    return pd.concat([fit.params, fit.fixed])[PHASES]


def correlations(fit: se.Fit) -> pd.Series:
    """Of the R of neighbouring phases; NaN with a fixed one."""
    cov = fit.cov_params().reindex(index=PHASES, columns=PHASES)
    pairs = pairwise(PHASES)
    return pd.Series({f"corr({a}, {b})": cov.loc[a, b] / math.sqrt(cov.loc[a, a] * cov.loc[b, b]) for a, b in pairs})


def exposed_share(province: se.Fit, references: list[se.Fit]) -> tuple[float, float]:
    """One less the ratio of the province's R in the soft lockdown to the references' mean, and its standard error."""
    reference = sum(fit.params.R3 for fit in references) / len(references)
    reference_error = math.hypot(*(fit.bse.R3 for fit in references)) / len(references)
    ratio = province.params.R3 / reference
    return 1 - ratio, math.hypot(province.bse.R3, ratio * reference_error) / reference


def doubling_days(first_r: float) -> float:
    rate = se.epi.growth_rate(model(LOMBARDY_BREAKS), dict.fromkeys(PHASES, first_r), inputs={"date": FIRST_DAY})
    return se.epi.doubling_time(rate)


def early_spread(fit: se.Fit, population: float) -> dict[str, str | float]:
    """A column of the paper's Table 6."""
    exposed = fit.states.derived.ever_exposed
    share = lambda day: 100 * exposed[f"2020-{day}"] / population
    return {
        "IFR, %": 100 * fit.fixed.ifr,
        "R1": fit.fixed.R1,
        "doubling time, days": doubling_days(fit.fixed.R1),
        "200th case": f"{(exposed >= 200).idxmax():%Y-%m-%d}",
        "exposures on 20 February": fit.states.smoothed.exposures["2020-02-20"],
        "% infected, 21 February": share("02-21"),
        "% infected, 7 March": share("03-07"),
        "% infected, 21 March": share("03-21"),
    }
