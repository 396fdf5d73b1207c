"""The areas of the study, and what the data up to a date say about each before its epidemic is fitted."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import pandas as pd

import ssmepi as se

REGIONS = (
    "Abruzzo",
    "Aosta Valley",
    "Apulia",
    "Basilicata",
    "Calabria",
    "Campania",
    "Emilia-Romagna",
    "Friuli-Venezia Giulia",
    "Lazio",
    "Liguria",
    "Lombardy",
    "Marche",
    "Molise",
    "Piedmont",
    "Sardinia",
    "Sicily",
    "Trentino-South Tyrol",
    "Tuscany",
    "Umbria",
    "Veneto",
)
COUNTRIES = ("France", "Germany", "Italy", "Spain", "United Kingdom", "United States")
GROUPS = {"Italian regions": list(REGIONS), "Countries": list(COUNTRIES)}
_PARTS = {"Trentino-South Tyrol": ("Trento", "Bolzano")}
_PLACES = ["retail_and_recreation", "grocery_and_pharmacy", "transit_stations", "workplaces"]
_DPC_COLUMNS = {"totale_casi": "cases", "dimessi_guariti": "recovered", "deceduti": "deaths"}
_EXCESS_WINDOW = slice("2020-02-01", "2020-03-28")
WEEK = pd.Timedelta(days=7)

# The vintages nearest to the paper's come first.
FILES: dict[str, str | tuple[str, ...]] = {
    "dpc": ("dpc/dpc-covid19-ita-regioni_2020-05-01.csv", "dpc/dpc-covid19-ita-regioni.csv"),
    "google": tuple(f"google_mobility/Global_Mobility_Report{old}.csv" for old in ("_to_2020-05-21", "")),
    "istat": "istat/derived_region_age3_daily_jan-jul.csv",
    "population": "jhu_csse/UID_ISO_FIPS_LookUp_Table.csv",
    **{
        kind: tuple(f"jhu_csse/{old}time_series_covid19_{kind}_global.csv" for old in ("vintage_2020-05-17/", ""))
        for kind in ("confirmed", "recovered", "deaths")
    },
}


@dataclass(frozen=True)
class Curve:
    """Mobility falls from 1 to `plateau`, fastest on `midpoint`."""

    plateau: float
    rate: float
    midpoint: pd.Timestamp


@dataclass(frozen=True, eq=False)
class Area:
    """`counts` has the cumulative cases, recovered and deaths, and the active cases. `mobility` is 1 when normal."""

    name: str
    population: int
    counts: pd.DataFrame
    mobility: pd.Series
    hidden_per_official_death: float

    def until(self, last_day: pd.Timestamp) -> Self:
        """The area without any later row, so that nothing made from it can have seen one."""
        return replace(self, counts=self.counts.loc[:last_day], mobility=self.mobility.loc[:last_day])

    @property
    def naive_cfr(self) -> float:
        """A week before the last row, as the paper takes 10 April for a fit up to the 17th."""
        day = self.counts.index[-1] - WEEK
        return float(self.counts.deaths[day] / self.counts.cases[day])

    @cached_property
    def curve(self) -> Curve:
        """The plateau is the mean of the last week; the rest is fitted to all days by least squares."""
        plateau, table = float(self.mobility.iloc[-7:].mean()), self.mobility.to_frame("mobility")
        params = se.fit(_mobility_model(), table, se.Trajectory(), fixed={"k": plateau}, starts=4).params
        return Curve(plateau, params.b, table.index[0] + pd.Timedelta(days=params.c))


@cache
def _mobility_model() -> se.StateSpaceModel:
    level = lambda p, u: {"level": se.logistic(u.t, 1, p.k, midpoint=p.c, rate=p.b)}
    return se.StateSpaceModel(
        ["level"],
        {"k": 0.3, "b": se.Positive(0.4), "c": se.Positive(27.0), "var": se.Positive(0.01)},
        initial_mean=level,
        transition=lambda x, p, u: level(p, u),
        observation=lambda x, p, u: {"mobility": se.Normal(x.level, p.var)},
    )


def undetected_share(naive_cfr: float, hidden_per_official_death: float, adjusted_cfr: float) -> float:
    """The share of infections that must be hidden, if all deaths over all infections are to equal `adjusted_cfr`."""
    return 1 - adjusted_cfr / (naive_cfr * (1 + hidden_per_official_death))


def read_areas(files: dict[str, Path]) -> list[Area]:
    """The 20 regions, and then the 6 countries, which all take Italy's ratio of hidden to official deaths."""
    dpc = se.data.read_dpc(files["dpc"]).rename(columns=_DPC_COLUMNS)
    areas = []
    for name in REGIONS:
        parts = _PARTS.get(name, (name,))
        rows = dpc[dpc.region.isin([se.data.match_name(part, dpc.region) for part in parts])]
        counts = rows[list(_DPC_COLUMNS.values())].groupby(level=0).sum(min_count=len(parts)).asfreq("D")
        population = sum(se.data.read_jhu_population(files["population"], "Italy", part) for part in parts)
        ratio = _hidden_per_official_death(se.data.read_istat_deaths(files["istat"], name), counts.deaths)
        areas.append(Area(name, population, _with_active(counts), _mobility(files, "Italy", name), ratio))
    ratio = _hidden_per_official_death(se.data.read_istat_deaths(files["istat"]), dpc.deaths.groupby(level=0).sum())
    for name in COUNTRIES:
        population = se.data.read_jhu_population(files["population"], name)
        areas.append(Area(name, population, jhu_counts(files, name), _mobility(files, name), ratio))
    return areas


def jhu_counts(files: dict[str, Path], country: str, province: str | None = None) -> pd.DataFrame:
    kinds = {"cases": "confirmed", "recovered": "recovered", "deaths": "deaths"}
    read = lambda kind: se.data.read_jhu(files[kind], country, province).iloc[:, 0]
    counts = pd.DataFrame({name: read(kind) for name, kind in kinds.items()})
    # The United Kingdom stopped reporting recoveries on 13 April, and the file has 0 from then on.
    stopped = (counts.recovered == 0) & (counts.recovered.cummax() > 0)
    return _with_active(counts.assign(recovered=counts.recovered.mask(stopped)))


def _with_active(counts: pd.DataFrame) -> pd.DataFrame:
    return counts.assign(active=counts.cases - counts.recovered.ffill() - counts.deaths)


def _mobility(files: dict[str, Path], country: str, region: str | None = None) -> pd.Series:
    return 1 + se.data.read_google_mobility(files["google"], country, region)[_PLACES].mean(axis=1, skipna=False)


def _hidden_per_official_death(all_causes: pd.DataFrame, official: pd.Series) -> float:
    """0 where the excess is below the official deaths, as in the paper's table."""
    excess = se.epi.excess_deaths(all_causes, 2020).excess[_EXCESS_WINDOW].sum(skipna=False)
    return max(float(excess / official[_EXCESS_WINDOW.stop]) - 1, 0.0)
