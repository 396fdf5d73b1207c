"""The step follows the data's frequency, also where series are totals."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from tests.examples import SIR_TRUTH, local_level, nile, sir, sir_data

pytestmark = pytest.mark.filterwarnings("error::ssmepi.SsmepiWarning")
NILE = {"q": 1469.0, "r": 15099.0}
SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu", holidays=["2020-01-15", "2020-02-13"])
WALK = np.cumsum(np.random.default_rng(0).normal(size=168))


@cache
def summed(period, step=None):
    return se.StateSpaceModel(
        ["x"],
        {"q": se.Positive()},
        transition=lambda x, p, u: {"x": x.x},
        process_var=lambda x, p, u: {"x": p.q},
        observation=lambda x, p, u: {"y": se.Normal(x.x, var=0.1, period=period)},
        initial_mean={"x": 0},
        initial_var={"x": 10},
        step=step,
    )


def totals(period, index):
    sums = pd.Series(WALK).rolling(period).sum().where(np.arange(168) % period == period - 1)
    return pd.DataFrame({"y": sums.to_numpy(), "length": period}, index)


def smooth(model, data):
    return se.smooth(model, data, {"q": 1.0})


@pytest.mark.parametrize("form", ["every step", "without freq", "totals alone", "a column of lengths"])
@pytest.mark.parametrize(
    ("step", "period"), [("QS", 4), ("QE", 4), ("MS", 12), ("ME", 3), ("D", 7), ("W-SAT", 4), ("h", 6), ("MS", 3)]
)
def test_totals_run_on_the_steps_of_their_calendar(step, period, form):
    dates = pd.date_range("1990-01-01", periods=168, freq=step)
    data = totals(period, dates if form == "every step" else pd.DatetimeIndex(dates.to_numpy()))
    data = data.dropna() if form in ("totals alone", "a column of lengths") else data
    states = smooth(summed("length" if form == "a column of lengths" else period), data)
    assert states.smoothed.index.equals(dates)
    assert states.llf == pytest.approx(smooth(summed(period), totals(period, pd.RangeIndex(168))).llf)


@pytest.mark.parametrize(("span", "step", "period"), [("Y", "QS", 4), ("Y", "MS", 12), ("Q", "MS", 3), ("W", "D", 7)])
def test_a_period_is_cut_into_the_steps_of_its_total(span, step, period):
    dates = pd.date_range("1990-01-01", periods=168, freq=step)
    data = totals(period, dates).dropna().to_period(span)
    fit = se.fit(summed(period), data[:-1], starts=1)
    assert fit.append(data[-1:]).states.smoothed.index.equals(dates)
    assert se.simulate(summed(period), {"q": 1}, dates, seed=0).y.count() == len(data)


def test_years_dated_by_their_first_day_are_doubted_and_the_remedy_works():
    dates = pd.date_range("1990", periods=168, freq="QS")
    data = totals(4, dates).resample("YS").sum()
    with pytest.warns(se.SsmepiWarning, match=r"1990-01-01 is taken to begin on 1989-04-01.*to_period\(\)"):
        smooth(summed(4), data)
    assert smooth(summed(4), data.to_period()).smoothed.index.equals(dates)


def test_monthly_totals_of_a_daily_model():
    months = pd.date_range("2020-01-01", periods=6, freq="MS")
    data = pd.DataFrame({"y": np.arange(6.0), "length": months.days_in_month}, months)
    with pytest.raises(se.DataError, match=r"to_period\('M'\)"):
        smooth(summed("length"), data)
    for dated in (data.to_period("M"), data.set_axis(months + pd.offsets.MonthEnd())):
        assert smooth(summed("length"), dated).smoothed.index.equals(pd.date_range("2020-01-01", "2020-06-30"))


def test_rows_that_no_total_covers_are_warned_about_unless_the_step_is_given():
    data = pd.DataFrame({"y": np.arange(8.0)}, pd.date_range("2020-01-01", periods=8, freq="ME"))
    with pytest.warns(se.SsmepiWarning, match="one month apart.*one day.*step='D'"):
        doubted = smooth(summed(4), data)
    assert smooth(summed(4, "D"), data).llf == doubted.llf


def test_a_mistyped_year_is_warned_about():
    dates = pd.date_range("2020-01-01", periods=99).append(pd.DatetimeIndex(["2022-04-09"]))
    with pytest.warns(se.SsmepiWarning, match="Most rows.*longest gap follows 2020-04-08"):
        se.smooth(local_level(), nile().set_axis(dates), NILE)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("B", "one business day"),
        (SUNDAY_TO_THURSDAY, "one business day"),
        ("bh", "one business hour"),
        ("WOM-1MON", "one month"),
        ("QS", "one quarter"),
        ("2YE", "2 years"),
        ("6h", "6 hours"),
    ],
    ids=str,
)
def test_every_verb_continues_the_calendar(step, words, tmp_path):
    dates = pd.date_range("2020-01-01", periods=40, freq=step)
    data = nile()[:40].set_axis(dates)
    se.fit(local_level(), data[:30], fixed={"q": 1469.0}, starts=1).save(tmp_path / "fit")
    fit = se.load(tmp_path / "fit")
    assert f"a step of {words}; 30 of 30" in fit.summary().facts["Data"]
    assert fit.forecast(dates[-1], n=5, uncertainty=["process"]).date.unique().tolist() == list(dates[30:])
    assert fit.append(data[32:]).states.smoothed.index.equals(dates)
    assert se.simulate(local_level(), NILE, dates, seed=0).index.equals(dates)
    test = se.backtest(local_level(), data, "y", start=dates[35], horizons=2, kind="level", fixed=NILE, n=20, n_jobs=1)
    assert not test.n_failed and set(test.hubverse().target_end_date) >= set(dates[36:])


def test_numbered_rows_state_their_step():
    assert "a step of one row" in se.fit(local_level(), nile(), starts=1).summary().facts["Data"]


def test_weekdays_without_a_freq_are_business_days_for_a_time_series_and_both_remedies_work():
    dates = pd.bdate_range("2020-01-01", periods=101)
    data = nile().set_axis(dates.delete(12))  # a holiday
    with pytest.warns(se.SsmepiWarning, match="one business day"):
        states = se.smooth(local_level(), data, NILE)
    assert states.smoothed.index.equals(dates)
    assert se.smooth(local_level(), data.asfreq("B"), NILE).llf == states.llf
    assert len(se.smooth(local_level(), data.asfreq("D"), NILE).smoothed) == 141


def test_an_epidemic_that_lacks_weekend_reports_keeps_its_days():
    model = se.StateSpaceModel(
        ["x"],
        {"growth": se.Positive(1.0)},
        transition=lambda x, p, u: {"x": p.growth * x.x},
        observation=lambda x, p, u: {"y": se.Poisson(x.x)},
        initial_mean={"x": 100},
    )
    days = pd.date_range("2020-03-02", periods=40)
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(100 * 1.03 ** np.arange(40))}, days)
    fit = se.fit(model, data[days.day_of_week < 5], se.Trajectory())
    assert fit.params.growth == pytest.approx(1.03, abs=1e-3) and "missing days" in fit.summary().notes[-1]
    with pytest.warns(se.SsmepiWarning, match="freq='B', so a step is one business day"):
        assert len(se.fit(model, data.asfreq("B"), se.Trajectory()).data) == 30


def test_a_file_of_weekdays_states_no_frequency(tmp_path):
    nile().set_axis(pd.bdate_range("2021-01-04", periods=100, name="date")).to_csv(tmp_path / "weekdays.csv")
    assert se.read_table(tmp_path / "weekdays.csv").index.freq is None


@pytest.mark.parametrize("step", ["D", "QS", "7D", pd.DateOffset(months=1)], ids=str)
def test_the_advice_on_a_missing_input_names_the_real_step_and_works(step):
    dates = pd.date_range("2020-01-10", periods=60, freq=step)
    scope = {"pd": pd, "data": sir_data().set_axis(dates).drop(dates[7])}
    with pytest.raises(se.DataError, match="input 'mobility' is missing") as caught:
        se.smooth(sir(), scope["data"], SIR_TRUTH)
    exec("\n".join(re.search(r"with (data = .*) and (data\[.*\))\.", str(caught.value)).groups()), scope)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert se.smooth(sir(), scope["data"], SIR_TRUTH).smoothed.index.equals(dates)


@pytest.mark.parametrize("step", ["B", SUNDAY_TO_THURSDAY, "QE"], ids=str)
def test_future_inputs_and_scenarios_fall_on_the_same_steps(step):
    model = se.StateSpaceModel(
        ["x"],
        {"r": se.Positive()},
        inputs=["push"],
        transition=lambda x, p, u: {"x": x.x + u.push},
        observation=lambda x, p, u: {"y": se.Normal(x.x, var=p.r)},
        initial_mean={"x": 0},
    )
    dates = pd.date_range("2020-01-01", periods=20, freq=step)
    data = pd.DataFrame({"push": 1.0, "y": np.arange(20) + WALK[:20]}, dates)
    fit, scenario = se.fit(model, data[:10], starts=1), se.Scenario().set("push", 0, start=dates[15])
    path = fit.forecast(10, inputs=data[10:], scenario=scenario, uncertainty=[]).query("variable == 'x'")
    assert path.date.tolist() == list(dates[10:]) and path["mean"].tolist() == [10, 11, 12, 13, *[14] * 6]


def test_regions_with_yearly_totals_run_by_quarters():
    data = totals(4, pd.date_range("1990", periods=168, freq="QS"))
    fits = se.fit_regions(summed(4), pd.concat([data.assign(region="a"), data.dropna().assign(region="b")]), n_jobs=1)
    assert fits.q.tolist() == pytest.approx([se.fit(summed(4), data).params.q] * 2, rel=1e-4)
