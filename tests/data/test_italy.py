import re

import numpy as np
import pandas as pd
import pytest

from ssmepi.data import (
    match_name,
    read_dpc,
    read_imperial_ifr,
    read_imperial_interventions,
    read_pepe,
    read_pepe_provinces,
)
from ssmepi.errors import DataError, SsmepiWarning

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


def test_the_publishers_own_folder_is_read_once(write):
    for day, rows in zip((1, 2, 4), DAYS, strict=True):
        write(HEADER + rows, f"dati/dpc-covid19-ita-regioni-2021050{day}.csv")
    write(HEADER + DAYS[-1], "dati/dpc-covid19-ita-regioni-latest.csv")
    assert len(read_dpc(write(HEADER + "".join(DAYS), "dati/dpc-covid19-ita-regioni.csv").parent)) == 6


def test_a_file_saved_again_in_an_italian_spreadsheet_reads_the_same(write):
    original = HEADER + "".join(DAYS)
    saved = re.sub(r"2021-05-(\d\d)T17:00:00", r"\1/05/2021 17:00", original).replace(HEADER, HEADER.upper())
    saved = write("Dati regionali\n" + saved.replace(",", ";") + "Fonte: un test\n", "saved.csv", "utf-16")
    pd.testing.assert_frame_equal(read_dpc(saved, dayfirst=True), read_dpc(write(original)))


def test_a_repeated_day_counts_once_if_it_agrees_and_is_refused_if_not(write):
    with pytest.warns(SsmepiWarning, match="exact copies"):
        assert len(read_dpc(write(HEADER + DAYS[0] * 2), "Puglia")) == 1
    with pytest.raises(DataError, match="2021-05-01 appears twice for Lombardia"):
        read_dpc(write(HEADER + DAYS[0] + DAYS[0].replace("100", "101")))


def test_another_file_is_not_taken_for_the_publishers(write):
    with pytest.raises(DataError, match="not a regional file of the Protezione Civile"):
        read_dpc(write("date,cases\n2021-05-01,1\n"))


def test_provinces(write):
    table = read_pepe_provinces(write(",COD_PROV,SIGLA,DEN_PCM\n0,7,XX,Altrove\n1,8,NA,Napoli\n"))
    assert table.loc["NA"].to_dict() == {"province": "Napoli", "istat_code": 8}


def test_imperials_inputs(write):
    ifr = read_imperial_ifr(write('"","state","IFR","total_pop"\n"1","Provincia Autonoma Trento",0.02,1000\n'))
    assert ifr.loc[match_name("P.A. Trento", ifr.index)].to_dict() == {"ifr": 0.02, "population": 1000}
    header = "Country,schools_universities,self_isolating_if_ill,social_distancing_encouraged,public_events,lockdown\n"
    dates = read_imperial_interventions(write(header + "Lazio,01/05/2021,02/05/2021,,04/05/2021,25/05/2021\n"))
    assert list(dates.loc["Lazio"].dt.strftime("%m-%d").fillna("")) == ["05-01", "05-02", "", "05-04", "05-25"]
