import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ssmepi.data import read_google_mobility
from ssmepi.errors import DataError

PLACES = ["retail_and_recreation", "grocery_and_pharmacy", "parks", "transit_stations", "workplaces", "residential"]
VALUES = ",".join(f"{place}_percent_change_from_baseline" for place in PLACES)
AREAS = [
    "IT,Italy,,,",
    "IT,Italy,Lombardy,,",
    "IT,Italy,Lombardy,Province of Mantua,",
    "IT,Italy,Trentino-South Tyrol,,",
    "NA,Namibia,,,",
    "NA,Namibia,,,Windhoek Metropolitan Area",
]
REPORT = f"country_region_code,country_region,sub_region_1,sub_region_2,metro_area,date,{VALUES}\n" + "".join(
    f"{area},2021-05-0{day},{-10 * number},{day},,4,5,6\n" for number, area in enumerate(AREAS, 1) for day in (1, 2, 3)
)


@pytest.mark.parametrize(
    ("area", "expected"),
    [
        ({"country": "Italia"}, -0.1),
        ({"country": "it", "region": "Lombardia"}, -0.2),
        ({"region": "Lombardia"}, -0.2),
        ({"subregion": "Mantova"}, -0.3),
        ({"region": "P.A. Trento"}, -0.4),
        ({"region": "Bolzano"}, -0.4),
        ({"country": "NA"}, -0.5),
    ],
)
def test_one_area_is_read_as_fractions(write, area, expected):
    table = read_google_mobility(write(REPORT), **area)
    assert list(table.columns) == PLACES
    assert list(table.index) == list(pd.date_range("2021-05-01", periods=3))
    np.testing.assert_array_equal(table.iloc[1], [expected, 0.02, np.nan, 0.04, 0.05, 0.06])


def test_several_countries_need_a_choice(write):
    with pytest.raises(DataError, match="country="):
        read_google_mobility(write(REPORT))


def test_an_unknown_region_gets_a_suggestion(write):
    with pytest.raises(DataError, match="Did you mean 'Lombardy'"):
        read_google_mobility(write(REPORT), "Italy", "Lombardi")


def test_rows_of_other_areas_are_not_kept_in_memory(write):
    others = "".join(f"US,United States,State {n % 50},,,2021-05-01,1,2,3,4,5,{n}\n" for n in range(30_000))
    path = write(REPORT + others)
    tracemalloc.start()
    table = read_google_mobility(path, "IT", "Trento")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.attrs["area"] == "Trentino-South Tyrol, Italy"
    assert peak < 6e6  # those rows would take 17 MB
