"""Files of the Protezione Civile, of Pepe et al. and of Imperial College's study of Italy."""

import re
from pathlib import Path

import pandas as pd

from ssmepi.data.names import match_name, one_spelling, place_key, plain
from ssmepi.data.publishers.known_columns import Records, one_row_a_day, publisher_source, without_repeats
from ssmepi.data.table.body import is_note
from ssmepi.data.table.date_column import parse_dates
from ssmepi.data.table.numbers import MISSING
from ssmepi.data.table.source import FilePath, Option, as_path, tidy
from ssmepi.errors import DataError

PROVINCE_COLUMNS = ("COD_PROV", "SIGLA", "DEN_PCM")
_INTERVENTIONS = (
    "schools_universities",
    "self_isolating_if_ill",
    "social_distancing_encouraged",
    "public_events",
    "lockdown",
)


def read_dpc(path: FilePath, region: str | None = None, **options: Option) -> pd.DataFrame:
    """Read the regional COVID-19 data of Italy's Protezione Civile.

    Parameters
    ----------
    path : str or path
        ``dpc-covid19-ita-regioni.csv`` of any date, or a folder of the daily files.
    region : str, optional
        One of the 21 areas, in Italian or English.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        The publisher's columns, by date. For a `region`, one row a day, with NaN on an absent day. Otherwise a long
        table, whose column "region" has each name as the file spells it.
    """
    given = as_path(path)
    parts = [_read_dpc_file(file, options) for file in (_daily_files(given) if given.is_dir() else [given])]
    table = pd.concat(parts)
    if region is None:
        table.insert(0, "region", one_spelling(table["denominazione_regione"]))
        return without_repeats(table, given.name, by="region")
    # A region keeps all its rows when the publisher changes the spelling of its name.
    keys = table["denominazione_regione"].map(place_key)
    name = match_name(region, table["denominazione_regione"][~keys.duplicated().to_numpy()])
    return one_row_a_day(table[(keys == place_key(name)).to_numpy()], given.name)


def _daily_files(folder: Path) -> list[Path]:
    tables = sorted(file for file in folder.iterdir() if file.suffix.lower() == ".csv" and file.name[0] != ".")
    if not tables:
        raise DataError(f"The folder {folder} has no .csv files.")
    # The publisher's folder also holds the joined file and a copy of the latest day.
    copies = re.compile(r"dpc-covid19-ita-regioni(-latest)?")
    has_days = any(re.search(r"\d{8}$", file.stem) for file in tables)
    return [file for file in tables if not (has_days and copies.fullmatch(file.stem))]


def _read_dpc_file(path: Path, options: dict[str, Option]) -> pd.DataFrame:
    source, required = publisher_source(path, options), ["data", "denominazione_regione"]
    cells = Records.open(source, required, "a regional file of the Protezione Civile").dated("data")
    names = [name.lower().replace(" ", "_") for name in cells.names if name and plain(name) != "data"]
    text = [name for name in names if name.startswith(("note", "stato", "denominazione", "codice_nuts"))]
    table = cells.typed(names, text)
    if (unnamed := table["denominazione_regione"].isna()).any():
        raise source.error("the row has no 'denominazione_regione'. Fill it in.", cells.lines[unnamed.argmax()])
    return table.set_axis(cells.dates("data"))


def read_pepe(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the average network degree by province, of Pepe et al. (2020).

    Parameters
    ----------
    path : str or path
        ``average_network_degree_by_province_*.csv``.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        One row a day, and a column for each province's two-letter code. "NA" is Naples.
    """
    cells = Records.open(publisher_source(path, options), ["date"], "a file of Pepe et al.").dated("date")
    codes = [name.upper() for name in cells.names if re.fullmatch("[A-Za-z]{2}", name)]
    if not codes:
        raise cells.source.error("this is not a file of Pepe et al.: no column is a province's code, such as 'MI'.")
    return one_row_a_day(cells.numbers(codes).set_axis(cells.dates("date")), cells.source.where())


def read_pepe_provinces(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the list of provinces of Pepe et al. (2020).

    Parameters
    ----------
    path : str or path
        ``id_provinces_it.csv``.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Indexed by the two-letter "code", with the columns "province" and "istat_code".
    """
    return province_table(Records.open(publisher_source(path, options), PROVINCE_COLUMNS, "a list of provinces"), {})


def province_table(records: Records, numbers: dict[str, str]) -> pd.DataFrame:
    """Provinces by their code, with the further columns `numbers` under new names."""
    numbers = {"COD_PROV": "istat_code", **numbers}
    cells = records.keyed("COD_PROV")
    table = cells.numbers(numbers).rename(columns=numbers)
    table.insert(0, "province", cells.text("DEN_PCM"))
    codes = pd.Index([code.upper() for code in cells.text("SIGLA")], name="code")
    return without_repeats(table.set_axis(codes), cells.source.where())


def read_imperial_ifr(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the infection fatality ratios and populations of Imperial College's Report 20.

    Parameters
    ----------
    path : str or path
        ``weighted_ifrs_italy.csv``.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Indexed by "region" in the file's own spelling (see `match_name`), with the columns "ifr" (a fraction) and
        "population". Trentino-Alto Adige is there as a whole and as its two provinces, so do not sum all rows.
    """
    records = Records.open(publisher_source(path, options), ["state", "IFR", "total_pop"], "Imperial's file of IFRs")
    cells = records.keyed("total_pop")
    table = cells.numbers(["IFR", "total_pop"]).set_axis(["ifr", "population"], axis="columns")
    return without_repeats(table.set_axis(pd.Index(cells.text("state"), name="region")), cells.source.where())


def read_imperial_interventions(path: FilePath, **options: Option) -> pd.DataFrame:
    """Read the dates of interventions of Imperial College's Report 20.

    Parameters
    ----------
    path : str or path
        ``Italy_interventions.csv``.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        Indexed by "region" in the file's own spelling (see `match_name`), with a column of dates for each
        intervention. A blank is NaT.
    """
    source = publisher_source(path, options)
    records = Records.open(source, ["Country", *_INTERVENTIONS], "Imperial's file of interventions")
    cells = records.keyed("Country", lambda cell: bool(tidy(cell)) and not is_note([cell]))
    written = pd.DataFrame({name: cells.text(name) for name in _INTERVENTIONS}, index=cells.lines).stack()
    written = written[~written.str.casefold().isin([*MISSING, "na"])]
    # All columns are read as one, since together they settle the order of day and month.
    lines = list(written.index.get_level_values(0))
    dates = pd.Series(parse_dates(source, "the interventions", list(written), lines).normalize(), index=written.index)
    table = dates.unstack().reindex(index=cells.lines, columns=list(_INTERVENTIONS)).astype(dates.dtype)
    return without_repeats(table.set_axis(pd.Index(cells.text("Country"), name="region")), source.where())
