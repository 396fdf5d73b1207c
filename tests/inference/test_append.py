import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssmepi as se


def model_of(period=None):
    return se.StateSpaceModel(
        ["level"],
        {"q": se.Positive(0.5), "r": se.Positive(1.0)},
        inputs=["push"],
        transition=lambda x, p, u: {"level": x.level + u.push},
        process_var=lambda x, p, u: {"level": p.q},
        observation=lambda x, p, u: {"y": se.Normal(se.Delay([0.7, 0.3])(x.level), var=p.r, period=period)},
        initial_mean={"level": 0},
        initial_var={"level": 10.0},
    )


MODEL = model_of()
INPUTS = pd.DataFrame({"push": np.sin(np.arange(84))}, pd.date_range("2021-01-01", periods=84, name="date"))


@pytest.fixture(scope="module")
def data():
    return se.simulate(MODEL, {"q": 0.5, "r": 1.0}, INPUTS, seed=0)[["push", "y"]]


@pytest.fixture(scope="module")
def fit(data):
    return se.fit(MODEL, data.iloc[:60], starts=1)


@given(st.lists(st.integers(60, 84), max_size=3))
def test_appending_in_any_pieces_equals_filtering_the_whole(data, fit, cuts):
    edges, longer, whole = [60, *sorted(cuts), 84], fit, se.smooth(MODEL, data, fit.params)
    for first, last in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        longer = longer.append(data.iloc[first:last])
    pd.testing.assert_frame_equal(longer.states.filtered, whole.filtered, check_exact=True)
    pd.testing.assert_frame_equal(longer.states.smoothed, whole.smoothed, check_exact=True)
    assert longer.llf == whole.llf
    assert longer.original is fit and len(fit.data) == 60


def test_the_estimates_stay_and_the_summary_says_whence(data, fit):
    longer = fit.append(data.iloc[60:])
    for name in ("params", "bse", "bse_sandwich"):
        pd.testing.assert_series_equal(getattr(longer, name), getattr(fit, name))
    pd.testing.assert_frame_equal(longer.conf_int(method="profile"), fit.conf_int(method="profile"))
    facts = longer.summary().facts
    assert facts["Estimated from"].startswith("2021-01-01 to 2021-03-01; the 24 later rows")
    assert facts["Data"].startswith("2021-01-01 to 2021-03-25")
    with pytest.raises(se.ModelError, match=r"fit\.original"):
        se.bootstrap(longer, n=5)


def test_forecasts_start_from_the_last_new_row(data, fit):
    longer = fit.append(data.iloc[60:-1]).append(data.iloc[-1])
    ahead = longer.forecast(2, scenario=se.Scenario().set("push", 0), variables=["level"], uncertainty=[])
    assert ahead["date"].iloc[0] == pd.Timestamp("2021-03-26")
    assert ahead["mean"].to_numpy() == pytest.approx(longer.states.filtered["level"].iloc[-1])


def test_it_survives_saving_and_pickling(data, fit, tmp_path):
    longer = fit.append(data.iloc[60:])
    longer.save(tmp_path / "fit")
    for copy in (se.load(tmp_path / "fit"), pickle.loads(pickle.dumps(longer))):
        assert (copy.llf, copy.original.llf) == (longer.llf, fit.llf)


def test_a_total_may_span_the_old_and_the_new_rows():
    model = model_of(period=7).with_params({"q": 0.5, "r": 1.0})
    data = se.simulate(model, {}, INPUTS, seed=0)[["push", "y"]]
    assert se.fit(model, data.iloc[:60]).append(data.iloc[60:]).llf == se.smooth(model, data).llf


def test_new_weeks_are_dated_by_their_last_day_as_the_old_ones_are():
    model = se.StateSpaceModel(
        ["x"],
        {},
        transition=lambda x, p, u: {"x": x.x},
        observation=lambda x, p, u: {"y": se.Poisson(x.x, period=7)},
        initial_mean={"x": 3},
    )
    weeks = pd.DataFrame({"y": [20, 23, 19, np.nan, 22]}, pd.period_range("2021-01-04", periods=5, freq="W"))
    assert se.fit(model, weeks[:3]).append(weeks[4:]).data.equals(se.fit(model, weeks).data)


def test_numbered_rows_must_be_numbered_on(data):
    numbered = data.reset_index(drop=True)
    fit = se.fit(MODEL.with_params({"q": 0.5, "r": 1.0}), numbered.iloc[:60])
    assert fit.append(numbered.iloc[60:]).llf == se.smooth(fit.model, numbered).llf
    with pytest.raises(se.DataError, match="numbered on"):
        fit.append(numbered.iloc[60:].reset_index(drop=True))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.iloc[59:], "already runs to 2021-03-01"),
        (lambda data: data.iloc[[60, 60]], "2021-03-02 stands more than once"),
        (lambda data: data.iloc[60:][["push"]], "column 'y'"),
        (lambda data: data.iloc[62:], "'push' is missing on 2021-03-02"),
        (lambda data: data.iloc[60:].reset_index(drop=True), "dated"),
        (lambda data: [1.0], "must be a DataFrame"),
    ],
)
def test_rows_that_do_not_follow_are_refused(data, fit, spoil, message):
    with pytest.raises(se.DataError, match=message):
        fit.append(spoil(data))


def test_filtered_bands_are_those_of_the_filtered_moments(data, fit):
    bands = fit.bands(0.1, filtered=True).query("variable == 'level'")
    mean, sd = fit.states.filtered["level"].to_numpy(), np.sqrt(fit.states.filtered_cov[:, 0, 0])
    assert bands["estimate"].to_numpy() == pytest.approx(mean)
    assert (bands["upper"].to_numpy() - mean) / sd == pytest.approx(stats.norm.ppf(0.95), abs=0.2)
    later = fit.append(data.iloc[60:]).bands(0.1, filtered=True).query("variable == 'level'")
    assert later["estimate"].to_numpy()[:60] == pytest.approx(mean)
