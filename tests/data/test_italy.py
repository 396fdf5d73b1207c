import numpy as np
import pandas as pd
import pytest

from ssmepi.data import read_dpc, read_pepe
from ssmepi.errors import DataError

HEADER = "data,stato,codice_regione,denominazione_regione,totale_positivi,deceduti,note\n"
DAYS = [
    f"2021-05-0{day}T17:00:00,ITA,03,Lombardia,{100 * day},{day},\n2021-05-0{day}T17:00:00,ITA,16,Puglia,{day},0,\n"
    for day in (1, 2, 4)
]


def test_one_region_has_a_row_a_day(write):
    table = read_dpc(write(HEADER + "".join(DAYS)), "Lombardy")
    assert table.index.name == "date"
    assert list(table.index) == list(pd.date_range("2021-05-01", "2021-05-04"))
    np.testing.assert_array_equal(table["totale_positivi"], [100, 200, np.nan, 400])


def test_all_regions_make_a_long_table(write):
    assert list(read_dpc(write(HEADER + "".join(DAYS)))["region"]) == ["Lombardia", "Puglia"] * 3


def test_a_folder_of_daily_files_equals_the_joined_file(write):
    files = [write(HEADER + day, f"daily/{number}.csv") for number, day in enumerate(DAYS)]
    pd.testing.assert_frame_equal(read_dpc(files[0].parent), read_dpc(write(HEADER + "".join(DAYS))))


def test_an_unknown_region_gets_a_suggestion(write):
    with pytest.raises(DataError, match="Did you mean 'Puglia'"):
        read_dpc(write(HEADER + DAYS[0]), "Pulia")


def test_naples_keeps_its_code(write):
    table = read_pepe(write(",date,MI,NA\n0,2021-05-01,0.5,0.25\n1,2021-05-02,0.75,0.125\n"))
    assert table.to_dict("list") == {"MI": [0.5, 0.75], "NA": [0.25, 0.125]}
