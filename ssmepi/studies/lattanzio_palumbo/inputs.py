"""The data of Lombardy and London, from the publishers' files."""

from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import check_cover

LOMBARDY_POPULATION, LONDON_POPULATION = 10_060_574, 9_050_506
REFERENCE_DAY = "2020-02-24"  # on which mobility is 1, in both regions
CFR_LAG = 6
# The paper's share of the unexplained excess deaths that are COVID-19 deaths, and the range that it cites.
HIDDEN_SHARE, HIDDEN_SHARE_RANGE = 0.36, (0.16, 0.57)
OUTSIDE_HOME = ("retail_and_recreation", "grocery_and_pharmacy", "parks", "transit_stations", "workplaces")

DPC = "dpc/dpc-covid19-ita-regioni.csv"
GOOGLE_ITALY = "google_mobility/2020_IT_Region_Mobility_Report.csv"
PEPE = [
    "pepe_cuebiq/average_network_degree_by_province_20200321_allusers.csv",
    "istat_population/derived_lombardy_provinces_2019.csv",
]
ISTAT = "istat/derived_region_age3_daily_jan-jul.csv"
LONDON: list[str | tuple[str, ...]] = [
    "phe_london/coronavirus-cases_2020-05-29.csv",
    "nhs_england/COVID-19-total-announced-deaths-18-May-2020.xlsx",
    ("google_mobility/GB_national_and_greater_london.csv", "google_mobility/2020_GB_Region_Mobility_Report.csv"),
    *(f"ons/england_and_wales_weekly_deaths_{year}.xlsx" for year in range(2015, 2021)),
]


@dataclass(frozen=True, eq=False)
class Region:
    """`data` is the fit window. `deaths` (cumulative) and `excess` (a day) run on past it, where they are known."""

    name: str
    population: int
    data: pd.DataFrame
    mobility_source: str
    usual_mobility: pd.Series  # whole weeks, from before the outbreak
    other_mobility: dict[str, pd.Series]  # by a description, to show what the choice changes
    reported_share: pd.Series
    deaths: pd.Series
    excess: pd.Series | None
    horizon: pd.Timestamp
    reopening: pd.Timestamp
    files: list[Path]

    @property
    def end(self) -> pd.Timestamp:
        return self.data.index[-1]

    def model(self) -> se.models.SEIRD:
        return se.models.SEIRD(self.population, self.data.iloc[0], layout=self.name.lower())

    def unexplained_deaths(self) -> pd.Series:
        """The excess deaths since the first day of the window, less the official deaths."""
        assert self.excess is not None
        excess = self.excess.reindex(self.data.index)
        if excess.isna().any():
            raise se.DataError(
                f"The excess deaths of {self.name} are not known on {excess.isna().idxmax():%Y-%m-%d}. Use a release "
                f"of the deaths from all causes that is complete to {self.end:%Y-%m-%d}."
            )
        return excess.cumsum() - self.data["deaths"]


