import pandas as pd
import pytest

from ssmepi.data import read_nhs_deaths, read_ons_weekly, read_phe_cases
from ssmepi.errors import DataError

CASES = """Area name,Area type,Specimen date,Daily lab-confirmed cases,Cumulative lab-confirmed cases
London,Region,2021-05-05,4,10
Camden,Upper tier local authority,2021-05-03,2,2
Camden,Lower tier local authority,2021-05-03,2,2
London,Region,2021-05-03,5,6
London,Region,2021-05-01,1,1
"""


def test_a_day_without_a_row_had_no_case(write):
    london, camden = (read_phe_cases(write(CASES), name) for name in ("Greater London", "Camden"))
    assert london.to_dict("list") == {"cases": [1, 0, 5, 0, 4], "cumulative_cases": [1, 1, 6, 6, 10]}
    assert camden.to_dict("list") == {"cases": [0, 0, 2, 0, 0], "cumulative_cases": [0, 0, 2, 2, 2]}
    assert read_phe_cases(write(CASES)).groupby("region")["cases"].sum().to_dict() == {"Camden": 2, "London": 10}


def test_a_name_in_capitals_is_the_same_area(write):
    assert list(read_phe_cases(write(CASES.replace("London", "LONDON", 1)), "London")["cases"]) == [1, 0, 5, 0, 4]


def test_areas_of_one_name_need_their_type(write):
    path = write(CASES + "London,Town,2021-05-01,7,7\n")
    with pytest.raises(DataError, match="area_type="):
        read_phe_cases(path, "London")
    assert read_phe_cases(path, "London", area_type="town")["cases"].sum() == 7


def nhs_sheet(factor):
    days = list(pd.date_range("2021-05-01", periods=3))
    return [
        [None, "Published:", pd.Timestamp("2021-05-04")],
        [None, "NHS England Region", None, "Up to 01-May-21", *days, None, "Awaiting verification", "Total"],
        [None, "England", None, 9, 10, 20, 30, None, 1, 70],
        [],
        [None, "London", None, 9, factor, 2 * factor, 3 * factor, None, 1, 16],
    ]


def test_the_nhs_workbook_gives_deaths_with_a_positive_test(workbook):
    path = workbook({"Deaths by region - no pos test": nhs_sheet(2), "Total deaths by region": nhs_sheet(1)})
    assert read_nhs_deaths(path, "London")["deaths"].to_dict() == dict(
        zip(pd.date_range("2021-05-01", periods=3), [1, 2, 3], strict=True)
    )
    assert list(read_nhs_deaths(path, "London", sheet=0)["deaths"]) == [2, 4, 6]
    assert list(read_nhs_deaths(path)["region"]) == ["England", "London"] * 3


def test_a_table_of_nhs_releases(write):
    path = write(
        "date_of_death,published_2021-05-02,published_2021-05-09\n2021-05-01,1,2\n2021-05-02,,3\n", "london.csv"
    )
    assert list(read_nhs_deaths(path, "London")["deaths"]) == [2, 3]
    assert list(read_nhs_deaths(path, published="2021-05-02")["deaths"]) == [1]
    with pytest.raises(DataError, match="nothing shows that it is 'Midlands'"):
        read_nhs_deaths(path, "Midlands")


def ons_year(workbook, first_friday, deaths, with_codes):
    fridays = list(pd.date_range(first_friday, periods=3, freq="7D"))
    rows = [
        ["Week number", 1, 2, 3],
        ["Week ended", *fridays],
        ["Total deaths, all ages", *(n and 10 * n for n in deaths)],
        ["Deaths by region of usual residence"],
        ["London", *deaths],
        ["1 A footnote"],
    ]
    if with_codes:
        rows = [["E1", *row] if row[0] == "London" else [row[0], None, *row[1:]] for row in rows]
    year = fridays[0].year
    return workbook({"Covid-19 weekly": rows[:3], f"Weekly figures {year}": rows}, f"{year}.xlsx")


def test_ons_years_are_joined_and_unpublished_weeks_left_off(workbook):
    paths = [ons_year(workbook, "2022-01-07", [4, 5, None], True), ons_year(workbook, "2021-01-08", [1, 2, 3], False)]
    london = read_ons_weekly(paths, "London")
    assert london[["year", "week", "deaths"]].to_numpy().tolist() == [
        [2021, 1, 1],
        [2021, 2, 2],
        [2021, 3, 3],
        [2022, 1, 4],
        [2022, 2, 5],
    ]
    assert london.loc["2021-01-08", "first_day"] == pd.Timestamp("2021-01-02")
    assert list(read_ons_weekly(paths[0].parent)["deaths"]) == [10, 20, 30, 40, 50]
    with pytest.raises(DataError, match="Did you mean 'London'"):
        read_ons_weekly(paths, "Londn")
