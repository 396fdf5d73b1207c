import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import ssmepi as se

MODEL = se.StateSpaceModel(
    ["level"],
    {"q": 1.0, "r": se.Positive(4.0)},
    transition=lambda x, p, u: {"level": x.level},
    observation=lambda x, p, u: {"y": se.Normal(x.level, var=p.r)},
    process_var=lambda x, p, u: {"level": p.q},
    initial_mean={"level": 100},
    initial_var={"level": 25.0},
)
OPTIONS = {"start": "2021-02-07", "end": "2021-03-01", "starts": 1, "n": 500}
HUB = ["reference_date", "location", "target", "horizon", "target_end_date", "output_type", "output_type_id", "value"]


@pytest.fixture(scope="module")
def long():
    paths = se.simulate(MODEL, {"r": 4.0}, 80, start="2021-01-01", n=2, seed=0)[["y"]].reset_index("path")
    return paths.assign(place=paths.pop("path").map({0: "North", 1: "South"}))


@pytest.fixture(scope="module")
def north(long):
    return long[long["place"] == "North"][["y"]]


@pytest.fixture(scope="module")
def result(long):
    return se.backtest(MODEL, long, "y", region="place", **OPTIONS)


@pytest.mark.parametrize("kind", ["count", "level", "cumulative"])
def test_the_quantiles_are_those_of_the_exact_gaussian_forecast(north, kind):
    run = se.backtest(MODEL, north, "y", start="2021-02-07", end="2021-02-07", kind=kind, fixed={"r": 4.0}, n=20_000)
    states, y = se.smooth(MODEL, north.loc[:"2021-02-07"], {"r": 4.0}), north.loc["2021-02-07":, "y"].to_numpy()
    days = np.arange(1, 15)
    cov = states.filtered_cov[-1, 0, 0] + np.minimum.outer(days, days) + 4 * np.eye(14)
    weights = {"count": days > 7, "level": days == 14, "cumulative": 1 * (days == 14) - (days == 7)}[kind].astype(float)
    mean, sd = states.filtered["level"].iloc[-1] * weights.sum(), np.sqrt(weights @ cov @ weights)
    second = run.quantiles.iloc[1]
    assert (second.to_numpy() - mean) / sd == pytest.approx(stats.norm.ppf(second.index), abs=0.08)
    assert run.forecasts.loc[1, "outcome"] == pytest.approx(weights @ y[1:15])
    assert run.forecasts.loc[1, "date"] == pd.Timestamp("2021-02-21")


def test_a_forecast_depends_on_nothing_but_its_own_region_up_to_its_origin(long, result):
    changed = long.copy()
    changed.loc[(changed.index > "2021-02-14") | (changed["place"] == "North"), "y"] *= 3
    other = se.backtest(MODEL, changed, "y", region="place", **OPTIONS | {"start": "2021-02-14"})
    same, later = ("South", "2021-02-14"), ("South", "2021-02-21")
    pd.testing.assert_frame_equal(other.quantiles.loc[same], result.quantiles.loc[same], check_exact=True)
    assert not other.quantiles.loc[later].equals(result.quantiles.loc[later])


def test_running_totals_may_be_differenced_at_each_origin(north):
    totals = se.backtest(MODEL, north.cumsum(), "y", kind="cumulative", prepare=lambda rows: rows.diff(), **OPTIONS)
    counts = se.backtest(MODEL, north.cumsum().diff(), "y", **OPTIONS)
    pd.testing.assert_frame_equal(totals.forecasts, counts.forecasts)


def test_workers_change_nothing(long, result):
    parallel = se.backtest(MODEL, long, "y", region="place", n_jobs=2, **OPTIONS)
    pd.testing.assert_frame_equal(parallel.forecasts, result.forecasts, check_exact=True)


def test_threads_keep_each_warning_with_its_origin_and_silence_no_later_one(north):
    def prepare(rows):
        warnings.warn(f"{len(rows)} rows", se.SsmepiWarning, stacklevel=1)
        return rows

    with pytest.warns(se.SsmepiWarning, match="gave a warning"), joblib.parallel_config("threading", n_jobs=3):
        run = se.backtest(MODEL, north, "y", prepare=prepare, every=2, **OPTIONS)
    assert run.origins["message"].tolist() == [f"{count} rows" for count in range(38, 61, 2)]


def test_a_scenario_may_not_rewrite_the_rows_that_an_origin_sees(north):
    scenario = se.Scenario().scale("q", 2, start="2021-02-15")
    with pytest.warns(se.SsmepiWarning, match="2 of 4 origins failed.*on or before the origin"):
        run = se.backtest(MODEL, north, "y", scenario=scenario, **OPTIONS)
    assert run.origins["status"].tolist() == ["ok", "ok", "failed", "failed"]


