"""Correlated Gaussian errors, against statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import ssmepi as se

LOADINGS, NAMES = np.array([1.0, 0.5, -2.0]), ["a", "b", "c"]
TRUTH = {"ab": 0.6, "ac": -0.5, "bc": 0.2, "q": 0.3}
COV = np.array([[1, 0.6, -0.5], [0.6, 2, 0.2], [-0.5, 0.2, 1.5]])


def factor_model(first_var):
    return se.StateSpaceModel(
        ["x"],
        {"ab": se.Real(0.1), "ac": se.Real(0.1), "bc": se.Real(0.1), "q": se.Positive()},
        transition=lambda x, p, u: {"x": 0.8 * x.x},
        process_var=lambda x, p, u: {"x": p.q},
        initial_mean={"x": 0},
        initial_var={"x": first_var},
        observation=lambda x, p, u: (
            {name: se.Normal(z * x.x, var) for name, z, var in zip(NAMES, LOADINGS, np.diag(COV), strict=True)}
            | {("a", "b"): p.ab, ("c", "a"): p.ac, ("b", "c"): p.bc}
        ),
    )


MODEL = factor_model(1.0)


@pytest.fixture(scope="module")
def data():
    rng, x = np.random.default_rng(0), np.zeros(300)
    for t in range(1, len(x)):
        x[t] = 0.8 * x[t - 1] + rng.normal(0, 0.3**0.5)
    values = np.outer(x, LOADINGS) + rng.multivariate_normal(np.zeros(3), COV, len(x))
    return pd.DataFrame(np.where(rng.random(values.shape) < 0.2, np.nan, values), columns=NAMES)


def by_statsmodels(data, diffuse=False):
    peer = KalmanSmoother(3, 1, design=LOADINGS[:, None], obs_cov=COV, transition=[[0.8]], selection=[[1]])
    peer["state_cov"] = [[0.3]]
    peer.bind(np.ascontiguousarray(data.to_numpy()))
    peer.initialize_diffuse() if diffuse else peer.initialize_known([0], [[1]])
    return peer.smooth()


@pytest.mark.parametrize("estimator", [se.EKF("generated"), se.EKF("loop"), se.UKF()])
def test_the_kalman_filters_equal_statsmodels(data, estimator):
    peer = by_statsmodels(data)
    assert se.Likelihood(MODEL, data, estimator)(TRUTH) == pytest.approx(peer.llf, abs=1e-8)
    states = se.smooth(MODEL, data, TRUTH, estimator)
    assert states.smoothed.x.to_numpy() == pytest.approx(peer.smoothed_state[0], abs=1e-9)
    assert states.smoothed_cov[:, 0, 0] == pytest.approx(peer.smoothed_state_cov[0, 0], abs=1e-9)


def test_a_diffuse_start_equals_statsmodels(data):
    value = se.Likelihood(factor_model(np.inf), data)(TRUTH)
    assert value == pytest.approx(by_statsmodels(data, diffuse=True).llf, abs=1e-8)


def test_particles_and_the_trajectory_use_the_joint_density(data):
    assert se.Likelihood(MODEL, data, se.ParticleFilter(5000))(TRUTH) == pytest.approx(by_statsmodels(data).llf, abs=1)
    rows = [(row[seen], COV[np.ix_(seen, seen)]) for row in data.to_numpy() if (seen := ~np.isnan(row)).any()]
    exact = sum(stats.multivariate_normal.logpdf(y, cov=cov) for y, cov in rows)
    assert se.Likelihood(MODEL, data, se.Trajectory())(TRUTH) == pytest.approx(exact, abs=1e-8)


def test_the_covariances_are_recovered_and_bootstrapped(data):
    fit = se.fit(MODEL, data)
    assert (np.abs(fit.params - pd.Series(TRUTH)) < 3 * fit.bse).all()
    for method in ("stoffer-wall", "parametric"):
        boot = se.bootstrap(fit, 99, method)
        assert boot.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.3)
        assert ((boot.draws.mean() - fit.params).abs() < 0.5 * fit.bse).drop("q").all()


def test_simulated_errors_have_the_covariance():
    made = se.simulate(MODEL, TRUTH, 40_000, uncertainty=["observation"], seed=0)
    assert made[NAMES].cov().to_numpy() == pytest.approx(COV, abs=0.04)


@pytest.mark.parametrize("estimator", [se.EKF(), se.UKF(), se.Trajectory(), se.ParticleFilter(10)])
def test_a_covariance_that_is_too_large_is_named(data, estimator):
    with pytest.raises(se.NumericalError, match=r"variance of 'b'.*too small for its covariances"):
        se.Likelihood(MODEL, data.dropna().reset_index(drop=True), estimator)(TRUTH | {"ab": 1.5})
    with pytest.raises(se.NumericalError, match=r"variance of 'b'.*too small for its covariances"):
        se.simulate(MODEL, TRUTH | {"ab": 1.5}, 3)
