from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssmepi as se

HELD, NOISE = se.Scenario().hold(), ["state", "process", "observation"]


def of(table, variable):
    return table[table.variable == variable]


def test_bands_equal_statsmodels(known):
    future = pd.DataFrame({"m": [1.0, 0, -1, 2, 2]}, pd.date_range("2020-02-10", periods=5))
    oracle = MLEModel(np.r_[known.data.y, [np.nan] * 5], 1, initialization="known", constant=[0], stationary_cov=[[3]])
    for name, value in {"design": 1, "transition": 0.8, "selection": 1, "state_cov": 1, "obs_cov": 0.5}.items():
        oracle[name] = [[value]]
    oracle["state_intercept"] = 2 * np.r_[known.data.m[1:], future.m, 0][None]
    expected = oracle.filter([]).get_prediction(40, 44)
    table = known.forecast(5, inputs=future, n=100_000, alpha=0.1, seed=0)
    assert list(table) == ["scenario", "date", "variable", "kind", "mean", "median", "lower", "upper"]
    assert of(table, "y").date.tolist() == future.index.tolist()
    np.testing.assert_allclose(of(table, "y")[["lower", "upper"]], expected.conf_int(alpha=0.1), atol=0.04)
    exact = known.forecast("2020-02-14", inputs=future.reset_index(drop=True), uncertainty=[])
    for column in ("mean", "median", "lower", "upper"):
        np.testing.assert_allclose(of(exact, "y")[column], expected.predicted_mean, rtol=1e-10)


def test_each_source_adds_its_own_variance(known):
    variances = {"state": 0.64 * known.states.filtered_cov[-1, 0, 0], "process": 1.0, "observation": 0.5}
    for source, variance in variances.items():
        paths = known.simulate(1, scenario=HELD, uncertainty=[source], n=40_000, seed=0)
        assert paths.y.var() == pytest.approx(variance, rel=0.03) and paths.attrs["uncertainty"] == (source,)


def test_each_draw_gets_its_own_state(known, truth):
    draws = pd.DataFrame([truth | {"r": 0.01}, truth | {"r": 50.0}])
    paths = known.simulate(1, scenario=HELD, draws=draws, uncertainty=["parameter"], n=6)
    starts = [se.smooth(known.model, known.data, row).filtered.x.iloc[-1] for row in draws.to_dict("records")]
    np.testing.assert_allclose(np.sort(paths.x), np.repeat(np.sort(0.8 * np.array(starts) + 2 * 39 / 40), 3))


def test_leaving_out_parameter_uncertainty_is_visible(known, truth, recwarn):
    fit = se.fit(known.model, known.data, fixed={"phi": 0.8, "q": 1, "r": 0.5})
    narrow = fit.forecast(30, scenario=HELD, uncertainty=NOISE, seed=0)
    wide = fit.forecast(30, scenario=HELD, draws=se.bootstrap(fit, 99, "parametric"), seed=0)
    assert not recwarn.list and "parameter" in wide.attrs["uncertainty"]
    assert (of(wide, "x").upper - of(wide, "x").lower).iloc[-1] > (of(narrow, "x").upper - of(narrow, "x").lower).max()
    with pytest.warns(se.SsmepiWarning, match="uncertainty of the parameters is left out"):
        fit.forecast(2, scenario=HELD)
    with pytest.raises(se.ModelError, match="needs draws"):
        fit.forecast(2, scenario=HELD, uncertainty=["parameter"])
    with pytest.raises(se.ModelError, match="No value is given for 'b'"):
        fit.forecast(2, scenario=HELD, draws=pd.DataFrame({"q": [1.0]}))
    with pytest.raises(se.ModelError, match="'phy', which is not a parameter"):
        fit.forecast(2, scenario=HELD, draws=pd.DataFrame({"b": [1.0], "phy": 0.5}))


def test_without_a_seed_tables_repeat_and_paths_do_not(known):
    options = {"inputs": pd.DataFrame({"m": [1.0, 1.0]}), "n": 20}
    assert not known.simulate(2, **options).equals(known.simulate(2, **options))
    for run in (known.forecast, partial(known.compare, {"held": HELD})):
        assert run(2, **options).equals(run(2, seed=0, **options))
        assert not run(2, **options).equals(run(2, seed=None, **options))


def test_dates_may_lie_before_those_that_nanoseconds_reach(known, truth):
    data = known.data.set_axis(pd.date_range("1666-06-01", periods=40, unit="s"))
    table = se.fit(known.model, data, fixed=truth).forecast("1666-07-12 08:00:00.5", scenario=HELD, variables="y")
    assert table.date.dt.day.tolist() == [11, 12]


def test_future_inputs_between_the_steps_are_refused(known, truth):
    fit = se.fit(known.model, known.data[::7], fixed=truth)
    future = pd.DataFrame({"m": 5.0}, pd.date_range("2020-02-10", periods=3, freq="7D"))
    with pytest.raises(se.DataError, match="2020-02-10, which is not one of the steps"):
        fit.forecast(3, inputs=future, scenario=HELD)


def test_the_bands_summarise_the_paths(known):
    options = {"scenario": {"b": HELD, "a": HELD.set("m", 0)}, "n": 301, "seed": 5, "variables": ["x", "y"]}
    table, paths = known.forecast(6, **options), known.simulate(6, **options)
    assert list(paths) == ["x", "y"] and paths.index.names == ["scenario", "path", "date"]
    expected = paths.y.groupby(["scenario", "date"], sort=False).quantile(0.975)
    pd.testing.assert_series_equal(of(table, "y").set_index(["scenario", "date"]).upper, expected, check_names=False)


