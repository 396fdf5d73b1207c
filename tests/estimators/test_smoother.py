"""The smoother where P - P N P loses its digits: exact observations, collapsing variances and redundant constraints."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import SARIMAX

import ssmepi as se
from ssmepi.estimators.kalman import smoother
from tests.examples import SIR_TRUTH, as_table, assert_close, linear_model, sir, sir_data

UNITS = {"q": 1.0, "r": 1.0}


def test_the_airline_model_equals_statsmodels():
    y = np.random.default_rng(0).normal(size=200).cumsum()
    y[[30, 31, 90]] = np.nan
    peer = SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True, tolerance=0)
    theirs = peer.smooth([-0.4, -0.6, 1.0])
    prior = np.where(
        theirs.filter_results.initial_diffuse_state_cov > 0, np.inf, theirs.filter_results.initial_state_cov
    )
    noise = peer["selection"] @ peer["selection"].T
    model = linear_model(peer["transition"], peer["design"], noise, [0.0], np.zeros(len(noise)), prior)
    ours = se.smooth(model, as_table(y[:, None]), UNITS)
    assert ours.llf == pytest.approx(theirs.llf_obs.sum(), rel=1e-12)
    assert_close(ours.smoothed, theirs.smoothed_state.T, 1e-10)
    assert np.abs(ours.smoothed_cov - theirs.smoothed_state_cov.transpose(2, 0, 1)).max() < 1e-10


def test_a_diffuse_regression_on_the_year_has_the_variance_of_least_squares_on_every_row():
    design = np.c_[np.ones(50), np.arange(2000.0, 2050)]
    data = pd.DataFrame({"y": design @ [-4000, 2] + np.random.default_rng(0).normal(size=50), "year": design[:, 1]})
    model = se.StateSpaceModel(
        ["a", "b"],
        {},
        inputs=["year"],
        transition=lambda x, p, u: {"a": x.a, "b": x.b},
        observation=lambda x, p, u: {"y": se.Normal(x.a + x.b * u.year, var=1.0)},
        initial_mean={"a": 0, "b": 0},
        initial_var={"a": np.inf, "b": np.inf},
    )
    states, inverse = se.smooth(model, data), np.linalg.pinv(design)
    assert np.abs(states.smoothed_cov / (inverse @ inverse.T) - 1).max() < 1e-9
    assert np.abs(states.smoothed.to_numpy() / (inverse @ data.y.to_numpy()) - 1).max() < 1e-9


@pytest.mark.parametrize("estimator", [se.EKF("generated"), se.EKF("loop")])
@pytest.mark.parametrize(("prior", "noise"), [(1.0, 1e-8), (1.0, 0.0), (1e6, 1e-8), (1e8, 1.0), (1e8, 0.0)])
def test_a_constraint_that_the_model_keeps_by_itself_equals_the_model_with_one_state_fewer(estimator, prior, noise):
    """Rounding from the prior variance stays across the constraint, while all other variances fall or underflow."""
    F, across = np.array([[0.8, 0.1, 0.0], [0.2, 0.8, 0.2], [0.0, 0.1, 0.8]]), np.eye(3) - 1 / 3
    data = as_table(np.random.default_rng(0).normal(1, 1, (2000, 1)))
    expand = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, -1.0]])
    three = linear_model(
        F, np.eye(3)[:1], across, [1.0], [300, 400, 300], prior * np.eye(3), lambda x, u: [x.sum() - 1000]
    )
    level, params = np.array([250.0, 500.0, 250.0]), {"q": noise, "r": 1.0}
    two = linear_model(F[:2] @ expand, np.eye(2)[:1], across[:2, :2], [1.0], [50, -100], prior * across[:2, :2])
    ours, expected = se.smooth(three, data + level[0], params), se.smooth(two, data, params)
    assert se.Likelihood(three, data + level[0], estimator)(params) == pytest.approx(expected.llf, rel=1e-8)
    assert_close(ours.smoothed, level + expected.smoothed.to_numpy() @ expand.T, 1e-8)
    assert_close(ours.smoothed_cov, expand @ expected.smoothed_cov @ expand.T, 1e-8)


def _trend(family):
    return se.StateSpaceModel(
        ["a", "b"],
        {},
        transition=lambda x, p, u: {"a": x.a + x.b, "b": x.b},
        observation=lambda x, p, u: {"y": family(np.exp(x.a))},
        process_var={"b": 1e-3},
        initial_mean={"a": 3, "b": 0},
        initial_var={"a": 1, "b": 0.01},
    )


def _problems():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame({"y": np.r_[rng.poisson(20, 20), 70, 0, np.nan, 20]})
    y = rng.normal(size=(30, 2))
    y[0], y[1, 0] = np.nan, np.nan
    matrices = rng.normal(size=(4, 4)) / 2, rng.normal(size=(2, 4)), np.diag([1.0, 0, 2, 1]), [1.0, 0.5]
    diffuse = linear_model(*matrices, np.ones(4), np.diag([np.inf, 2, np.inf, np.inf]), lambda x, u: [x.sum() - u.t])
    yield sir(), sir_data(), SIR_TRUTH, se.UKF()
    yield diffuse, as_table(y), UNITS
    yield _trend(se.Poisson), counts
    yield _trend(lambda mean: se.NegativeBinomial(mean, 10, robust=True)), counts


@pytest.mark.parametrize("problem", list(_problems()))
def test_both_smoothers_agree_where_nothing_cancels(problem, monkeypatch):
    results = []
    for from_roots in (False, True):
        monkeypatch.setattr(smoother, "_loses_digits", lambda *_, answer=from_roots: answer)
        states = se.smooth(*problem)
        results.append((states.smoothed, states.smoothed_cov))
    for plain, rooted in zip(*results, strict=True):
        assert_close(rooted, plain, 1e-10)
