import numpy as np
import pandas as pd
import pytest

from ssmepi.data import read_istat_coverage, read_istat_deaths, read_istat_population, read_istat_weekly
from ssmepi.errors import DataError, SsmepiWarning

LAYOUTS = [(("MASCHI", "FEMMINE", "TOTALE"), "9999"), (("M", "F", "T"), "n.d.")]
ALTO, BASSO, MUTO = "Lombardia,Milano,Altò", "Lombardia,Lodi,Basso", "Lombardia,Lodi,Muto"
# Area, age class, day, and men's deaths in 2019 and 2020. Women's are twice as many.
ROWS = [
    (ALTO, 15, "0227", 1, 2),
    (ALTO, 16, "0227", 3, 4),
    (ALTO, 21, "0229", 0, 5),
    (ALTO, 0, "0302", 6, 7),
    (ALTO, 16, "0305", 8, None),
    (BASSO, 16, "0227", 10, 20),
    (BASSO, 16, "0304", 30, None),
    (MUTO, 3, "0228", 100, None),
]


def raw(rows=ROWS, layout=LAYOUTS[0]):
    prefixes, unknown = layout
    lines = ["NOME_REGIONE,NOME_PROVINCIA,NOME_COMUNE,CL_ETA,GE," + ",".join(f"{p}_19,{p}_20" for p in prefixes)]
    for area, age, day, *men in rows:
        counts = [unknown if n is None else str(n * factor) for factor in (1, 2, 3) for n in men]
        lines.append(",".join([area, str(age), day, *counts]))
    return "\n".join(lines).encode("cp1252")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_absent_row_is_zero_only_while_the_data_last(write, layout):
    table = read_istat_deaths(write(raw(layout=layout)), municipality="Alto")
    assert list(table.index) == list(pd.date_range("2019-01-01", "2020-12-31"))
    np.testing.assert_array_equal(table["male"]["2019-02-26":"2019-03-06"], [np.nan, 4, 0, 0, 6, 0, 0, 8, np.nan])
    np.testing.assert_array_equal(table["male"]["2020-02-27":"2020-03-04"], [6, 0, 5, 0, 7, np.nan, np.nan])
    np.testing.assert_array_equal(table["deaths"], table["male"] + table["female"])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_municipality_that_did_not_report_is_never_zero(write, layout):
    path = write(raw(layout=layout))
    with pytest.warns(SsmepiWarning, match="1 of the 2 chosen areas.*reporting_only"):
        men = read_istat_deaths(path, province="Lodi", ages="75+")["male"]
    assert men["2020"].isna().all()
    men = read_istat_deaths(path, "Lombardy", reporting_only=True)["male"]
    assert (men["2019"].sum(), men["2020"].sum(), men["2020"].count()) == (58, 38, 5)


def test_a_municipality_that_stops_early_is_missing_from_then_on(write):
    rows = [*ROWS[:5], (BASSO, 16, "0227", 1, 1), (BASSO, 16, "0301", 1, None)]
    assert read_istat_deaths(write(raw(rows)))["male"].last_valid_index() == pd.Timestamp("2020-02-27")


@pytest.mark.parametrize(
    ("choice", "expected"),
    [({"ages": "70-74"}, 2), ({"ages": "75+"}, 9), ({"ages": ["0", "100+"]}, 12), ({"ages": "70-79"}, 6)],
)
def test_ages(write, choice, expected):
    assert read_istat_deaths(write(raw()), province=["Milan"], **choice)["male"]["2020"].sum() == expected


SUMS = "REG,NOME_REGIONE,CL_ETA,GE,T_19,T_20\n3,Lombardia,0_10,101,1,2\n3,Lombardia,15_21,101,10,9999\n"


def test_a_file_of_sums(write):
    assert read_istat_deaths(write(SUMS), "Lombardy", ages="70+")["deaths"].dropna().tolist() == [10, 9999]


@pytest.mark.parametrize(
    ("content", "choice", "message"),
    [
        (SUMS, {"ages": "75+"}, r"split the file's class 70\+"),
        (SUMS, {"ages": 16}, "years of age such as"),
        (SUMS, {"province": "Lodi"}, "not split by province"),
        (SUMS, {"region": "Trento"}, "Trentino-Alto Adige. Give that as region="),
        (raw(), {"region": "Trento"}, "Give it as province="),
        (raw(), {"province": ["Lodi", "Milamo"]}, "Did you mean 'Milano'"),
        (raw([*ROWS, ("Lombardia,Como,Basso", 1, "0227", 1, 1)]), {"municipality": "Basso"}, "each of Como, Lodi"),
        (raw([(ALTO, 1, "0229", 1, 1)]), {}, "0229 cannot be"),
        (raw([(ALTO, 1, "0231", 1, 1), *ROWS]), {}, "row 2: '0231'"),
    ],
)
def test_refusals(write, content, choice, message):
    with pytest.raises(DataError, match=message):
        read_istat_deaths(write(content), **choice)


WEEKLY = "\tweek\tregion\tage_group\tmale\tfemale\ttotal\n" + "".join(
    f"0\t{week}\t{region}\t{age}\t{age}.0\t1.0\t{age + 1}.0\n"
    for region in ("Veneto", "Piemonte")
    for age in (14, 15, 16)
    for week in ("01/01/2019-11/01/2019", "23/02/2019-29/02/2019", "23/02/2020-29/02/2020")
)


def test_weeks_have_their_real_days(write):
    table = read_istat_weekly(write(WEEKLY), "Piedmont", ages="65-74")
    assert (
        list(table.index) == list(table["last_day"]) == list(pd.to_datetime(["2019-01-11", "2019-02-28", "2020-02-29"]))
    )
    assert list(table["days"]) == [11, 6, 7]
    assert table.iloc[0, 3:].to_dict() == {"deaths": 31, "male": 29, "female": 2}


def test_a_missing_part_makes_the_weeks_sum_missing(write):
    table = read_istat_weekly(write(WEEKLY.replace("15.0\n", "\n", 1)))
    np.testing.assert_array_equal(table["deaths"], [np.nan, 96, 96])


def test_populations(write):
    table = read_istat_population(write("COD_PROV,SIGLA,DEN_PCM,population_2021\n1,NA,Napoli,500\n,,Totale,500\n"))
    assert table["population"].to_dict() == {"NA": 500}
    header = "\tREG\tregion\ttotal_commune\tmortality_commune\ttotal_population\tmortality_population\tcompleteness\n"
    assert read_istat_coverage(write(header + "0\t1\tLazio\t4\t3\t80.0\t70.0\t0.875\n")).loc["Lazio"].iloc[-1] == 0.875
