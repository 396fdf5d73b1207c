import pandas as pd
import pytest

from ssmepi.data import read_jhu, read_jhu_population
from ssmepi.errors import DataError

SERIES = """Province/State,Country/Region,Lat,Long,5/1/21,5/2/21,5/3/21
Reunion,France,1.5,2.5,1,2,3
,France,1.5,2.5,10,20,15
Hubei,China,1.5,2.5,100,200,300
Hunan,China,1.5,2.5,4,5,6
,"Korea, South",1.5,2.5,7,8,9
"""


@pytest.mark.parametrize(
    ("area", "expected"),
    [
        ({"country": "France"}, [10, 20, 15]),
        ({"country": "France", "all_provinces": True}, [11, 22, 18]),
        ({"country": "China", "province": "hubei"}, [100, 200, 300]),
        ({"country": "China", "all_provinces": True}, [104, 205, 306]),
        ({"country": "South Korea"}, [7, 8, 9]),
    ],
)
def test_an_area_from_a_folder_or_a_file(write, area, expected):
    paths = [write(SERIES, f"time_series_covid19_{kind}_global.csv") for kind in ("confirmed", "deaths")]
    table = read_jhu(paths[0].parent, **area)
    assert list(table.index) == list(pd.date_range("2021-05-01", periods=3))
    assert table.to_dict("list") == {"confirmed": expected, "deaths": expected}
    assert read_jhu(paths[1], **area).to_dict("list") == {"deaths": expected}


def test_a_country_without_a_mainland_row_is_not_summed_unasked(write):
    with pytest.raises(DataError, match="all_provinces=True"):
        read_jhu(write(SERIES), "China")


def test_a_mark_in_counts_parts_thousands(write):
    path = write("Province/State;Country/Region;5/13/21;5/14/21\n;Italy;1.234;2.000\n")
    assert list(read_jhu(path, "Italy")["count"]) == [1234, 2000]


def test_populations(write):
    path = write(
        "UID,Admin2,Province_State,Country_Region,Population\n1,,,US,900\n2,Lake,Ohio,US,7\n3,,Ohio,US,80\n4,,Ship,US,\n"
    )
    assert (read_jhu_population(path, "United States"), read_jhu_population(path, "US", "Ohio")) == (900, 80)
    with pytest.raises(DataError, match="no population for Ship"):
        read_jhu_population(path, "US", "Ship")
