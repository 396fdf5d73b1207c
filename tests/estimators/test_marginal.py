"""The likelihood of models in which a parameter acts on a diffuse state, against dense generalised least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import ssmepi as se

NAMES = ["level", "slope", "ar"]
TREND = se.StateSpaceModel(
    NAMES,
    {"damping": se.Bounded(0, 1, 0.8), "loading": se.Real(0.5), "q": se.Positive(0.3), "r": se.Positive(1.0)},
    transition=lambda x, p, u: {"level": x.level + x.slope, "slope": p.damping * x.slope, "ar": 0.5 * x.ar},
    observation=lambda x, p, u: {"a": se.Normal(p.loading * x.level + x.ar, p.r), "b": se.Normal(x.level, 2.0)},
    process_var=lambda x, p, u: {"level": 0.1, "slope": p.q, "ar": 1.0},
    initial_mean=dict.fromkeys(NAMES, 0),
    initial_var={"level": np.inf, "slope": np.inf, "ar": 4 / 3},
)
AR = se.StateSpaceModel(
    ["x"],
    {"r": se.Positive(), "q": se.Positive(), "a": se.Bounded(0, 1, 0.8)},
    transition=lambda x, p, u: {"x": p.a * x.x},
    observation=lambda x, p, u: {"y": se.Normal(x.x, p.r)},
    process_var=lambda x, p, u: {"x": p.q},
    initial_mean={"x": 0},
    initial_var={"x": np.inf},
)


def autoregression(length=100, a=0.8, seed=1):
    rng, x = np.random.default_rng(seed), np.zeros(length)
    for t in range(1, length):
        x[t] = a * x[t - 1] + rng.normal()
    return pd.DataFrame({"y": x + rng.normal(size=length)})


def after_gap(data, rows):
    return pd.DataFrame(np.vstack([np.full((rows, data.shape[1]), np.nan), data]), columns=data.columns)


def dense_trend(y, damping, loading, q, r):
    """The marginal likelihood, and the smoothed means and variances."""
    length, F = len(y), np.array([[1, 1, 0], [0, damping, 0], [0, 0, 0.5]])
    steps = np.block(
        [[np.linalg.matrix_power(F, max(t - s, 0)) * (s <= t) for s in range(length)] for t in range(length)]
    )
    cov = steps @ linalg.block_diag(np.diag([0, 0, 4 / 3]), *[np.diag([0.1, q, 1])] * (length - 1)) @ steps.T
    seen = ~np.isnan(y.ravel())
    Z = np.kron(np.eye(length), [[loading, 0, 1], [1, 0, 0]])[seen]
    X, values = Z @ steps[:, :2], y.ravel()[seen]
    inverse = np.linalg.inv(Z @ cov @ Z.T + np.diag(np.tile([r, 2], length)[seen]))
    information = X.T @ inverse @ X
    delta = np.linalg.solve(information, X.T @ inverse @ values)
    errors = values - X @ delta
    rows, series = np.divmod(np.flatnonzero(seen), 2)
    pinned = next(t for t in range(length) if t >= rows[0] and np.linalg.matrix_rank(X[rows <= t]) == 2)
    first = rows < pinned
    for j in range(2):
        first[np.flatnonzero((series == j) & (rows >= pinned))[:1]] = True
    logdets = [np.linalg.slogdet(matrix)[1] for matrix in (inverse, information, X[first].T @ X[first])]
    llf = -0.5 * (len(values) * np.log(2 * np.pi) + errors @ inverse @ errors - logdets[0] + logdets[1] - logdets[2])
    gain = cov @ Z.T @ inverse
    left = steps[:, :2] - gain @ X
    variances = np.diag(cov - gain @ Z @ cov + left @ np.linalg.solve(information, left.T))
    return llf, (steps[:, :2] @ delta + gain @ errors).reshape(-1, 3), variances.reshape(-1, 3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.4, 1), st.sampled_from([-1.5, 0.0, 0.01, 0.7]), st.integers(0, 3))
def test_the_likelihood_its_gradient_and_the_states_equal_dense_gls(seed, damping, loading, gap):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(14, 2)).cumsum(axis=0)
    y[:10][rng.random((10, 2)) < 0.4] = y[:gap] = np.nan
    data, theta = pd.DataFrame(y, columns=["a", "b"]), np.array([damping, loading, 0.3, 1.2])
    llf, means, variances = dense_trend(y, *theta)
    states = se.smooth(TREND, data, theta)
    assert states.llf == pytest.approx(llf, abs=1e-6) and states.llf_obs.sum() == pytest.approx(states.llf)
    np.testing.assert_allclose(states.smoothed, means, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(np.diagonal(states.smoothed_cov, axis1=1, axis2=2), variances, rtol=1e-5)
    value, gradient = se.Likelihood(TREND, data, se.EKF("generated")).value_and_gradient(theta)
    assert value == pytest.approx(llf, abs=1e-6)
    for i in (0, 1, 2, 3) if loading else (0, 2, 3):  # a loading of exactly 0 can change which row pins the states down
        step = 1e-4 * theta[i] * np.eye(4)[i]
        slope = (dense_trend(y, *theta + step)[0] - dense_trend(y, *theta - step)[0]) / (2 * step[i])
        assert gradient[i] == pytest.approx(slope, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("kernel", ["generated", "loop"])
@pytest.mark.parametrize("damping", [0.01, 0.6, 1.0])
def test_no_run_of_empty_rows_changes_the_likelihood_or_the_states(kernel, damping):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)).cumsum(axis=0), columns=["a", "b"])
    theta, late = np.array([damping, 0.5, 0.3, 1.0]), after_gap(data, 400)
    plain, delayed = (se.Likelihood(TREND, d, se.EKF(kernel)).value_and_gradient(theta) for d in (data, late))
    assert delayed[0] == pytest.approx(plain[0], rel=1e-8)
    np.testing.assert_allclose(delayed[1], plain[1], rtol=1e-3, atol=1e-3)
    plain, delayed = (se.smooth(TREND, d, theta) for d in (data, late))
    np.testing.assert_allclose(delayed.smoothed[400:], plain.smoothed, atol=1e-6)
    np.testing.assert_allclose(delayed.smoothed_cov[400:], plain.smoothed_cov, atol=1e-6)
    assert not np.isnan(delayed.smoothed_cov).any() and np.isfinite(delayed.smoothed).all(axis=None)


def test_every_verb_uses_the_same_likelihood(tmp_path):
    data = autoregression()
    plain, fit = se.fit(AR, data), se.fit(AR, after_gap(data, 14))
    np.testing.assert_allclose(fit.params, plain.params, rtol=1e-5)
    np.testing.assert_allclose(fit.bse, plain.bse, rtol=1e-3)
    assert fit.llf == pytest.approx(plain.llf) == fit.states.llf
    held = se.fit(AR, fit.data, fixed={"a": fit.params.a}), se.fit(AR.with_params({"a": fit.params.a}), fit.data)
    assert [other.llf for other in held] == pytest.approx([fit.llf] * 2)
    np.testing.assert_allclose(se.profile(fit, "a").conf_int(), se.profile(plain, "a").conf_int(), rtol=1e-3)
    assert abs(se.bootstrap(fit, 40, seed=0).draws.a.median() - fit.params.a) < 0.1
    fit.save(tmp_path / "fit.ssmepi")
    assert se.load(tmp_path / "fit.ssmepi").states.llf == pytest.approx(fit.llf)


def test_an_unbounded_coefficient_has_no_twin_above_one():
    model = AR.with_params({"a": se.Real(0.5), "r": 1.0})
    for seed in range(4):
        fit = se.fit(model, after_gap(autoregression(seed=seed), 5), starts=[{"a": 0.8}, {"a": 1.25}])
        assert 0.3 < fit.params.a < 1 and np.ptp(fit.starts.a) < 1e-3


def test_statsmodels_is_matched_without_a_gap_and_on_request_with_one(tmp_path):
    def peer(data):
        model = sm.tsa.statespace.MLEModel(data.y, k_states=1, initialization="diffuse")
        model["design"], model["selection"], model["transition"] = [[1]], [[1]], [[0.7]]
        model["obs_cov"], model["state_cov"], model.ssm.tolerance = [[1.1]], [[0.9]], 0
        return model.ssm.loglike()

    data, theta, diffuse = autoregression(), np.array([1.1, 0.9, 0.7]), se.EKF(likelihood="diffuse")
    assert se.Likelihood(AR, data)(theta) == pytest.approx(peer(data))
    assert se.Likelihood(AR, after_gap(data, 3), diffuse)(theta) == pytest.approx(peer(after_gap(data, 3)))
    se.fit(AR, data, diffuse).save(tmp_path / "fit.ssmepi")
    assert se.load(tmp_path / "fit.ssmepi").estimator == diffuse


def test_a_model_of_array_functions_gets_the_marginal_likelihood():
    model = se.StateSpaceModel.from_arrays(
        ["x"],
        AR.params,
        observed=["y"],
        transition=lambda x, p, u: p[2] * x,
        observation=lambda x, p, u: x,
        observation_var=lambda x, p, u: p[:1],
        process_cov=lambda x, p, u: np.array([[p[1]]]),
        initial_mean=lambda p: np.zeros(1),
        diffuse=["x"],
    )
    data, theta = autoregression(), np.array([1.1, 0.9, 0.7])
    assert se.Likelihood(model, after_gap(data, 30))(theta) == pytest.approx(se.Likelihood(AR, data)(theta))


def test_a_nonlinear_slope_that_a_parameter_moves_counts_as_acting():
    model = se.StateSpaceModel(
        ["x"],
        {"g": se.Real()},
        transition=lambda x, p, u: {"x": x.x + p.g},
        observation=lambda x, p, u: {"y": se.Normal(np.exp(x.x), 1.0)},
        initial_mean={"x": 0},
        initial_var={"x": np.inf},
    )
    likelihood = se.Likelihood(model, after_gap(pd.DataFrame({"y": [3.0]}), 5))
    assert likelihood([0.1]) == pytest.approx(likelihood([-0.3]))  # one observation only pins the state down


def test_a_constraint_that_resolves_a_diffuse_state_is_the_same_as_substituting_it():
    model = se.StateSpaceModel(
        ["x", "twin"],
        AR.params,
        transition=lambda x, p, u: {"x": p.a * x.x, "twin": p.a * x.twin},
        observation=lambda x, p, u: {"y": se.Normal(x.x, p.r)},
        process_var=lambda x, p, u: {"x": 2 * p.q, "twin": 2 * p.q},
        constraints=lambda x, p, u: [x.x - x.twin],
        initial_mean={"x": 0, "twin": 0},
        initial_var={"x": np.inf, "twin": np.inf},
    )
    data, theta = after_gap(autoregression(), 6), np.array([1.1, 0.9, 0.7])
    assert se.Likelihood(model, data)(theta) == pytest.approx(se.Likelihood(AR, data)(theta))
    np.testing.assert_allclose(se.smooth(model, data, theta).smoothed.twin, se.smooth(AR, data, theta).smoothed.x)


@pytest.mark.parametrize("scale", [0.01, 100])
def test_the_likelihood_does_not_jump_where_a_coefficient_of_zero_forgets_the_diffuse_state(scale):
    data = scale * autoregression(a=-0.3, seed=2)
    plain, fit = (se.fit(AR, d, fixed={"r": scale**2 / 2}) for d in (data, after_gap(data, 20)))
    assert fit.params.a == 0 and "a" in fit.on_bound
    assert fit.llf == pytest.approx(plain.llf) == fit.states.llf