def test_totals_may_have_a_row_a_period():
    model = se.StateSpaceModel(
        ["x"],
        {},
        transition=lambda x, p, u: {"x": x.x},
        initial_mean={"x": 100},
        observation=lambda x, p, u: {"y": se.Poisson(x.x, period=7)},
    )
    weeks = pd.DataFrame({"y": 690 + np.arange(8) % 3}, pd.date_range("2021-01-03", periods=8, freq="7D"))
    run = se.backtest(model, weeks, "y", start="2021-01-31", end="2021-01-31", horizons=2, kind="level")
    assert run.forecasts["date"].tolist() == weeks.index[5:7].tolist()
    assert run.forecasts["outcome"].tolist() == [692, 690]
    assert run.forecasts["median"].to_numpy() == pytest.approx(700, abs=3)


def test_the_builder_and_the_cleaning_see_only_the_rows_so_far(north):
    seen = []
    build = lambda rows: seen.append(rows.index[-1]) or MODEL
    se.backtest(build, north, "y", prepare=lambda rows: seen.append(rows.index[-1]) or rows, **OPTIONS)
    assert sorted(seen) == list(pd.date_range("2021-02-07", periods=4, freq="7D").repeat(2))


def test_a_failed_origin_is_reported_and_counted(long, result):
    def build(region, rows):
        if (region, len(rows)) == ("South", 45):
            raise KeyError("population")
        return MODEL

    with pytest.warns(se.SsmepiWarning, match="1 of 8 origins failed.*South on 2021-02-14: KeyError"):
        run = se.backtest(build, long, "y", region="place", **OPTIONS)
    assert run.n_failed == 1
    assert run.scores("region")[["n", "n_failed", "n_unscored"]].to_numpy().tolist() == [[15, 0, 1], [11, 4, 1]]
    kept = result.forecasts[run.forecasts["wis"].notna()]
    assert run.scores().loc["all", "relative_wis"] == pytest.approx(kept["wis"].sum() / kept["baseline_wis"].sum())
    assert "4 lost to 1 failed origins" in run.summary()
    assert len(run.hubverse()) == 7 * 4 * 23


def test_each_region_holds_its_own_values(long):
    run = se.backtest(MODEL, long, "y", region="place", values={"q": {"North": 0.01, "South": 9.0}}, **OPTIONS)
    widths = (run.quantiles[0.975] - run.quantiles[0.025]).groupby("region").mean()
    assert widths["South"] > 5 * widths["North"]


def test_inputs_are_held_and_rows_need_no_dates():
    model = se.StateSpaceModel(
        ["x"],
        {},
        inputs=["w"],
        transition=lambda x, p, u: {"x": x.x},
        initial_mean={"x": 0},
        observation=lambda x, p, u: {"y": se.Normal(u.w, var=1e-12)},
    )
    run = se.backtest(
        model, pd.DataFrame({"w": np.arange(10.0), "y": np.arange(10.0)}), "y", start=5, end=6, horizons=2
    )
    assert run.forecasts["median"].to_numpy() == pytest.approx([5, 5, 6, 6], abs=1e-4)
    assert run.forecasts["outcome"].tolist() == [6, 7, 7, 8]


def test_the_hubverse_format(north, result):
    single = se.fit(MODEL, north, starts=1).hubverse("y", "North", uncertainty=["state", "process"], seed=0)
    for table in (result.hubverse(), single):
        assert list(table) == HUB and set(table["output_type"]) == {"quantile"}
        assert (table["target_end_date"] - table["reference_date"]).dt.days.equals(7 * table["horizon"])
        assert table["output_type_id"].iloc[:23].tolist() == [
            0.01,
            0.025,
            *(k / 100 for k in range(5, 96, 5)),
            0.975,
            0.99,
        ]
        assert (np.diff(table["value"].to_numpy().reshape(-1, 23)) >= 0).all()
    assert single["reference_date"].eq(north.index[-1]).all()
    assert single["value"].iloc[11] == pytest.approx(7 * north["y"].iloc[-4:].mean(), rel=0.03)


def test_the_plots_show_the_forecasts_and_the_scores(result):
    median, outcomes = se.plot.backtest(result, "South", horizon=2, log=True).lines
    own = result.forecasts.query("region == 'South' and horizon == 2")
    assert median.get_ydata() == pytest.approx(own["median"].to_numpy())
    assert set(own["outcome"]) <= set(outcomes.get_ydata())
    assert se.plot.scores(result)[0].lines[0].get_ydata() == pytest.approx(result.scores("horizon")["relative_wis"])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "z"}, "does not observe the target 'z'"),
        ({"start": "2020-01-01"}, "run from 2021-01-01 to 2021-03-21"),
        ({"end": "2021-01-20"}, "before the first"),
        ({"kind": "sum"}, "no kind"),
        ({"horizons": 0}, "horizons"),
        ({"fixed": {"rr": 1}}, "'rr'"),
        ({"values": {"q": {"North": 1.0}}}, "needs region="),
        ({"prepare": lambda rows: rows.iloc[:-3]}, "must end on the origin"),
    ],
)
def test_mistakes_are_explained(north, options, message):
    with pytest.raises(se.SsmepiError, match=message):
        se.backtest(MODEL, north, **{"target": "y"} | OPTIONS | options)


def test_a_long_table_needs_its_column_of_regions(long):
    with pytest.raises(se.DataError, match="region="):
        se.backtest(MODEL, long, "y", **OPTIONS)
