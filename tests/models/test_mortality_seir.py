import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats
from statsmodels.tools.numdiff import approx_hess

import ssmepi as se

DAYS = pd.date_range("2021-02-01", periods=88, name="date")
BREAKS, BREAK_ROWS = ["2021-02-21", "2021-03-08"], [20, 35]
BASELINE = np.linspace(30, 20, len(DAYS))
TRUTH = {"R1": 2.4, "R2": 1.3, "R3": 0.6, "I_0": 300.0}
DAILY, TOTALS = se.models.MortalitySEIR(BREAKS), se.models.MortalitySEIR(BREAKS, period="days")
MASS = (se.Delay.gamma(6.0, 3.1) + se.Delay.gamma(15.0, 6.9)).mass


def expected_deaths(r1, r2, r3, first):
    """A matrix exponential a day, and a convolution."""
    steps = [linalg.expm([[-1, r / 4, 0], [1, -1 / 4, 0], [0, r / 4, 0]]) for r in (r1, r2, r3)]
    state, exposures = [0, first, 0], [0]
    for row in range(1, len(DAYS)):
        state = steps[np.searchsorted(BREAK_ROWS, row, "right")] @ [*state[:2], 0]
        exposures.append(state[2])
    return BASELINE + 0.01 * np.convolve(exposures, MASS)[: len(DAYS)]


DATA = pd.DataFrame(
    {"baseline": BASELINE, "deaths": np.random.default_rng(0).poisson(expected_deaths(*TRUTH.values()))}, DAYS
)


def test_the_default_delay_is_the_rounded_sum_of_two_gammas():
    rng = np.random.default_rng(0)
    draws = sum(rng.gamma((mean / sd) ** 2, sd**2 / mean, 400_000) for mean, sd in ((6.0, 3.1), (15.0, 6.9)))
    np.testing.assert_allclose(MASS, np.bincount(draws.round().astype(int))[: len(MASS)] / len(draws), atol=1.2e-3)


@given(st.tuples(st.floats(0.5, 3.5), st.floats(0.1, 2), st.floats(0, 1.2), st.floats(1, 1e3)))
def test_equals_matrix_exponentials_and_a_convolution(values):
    states, means = se.smooth(DAILY, DATA, np.array(values), se.Trajectory()), expected_deaths(*values)
    np.testing.assert_allclose(states.fitted.deaths, means, rtol=1e-6)
    assert states.llf == pytest.approx(stats.poisson.logpmf(DATA.deaths, means).sum(), rel=1e-6)


def test_breaks_may_be_rows():
    by_row = se.smooth(se.models.MortalitySEIR(BREAK_ROWS), DATA.reset_index(drop=True), TRUTH, se.Trajectory())
    np.testing.assert_allclose(by_row.fitted.deaths, expected_deaths(*TRUTH.values()), rtol=1e-6)


def test_totals_of_uneven_length_sum_the_daily_means():
    ends = np.cumsum(lengths := np.array([11, 7, 7, 6, 7, 1, 7, 14, 7, 7, 7, 7]))
    add = lambda daily: np.add.reduceat(np.asarray(daily), ends - lengths)
    totals = pd.DataFrame({"deaths": add(DATA.deaths), "days": lengths}, DAYS[ends - 1])
    states = se.smooth(TOTALS, DATA[["baseline"]].join(totals), TRUTH, se.Trajectory())
    means = add(expected_deaths(*TRUTH.values()))
    assert states.llf == pytest.approx(stats.poisson.logpmf(totals.deaths, means).sum(), rel=1e-7)


def test_estimates_and_their_covariance_equal_an_independent_fit():
    fit = se.fit(DAILY, DATA, se.Trajectory())
    loss = lambda values: -stats.poisson.logpmf(DATA.deaths, expected_deaths(*values)).sum()
    scale = np.array(list(TRUTH.values()))
    best = optimize.minimize(lambda z: loss(scale * np.exp(z)), np.zeros(4), method="BFGS", jac="3-point")
    np.testing.assert_allclose(fit.params, scale * np.exp(best.x), rtol=1e-3)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(approx_hess(fit.params.to_numpy(), loss)), rtol=0.02)


def test_the_ifr_scales_the_states_and_leaves_r_alone():
    usual, doubled = (se.fit(DAILY, DATA, se.Trajectory(), fixed={"ifr": ifr}).params for ifr in (0.01, 0.02))
    np.testing.assert_allclose(doubled, usual * [1, 1, 1, 0.5], rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"breaks": "2020-03-01"}, "list of dates"),
        ({"breaks": ["2020-03-09", "2020-03-01"]}, "must increase"),
        ({"breaks": BREAKS, "death_delay": 21}, "se.Delay"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(se.ModelError, match=message):
        se.models.MortalitySEIR(**arguments)
