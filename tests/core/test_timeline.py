"""Which steps dates stand for, and how they continue."""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from tests.examples import local_level, nile

PARAMS = {"q": 1469.0, "r": 15099.0}
STEPS = ["h", "6h", "D", "2D", "W-FRI", "SMS", "SMS-16", "SME", "MS", "ME", "BMS", "BME", "QS-FEB", "QE", "YS", "BYE"]


def smooth(index, **options):
    return se.smooth(local_level(**options), nile()[: len(index)].set_axis(index), PARAMS)


def numbered(length):
    return smooth(pd.RangeIndex(length)).llf


@pytest.mark.parametrize("step", [*STEPS, pd.DateOffset(months=1)], ids=str)
def test_steps_are_found_and_continued_by_forecasts_new_rows_and_saved_fits(step, tmp_path):
    dates = pd.date_range("2019-03-20", periods=33, freq=step)
    table = nile()[:33].set_axis(dates).drop(dates[4])
    fit = se.fit(local_level(), table[:29], fixed={"q": 1469.0}, starts=1)
    assert fit.states.smoothed.index.equals(dates[:30])
    fit.save(tmp_path / "fit")
    loaded = se.load(tmp_path / "fit")
    assert loaded.forecast(3, n=10, uncertainty=["process"])["date"].drop_duplicates().tolist() == list(dates[30:])
    assert loaded.append(table.loc[[dates[31]]]).states.smoothed.index.equals(dates[:32])


@pytest.mark.parametrize("start", ["2020-03-27", "2020-10-23"])
@pytest.mark.parametrize("form", [lambda dates: dates, lambda dates: pd.Index(dates.map(pd.Timestamp.isoformat))])
class TestChangeOfTheClocks:
    @pytest.mark.parametrize("step", ["h", "6h"])
    def test_hours_are_refused_and_the_remedy_works(self, start, form, step):
        dates = pd.date_range(start, periods=80, freq=step, tz="Europe/Rome")
        with pytest.raises(se.DataError, match=r"clocks change by 2020-(03-29|10-25).*tz_convert\('UTC'\)"):
            smooth(form(dates))
        assert smooth(form(dates.tz_convert("UTC"))).llf == numbered(80)

    @pytest.mark.parametrize("step", ["D", "7D", "MS"])
    @pytest.mark.parametrize("hour", [0, 18])
    def test_days_follow_the_local_calendar(self, start, form, step, hour):
        days = pd.date_range(start, periods=12, freq=step)
        assert smooth(form((days + pd.Timedelta(hours=hour)).tz_localize("Europe/Rome"))).smoothed.index.equals(days)


def test_rows_24_hours_apart_do_not_skip_a_day():
    with pytest.raises(se.DataError, match="clocks change"):
        smooth(pd.date_range("2020-03-25 22:00", periods=9, tz="UTC").tz_convert("Europe/Rome"))


def test_the_hour_of_a_daily_report_is_left_off():
    assert smooth(pd.date_range("2020-03-01 18:00", periods=9)).smoothed.index.is_normalized


@pytest.mark.parametrize(
    ("period", "step", "first"),
    [("M", None, "2020-01-01"), ("M", "MS", "2020-01-01"), ("M", "ME", "2020-01-31"), ("W", "W", "2020-01-05")],
)
def test_periods_are_dated_on_the_models_steps(period, step, first):
    states = smooth(pd.period_range("2020-01-01", periods=12, freq=period), step=step)
    assert states.llf == numbered(12) and states.smoothed.index[0] == pd.Timestamp(first)


@pytest.mark.parametrize("in_column", [False, True])
def test_a_total_ends_with_its_period_in_every_region(in_column):
    model = se.StateSpaceModel(
        ["a"],
        {"rate": se.Positive(5.0)},
        transition=lambda x, p, u: {"a": x.a},
        initial_mean=lambda p: {"a": p.rate},
        observation=lambda x, p, u: {"y": se.Poisson(x.a, period=7)},
    )
    table = pd.DataFrame({"region": "north", "y": [28, 35, 21]}, pd.period_range("2020-01-06", periods=3, freq="W"))
    table = table.reset_index(names="week") if in_column else table
    fit = se.fit_regions(model, table, estimator=se.Trajectory(), n_jobs=1, keep_fits=True).loc["north", "fit"]
    assert fit.states.smoothed.index.equals(pd.date_range("2020-01-06", "2020-01-26"))


@pytest.mark.parametrize(
    "dates",
    [
        pd.Timestamp("2020-03-01") + pd.to_timedelta([0, 7, 15, 21, 28], unit="D"),
        pd.DatetimeIndex([f"2020-{month:02}-{day}" for month in (1, 2, 3) for day in (10, 20, 28)]),
        pd.DatetimeIndex([f"2020-{month:02}-30" for month in range(3, 13)]),
    ],
)
def test_uneven_dates_become_days_with_a_warning_unless_the_step_is_given(dates, recwarn):
    assert len(smooth(dates, step="D").smoothed) == (dates[-1] - dates[0]).days + 1 and not recwarn.list
    with pytest.warns(se.SsmepiWarning, match="unevenly spaced, so a step is D"):
        smooth(dates)


def test_years_may_span_three_centuries():
    years = pd.date_range("1700-01-01", periods=100, freq="3YS")
    assert smooth(years).llf == numbered(100)


def test_a_step_that_misses_the_first_date_is_explained():
    with pytest.raises(se.DataError, match=r"steps of W-SUN do not fall on that date.*'7D'"):
        smooth(pd.date_range("2020-03-02", periods=9, freq="7D"), step="W")


def test_one_of_two_columns_of_dates_is_not_guessed():
    days = pd.date_range("2020-03-01", periods=100)
    with pytest.raises(se.DataError, match="'onset' and 'reported' both hold dates"):
        se.smooth(local_level(), nile().assign(onset=days, reported=days[::-1]), PARAMS)


def test_a_column_of_missing_dates_is_no_number():
    with pytest.warns(se.SsmepiWarning, match="no observed value"):
        states = se.smooth(
            local_level(1.0, series=("y", "z")),
            nile().assign(z=pd.NaT).set_axis(pd.date_range("2020", periods=100)),
            PARAMS,
        )
    assert np.isclose(states.llf, se.smooth(local_level(1.0), nile(), PARAMS).llf)
