"""Each of these gives the right answer or a clear error, and never a NaN."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se
from tests.examples import SIR_TRUTH, as_table, assert_close, linear_model, local_level, nile, sir, sir_data

KERNELS = pytest.mark.parametrize("estimator", [se.EKF("generated"), se.EKF("loop")])
LOG_2PI = np.log(2 * np.pi)


@KERNELS
def test_zero_observation_variance_makes_a_random_walk(estimator):
    data, params = nile(), {"q": 2e4, "r": 0.0}
    expected = stats.norm(0, 2e4**0.5).logpdf(data.y.diff().dropna()).sum() - LOG_2PI / 2
    assert se.Likelihood(local_level(), data, estimator)(params) == pytest.approx(expected, rel=1e-12)
    states = se.smooth(local_level(), data, params, estimator)
    assert_close(states.smoothed.level, data.y, 1e-13)
    assert not states.smoothed_cov.any()


def test_zero_process_variance_makes_a_constant():
    states = se.smooth(local_level(), nile(), {"q": 0.0, "r": 100.0})
    assert_close(states.smoothed.level, np.full(100, nile().y.mean()), 1e-12)
    assert_close(states.smoothed_cov[:, 0, 0], np.ones(100), 1e-10)


@KERNELS
def test_no_variance_at_all_is_refused_with_the_row(estimator):
    with pytest.raises(se.NumericalError, match=r"On row 1, the model leaves 'y' no variance"):
        se.Likelihood(local_level(), nile(), estimator)({"q": 0.0, "r": 0.0})


@KERNELS
def test_an_exact_copy_of_an_exact_series_adds_nothing(estimator):
    data, params = nile().assign(copy=nile().y), {"q": 2e4, "r": 0.0}
    both = se.Likelihood(local_level(series=("y", "copy")), data, estimator)
    assert both(params) == pytest.approx(se.Likelihood(local_level(), data)(params), rel=1e-13)


def test_two_identical_series_have_no_maximum_and_the_fit_says_so():
    with pytest.warns(se.SsmepiWarning, match="keeps rising towards r = 0"):
        fit = se.fit(local_level(series=("y", "copy")), nile().assign(copy=nile().y))
    assert not fit.converged and np.isfinite(fit.params).all() and "did not converge" in fit.summary()


@KERNELS
def test_a_redundant_constraint_changes_nothing(estimator):
    twice = sir(constraints=lambda x, p, u: [x.S + x.I + x.R - p.N, (p.N - x.R - x.I - x.S) / 3])
    values = [se.Likelihood(model, sir_data(), estimator)(SIR_TRUTH) for model in (twice, sir())]
    assert values[0] == pytest.approx(values[1], rel=1e-12)
    assert_close(*(se.smooth(model, sir_data(), SIR_TRUTH).smoothed for model in (twice, sir())), 1e-12)


@KERNELS
def test_contradictory_constraints_are_refused(estimator):
    model = sir(constraints=lambda x, p, u: [x.S + x.I + x.R - p.N, x.S + x.I + x.R - p.N - 1])
    with pytest.raises(se.NumericalError, match="On 2020-03-01, constraint 2 of 2 does not hold"):
        se.Likelihood(model, sir_data(), estimator)(SIR_TRUTH)


def test_a_nonlinear_constraint_is_said_to_hold_only_approximately():
    model = linear_model(
        np.eye(2), np.eye(2), np.eye(2) / 50, [0.1, 0.1], [0.6, 0.8], np.eye(2), lambda x, u: [x @ x - 1]
    )
    with pytest.warns(se.SsmepiWarning, match="Constraint 1 is not linear"):
        se.smooth(model, as_table(np.random.default_rng(0).normal(0.7, 0.3, (10, 2))), [1, 1])


def test_a_column_that_is_all_missing_is_warned_about_and_ignored():
    params = {"q": 1469.0, "r": 15099.0}
    with pytest.warns(se.SsmepiWarning, match="'other' has no observed value"):
        states = se.smooth(local_level(series=("other", "y")), nile().assign(other=np.nan), params)
    assert states.llf == se.smooth(local_level(), nile(), params).llf


@pytest.mark.filterwarnings("ignore:Column")
def test_no_data_at_all_cannot_be_fitted_or_pin_down_a_diffuse_state():
    with pytest.raises(se.DataError, match="no observed value"):
        se.fit(local_level(), nile() * np.nan)
    with pytest.warns(se.SsmepiWarning, match="never pin down the diffuse 'level'"):
        assert np.isinf(se.smooth(local_level(), nile() * np.nan, [1, 1]).smoothed_cov).all()


def exact_smoother(y, F, z, Q, h, P):
    """In rational arithmetic, for two states."""
    F, z, Q, P = (np.vectorize(Fraction)(np.array(a, float)) for a in (F, z, Q, P))
    x, llf, filtered = np.array([Fraction(0)] * 2), 0.0, []
    for t, value in enumerate(y):
        x, P = (F @ x, F @ P @ F.T + Q) if t else (x, P)
        variance, innovation = z @ P @ z + Fraction(h), Fraction(value) - z @ x
        llf -= (LOG_2PI + np.log(float(variance)) + float(innovation**2 / variance)) / 2
        x, P = x + P @ z * innovation / variance, P - np.outer(P @ z, P @ z) / variance
        filtered.append((x, P))
    smoothed = [filtered[-1]]
    for x, P in filtered[-2::-1]:
        (a, b), (c, d) = ahead = F @ P @ F.T + Q
        gain = P @ F.T @ np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        smoothed.insert(0, (x + gain @ (smoothed[0][0] - F @ x), P + gain @ (smoothed[0][1] - ahead) @ gain.T))
    return llf, *(np.array([part[k] for part in smoothed], float) for k in range(2))


TREND = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])


@KERNELS
def test_a_huge_prior_variance_beside_a_tiny_observation_variance(estimator):
    y = np.cumsum(np.random.default_rng(0).normal(size=12))
    states = se.smooth(local_level(1e8), pd.DataFrame({"y": y}), {"q": 1e-8, "r": 1e-8}, estimator)
    np.testing.assert_allclose(states.filtered_cov[:2, 0, 0], [1e-8, 2e-8 / 3], rtol=1e-12)

    model = linear_model(*TREND, np.eye(2), [1e-8], [0, 0], 1e8 * np.eye(2))
    llf, means, covs = exact_smoother(y, TREND[0], [1, 0], np.eye(2), 1e-8, 1e8 * np.eye(2))
    assert se.Likelihood(model, as_table(y[:, None]), estimator)([1, 1]) == pytest.approx(llf, rel=1e-8)
    states = se.smooth(model, as_table(y[:, None]), [1, 1])
    np.testing.assert_allclose(states.smoothed, means, atol=1e-6)
    np.testing.assert_allclose(*(np.diagonal(c, axis1=1, axis2=2) for c in (states.smoothed_cov, covs)), rtol=1e-6)


@KERNELS
def test_a_variance_that_rounding_destroys_is_refused(estimator):
    model = linear_model(*TREND, np.eye(2), [1e-8], [0, 0], 1e8 * np.eye(2))
    with pytest.raises(se.NumericalError, match=r"lost to rounding.*np\.inf"):
        se.Likelihood(model, as_table(np.arange(6.0)[:, None]), estimator)({"q": 1e-8, "r": 1.0})


@KERNELS
@pytest.mark.parametrize("every", [1, 7])
def test_a_conserved_sum_adds_nothing_after_it_is_first_observed_exactly(estimator, every):
    F, Z = np.array([[0.9, 0, 0], [0.1, 0.93, 0], [0, 0.07, 1]]), np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0.3]])
    Q = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    model = linear_model(F, Z, Q, [0, 1, 1], [900, 90, 10], 1e8 * np.eye(3))
    y = np.array([Z @ np.linalg.matrix_power(F, t) @ [900, 90, 10] for t in range(15)])
    data = as_table(y + np.random.default_rng(0).normal(size=y.shape))
    thetas = np.exp(np.random.default_rng(1).normal(0, 0.3, (8, 2)))
    often, once = (
        se.Likelihood(model, data.assign(y0=np.where(data.index % step, np.nan, 1000.0)), estimator)
        for step in (every, 15)
    )
    np.testing.assert_allclose(often(thetas), once(thetas), atol=1e-5)
    np.testing.assert_allclose(often.gradient(thetas), once.gradient(thetas), atol=1e-2)


def test_a_diffuse_regressor_far_from_zero_is_refused_or_warned_about():
    model = se.StateSpaceModel(
        ["a", "b"],
        {},
        inputs=["w"],
        transition=lambda x, p, u: {"a": x.a, "b": x.b},
        observation=lambda x, p, u: {"y": se.Normal(x.a + x.b * u.w, var=1)},
        initial_mean={"a": 0, "b": 0},
        initial_var={"a": np.inf, "b": np.inf},
    )
    t = np.arange(30.0)
    y = t + np.random.default_rng(0).normal(size=30)
    states = se.smooth(model, pd.DataFrame({"y": y, "w": 1e4 + t}), {})
    assert states.smoothed.b.iloc[-1] == pytest.approx(np.polyfit(t, y, 1)[0]) and not states.warnings
    with pytest.raises(se.NumericalError, match="centre an input"):
        se.smooth(model, pd.DataFrame({"y": y, "w": 1e6 + t}), {})
    with pytest.warns(se.SsmepiWarning, match="diffuse 'b' is multiplied by over 1e8"):
        se.smooth(model, pd.DataFrame({"y": y, "w": 1e14 + 1e12 * t}), {})
    with pytest.warns(se.SsmepiWarning, match="diffuse 'b' is multiplied by over 1e8"):
        se.Likelihood(model, pd.DataFrame({"y": y, "w": 1e14 + 1e12 * t}))


@pytest.mark.parametrize("estimator", [se.EKF(), se.UKF(), se.Trajectory()])
def test_an_overflow_names_the_date_the_state_and_the_parameters(estimator):
    model = se.StateSpaceModel(
        ["calm", "wild"],
        {"growth": se.Positive(2.0)},
        initial_mean={"calm": 0, "wild": 10},
        transition=lambda x, p, u: {"calm": x.calm, "wild": np.exp(p.growth * x.wild)},
        observation=lambda x, p, u: {"y": se.Normal(x.calm, var=1)},
    )
    data = pd.DataFrame({"y": np.zeros(5)}, pd.date_range("2020-03-01", periods=5))
    for call in (
        lambda: se.Likelihood(model, data, estimator)([3.0]),
        lambda: se.smooth(model, data, [3.0], estimator),
    ):
        with pytest.raises(se.NumericalError, match=r"(?s)On 2020-03-03, the state 'wild'.*growth=3"):
            call()
    assert se.Likelihood(model, data, estimator, on_failure="-inf")([[3.0], [1e-3]])[0] == -np.inf


@KERNELS
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"process_var": lambda x, p, u: {"I": 100 - x.I}}, "process variance of 'I' is negative"),
        ({"process_var": {"S": 1, "I": 1, ("S", "I"): 2}}, "process variance of 'I' is negative"),
        ({"initial_var": {"S": -1}}, "initial variance of 'S' is negative"),
        ({"observation": lambda x, p, u: {"active": se.Normal(x.I, var=-p.r)}}, "variance of 'active'"),
        ({"observation": lambda x, p, u: {"active": se.Normal(np.log(-x.I), var=p.r)}}, "mean of 'active'"),
    ],
)
def test_an_invalid_variance_or_mean_is_named(estimator, change, message):
    with pytest.raises(se.NumericalError, match=message):
        se.Likelihood(sir(**change), sir_data(), estimator)(SIR_TRUTH)


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        (SIR_TRUTH | {"betta": 1}, "'betta', which is not a parameter. Did you mean 'beta'"),
        ({"beta": 0.5}, "No value is given for 'gamma', 'q', 'r'"),
        (np.array([0.5, 1.5, 1, 1]), "'gamma' is 1.5, but must be a number from 0 to 1"),
        (np.array([np.nan, 0.5, 1, 1]), "'beta' is nan"),
        (np.array([[0.5, 0.2, 1, 1], [0.5, 0.2, -1, 1]]), "'q' is -1"),
        (np.ones(3), "Expected 4 parameters"),
    ],
)
def test_wrong_parameters_are_named(theta, message):
    with pytest.raises(se.ModelError, match=message):
        se.Likelihood(sir(), sir_data())(theta)


def test_every_way_to_pass_parameters_gives_the_same_value():
    lik = se.Likelihood(sir(), sir_data())
    theta = np.array(list(SIR_TRUTH.values()))
    forms = [SIR_TRUTH, dict(reversed(SIR_TRUTH.items())), pd.Series(SIR_TRUTH), list(theta), np.repeat(theta, 2)[::2]]
    assert lik.names == list(SIR_TRUTH) and type(lik(theta)) is float
    assert {lik(form) for form in forms} == {lik(theta)} == {pickle.loads(pickle.dumps(lik))(theta)}
    batch = theta * np.linspace(0.9, 1.1, 19)[:, None]
    np.testing.assert_allclose(lik(batch), [lik(row) for row in batch], rtol=1e-12)
    np.testing.assert_allclose(lik.gradient(batch), [lik.gradient(row) for row in batch], rtol=1e-7)
    assert lik(batch[:0]).shape == (0,)
