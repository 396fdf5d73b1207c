"""Files of Public Health England, NHS England and the Office for National Statistics."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from ssmepi.data.names import find_name, match_name, one_spelling, plain, words
from ssmepi.data.publishers.known_columns import Records, one_row_a_day, publisher_source, without_repeats
from ssmepi.data.table.across import Across, find_date_row, read_across
from ssmepi.data.table.body import filled
from ssmepi.data.table.cells import collect, file_rows
from ssmepi.data.table.down import SAMPLE_ROWS
from ssmepi.data.table.source import FilePath, Option, Row, Source, as_path, listed
from ssmepi.errors import DataError, suggest

_PHE_COUNTS = {"Daily lab-confirmed cases": "cases", "Cumulative lab-confirmed cases": "cumulative_cases"}


def read_phe_cases(
    path: FilePath, region: str | None = None, *, area_type: str | None = None, **options: Option
) -> pd.DataFrame:
    """Read Public Health England's confirmed cases by specimen date.

    Parameters
    ----------
    path : str or path
        ``coronavirus-cases*.csv``.
    region : str, optional
        A nation, region or local authority.
    area_type : str, optional
        Keep only areas of this type, such as "Region". Needed only where areas of two types share a name.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        The columns "cases" and "cumulative_cases", on every day from the file's first to its last: a day without a
        row had no case. Without `region`, a long table with the column "region". The last days are incomplete; see
        `drop_incomplete`.
    """
    source = publisher_source(path, options)
    required = ["Area name", "Area type", "Specimen date", *_PHE_COUNTS]
    cells = Records.open(source, required, "a file of Public Health England's cases").dated("Specimen date")
    table = cells.counts(_PHE_COUNTS).rename(columns=_PHE_COUNTS).assign(region=one_spelling(cells.text("Area name")))
    table = table.set_axis(cells.dates("Specimen date"))
    days = pd.date_range(table.index.min(), table.index.max(), name="date")
    if area_type is not None:
        types = pd.Series(one_spelling(cells.text("Area type")))
        table = table[(types == find_name(area_type, types, what="area type")).to_numpy()]
    if region is not None:
        table = table[(table["region"] == match_name(region, table["region"])).to_numpy()]
    # A unitary authority is listed as both an upper and a lower tier.
    table = table[~table.reset_index().duplicated().to_numpy()]
    if table.reset_index().duplicated(["date", "region"]).any() and area_type is None:
        types_hint = " (if areas of two types share a name, choose with area_type=)"
        without_repeats(table, source.where() + types_hint, by="region")
    source.check_size(len(days) * table["region"].nunique(), 3)
    areas = [_every_day(source, rows, days).assign(region=name) for name, rows in table.groupby("region", sort=False)]
    table = pd.concat(areas).sort_index(kind="stable")[["region", *_PHE_COUNTS.values()]]
    return table if region is None else table.drop(columns="region")


def _every_day(source: Source, rows: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    rows = without_repeats(rows, source.where())
    daily, cumulative = rows["cases"], rows["cumulative_cases"]
    # In a file that was cut to some dates, the count before the first row is not 0.
    before = (cumulative - daily).iloc[0]
    cumulative = cumulative.reindex(days, method="ffill", fill_value=before)
    return pd.DataFrame({"cases": daily.reindex(days, fill_value=0), "cumulative_cases": cumulative})


def read_nhs_deaths(
    path: FilePath, region: str | None = None, *, published: str | date | None = None, **options: Option
) -> pd.DataFrame:
    """Read NHS England's COVID-19 deaths in hospital, by date of death.

    Parameters
    ----------
    path : str or path
        A workbook of total announced deaths, or a table of one region with the columns "date_of_death" and
        "published_YYYY-MM-DD", one for each release.
    region : str, optional
        "England" or one of its NHS regions. A table of releases names its region only in the file's name.
    published : str or date, optional
        The release to take from a table of releases. By default, the latest.
    **options
        As for `read_table`. The default sheet is that of deaths with a positive test by region.

    Returns
    -------
    DataFrame
        Daily "deaths". For a workbook without `region`, a long table with the column "region", in which England is
        the sum of the rest. Deaths that have no date (before 1 March 2020, or awaiting verification) are not
        included. The last days are incomplete; see `drop_incomplete`.
    """
    source = publisher_source(path, options)

    def is_regional(title: str, top: list[Row]) -> bool:
        by_region = "nhsenglandregion" in _labels(top) and "name" not in _labels(top)  # trusts have names
        return (by_region and not re.search(r"no pos|negative", words(title))) or "dateofdeath" in _labels(top)

    rows = collect(source, file_rows(source, is_regional))
    if "dateofdeath" in _labels(rows) and "nhsenglandregion" not in _labels(rows):
        return _nhs_release(Records.open(source, ["date_of_death"], "a table of NHS releases"), region, published)
    if published is not None:
        raise source.error("this file is one release. Leave out published=.")
    across = _dates_across(source, rows, "a table of NHS England's deaths")
    series = across.named_rows()
    names = list(series) if region is None else [match_name(region, series)]
    cells = across.turned({name: series[name] for name in names})
    table = one_row_a_day(cells.counts(names).set_axis(cells.dates(cells.names[0])), source.where())
    if region is not None:
        return table.set_axis(["deaths"], axis="columns")
    return table.melt(var_name="region", value_name="deaths", ignore_index=False).sort_index(kind="stable")


def _labels(rows: list[Row]) -> set[str]:
    return {plain(text) for _, cells in rows[:SAMPLE_ROWS] for text in filled(cells[:8])}


def _dates_across(source: Source, rows: list[Row], kind: str) -> Across:
    if (start := find_date_row(source, rows[:SAMPLE_ROWS])) is None:
        raise source.error(f"this is not {kind}: no row has dates across it with numbers under them.")
    return read_across(source, rows, start)


def _nhs_release(records: Records, region: str | None, published: str | date | None) -> pd.DataFrame:
    source = records.source
    if region is not None and not (isinstance(region, str) and plain(region) in plain(source.path.stem)):
        raise source.error(f"the table is of one region, and nothing shows that it is {region!r}. Leave out region=.")
    releases = {found[1]: name for name in records.names if (found := re.fullmatch(r"published(\d{8})", plain(name)))}
    if not releases:
        raise source.error("no column is named for its release, as 'published_2020-05-18' would be.")
    day = max(releases) if published is None else plain(str(published)[:10])
    if day not in releases:
        days = ", ".join(f"'{day[:4]}-{day[4:6]}-{day[6:]}'" for day in releases)
        raise source.error(f"there is no release of {published}. Give published= one of {days}.")
    cells = records.dated("date_of_death")
    table = cells.counts([releases[day]]).set_axis(["deaths"], axis="columns").set_axis(cells.dates("date_of_death"))
    table = one_row_a_day(table, source.where())
    return table.loc[: table["deaths"].last_valid_index()]


def read_ons_weekly(path: FilePath | Sequence[FilePath], region: str | None = None, **options: Option) -> pd.DataFrame:
    """Read the weekly registered deaths from all causes, of the Office for National Statistics.

    Parameters
    ----------
    path : str, path or list of them
        A year's workbook, several, or a folder of them.
    region : str, optional
        An English region such as "London", or "Wales". By default, England and Wales.
    **options
        As for `read_table`. The default sheet is "Weekly figures".

    Returns
    -------
    DataFrame
        A row for each published week, dated on its last day (a Friday), with the columns "first_day", "last_day",
        "days", "deaths", and the ONS's "year" and "week". A year has 52 or 53 weeks.
    """
    files = [file for one in map(as_path, listed(path)) for file in (_workbooks(one) if one.is_dir() else [one])]
    if not files:
        raise DataError(f"There are no workbooks in {path}.")
    years = [_ons_year(publisher_source(file, options), region) for file in files]
    return without_repeats(pd.concat(years), ", ".join(file.name for file in files))


def _workbooks(folder: Path) -> list[Path]:
    """An .xls file gives way to its copy that was saved as .xlsx, which sorts after it."""
    books = [file for file in sorted(folder.iterdir()) if re.fullmatch(r"[^.~].*\.xlsx?", file.name, re.IGNORECASE)]
    return list({file.stem: file for file in books}.values())


def _ons_year(source: Source, region: str | None) -> pd.DataFrame:
    rows = collect(source, file_rows(source, lambda title, _: plain(title).startswith("weeklyfigures")))
    across = _dates_across(source, rows, "the ONS's table of weekly deaths")
    series = {labels[-1]: row for row in reversed(across.rows) if (labels := across.labels(row))}
    heading = next((line for line, cells in rows if plain(" ".join(filled(cells))).startswith("deathsbyregion")), 0)
    if region is None or (isinstance(region, str) and plain(region) == "englandandwales"):
        name = next((name for name in series if plain(name).startswith("totaldeathsallages")), None)
        if name is None:
            raise source.error(f"there is no row 'Total deaths, all ages'. {suggest('Total deaths, all ages', series)}")
    else:
        name = match_name(region, [name for name in reversed(series) if series[name][0] > heading])
    cells = across.turned({name: series[name]})
    last_day = cells.dates(cells.names[0])
    # Week 1 is the first to end after New Year's Day.
    year = int(pd.Series(last_day.year).mode().iloc[0])
    week = (last_day - pd.Timestamp(year, 1, 2)).days // 7 + 1
    table = pd.DataFrame({"first_day": last_day - pd.Timedelta(days=6), "last_day": last_day, "days": 7}, last_day)
    table = table.assign(deaths=cells.counts([name])[name].to_numpy(), year=year, week=week).sort_index()
    return table.loc[: table["deaths"].last_valid_index()]