def lombardy(data: Path | None, *, fit_only: bool = False) -> Region:
    """With what is at hand: Google's mobility stands in for the paper's, and the excess deaths may be None."""
    has_pepe = all(se.data.is_available(name, data) for name in PEPE)
    has_excess = not fit_only and se.data.is_available(ISTAT, data)
    has_google = not has_pepe or (has_excess and se.data.is_available(GOOGLE_ITALY, data))
    names = [DPC, *compress([*PEPE, GOOGLE_ITALY, ISTAT], [has_pepe, has_pepe, has_google, has_excess])]
    files = dict(zip(names, se.data.locate(names, data), strict=True))
    google = google_mobility(files[GOOGLE_ITALY], "Lombardia") if has_google else None
    days, counts = pd.date_range("2020-02-24", "2020-04-09", name="date"), se.data.read_dpc(files[DPC], "Lombardia")
    if has_pepe:
        weights = se.data.read_istat_population(files[PEPE[1]])["population"]
        mobility = se.epi.weighted_mobility(se.data.read_pepe(files[PEPE[0]]), weights, relative_to=REFERENCE_DAY)
        # The paper holds it from 21 March, where its data end.
        mobility = mobility.reindex(pd.date_range(mobility.index[0], days[-1]).union(days))
        mobility.loc["2020-03-22":] = mobility["2020-03-21"]
    else:
        mobility = google
    share = _reported_share(counts["totale_casi"], counts["deceduti"], 0.0114, days)
    columns = {"totale_positivi": "active", "dimessi_guariti": "recovered", "deceduti": "deaths"}
    observed = _on(days, counts[list(columns)].rename(columns=columns), files[DPC])
    excess = se.epi.excess_deaths(se.data.read_istat_deaths(files[ISTAT], "Lombardia"), 2020) if has_excess else None
    return Region(
        name="Lombardy",
        population=LOMBARDY_POPULATION,
        data=observed.assign(mobility=mobility, detection=_detection(share)),
        mobility_source="Pepe et al." if has_pepe else "Google",
        usual_mobility=_last_whole_weeks(mobility.loc[:"2020-02-21"]),
        other_mobility={"Google's mobility": google} if has_pepe and has_google else {},
        reported_share=share,
        deaths=counts["deceduti"],
        excess=None if excess is None else excess["excess"],
        horizon=pd.Timestamp("2020-07-05"),
        reopening=pd.Timestamp("2020-05-04"),
        files=list(files.values()),
    )


def london(data: Path | None) -> Region:
    files = se.data.locate(LONDON, data)
    days = pd.date_range("2020-03-01", "2020-04-15", name="date")
    cases = se.data.read_phe_cases(files[0], "London")["cumulative_cases"]
    deaths = se.data.read_nhs_deaths(files[1], "London")["deaths"].cumsum(skipna=False)
    mobility, share = google_mobility(files[2], "Greater London"), _reported_share(cases, deaths, 0.009, days)
    observed = _on(days, cases.to_frame("cases"), files[0]).join(_on(days, deaths.to_frame("deaths"), files[1]))
    weekly = se.epi.excess_deaths(se.data.read_ons_weekly(files[3:], "London"), 2020)
    every_day = pd.date_range(weekly["first_day"].iloc[0], weekly.index[-1])
    return Region(
        name="London",
        population=LONDON_POPULATION,
        data=observed.assign(mobility=mobility, detection=_detection(share)),
        mobility_source="Google",
        usual_mobility=_last_whole_weeks(mobility.loc[:"2020-02-29"]),
        other_mobility={"Mobility without parks": google_mobility(files[2], "Greater London", without="parks")},
        reported_share=share,
        deaths=deaths,
        excess=(weekly["excess"] / 7).reindex(every_day, method="bfill", limit=6),
        horizon=pd.Timestamp("2020-07-19"),
        reopening=pd.Timestamp("2020-05-18"),
        files=files,
    )


def google_mobility(path: Path, area: str, without: str = "") -> pd.Series:
    """The mean level of visits to places outside the home, over that on the reference day."""
    levels = 1 + se.data.read_google_mobility(path, region=area).loc[:"2020-04-30"]
    equal_weights = {place: 1 for place in OUTSIDE_HOME if place != without}
    return se.epi.weighted_mobility(levels, equal_weights, relative_to=REFERENCE_DAY)


def _on(days: pd.DatetimeIndex, table: pd.DataFrame, path: Path) -> pd.DataFrame:
    check_cover(table, days[0], days[-1], path)
    return table.reindex(days).astype(float)


def _reported_share(cases: pd.Series, deaths: pd.Series, ifr: float, days: pd.DatetimeIndex) -> pd.Series:
    reporting = se.epi.under_reporting(cases.loc[: days[-1]], deaths.loc[: days[-1]], ifr=ifr, lag=CFR_LAG)
    return reporting["reported_share"].reindex(days)


def _detection(share: pd.Series) -> pd.Series:
    """The share over its first value, and 1 on the days before it has one."""
    first = share.first_valid_index()
    return (share / share[first]).mask(share.index < first, 1.0)


def _last_whole_weeks(mobility: pd.Series) -> pd.Series:
    return mobility.iloc[-14:] if len(mobility) >= 14 else mobility.iloc[-7:]
