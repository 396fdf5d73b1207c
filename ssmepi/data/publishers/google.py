"""Google's Community Mobility Reports."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

import pandas as pd

from ssmepi.data.names import find_name, one_spelling, place_key
from ssmepi.data.publishers.known_columns import Records, one_row_a_day, publisher_source
from ssmepi.data.table.cells import Cells, collect
from ssmepi.data.table.source import MAX_AREAS, MAX_STREAMED_BYTES, Cell, FilePath, Option, Row, Source, brief, tidy
from ssmepi.errors import DataError

_PLACES = ("retail_and_recreation", "grocery_and_pharmacy", "parks", "transit_stations", "workplaces", "residential")
_VALUES = [f"{place}_percent_change_from_baseline" for place in _PLACES]
_LEVELS = ["country_region_code", "country_region", "sub_region_1", "sub_region_2"]
Name = str | None
Area = tuple[str, ...]  # its names in `_LEVELS`, and its metropolitan area if the file has those


def read_google_mobility(
    path: FilePath, country: Name = None, region: Name = None, subregion: Name = None, **options: Option
) -> pd.DataFrame:
    """Read one area of a Google Community Mobility Report.

    The file is filtered while it is read, so the global file needs little memory.

    Parameters
    ----------
    path : str or path
        A country's file or the global one, of any date.
    country : str, optional
        A name or a two-letter code. It may be left out where the file or the region leaves no doubt.
    region : str, optional
        Google's ``sub_region_1``, in Italian or English. Trento and Bolzano both give Trentino-South Tyrol, which
        Google does not split at this level.
    subregion : str, optional
        Google's ``sub_region_2``, such as a province.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        One row a day, with the columns retail_and_recreation, grocery_and_pharmacy, parks, transit_stations,
        workplaces and residential. Each is the change from the baseline as a fraction (-0.5, not -50), and NaN
        where Google suppressed it. ``attrs["area"]`` names the area that was read.
    """
    for name in (country, region, subregion):
        if not isinstance(name, str | None):
            raise DataError(f"country=, region= and subregion= each take one name, as text, not {name!r}.")
    if region is not None and place_key(region) in ("trento", "bolzano"):
        region = "Trentino-South Tyrol"
    source = publisher_source(path, options, MAX_STREAMED_BYTES)
    records = Records.open(source, [*_LEVELS, "date", *_VALUES], "a Google mobility report")
    area_of = itemgetter(*map(records.position, [*_LEVELS, *filter(records.has, ["metro_area"])]))
    may_be_wanted: dict[tuple[Cell, ...], bool] = {}

    def candidates() -> Iterator[Row]:
        for row in records.dated_rows("date"):
            area = area_of(row[1])
            if (wanted := may_be_wanted.get(area)) is None:
                wanted = may_be_wanted[area] = _fits(_tidied(area), country, region, subregion)
                if len(may_be_wanted) > MAX_AREAS:
                    raise source.error(f"the file has more than {MAX_AREAS:,} areas, which is the limit.")
            if wanted:
                yield row

    rows = collect(source, candidates())
    levels = zip(*map(_tidied, may_be_wanted), strict=True)
    spelled = dict(zip(may_be_wanted, zip(*map(one_spelling, levels), strict=True), strict=True))
    area = _choose(source, list(dict.fromkeys(spelled.values())), country, region, subregion)
    cells = Cells(source, records.names, [row for row in rows if spelled[area_of(row[1])] == area])
    values = cells.numbers(_VALUES)
    # With a percent sign they are fractions already.
    values /= [1 if any(text.endswith("%") for text in cells.text(name)) else 100 for name in _VALUES]
    table = one_row_a_day(values.set_axis(list(_PLACES), axis="columns").set_axis(cells.dates("date")), source.where())
    table.attrs["area"] = ", ".join(filter(None, area[3:0:-1]))
    return table


def _tidied(area: Sequence[Cell]) -> Area:
    return tuple(map(tidy, area))


def _fits(area: Area, country: Name, region: Name, subregion: Name) -> bool:
    code, its_country, its_region, its_subregion, *metro_area = area
    return (
        not any(metro_area)
        and (country is None or country.strip().upper() == code.upper() or place_key(country) == place_key(its_country))
        and (place_key(region or "") == place_key(its_region) or (region is None and subregion is not None))
        and place_key(subregion or "") == place_key(its_subregion)
    )


def _choose(source: Source, areas: list[Area], country: Name, region: Name, subregion: Name) -> Area:
    by_code = [area for area in areas if country and area[0].upper() == country.strip().upper()]
    named = [("country", 1, None if by_code else country), ("region", 2, region), ("subregion", 3, subregion)]
    areas = by_code or areas
    for what, level, name in named:
        if name is not None:
            found = find_name(name, (area[level] for area in areas), what=what)
            areas = [area for area in areas if area[level] == found]
    fitting = [area for area in areas if _fits(area, country, region, subregion)]
    if len(fitting) == 1:
        return fitting[0]
    choices = [f"{', '.join(filter(None, area[3:0:-1]))} ({brief(area[0])})" for area in fitting or areas]
    listing = "; ".join(choices[:10]) + ("; ..." if len(choices) > 10 else "")
    if not fitting:
        raise source.error(f"there are rows only for parts of that area. Choose with region= or subregion=: {listing}.")
    option = "country=" if len({area[:2] for area in fitting}) > 1 else "region="
    raise source.error(f"several areas fit. Choose one with {option}: {listing}.")
