"""Runs of zeros under a Kalman filter, where a Gaussian prior for the count's mean reaches below 0."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se


def one_count(family):
    return se.StateSpaceModel(
        ["x"],
        {"m": se.Real(), "v": se.Positive()},
        transition=lambda x, p, u: {"x": x.x},
        observation=lambda x, p, u: {"y": family(x.x)},
        initial_mean=lambda p: {"x": p.m},
        initial_var=lambda p: {"x": p.v},
    )


POISSON, ZERO = one_count(se.Poisson), pd.DataFrame({"y": [0]})


@pytest.mark.parametrize(("mean", "var"), [(1, 4), (3, 3), (0.05, 0.2), (20, 900)])
def test_a_zero_at_the_edge_is_the_gamma_poisson_update(mean, var):
    states = se.smooth(POISSON, ZERO, [mean, var])
    shape, rate = mean**2 / var, mean / var
    assert states.llf == pytest.approx(stats.nbinom(shape, rate / (1 + rate)).logpmf(0))
    assert states.filtered.x[0] == pytest.approx(shape / (rate + 1))
    assert 0 <= states.filtered_cov[0, 0, 0] - shape / (rate + 1) ** 2 < min(var, 1)


@pytest.mark.parametrize("model", [POISSON, one_count(lambda mean: se.NegativeBinomial(mean, 8.0))])
def test_the_likelihood_is_smooth_on_the_way_to_the_edge(model):
    likelihood = se.Likelihood(model, pd.DataFrame({"y": [0, 0, 1]}))
    means = np.linspace(0.5, 12, 2000)
    values, gradients = likelihood.value_and_gradient(np.c_[means, np.full(2000, 2.0)])
    np.testing.assert_allclose(np.gradient(values, means)[1:-1], gradients[1:-1, 0], atol=0.02)


def test_an_outbreak_that_dies_out_agrees_with_the_particle_filter():
    model = se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": 0.3, "gamma": 0.2, "N": 1e4},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
        observation=lambda x, p, u: {"y": se.Poisson(0.5 * x.I)},
        initial_mean={"I": 3},
        population="N",
        noise="binomial",
    )
    data = pd.DataFrame({"y": [1, 2, 1] + [0] * 20})
    ekf, particles = (se.smooth(model, data, estimator=e) for e in (se.EKF(), se.ParticleFilter(5000, seed=0)))
    assert ekf.llf == pytest.approx(particles.llf, abs=1)  # the mode alone is 2 too high
    np.testing.assert_allclose(ekf.filtered.I, particles.filtered.I, atol=0.5)
    assert ekf.filtered_cov[-1, 1, 1] < 0.1
