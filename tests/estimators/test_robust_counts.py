import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se

MODEL = se.StateSpaceModel(
    ["z"],
    {"mean": se.Positive(20.0), "k": se.Positive(10.0), "var": 0.04, "q": 0.01},
    transition=lambda x, p, u: {"z": x.z},
    process_var=lambda x, p, u: {"z": p.q},
    initial_mean={"z": 0},
    initial_var=lambda p: {"z": p.var},
    observation=lambda x, p, u: {"y": se.NegativeBinomial(p.mean * np.exp(x.z), p.k, robust=True)},
)
PARAMS = {"mean": 20.0, "k": 10.0}


def mass(y, mean, k=10.0):
    return 0.99 * stats.nbinom.pmf(y, k, k / (k + mean)) + 0.01 * stats.betanbinom.pmf(y, 1, 2, mean)


@pytest.mark.parametrize("estimator", [se.EKF(), se.Trajectory(), se.ParticleFilter(16, seed=0)])
def test_the_density_of_a_known_mean_is_the_mixture(estimator):
    y = np.array([0, 3, 20, 45, 900])
    states = se.smooth(MODEL, pd.DataFrame({"y": y}), PARAMS | {"var": 0.0, "q": 0.0}, estimator)
    assert states.llf_obs.to_numpy() == pytest.approx(np.log(mass(y, 20.0)), rel=1e-9)


@pytest.mark.parametrize("y", [0, 8, 20, 40, 70, 5000])
def test_the_update_is_near_the_posterior_by_quadrature(y):
    z = np.linspace(-2, 2, 2001)
    joint = stats.norm.pdf(z, 0, 0.2) * mass(y, 20 * np.exp(z)) * (z[1] - z[0])
    mean = joint @ z / joint.sum()
    states = se.smooth(MODEL, pd.DataFrame({"y": [y]}), PARAMS)
    assert states.llf == pytest.approx(np.log(joint.sum()), abs=0.1)
    assert states.filtered["z"].iloc[0] == pytest.approx(mean, abs=0.09)
    assert states.filtered_cov[0, 0, 0] == pytest.approx(joint @ (z - mean) ** 2 / joint.sum(), rel=0.2)


def test_draws_follow_the_density():
    y = se.simulate(MODEL, PARAMS, 400, n=500, uncertainty=["observation"], seed=0)["y"].to_numpy()
    edges = np.array([0, 1, 5, 15, 30, 60, 100, 300])
    expected = len(y) * np.diff(np.r_[0, np.cumsum(mass(np.arange(300), 20.0))][edges], append=1)
    assert stats.chisquare(np.histogram(y, [*edges, np.inf])[0], expected).pvalue > 0.001


def test_a_spike_is_as_good_as_missing_and_both_kernels_agree():
    data = se.simulate(MODEL, PARAMS, 30, seed=1)[["y"]]
    spiked, missing = (data.mask(data.index.to_series() == 15, value, axis=0) for value in (3000, np.nan))
    assert se.smooth(MODEL, spiked, PARAMS).smoothed.to_numpy() == pytest.approx(
        se.smooth(MODEL, missing, PARAMS).smoothed.to_numpy(), abs=1e-6
    )
    generated, loop = (se.Likelihood(MODEL, spiked, estimator=se.EKF(kernel)) for kernel in ("generated", "loop"))
    assert generated(PARAMS) == pytest.approx(loop(PARAMS), rel=1e-9)
    assert generated.gradient(PARAMS) == pytest.approx(loop.gradient(PARAMS), rel=1e-4)
