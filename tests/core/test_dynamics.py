"""Differential equations, flows, delays, totals and paths, against direct calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import ssmepi as se
from tests.examples import assert_close

DAYS = pd.date_range("2020-03-01", periods=40)
BLANK = pd.DataFrame({"y": 0.0}, DAYS)


def epidemic(**options):
    arguments = {
        "flows": lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
        "observation": lambda x, p, u: {"y": se.Normal(x.I, var=1e4)},
        "initial_mean": {"I": 10},
        "population": "N",
        "counts": {"new": ("S", "I")},
    }
    return se.CompartmentalModel(["S", "I", "R"], {"beta": 0.9, "gamma": 0.3, "N": 1e5}, **(arguments | options))


def test_flows_give_the_transition_and_their_counts():
    path = se.smooth(epidemic(), BLANK, estimator=se.Trajectory()).smoothed
    assert_close(path.new[1:], (0.9 * path.S * path.I / 1e5)[:-1], 1e-14)
    assert_close(path.R.diff()[1:], 0.3 * path.I[:-1], 1e-13)
    assert path.iloc[0].tolist() == [1e5 - 10, 10, 0, 0]


def test_ode_paths_equal_solve_ivp():
    slopes = lambda t, x: [-0.9 * x[0] * x[1] / 1e5, 0.9 * x[0] * x[1] / 1e5 - 0.3 * x[1], 0.3 * x[1]]
    expected = integrate.solve_ivp(slopes, (0, 39), [1e5 - 10, 10, 0], t_eval=np.arange(40), rtol=1e-12, atol=1e-12).y.T
    path = se.smooth(epidemic(continuous=True), BLANK, estimator=se.Trajectory()).smoothed
    np.testing.assert_allclose(path[["S", "I", "R"]], expected, rtol=1e-6)
    np.testing.assert_allclose(path.new[1:], -np.diff(expected[:, 0]), rtol=1e-6)


def test_the_jacobian_passes_through_the_integrator_and_time_runs_within_a_step():
    A = np.array([[-0.5, 0.8], [-0.6, -0.1]])
    model = se.StateSpaceModel(
        ["a", "b", "c"],
        {},
        initial_mean={"a": 1, "b": 0, "c": 0},
        initial_var={"a": 1, "b": 2},
        derivative=lambda x, p, u: dict(zip("ab", A @ np.array([x.a, x.b]), strict=True)) | {"c": np.cos(u.time)},
        observation=lambda x, p, u: {"y": se.Normal(x.c, var=1)},
    )
    states, flow = se.smooth(model, BLANK[:4]), linalg.expm(3 * A)
    assert_close(states.filtered_cov[3, :2, :2], flow @ np.diag([1, 2]) @ flow.T, 1e-7)
    assert_close(states.filtered.c, np.sin(np.arange(4)))


def test_a_rate_that_is_too_large_for_the_step_is_warned_about():
    with pytest.warns(se.SsmepiWarning, match=r"too large for 1 sub-steps.*substeps=\d"):
        se.smooth(epidemic(continuous=True, substeps=1), BLANK, estimator=se.Trajectory())
    with pytest.warns(se.SsmepiWarning) as caught:
        se.smooth(epidemic(), BLANK[:5], {"gamma": 1.2}, se.Trajectory())
    assert any("flows out of 'I' on 2020-03-02 are 1.2 times" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("continuous", [False, True])
def test_demographic_noise_is_multinomial(continuous):
    model = se.CompartmentalModel(
        ["I", "R", "D"],
        {},
        flows=lambda x, p, u: {("I", "R"): 0.3 * x.I, ("I", "D"): 0.1 * x.I},
        noise="binomial",
        observation=lambda x, p, u: {"y": se.Normal(x.I, var=1)},
        initial_mean={"I": 1000},
        continuous=continuous,
    )
    gone = 1 - np.exp(-0.4 * 3) if continuous else 1 - 0.6**3
    expected = stats.multinomial(1000, [1 - gone, 0.75 * gone, 0.25 * gone]).cov()
    assert_close(se.smooth(model, BLANK[:4] * np.nan).filtered_cov[3], expected, 2e-3 if continuous else 1e-12)


def test_a_delay_is_rounded_to_the_nearest_step():
    law, delay = stats.gamma(4, scale=1.5), se.Delay.gamma(6, 3)
    rounded = np.diff(law.cdf(np.arange(len(delay.mass)) + 0.5), prepend=0)
    assert_close(delay.mass, rounded / rounded.sum(), 1e-12)
    assert rounded[:-1].sum() < 0.999 <= rounded.sum()
    assert_close(se.Delay.gamma(6, cv=0.5, min_lag=1).mass[:2], [0, law.cdf(1.5) / rounded.sum()], 1e-12)
    lognormal = se.Delay.lognormal(10, 4, max_lag=200)
    assert (lognormal.mean, lognormal.sd) == pytest.approx((10, np.sqrt(16 + 1 / 12)), rel=1e-4)


def test_delays_add():
    assert_close((se.Delay.gamma(2, 2) + se.Delay.gamma(6, 12**0.5)).mass, se.Delay.gamma(8, 4).mass, 1e-4)
    assert (se.Delay([0.5, 0.5]) + se.Delay([0, 1])).mass.tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize("estimator", [se.Trajectory(), se.EKF(), se.UKF()])
def test_delays_are_convolutions_with_lag_zero_on_the_row_being_computed(estimator):
    generation, reporting = se.Delay([0, 0.2, 0.5, 0.3]), se.Delay([0.1, 0.2, 0.3, 0.2, 0.2])
    model = se.StateSpaceModel(
        ["new"],
        {"R": 1.3},
        inputs=["tested"],
        initial_mean={"new": 10},
        transition=lambda x, p, u: {"new": p.R * generation(x.new, before=lambda k: 10 - k)},
        observation=lambda x, p, u: {"y": se.Normal(reporting(x.new * u.tested), var=1)},
    )
    data, new = BLANK.assign(tested=np.linspace(0.2, 0.9, 40)), [8, 9, 10]
    for _ in range(39):
        new.append(1.3 * (0.2 * new[-1] + 0.5 * new[-2] + 0.3 * new[-3]))
    states = se.smooth(model, data, estimator=estimator)
    assert list(states.smoothed) == ["new"]
    assert_close(states.smoothed.new, new[2:], 1e-13)
    assert_close(states.fitted.y, np.convolve(new[2:] * data.tested, reporting.mass)[:40], 1e-13)


def test_a_delayed_noisy_state_has_the_likelihood_of_a_moving_average():
    mass = np.array([0.2, 0.5, 0.3])
    model = se.StateSpaceModel(
        ["shock"],
        {},
        transition=lambda x, p, u: {"shock": 0},
        process_var={"shock": 2},
        initial_mean={"shock": 0},
        initial_var={"shock": 2},
        observation=lambda x, p, u: {"y": se.Normal(se.Delay(mass)(x.shock), var=0.1)},
    )
    y, weights = np.random.default_rng(0).normal(size=12), linalg.toeplitz(np.pad(mass, (0, 9)), np.zeros(12))
    expected = stats.multivariate_normal(cov=2 * weights @ weights.T + 0.1 * np.eye(12)).logpdf(y)
    assert se.Likelihood(model, pd.DataFrame({"y": y}))({}) == pytest.approx(expected, rel=1e-12)


def test_a_delay_with_mass_at_lag_zero_is_refused_in_a_transition():
    with pytest.raises(se.ModelError, match="min_lag=1"):
        epidemic(flows=lambda x, p, u: {("S", "I"): se.Delay([0.5, 0.5])(x.new)})


@pytest.mark.parametrize("estimator", [se.Trajectory(), se.EKF()])
def test_totals_over_uneven_periods_with_one_missing(estimator):
    model = se.StateSpaceModel(
        ["rate"],
        {},
        transition=lambda x, p, u: {"rate": x.rate + 1},
        initial_mean={"rate": 1},
        observation=lambda x, p, u: {"y": se.Poisson(x.rate * (1 + u.t), period="days")},
    )
    data = pd.DataFrame({"y": [500, 1600, 5000], "days": [11, 7, 6]}, DAYS[[10, 17, 30]])
    daily = np.arange(1, 32) ** 2
    expected = stats.poisson([daily[:11].sum(), daily[11:18].sum(), daily[25:].sum()]).logpmf(data.y).sum()
    states = se.smooth(model, data, estimator=estimator)
    assert states.llf == pytest.approx(expected, rel=1e-12) and states.smoothed.index[0] == DAYS[0]


def test_overlapping_totals_are_refused():
    model = epidemic(observation=lambda x, p, u: {"y": se.Poisson(x.new, period=7)})
    with pytest.raises(se.DataError, match="on 2020-03-02 covers 7 steps, which overlap"):
        se.Likelihood(model, BLANK)


def test_paths_change_on_their_dates():
    derived = lambda x, p, u: {
        "steps": se.piecewise(u.date, [1, p.beta, 3], ["2020-03-03", pd.Timestamp("2020-03-05")]),
        "smooth": se.logistic(u.date, 2, 1, midpoint="2020-03-04", rate=0.7),
    }
    paths = se.smooth(epidemic(derived=derived), BLANK[:6], estimator=se.Trajectory()).derived
    assert paths.steps.tolist() == [1, 1, 0.9, 0.9, 3, 3]
    assert_close(paths.smooth, 2 - 1 / (1 + np.exp(-0.7 * (np.arange(6) - 3))), 1e-14)
    with pytest.raises(se.ModelError, match="must increase"):
        se.piecewise(0, [1, 2, 3], ["2020-03-05", "2020-03-03"])


def test_the_limits_of_a_delay_hold_in_its_sums_and_when_it_is_limited_again():
    late, cut = se.Delay.gamma(2, 2, min_lag=1), se.Delay.gamma(5, 3, max_lag=6)
    assert_close((late + cut).mass, np.convolve(late.mass, cut.mass), 1e-14)
    assert_close(cut.between(min_lag=1).mass, np.r_[0, cut.mass[:2].sum(), cut.mass[2:]], 1e-14)
    assert late.between(max_lag=5).mass[0] == 0


@pytest.mark.parametrize("weeks", [pd.date_range, pd.period_range])
@pytest.mark.parametrize("first", [28.0, np.nan])
def test_weekly_totals_cover_their_own_weeks_even_if_the_first_is_missing(weeks, first):
    model = se.StateSpaceModel(
        ["day"],
        {},
        transition=lambda x, p, u: {"day": x.day + 1},
        initial_mean={"day": 1},
        observation=lambda x, p, u: {"y": se.Poisson(x.day, period=7)},
    )
    fitted = se.smooth(model, pd.DataFrame({"y": [first, 77, 126]}, weeks("2020-01-05", periods=3, freq="W"))).fitted
    assert fitted.index[0] == pd.Timestamp("2019-12-30")
    assert fitted.y[["2020-01-05", "2020-01-12", "2020-01-19"]].tolist() == [28, 77, 126]


@pytest.mark.parametrize("estimator", [se.EKF(), se.Trajectory()])
def test_a_root_of_an_input_that_is_zero_has_a_gradient(estimator):
    model = se.StateSpaceModel(
        ["a"],
        {"k": se.Positive(), "c": se.Positive()},
        inputs=["dose"],
        initial_mean={"a": 0},
        transition=lambda x, p, u: {"a": x.a},
        observation=lambda x, p, u: {"y": se.Normal((u.dose / p.k) ** p.c + np.sqrt(p.k * u.dose), var=1)},
    )
    lik, theta = se.Likelihood(model, pd.DataFrame({"y": 1.0, "dose": [0.0, 1, 3]}), estimator), np.array([2, 0.4])
    assert_close(lik.gradient(theta), [(lik(theta + h) - lik(theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)], 1e-7)