def test_a_counterfactual_starts_from_the_smoothed_state(known):
    scenarios = {"actual": None, "off": se.Scenario().set("m", 0, start="2020-01-21")}
    paths = known.simulate(0, scenario=scenarios, uncertainty=["state"], n=20_000, seed=0)
    first = paths.xs(pd.Timestamp("2020-01-21"), level="date").x
    assert first["off"].mean() == pytest.approx(0.8 * known.states.smoothed.x["2020-01-20"], abs=0.015)
    assert first["off"].var() == pytest.approx(0.64 * known.states.smoothed_cov[19, 0, 0], rel=0.04)
    np.testing.assert_allclose(first["actual"] - first["off"], 2 * 20 / 40)


def test_common_noise_cancels_from_a_linear_comparison(known):
    table = known.compare({"on": HELD.set("m", 1), "off": HELD.set("m", 0)}, 3, baseline="off", variables="y")
    rows = table.set_index(["scenario", "statistic"])
    for column in ("difference_lower", "difference_upper"):
        assert rows[column]["on", "total"] == pytest.approx(2 + 3.6 + 4.88)
        assert rows[column]["on", "final"] == pytest.approx(4.88) and not rows[column]["off"].any()


def test_scenarios_are_compared_by_name(known):
    with pytest.raises(se.ModelError, match="dict by name"):
        known.compare([HELD, HELD], 3)


def test_common_numbers_pass_through_counts_and_flows(sir):
    model = sir(size=20_000, infected=50, noise="binomial")
    fit = se.fit(model, se.simulate(model, {}, 8, start="2020-03-01", seed=0))
    scenarios = {"as is": se.Scenario(), "less": se.Scenario().scale("beta", 0.98)}
    paths = fit.simulate(15, scenario=scenarios, seed=0).cases.groupby(["scenario", "path"]).sum()
    assert np.corrcoef(paths["as is"], paths["less"])[0, 1] > 0.995
    assert (paths["less"] < paths["as is"]).all()


def test_the_peak_is_that_of_the_path(sir):
    data = se.simulate(sir(), {}, 60, start="2020-03-01", seed=0)
    fit = se.fit(sir(), data[:5], se.Trajectory())
    rows = fit.compare({"as is": None}, 55, variables=["I", "R"], n=10).set_index(["variable", "statistic"])
    assert rows["mean"]["I", "peak"] == pytest.approx(data.I.max())
    assert rows.date_median["I", "peak_step"] == data.I.idxmax()
    assert rows.peak_at_end.dropna().tolist() == [0, 1]


@pytest.mark.parametrize("estimator", [se.EKF(), se.Trajectory()])
def test_ten_weekly_totals_of_700_forecast_700_a_week(estimator):
    model = se.StateSpaceModel(
        ["rate"],
        {"level": se.Positive(50)},
        transition=lambda x, p, u: {"rate": x.rate},
        observation=lambda x, p, u: {"cases": se.Poisson(x.rate, period=7)},
        initial_mean=lambda p: {"rate": p.level},
    )
    data = pd.DataFrame({"cases": 700}, pd.date_range("2020-01-05", periods=10, freq="7D"))
    fit = se.fit(model, data, estimator, starts=1)
    weeks = of(fit.forecast(30, uncertainty=NOISE, seed=0), "cases")
    assert weeks.date.tolist() == pd.date_range("2020-03-15", periods=4, freq="7D").tolist()
    np.testing.assert_allclose(weeks[["mean", "lower", "upper"]], [[700, 649, 752]] * 4, atol=5)
    with pytest.warns(se.SsmepiWarning, match="No whole period of the total 'cases'"):
        fit.forecast(3, uncertainty=NOISE)


def test_drawn_starts_keep_the_bounds(sir):
    model = sir(infected=1, initial_var={"S": 25, "I": 25}, nonnegative=True)
    paths = se.fit(model, pd.DataFrame({"cases": [0]})).simulate(1, uncertainty=["state"], seed=0)
    assert paths.I.min() == 0 and paths[["S", "I", "R"]].sum(axis=1).to_numpy() == pytest.approx(1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "nothing to simulate"),
        ({"horizon": "2020-01-15"}, "nothing to simulate"),
        ({"horizon": 2.5}, "whole number"),
        ({"n": 0}, "whole number"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"uncertainty": ["proces"]}, "Did you mean 'process'"),
        ({"variables": ["z"]}, "cannot name 'z'"),
        ({"scenario": {}}, "empty"),
        ({"inputs": pd.DataFrame({"m": [9.0]}, pd.to_datetime(["2020-02-09"]))}, "another value than the data"),
        ({"inputs": pd.DataFrame({"M": [1.0]})}, "future values of the model's inputs"),
        ({"inputs": pd.DataFrame({"m": [1.0]}), "scenario": None}, "'m' is missing on 2020-02-11"),
    ],
)
def test_bad_options_are_refused(known, options, message):
    with pytest.raises(se.SsmepiError, match=message):
        known.forecast(**{"horizon": 3, "scenario": HELD} | options)


def test_future_inputs_by_period_are_dated_as_the_steps_are(regression, truth, known):
    monthly = known.data.set_axis(pd.date_range("2020-01-31", periods=40, freq="ME"))
    future = pd.DataFrame({"m": [1.0, -3]}, pd.period_range("2023-05", periods=2, freq="M"))
    table = se.fit(regression, monthly, fixed=truth).forecast(2, inputs=future, uncertainty=[])
    assert of(table, "m_now").set_index("date")["mean"].to_dict() == {
        pd.Timestamp("2023-05-31"): 1,
        pd.Timestamp("2023-06-30"): -3,
    }
