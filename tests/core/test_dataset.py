"""How a table becomes steps."""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from tests.examples import SIR_TRUTH, local_level, nile, sir, sir_data

PARAMS = {"q": 1469.0, "r": 15099.0}


def dated(frequency="D"):
    return nile().set_index(pd.date_range("2020-01-01", periods=100, freq=frequency))


def llf(data):
    return se.smooth(local_level(), data, PARAMS).llf


@pytest.mark.parametrize(
    "reshape",
    [
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.rename_axis("date").reset_index()[::-1],
        lambda d: d.set_index(d.index.strftime("%Y-%m-%d")),
        lambda d: d.set_index(d.index + pd.to_timedelta(np.arange(100) % 2 + 17, unit="h")),
        lambda d: d.tz_localize("Europe/Rome"),
        lambda d: d.to_period(),
        lambda d: d.set_index(np.arange(1871, 1971)),
        lambda d: d.astype("Int64"),
        lambda d: d.y,
    ],
)
def test_the_form_of_the_dates_does_not_matter(reshape):
    assert llf(reshape(dated())) == llf(nile())


@pytest.mark.parametrize("frequency", ["D", "W-SUN", "MS", "ME", "QS", "YE", "h"])
def test_an_absent_date_is_missing_and_never_zero(frequency):
    full = dated(frequency)
    absent = full.drop(full.index[[3, 4, 50]])
    assert llf(absent) == llf(absent.reindex(full.index)) != llf(absent.reset_index(drop=True))
    assert se.smooth(local_level(), absent, PARAMS).smoothed.index.equals(full.index)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: pd.concat([d, d[5:6]]), "2020-03-06 stands more than once"),
        (lambda d: d.drop(d.index[7]), "input 'mobility' is missing on 2020-03-08"),
        (lambda d: d.rename(columns={"active": "Active "}), "column 'active'.*Did you mean 'Active '"),
        (lambda d: d.assign(active=["n.d." if t == 2 else "7" for t in range(60)]), "holds 'n.d.' on 2020-03-03"),
        (lambda d: d.assign(active=d.active / (np.arange(60) != 1)), "'active' is infinite on 2020-03-02"),
        (lambda d: d.set_index(d.index.strftime("%d/%m/%Y")), "'01/03/2020' is not a date"),
        (lambda d: d.reset_index(drop=True).drop([4, 9]), "jumps after row 3"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d.to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_unusable_data_are_refused_with_the_place(spoil, message):
    with pytest.raises(se.DataError, match=message):
        se.smooth(sir(), spoil(sir_data()), SIR_TRUTH)


def test_the_data_and_the_results_are_not_changed():
    data = sir_data()
    states = se.smooth(sir(), data, SIR_TRUTH)
    table = states.smoothed
    table.iloc[0] = -1
    pd.testing.assert_frame_equal(data, sir_data())
    assert (states.smoothed.iloc[0] != -1).all() and not states.smoothed_cov.flags.writeable


def test_the_first_row_can_be_left_out():
    without = nile().assign(y=lambda d: d.y.where(d.index > 0))
    assert se.smooth(local_level(skip_first_row=True), nile(), PARAMS).llf == llf(without)


def test_cumulative_counts_and_weekly_values_are_warned_about():
    model = sir(observation=lambda x, p, u: {"active": se.Poisson(x.I)})
    daily = np.random.default_rng(0).poisson(20, 60)
    with pytest.warns(se.SsmepiWarning, match="looks cumulative"):
        se.Likelihood(model, sir_data().assign(active=daily.cumsum()))
    with pytest.warns(se.SsmepiWarning, match="once a week.*period=7"):
        se.Likelihood(local_level(step="D"), dated("7D"))


@pytest.mark.parametrize("frequency", ["BME", "BMS", "BQE"])
def test_months_dated_by_a_business_day_are_one_step_each(frequency):
    dates = pd.date_range("2000-01-01", periods=100, freq=frequency)
    states = se.smooth(local_level(), nile().set_axis(dates), {"q": 1e3, "r": 1e4})
    assert states.smoothed.index.equals(dates)
