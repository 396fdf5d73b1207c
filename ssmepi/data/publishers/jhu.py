"""The global time series and the look-up table of Johns Hopkins University's CSSE."""

from itertools import chain
from pathlib import Path

import pandas as pd

from ssmepi.data.names import find_name, one_spelling, plain
from ssmepi.data.publishers.known_columns import Records, one_row_a_day, publisher_source
from ssmepi.data.table.across import read_across
from ssmepi.data.table.cells import Cells, collect
from ssmepi.data.table.date_column import cell_dates
from ssmepi.data.table.source import FilePath, Option, as_path, tidy
from ssmepi.errors import DataError

_KINDS = ("confirmed", "deaths", "recovered")


def read_jhu(
    path: FilePath, country: str, province: str | None = None, *, all_provinces: bool = False, **options: Option
) -> pd.DataFrame:
    """Read one country or province from the Johns Hopkins global time series.

    Parameters
    ----------
    path : str or path
        One ``time_series_covid19_*_global.csv``, or a folder with up to three of them.
    country : str
        The country. By itself it means the mainland, without overseas territories.
    province : str, optional
        One province or territory of it, such as "Hubei".
    all_provinces : bool
        Sum the mainland and all provinces. China, Canada and Australia are given only by province.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Cumulative counts as published, one row a day. The columns are "confirmed", "deaths" and "recovered", after
        the files' names; a file of another name gives "count".
    """
    if province is not None and all_provinces:
        raise DataError("Give province= or all_provinces=True, not both.")
    given = as_path(path)
    files = [given]
    if given.is_dir():
        files = [file for kind in _KINDS if (file := given / f"time_series_covid19_{kind}_global.csv").exists()]
        if not files:
            raise DataError(f"The folder {given} has no file such as time_series_covid19_deaths_global.csv.")
    series = {_kind(file): _read_series(file, country, province, all_provinces, options) for file in files}
    return pd.DataFrame(series).asfreq("D")


def _kind(file: Path) -> str:
    kinds = [kind for kind in _KINDS if kind in file.name.lower()]
    return kinds[0] if len(kinds) == 1 else "count"


def _read_series(
    file: Path, country: str, province: str | None, all_provinces: bool, options: dict[str, Option]
) -> pd.Series:
    source = publisher_source(file, options)
    records = Records.open(source, ["Province/State", "Country/Region"], "a Johns Hopkins global time series")
    if not any(cell_dates(source, name, "") for name in records.names):
        raise source.error("this is not a Johns Hopkins time series: the header has no dates.")
    across = read_across(source, collect(source, chain([records.header], records.rest)), 0)
    areas = Cells(source, records.names, across.rows)
    chosen = _choose(areas, country, province, all_provinces)
    cells = across.turned({areas.text("Province/State")[index] or country: across.rows[index] for index in chosen})
    total = cells.counts(cells.names[1:]).sum(axis="columns", skipna=False)
    return one_row_a_day(total.set_axis(cells.dates(cells.names[0])).to_frame("count"), source.where())["count"]


def _choose(areas: Cells, country: str, province: str | None, all_provinces: bool) -> list[int]:
    """The positions of the rows that make up the area. The look-up table's names differ only in punctuation."""
    countries, provinces = one_spelling(areas.text("Country/Region")), one_spelling(areas.text("Province/State"))
    try:
        name = find_name(country, countries, what="country")
        rows = [index for index, other in enumerate(countries) if other == name]
        if province is not None and not any(provinces[index] for index in rows):
            raise DataError(f"{name} is not split by province here. Leave out province=, or read another file alone.")
        part = "" if province is None else find_name(province, (provinces[i] for i in rows), what="province")
    except DataError as error:
        raise areas.source.error(str(error)) from None
    chosen = [index for index in rows if all_provinces or provinces[index] == part]
    if not chosen:
        remedy = f"Choose one with province=, such as {provinces[rows[0]]!r}"
        summed = "" if "population" in map(plain, areas.names) else ", or sum them with all_provinces=True"
        raise areas.source.error(f"{name} is given only by province. {remedy}{summed}.")
    if len({provinces[index] for index in chosen}) < len(chosen):
        raise areas.source.error(f"an area of {name} has two rows. Keep one of them.", areas.lines[chosen[-1]])
    return chosen


def read_jhu_population(path: FilePath, country: str, province: str | None = None, **options: Option) -> int:
    """Look up a population in the Johns Hopkins table of places.

    Parameters
    ----------
    path : str or path
        ``UID_ISO_FIPS_LookUp_Table.csv``.
    country : str
        The country. Its figure leaves out overseas territories, as its row of the time series does.
    province : str, optional
        One province or territory of it.
    **options
        As for `read_table`.

    Returns
    -------
    int
        The number of inhabitants.
    """
    source = publisher_source(path, options)
    required = ["UID", "Admin2", "Province_State", "Country_Region", "Population"]
    cells = Records.open(source, required, "the Johns Hopkins look-up table").keyed("UID")
    areas = Cells(source, cells.names, [row for row in cells.rows if not tidy(row[1][cells.position("Admin2")])])
    chosen = _choose(areas, country, province, all_provinces=False)[0]
    population = areas.counts(["Population"])["Population"].iloc[chosen]
    if not (population > 0 and population % 1 == 0):
        raise source.error(f"the table gives no population for {province or country}.", areas.lines[chosen])
    return int(population)
