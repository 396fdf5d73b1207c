"""Each message's advice is followed, and must lead to the right value. All numbers are made up."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ssmepi as se


def dated(*values, freq="D"):
    return pd.Series(values, pd.date_range("2020-03-01", periods=len(values), freq=freq), dtype=float)


def test_either_way_out_of_uneven_dates_gives_its_growth_rate():
    days = np.array([0, 7, 15, 21, 28])
    counts = pd.Series(10 * 2.0 ** np.arange(5), pd.Timestamp("2020-03-01") + pd.to_timedelta(days, unit="D"))
    with pytest.warns(se.SsmepiWarning, match=r"counts\.reset_index\(drop=True\).*absent steps as NaN") as caught:
        per_day = se.epi.growth_rate_from_counts(counts)
    assert "model" not in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        assert se.epi.growth_rate_from_counts(counts.reset_index(drop=True))["estimate"] == pytest.approx(np.log(2))
        pd.testing.assert_series_equal(se.epi.growth_rate_from_counts(counts.asfreq("D")), per_day)


def test_the_code_that_is_offered_for_a_revised_total_mends_it():
    cases, deaths = dated(100, 400, 200, 300), dated(1, 2, 4, 6)
    with pytest.raises(se.DataError, match="cases falls to 200") as caught:
        se.epi.under_reporting(cases, deaths, ifr=0.01, lag=0)
    mended = eval(str(caught.value).rpartition("pass ")[2].removesuffix("."))
    assert se.epi.under_reporting(mended, deaths, ifr=0.01, lag=0)["cfr"].tolist() == [0.01, 0.01, 0.02, 0.02]


def test_weekly_totals_need_a_lag_of_whole_weeks():
    cases, deaths = dated(100, 200, 300, freq="7D"), dated(1, 2, 4, freq="7D")
    with pytest.raises(se.DataError, match="whole number of their steps"):
        se.epi.under_reporting(cases, deaths, ifr=0.01, lag=10)
    assert se.epi.under_reporting(cases, deaths, ifr=0.01, lag=7)["cfr"].dropna().tolist() == [0.02, 0.02]


def test_a_baseline_without_the_year_that_has_a_gap():
    deaths = pd.Series(5.0, pd.date_range("2018-01-01", "2020-12-31")).drop(pd.Timestamp("2018-03-05"))
    with pytest.warns(se.SsmepiWarning, match="2018 lacks. Leave that year out of baseline_years"):
        se.epi.excess_deaths(deaths, 2020, baseline_years=[2018, 2019])
    assert (se.epi.excess_deaths(deaths, 2020, baseline_years=[2019])["excess"] == 0).all()


def test_changes_of_mobility_become_levels():
    changes = dated(0, -0.5).to_frame("A")
    with pytest.raises(se.DataError, match="Add 1"):
        se.epi.weighted_mobility(changes, {"A": 1}, relative_to="2020-03-01")
    assert se.epi.weighted_mobility(changes + 1, {"A": 1}, relative_to="2020-03-01").tolist() == [1, 0.5]


@pytest.mark.parametrize("model", [se.models.Renewal(), se.models.Tracking(cases="cases")], ids=["renewal", "tracking"])
def test_a_model_without_compartments_is_not_told_to_name_them(model):
    with pytest.raises(se.ModelError, match=r"fit\.states\.derived\['R_t'\]") as caught:
        se.epi.r0(model)
    assert "infected=" not in str(caught.value) and "R_t" in model.derived


def test_a_ready_made_model_takes_the_date_that_it_asks_for():
    model = se.models.SEIHCR(1e6, "2020-03-09")
    with pytest.raises(se.ModelError, match=r"inputs=\{'date': "):
        se.epi.r0(model, {"R_before": 2.5})
    assert se.epi.r0(model, {"R_before": 2.5}, inputs={"date": "2020-03-01"}) == pytest.approx(2.5)


def test_the_seird_names_the_layout_that_fits_the_first_row():
    data = pd.DataFrame({"cases": [50.0, 60.0], "deaths": [2.0, 3.0]})
    with pytest.raises(se.DataError, match=r"one row, such as data\.iloc\[0\]"):
        se.models.SEIRD(1e6, data)
    with pytest.raises(se.DataError, match="Give layout='london'"):
        se.models.SEIRD(1e6, data.iloc[0])
    assert se.models.SEIRD(1e6, data.iloc[0], layout="london").params["I_d0"] == 48
