"""Each message's advice is followed, and must lead to the right table. All numbers are made up."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssmepi import data
from ssmepi.errors import DataError, SsmepiWarning

PLACES = ["retail_and_recreation", "grocery_and_pharmacy", "parks", "transit_stations", "workplaces", "residential"]
GOOGLE = "country_region_code,country_region,sub_region_1,sub_region_2,date," + ",".join(
    f"{place}_percent_change_from_baseline" for place in PLACES
)


def refusal(function, *arguments, **options):
    with pytest.raises(DataError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def dated(*values, freq="D"):
    return pd.Series(values, pd.date_range("2021-03-01", periods=len(values), freq=freq), dtype=float)


@pytest.mark.parametrize("mark", "-/")
def test_the_format_that_is_offered_for_months_fits_them(write, mark):
    path = write(f"when,n\n2021{mark}09,1\n2021{mark}10,2\n")
    form = re.search("date_format='(.*?)'", refusal(data.read_table, path))[1]
    assert list(data.read_table(path, date_format=form).index.month) == [9, 10]


def test_a_wrong_option_is_blamed_and_not_the_file(write):
    path = write("date;n\n03/12/2021;0.5\n03/13/2021;1.25\n")
    assert "'03/13/2021' does not fit dayfirst=True" in refusal(data.read_table, path, dayfirst=True)
    assert "Leave out decimal=" in refusal(data.read_table, path, decimal=",")
    assert "Name one in columns=" in refusal(data.read_table, path, columns=["date"])
    assert data.read_table(path, dayfirst=False, columns=["date", "n"])["n"].tolist() == [0.5, 1.25]


def test_a_workbook_is_not_told_to_give_a_separator(workbook):
    assert "separator=" not in refusal(data.read_table, workbook({"A": [["2021-03-01", 1], ["2021-03-02", 2]]}))


def test_a_table_on_a_hidden_sheet_is_pointed_to(workbook):
    path = workbook({"Front": [], "Data": [["date", "n"], ["2021-03-01", 4]]})
    book = openpyxl.load_workbook(path)
    book["Data"].sheet_state = "hidden"
    book.save(path)
    assert "sheet=: 'Front', 'Data'" in refusal(data.read_table, path)
    assert data.read_table(path, sheet="Data")["n"].item() == 4


def test_an_error_in_a_workbook_is_missing_only_if_the_user_says_so(workbook):
    path = workbook({"A": [["date", "n"], ["2021-03-01", 4], ["2021-03-02", "#DIV/0!"]]})
    assert "missing=['#DIV/0!']" in refusal(data.read_table, path)
    np.testing.assert_array_equal(data.read_table(path, missing=["#DIV/0!"])["n"], [4, np.nan])


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(workbook):
    path = workbook({"A": [["date", "n"], *[["2021-03-01", 4]] * 1300]})
    book = openpyxl.load_workbook(path)
    book["A"]["XFD2000"] = "x"
    book.save(path)
    assert "which is the limit" in refusal(data.read_table, path)


def test_one_of_two_rows_of_dates_can_be_chosen(write):
    path = write("from,2021-03-01,2021-03-08,2021-03-15\nto,2021-03-07,2021-03-14,2021-03-21\nn,1,2,3\n")
    assert "rows 1 and 2 both hold dates. Choose with header_row=" in refusal(data.read_table, path)
    assert [data.read_table(path, header_row=row)["n"].idxmax().day for row in (1, 2)] == [15, 21]


def test_a_row_that_is_confirmed_to_be_no_data_gives_no_warning(write):
    path = write("date,n\n2021-03-01,1\nUnknown,7\n")
    with pytest.warns(SsmepiWarning, match=r"skip_rows=\[3\]"):
        data.read_table(path)
    with warnings.catch_warnings(action="error"):
        assert data.read_table(path, skip_rows=[3])["n"].tolist() == [1]


def test_an_old_workbook_may_stay_beside_its_new_copy(write, workbook, tmp_path):
    write(b"\xd0\xcf\x11\xe0" + bytes(50), "2021.xls")
    assert "Save it as a plain .xlsx" in refusal(data.read_ons_weekly, tmp_path)
    rows = [["Week ended", "2021-01-08", "2021-01-15"], ["Total deaths, all ages", 4, 5]]
    workbook({"Weekly figures": rows}, "2021.xlsx")
    assert data.read_ons_weekly(tmp_path)["deaths"].tolist() == [4, 5]


def test_the_releases_that_are_offered_can_be_given(write):
    path = write("date_of_death,published_2021-03-05,published_2021-03-06\n2021-03-01,1,2\n")
    offered = re.findall("'(.*?)'", refusal(data.read_nhs_deaths, path, published="2021-03-09"))
    assert [data.read_nhs_deaths(path, published=day)["deaths"].item() for day in offered] == [1, 2]


def test_a_population_is_not_told_to_sum_provinces(write):
    path = write("UID,Admin2,Province_State,Country_Region,Population\n1,,North,A,5\n2,,South,A,6\n")
    assert refusal(data.read_jhu_population, path, "A").endswith("province=, such as 'North'.")
    assert data.read_jhu_population(path, "A", province="North") == 5


def test_a_province_that_only_some_files_have(write, tmp_path):
    header = "Province/State,Country/Region,3/13/21,3/14/21\n"
    deaths = write(f"{header}North,A,1,2\nSouth,A,3,4\n", "time_series_covid19_deaths_global.csv")
    write(f"{header},A,5,6\n", "time_series_covid19_recovered_global.csv")
    assert re.search("recovered.*not split by province.*another file", refusal(data.read_jhu, tmp_path, "A", "North"))
    assert data.read_jhu(deaths, "A", "North")["deaths"].tolist() == [1, 2]
    assert data.read_jhu(tmp_path, "A", all_provinces=True).iloc[-1].tolist() == [6, 6]


def test_areas_that_differ_only_in_their_code(write):
    path = write(f"{GOOGLE}\nIT,Italy,,,2021-03-01,1,2,3,4,5,6\nITA,Italy,,,2021-03-01,9,9,9,9,9,9\n")
    assert "country=: Italy ('IT'); Italy ('ITA')" in refusal(data.read_google_mobility, path)
    assert data.read_google_mobility(path, country="IT")["parks"].item() == 0.03


def test_a_lacking_column_is_not_mistaken_for_another_that_is_needed(write):
    message = refusal(data.read_google_mobility, write(GOOGLE.removeprefix("country_region_code,")))
    assert "no column 'country_region_code'. It has 'country_region', " in message


def test_reporting_only_is_offered_only_where_an_area_would_be_left(write):
    path = write("NOME_COMUNE,CL_ETA,GE,T_19,T_20\nA,1,0101,1,2\nB,1,0101,3,9999\n")
    with pytest.warns(SsmepiWarning, match="is missing.$"):
        data.read_istat_deaths(path, municipality="B")
    with pytest.warns(SsmepiWarning, match="reporting_only=True"):
        data.read_istat_deaths(path)
    assert data.read_istat_deaths(path, reporting_only=True)["deaths"].dropna().tolist() == [1, 2]


def test_trento_in_a_file_of_regions(write):
    path = write("region,week,age_group,male,female,total\nTrentino-Alto Adige,01/01/2019-11/01/2019,0,1,2,3\n")
    assert "province=" not in refusal(data.read_istat_weekly, path, "Trento")
    assert data.read_istat_weekly(path, region="Trentino-Alto Adige")["deaths"].item() == 3


def test_a_rise_is_spread_over_weeks_once_they_have_rows():
    totals = dated(1, 3, np.nan, 9, freq="7D")
    assert "row of NaN" in refusal(data.cumulative_to_daily, totals.dropna(), gaps="spread")
    assert data.cumulative_to_daily(totals, gaps="spread").data.tolist()[1:] == [2, 3, 3]


def test_a_wider_window_is_offered_only_where_it_would_do():
    assert "window=" not in refusal(data.fix_negatives, dated(1, 2, -5), policy="redistribute", window=1)
    assert "widen window=" in refusal(data.fix_negatives, dated(8, 2, -5), policy="redistribute", window=1)
    assert data.fix_negatives(dated(8, 2, -5), policy="redistribute", window=2).data.tolist() == [4, 1, 0]


def test_groups_are_summed_once_their_names_are_left_out():
    table = pd.concat([dated(n).to_frame("n").assign(region="A", age=age) for n, age in [(1, "young"), (2, "old")]])
    message = refusal(data.drop_duplicates, table, policy="sum")
    assert "by=" not in message and "leave out the groups' names" in message
    assert data.drop_duplicates(table.drop(columns="age"), policy="sum").data["n"].item() == 3


def test_a_backlog_without_a_count_in_its_window():
    counts, backlog = dated(4, 4, 90, 4, freq="7D"), "2021-03-15"
    assert "within window=" in refusal(data.fix_spikes, counts, policy="redistribute", dates=backlog, window=3)
    assert data.fix_spikes(counts, policy="cap", dates=backlog).data.tolist() == [4, 4, 4, 4]
