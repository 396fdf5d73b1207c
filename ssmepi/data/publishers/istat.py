"""ISTAT's weekly deaths as the BCCP group summed them, and its populations."""

import calendar
import re
from datetime import date

import pandas as pd

from ssmepi.data.names import plain
from ssmepi.data.publishers.istat_filters import AgeFilter, AreaFilter, Names
from ssmepi.data.publishers.italy import PROVINCE_COLUMNS, province_table
from ssmepi.data.publishers.known_columns import Records, publisher_source, without_repeats
from ssmepi.data.table.cells import Cells, collect
from ssmepi.data.table.dates import YEARS
from ssmepi.data.table.source import Cell, FilePath, Option, tidy

_WEEK = re.compile(r"(\d\d?)/(\d\d?)/(\d{4}) ?[-–] ?(\d\d?)/(\d\d?)/(\d{4})")
_COVERAGE = ("total_commune", "mortality_commune", "total_population", "mortality_population", "completeness")


def _week(cell: Cell) -> tuple[date, date] | None:
    if not (found := _WEEK.fullmatch(tidy(cell))):
        return None
    day, month, year, last_day, last_month, last_year = map(int, found.groups())
    # Every year has the weeks of 2020, so one ends on 29 February even where there is none.
    if (last_day, last_month) == (29, 2) and not calendar.isleap(last_year):
        last_day = 28
    try:
        first, last = date(year, month, day), date(last_year, last_month, last_day)
    except ValueError:
        return None
    return (first, last) if first <= last and year in YEARS and last_year in YEARS else None


def read_istat_weekly(path: FilePath, region: Names = None, *, ages: Names = None, **options: Option) -> pd.DataFrame:
    """Read ISTAT's deaths from all causes by week and age, in the layout of the BCCP group.

    The sums cover only the municipalities that reported; `read_istat_coverage` gives their share.

    Parameters
    ----------
    path : str or path
        The regional or the national file.
    region : str or list of str, optional
        The regions to sum. By default, all that the file holds.
    ages : str or list of str, optional
        As for `read_istat_deaths`.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        A row a week, dated on its last day, with the columns "first_day", "last_day", "days", "deaths", "male" and
        "female". A year's first week has 11 days, and the last of February has 6 in common years.
    """
    source = publisher_source(path, options)
    records = Records.open(source, ["week", "age_group", "male", "female", "total"], "a file of ISTAT's weekly deaths")
    areas, age_filter = AreaFilter(records, {"region": ("region", region)}), AgeFilter(source, ages)
    age_at = records.position("age_group")
    rows = collect(source, records.rows("week", lambda cell: _week(cell) is not None))
    chosen = [row for row in rows if areas.wants(areas.area_of(row[1])) & age_filter.wants(row[1][age_at], row[0])]
    areas.check()
    age_filter.check()
    if not chosen:
        raise source.error("there are no rows for those ages in that region.")
    cells = Cells(source, records.names, chosen)
    weeks = pd.DataFrame([_week(text) for text in cells.text("week")], columns=["first_day", "last_day"])
    table = weeks.apply(pd.to_datetime).join(cells.counts(["total", "male", "female"]))
    groups = [f"age class {tidy(row[age_at])} {tidy(next(iter(areas.area_of(row)), ''))}" for _, row in chosen]
    table = without_repeats(table.assign(group=groups).set_index("last_day"), source.where(), by="group")
    by_week = table.drop(columns="group").groupby(["last_day", "first_day"])
    sums = by_week.sum().where(by_week.count().eq(by_week.size(), axis="index")).reset_index()
    sums["days"] = (sums["last_day"] - sums["first_day"]).dt.days + 1
    sums = sums.rename(columns={"total": "deaths"}).set_axis(pd.DatetimeIndex(sums["last_day"], name="date"))
    return without_repeats(sums[["first_day", "last_day", "days", "deaths", "male", "female"]], source.where())


def read_istat_coverage(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the share of each region's population that the weekly deaths cover.

    Parameters
    ----------
    path : str or path
        The BCCP group's file of population fractions.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Indexed by "region", with the file's columns: "total_commune" and "total_population" for the region,
        "mortality_commune" and "mortality_population" for the municipalities that reported, and "completeness",
        their share of the population.
    """
    records = Records.open(publisher_source(path, options), ["region", *_COVERAGE], "a file of population fractions")
    cells = records.keyed("total_population")
    table = cells.numbers(_COVERAGE).set_axis(pd.Index(cells.text("region"), name="region"))
    return without_repeats(table, cells.source.where())


def read_istat_population(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the population of provinces.

    Parameters
    ----------
    path : str or path
        A table with the columns COD_PROV, SIGLA, DEN_PCM and one whose name starts with "population".
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Indexed by the two-letter "code", as in the columns of `read_pepe`, with the columns "province",
        "istat_code" and "population".
    """
    records = Records.open(publisher_source(path, options), PROVINCE_COLUMNS, "a table of provinces' populations")
    names = [name for name in records.names if plain(name).startswith("population")]
    if len(names) != 1:
        raise records.source.error(f"exactly one column's name must start with 'population', and {len(names)} do.")
    return province_table(records, {names[0]: "population"})
