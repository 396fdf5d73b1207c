"""Google's Community Mobility Reports."""

from os import PathLike

import pandas as pd

from ssmepi.data.names import match_name, place_key
from ssmepi.errors import DataError

PLACES = ("retail_and_recreation", "grocery_and_pharmacy", "parks", "transit_stations", "workplaces", "residential")


def read_google_mobility(
    path: str | PathLike[str], country: str | None = None, region: str | None = None, subregion: str | None = None
) -> pd.DataFrame:
    """Read one area of a Community Mobility Report, as fractions of the baseline."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    if country is not None:
        by_code = table["country_region_code"] == country.upper()
        names = table["country_region"]
        table = table[by_code if by_code.any() else names == match_name(country, names, what="country")]
    if region is not None and place_key(region) in ("trento", "bolzano"):
        region = "Trentino-South Tyrol"
    for column, name in (("sub_region_2", subregion), ("sub_region_1", region)):
        if name is not None:
            table = table[table[column] == match_name(name, table[column])]
        elif subregion is None:
            table = table[table[column] == ""]
    if "metro_area" in table:
        table = table[table["metro_area"] == ""]
    if table["date"].duplicated().any():
        raise DataError(f"{path} holds several countries. Choose one with country=.")
    values = {place: pd.to_numeric(table[f"{place}_percent_change_from_baseline"]) / 100 for place in PLACES}
    return pd.DataFrame(values).set_axis(pd.DatetimeIndex(pd.to_datetime(table["date"]))).sort_index().asfreq("D")
