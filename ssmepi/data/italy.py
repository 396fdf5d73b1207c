"""Files of the Protezione Civile and of Pepe et al."""

from os import PathLike
from pathlib import Path

import pandas as pd

from ssmepi.data.names import match_name
from ssmepi.errors import DataError


def read_dpc(path: str | PathLike[str], region: str | None = None) -> pd.DataFrame:
    """Read the Protezione Civile's regional file, or a folder of its daily files."""
    files = sorted(Path(path).glob("*.csv")) if Path(path).is_dir() else [Path(path)]
    if not files or not files[0].is_file():
        raise DataError(f"There is no file at {path}.")
    table = pd.concat([pd.read_csv(file) for file in files])
    table.index = pd.DatetimeIndex(pd.to_datetime(table.pop("data")), name="date").normalize()
    table = table.sort_index(kind="stable")
    names = table["denominazione_regione"]
    if region is None:
        table.insert(0, "region", names)
        return table
    return table[names == match_name(region, names)].asfreq("D")


def read_pepe(path: str | PathLike[str]) -> pd.DataFrame:
    """Read Pepe et al.'s average network degree: a row a day, a column a province code."""
    return pd.read_csv(path, index_col="date", parse_dates=True).iloc[:, 1:].asfreq("D")
