"""The publishers' own files, against pandas, against their own totals and against each other."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssmepi import data

equal = np.testing.assert_array_equal


@pytest.fixture(scope="module")
def dpc(real_data):
    return data.read_dpc(real_data / "dpc/dpc-covid19-ita-regioni.csv")


def test_dpc_equals_pandas_and_its_daily_files(real_data, dpc):
    plain = pd.read_csv(real_data / "dpc/dpc-covid19-ita-regioni.csv")
    numeric = plain.select_dtypes("number").columns
    np.testing.assert_allclose(dpc[numeric], plain[numeric], rtol=1e-14)
    daily = data.read_dpc(real_data / "dpc/daily")
    equal(daily[numeric], dpc.loc[daily.index.unique(), numeric])


@pytest.mark.parametrize(("separator", "thousands"), [(",", ","), (";", "."), (";", " "), ("\t", "")])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%d %B %Y"])
@pytest.mark.parametrize("across", [False, True])
def test_lombardy_reads_the_same_however_it_is_saved(dpc, write, separator, thousands, form, across):
    series = dpc[dpc["region"] == "Lombardia"].loc[:"2020-04-09", ["totale_positivi", "dimessi_guariti", "deceduti"]]
    saved = series.map(lambda count: f"{count:,}".replace(",", thousands)).set_axis(series.index.strftime(form))[::-1]
    content = "Lombardia\n\n" + (saved.T if across else saved).to_csv(sep=separator) + "Fonte: DPC\n"
    pd.testing.assert_frame_equal(data.read_table(write(content, encoding="utf-16")), series, check_freq=False)


def test_every_area_is_found_in_every_source(real_data, dpc):
    ifr = data.read_imperial_ifr(real_data / "imperial/weighted_ifrs_italy.csv")
    interventions = data.read_imperial_interventions(real_data / "imperial/Italy_interventions.csv")
    areas = dpc["region"].unique()
    for names in (ifr.index, interventions.index):
        assert len({data.match_name(area, names) for area in areas}) == 21
    google = real_data / "google_mobility/Global_Mobility_Report_to_2020-05-21.csv"
    assert len({data.read_google_mobility(google, "IT", area).attrs["area"] for area in areas}) == 20
    coverage = data.read_istat_coverage(real_data / "istat/bccp_regional_population_fraction.tsv")
    regions = [name for name in ifr.index if not name.startswith("Provincia")]
    assert len({data.match_name(region, coverage.index) for region in regions}) == 20


def test_googles_layouts_agree(real_data):
    files = [
        "2020_IT_Region_Mobility_Report.csv",
        "national_DE_FR_GB_IT.csv",
        "Global_Mobility_Report_to_2020-05-21.csv",
    ]
    tables = [data.read_google_mobility(real_data / "google_mobility" / file, "Italy")[:"2020-05-01"] for file in files]
    for table in tables[1:]:
        assert table.index.equals(tables[0].index)
        np.testing.assert_allclose(table["workplaces"], tables[0]["workplaces"], atol=0.05)


def test_lombardys_provinces_join(real_data):
    people = data.read_istat_population(real_data / "istat_population/derived_lombardy_provinces_2019.csv")
    ifr = data.read_imperial_ifr(real_data / "imperial/weighted_ifrs_italy.csv")
    assert people["population"].sum() == ifr.loc["Lombardia", "population"]
    provinces = data.read_pepe_provinces(real_data / "pepe_cuebiq/id_provinces_it.csv")
    equal(provinces.loc[people.index, "istat_code"], people["istat_code"])
    degree = data.read_pepe(real_data / "pepe_cuebiq/average_network_degree_by_province_20200321_allusers.csv")
    assert degree[[*people.index, "NA"]].notna().all(axis=None)


def test_istats_provinces_sum_to_regions_and_regions_to_italy(real_data):
    def deaths(file, *area):
        return data.read_istat_deaths(real_data / f"istat/derived_{file}.csv", *area, ages="70+")["deaths"]

    equal(deaths("province_age3_daily_jan-jul", "Lombardy"), deaths("region_age3_daily_jan-jul", "Lombardia"))
    regions = deaths("region_age3_daily_jan-jul").dropna()
    assert len(regions) == 6 * 212 + 2
    equal(regions, deaths("italy_age3_daily")[regions.index])


def test_istats_raw_file_equals_pandas(real_data):
    path = real_data / "istat/comune_giorno_to_2020-03-28_excerpt.csv"
    rows = pd.read_csv(path, encoding="cp1252").query("NOME_PROVINCIA == 'Bergamo' and CL_ETA >= 16")
    deaths = data.read_istat_deaths(path, province="Bergamo", ages="75+")["deaths"]
    assert deaths["2017"].sum() == rows["TOTALE_17"].sum()
    assert deaths["2020"].sum() == rows.query("TOTALE_20 != 9999")["TOTALE_20"].sum()
    assert deaths.last_valid_index() == pd.Timestamp("2020-03-28")


def test_istats_weeks_follow_its_days(real_data):
    weeks = data.read_istat_weekly(real_data / "istat/bccp_regional_age22_weekly_4regions.tsv", "Lombardy")
    days = data.read_istat_deaths(real_data / "istat/derived_region_age3_daily_jan-jul.csv", "Lombardy")["deaths"]
    summed = [days[first:last].sum() for first, last in zip(weeks["first_day"], weeks["last_day"], strict=True)]
    np.testing.assert_allclose(weeks["deaths"][:125], summed[:125], rtol=0.03)  # 2020 was still coming in


@pytest.mark.parametrize("release", ["2020-04-15", "2020-05-29"])
def test_phes_daily_cases_sum_to_its_totals(real_data, release):
    table = data.read_phe_cases(real_data / f"phe_london/coronavirus-cases_{release}.csv", "London")
    equal(table["cases"].cumsum(), table["cumulative_cases"])


@pytest.mark.parametrize(("name", "release"), [("13-April", "2020-04-13"), ("18-May", "2020-05-18")])
def test_nhs_workbooks_equal_the_table_of_releases(real_data, name, release):
    table = data.read_nhs_deaths(real_data / f"nhs_england/COVID-19-total-announced-deaths-{name}-2020.xlsx")
    derived = data.read_nhs_deaths(
        real_data / "nhs_england/derived_london_deaths_by_date_of_death.csv", published=release
    )
    by_region = table.pivot(columns="region", values="deaths")
    equal(by_region["London"], derived["deaths"])
    equal(by_region.pop("England"), by_region.sum(axis="columns"))


def test_ons_weeks_run_on_without_a_gap(real_data):
    london = data.read_ons_weekly(real_data / "ons", "London")
    assert set(london.index.to_series().diff().dropna().dt.days) == {7}
    sheet = openpyxl.load_workbook(real_data / "ons/england_and_wales_weekly_deaths_2015.xlsx")["Weekly Figures 2015"]
    rows = {row[0]: row[1:] for row in sheet.iter_rows(values_only=True)}
    equal(london.query("year == 2015")[["week", "deaths"]].T, [rows["Week number"], rows["London"]])


def test_johns_hopkins_equals_pandas(real_data):
    plain = pd.read_csv(real_data / "jhu_csse/time_series_covid19_deaths_global.csv")
    expected = plain[plain["Country/Region"] == "China"].iloc[:, 4:].sum()
    equal(data.read_jhu(real_data / "jhu_csse", "China", all_provinces=True)["deaths"], expected)
    assert 6e7 < data.read_jhu_population(real_data / "jhu_csse/UID_ISO_FIPS_LookUp_Table.csv", "UK") < 7e7


def test_the_boarding_school(real_data):
    path = real_data / "classic/bsflu.csv"
    equal(data.read_table(path), pd.read_csv(path, index_col="date"))


def test_the_known_revision_and_backlog_are_found(dpc):
    daily = data.cumulative_to_daily(dpc, "deceduti").data
    for clean, known in [
        (data.fix_negatives, ("P.A. Trento", "06-24")),
        (data.fix_spikes, ("Emilia-Romagna", "08-15")),
    ]:
        changes = clean(daily, "deceduti", policy="missing").changes
        assert known in set(zip(changes["region"], changes["date"].dt.strftime("%m-%d"), strict=True))
