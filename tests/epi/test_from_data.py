"""The quantities that come straight from data. All tables here are made up."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import ssmepi as se


def daily(values, start="2020-03-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)), dtype=float)


@given(st.floats(-0.2, 0.3), st.integers(0, 1000))
def test_growth_rate_equals_a_quasi_poisson_regression(rate, seed):
    steps = np.delete(np.arange(20), [4, 11])
    counts = np.random.default_rng(seed).negative_binomial(3, 3 / (3 + 200 * np.exp(rate * steps)))
    found = se.epi.growth_rate_from_counts(pd.Series(counts, pd.date_range("2020-03-01", periods=20)[steps]))
    glm = sm.GLM(counts, sm.add_constant(steps), sm.families.Poisson()).fit(scale="X2", use_t=True, tol=1e-12)
    np.testing.assert_allclose(found, [glm.params[1], *glm.conf_int()[1]], atol=1e-6)


def test_rolling_growth_rates_end_on_their_row():
    counts = daily([0, 0, 0, 10, 20, 40, 80, 40, 20])
    with pytest.warns(se.SsmepiWarning, match="2 windows are NaN, the first ending on 2020-03-03"):
        rates = se.epi.growth_rate_from_counts(counts, window=3)
    np.testing.assert_allclose(se.epi.doubling_time(rates["estimate"])[["2020-03-07", "2020-03-09"]], [1, -1])


def test_doubling_times_keep_their_intervals_in_order():
    rates = pd.DataFrame([[2, 1, 4], [-2, -4, -1], [1, -1, 2], [-1, -2, 1]], columns=["estimate", "lower", "upper"])
    expected = [[0.5, 0.25, 1], [-0.5, -1, -0.25], [1, 0.5, np.inf], [-1, -np.inf, -0.5]]
    np.testing.assert_allclose(se.epi.doubling_time(rates * np.log(2)), expected)
    np.testing.assert_allclose(se.epi.doubling_time(rates.iloc[2] * np.log(2)), expected[2])
    assert se.epi.doubling_time(0) == np.inf


def test_days_are_matched_by_the_calendar():
    days = pd.date_range("2015-01-01", "2020-12-31")
    deaths = pd.Series(100.0 * days.month + days.day + 50 * (days.year == 2020), days).mask(days > "2020-05-31")
    found = se.epi.excess_deaths(deaths, 2020)
    assert found.index.equals(pd.date_range("2020-01-01", "2020-05-31"))
    assert (found["excess"].drop("2020-02-29") == 50).all()
    assert found.loc["2020-02-29", "baseline"] == pytest.approx((229 + 4 * (228 + 301) / 2) / 5)
    assert (se.epi.excess_deaths(deaths, 2019, baseline_years=[2016])["excess"] == 0).all()


def test_numbered_weeks_are_matched_by_number():
    numbers = [(year, week) for year in range(2015, 2021) for week in range(1, 53 + (year in (2015, 2020)))]
    table = pd.DataFrame(numbers, pd.date_range("2015-01-02", periods=len(numbers), freq="7D"), ["year", "week"])
    found = se.epi.excess_deaths(table.assign(deaths=table["week"], first_day=table.index - pd.Timedelta(days=6)), 2020)
    assert found.index[-1] == pd.Timestamp("2021-01-01")
    np.testing.assert_allclose(found["baseline"], [*range(1, 53), (53 + 4 * 52) / 5])


def test_uneven_periods_are_matched_by_their_days():
    ends = pd.to_datetime(["2019-02-22", "2019-02-28", "2019-03-07", "2020-02-22", "2020-02-29", "2020-03-07"])
    days = np.array([11, 6, 7, 11, 7, 7])
    table = pd.DataFrame({"deaths": 10 * days, "first_day": ends - pd.to_timedelta(days - 1, unit="D")}, ends)
    np.testing.assert_allclose(se.epi.excess_deaths(table, 2020, baseline_years=[2019])["baseline"], [110, 70, 70])


def test_a_gap_in_a_baseline_year_is_not_averaged_away():
    deaths = daily(np.ones(1000), "2018-01-01").drop("2018-03-05")
    with pytest.warns(se.SsmepiWarning, match="2020-03-05, which 2018 lacks"):
        found = se.epi.excess_deaths(deaths, 2020, baseline_years=[2018, 2019])
    assert list(found.index[found["excess"].isna()]) == [pd.Timestamp("2020-03-05")]


def test_the_baseline_is_the_one_that_the_ons_prints(real_data):
    import openpyxl

    found = se.epi.excess_deaths(se.data.read_ons_weekly(real_data / "ons"), 2020)
    book = openpyxl.load_workbook(real_data / "ons/england_and_wales_weekly_deaths_2020.xlsx", data_only=True)
    rows = list(book["Weekly figures 2020"].iter_rows(max_row=14, values_only=True))
    at = next(i for i, row in enumerate(rows) if "average" in str(row[0]))
    printed = next(row[2:22] for row in rows[at:] if row[2] is not None)
    np.testing.assert_allclose(found["baseline"].iloc[:20], printed, rtol=0.003)  # each workbook is provisional


def test_under_reporting_recovers_a_known_share():
    infections = daily(1000 * 1.2 ** np.arange(20))
    cases, deaths = (0.1 * infections).drop("2020-03-03"), 0.01 * infections.shift(6, fill_value=0)
    found = se.epi.under_reporting(cases, deaths, ifr=0.01, lag=6)
    assert list(np.flatnonzero(found["cfr"].isna())) == [0, 1, 2, 3, 4, 5, 8]
    np.testing.assert_allclose(found.dropna(), 0.1)
    with pytest.warns(se.SsmepiWarning, match="above 1"):
        se.epi.under_reporting(cases, deaths, ifr=0.2, lag=6)


def test_mobility_is_weighted_by_name():
    table = pd.DataFrame({"A": daily([4, 2, np.nan]), "B": daily([8, 2, 1]), "C": np.nan})
    with pytest.warns(se.SsmepiWarning, match="2020-03-03, where 'A' is missing"):
        found = se.epi.weighted_mobility(table, {"B": 1, "A": 3}, relative_to="2020-03-01")
    np.testing.assert_allclose(found, [1, 0.4, np.nan])


COUNTS = daily([5, 9, 3, 12])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: se.epi.growth_rate_from_counts(-COUNTS), "negative on 2020-03-01"),
        (lambda: se.epi.growth_rate_from_counts(daily([0, 0, 4])), "events on 2"),
        (lambda: se.epi.growth_rate_from_counts(COUNTS, window=7), "longer than the 4 steps"),
        (lambda: se.epi.growth_rate_from_counts([1, 2, 3]), "pandas Series"),
        (lambda: se.epi.doubling_time("fast"), "must hold numbers"),
        (lambda: se.epi.excess_deaths(COUNTS, 2020), "no deaths for 2015, 2016"),
        (lambda: se.epi.excess_deaths(COUNTS, 2020, baseline_years=[2020]), "other than 2020"),
        (lambda: se.epi.excess_deaths(COUNTS.iloc[::2], 2020), "not days"),
        (lambda: se.epi.excess_deaths(pd.concat([COUNTS, COUNTS]), 2020), "more than once"),
        (lambda: se.epi.excess_deaths(COUNTS.to_frame("Deaths"), 2020), "Did you mean 'Deaths'"),
        (lambda: se.epi.under_reporting(COUNTS, COUNTS, ifr=0.01, lag=1), "too far for a running total"),
        (lambda: se.epi.under_reporting(COUNTS.cumsum(), COUNTS.cumsum(), ifr=1.14, lag=1), "a fraction"),
        (lambda: se.epi.under_reporting(COUNTS.cumsum(), COUNTS.cumsum(), ifr=0.01, lag=9), "shorten the lag"),
        (lambda: se.epi.weighted_mobility(COUNTS.to_frame("MI"), {"mi": 1}), "Did you mean 'MI'"),
        (lambda: se.epi.weighted_mobility(COUNTS.to_frame("A"), {"A": 1}, relative_to="2020-03"), "one row"),
        (lambda: se.epi.weighted_mobility(COUNTS.to_frame("A") - 4, {"A": 1}, relative_to="2020-03-01"), "Add 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(se.SsmepiError, match=message):
        call()


def test_a_growth_rate_says_when_uneven_dates_make_it_per_day():
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta([0, 7, 15, 21, 28], unit="D")
    with pytest.warns(se.SsmepiWarning, match="a step is D"):
        se.epi.growth_rate_from_counts(pd.Series([10, 20, 40, 80, 160], dates))


def test_periods_of_excess_deaths_may_have_a_time_zone():
    ends = pd.date_range("2018-12-30", "2020-06-01", freq="7D", tz="Europe/Rome")
    table = pd.DataFrame(
        {"deaths": np.where(ends.year < 2020, 70, 77), "first_day": ends - pd.DateOffset(days=6)}, ends
    )
    np.testing.assert_allclose(se.epi.excess_deaths(table, 2020, baseline_years=[2019])["excess"][1:], 7)
