"""What must hold for any model, on random compartmental ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_fprime

import ssmepi as se
from tests.examples import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::ssmepi.SsmepiWarning")
THETA = np.array([0.3, 1.0, 1.0])


def random_case(seed, *, unit=1.0, shuffle=False, counts=False):
    """A closed network of linear and mass-action flows with two noisy series, in persons or another unit."""
    rng = np.random.default_rng(seed)
    names = [f"c{i}" for i in range(rng.integers(2, 6))]
    sizes = dict(zip(names, rng.uniform(500, 5000, len(names)), strict=True))
    total = sum(sizes.values())
    routes = {
        tuple(map(str, rng.choice(names, 2, replace=False))): (rng.uniform(0.05, 0.5), rng.choice([*names, ""]))
        for _ in range(len(names) + 1)
    }
    noisy = {name: rng.uniform(10, 400) for name in names if rng.random() < 0.7 or name == "c0"}
    flows = lambda x, p, u: {
        route: p.rate * weight * x[route[0]] * (x[by] * unit / total if by else 1)
        for route, (weight, by) in routes.items()
    }
    second = (
        (lambda x, p: se.NegativeBinomial(x.c1, 50 * p.r))
        if counts
        else (lambda x, p: se.Normal(x.c1 + 0.3 * x.c0**2 * unit / total, var=p.r * 900 / unit**2))
    )
    model = se.CompartmentalModel(
        names[::-1] if shuffle else names,
        {"rate": se.Positive(0.3), "q": se.Positive(), "r": se.Positive()},
        flows=flows,
        observation=lambda x, p, u: {"a": se.Normal(x.c0, var=p.r * 400 / unit**2), "b": second(x, p)},
        process_var=lambda x, p, u: {name: p.q * var / unit**2 for name, var in noisy.items()},
        initial_mean={name: size / unit for name, size in sizes.items()},
        initial_var={name: var / unit**2 for name, var in noisy.items()},
    )
    data = pd.DataFrame({"a": sizes["c0"], "b": sizes["c1"]}, range(15)).mul(rng.uniform(0.9, 1.1, (15, 2))).round()
    return model, data.mask(rng.random(data.shape) < 0.2) / unit, total


seeds = st.integers(0, 10**6)
few = settings(max_examples=12)


@few
@given(seeds, st.sampled_from([se.EKF(), se.UKF()]), st.booleans())
def test_constraints_hold_and_covariances_are_proper_and_smoothing_never_raises_a_variance(seed, estimator, counts):
    model, data, total = random_case(seed, counts=counts)
    states = se.smooth(model, data, THETA, estimator)
    slack = 1e-9 * max(states.filtered_cov.max(), 1)
    for means, covs in ((states.filtered, states.filtered_cov), (states.smoothed, states.smoothed_cov)):
        assert (means.sum(axis=1) - total).abs().max() < 1e-9 * total
        assert np.array_equal(covs, covs.transpose(0, 2, 1))
        assert np.linalg.eigvalsh(covs).min() > -slack
    assert np.linalg.eigvalsh(states.filtered_cov - states.smoothed_cov).min() > -slack


@few
@given(seeds)
def test_the_order_of_the_states_and_their_unit_change_nothing(seed):
    (model, data, _), (other, in_millions, _) = random_case(seed), random_case(seed, unit=1e6, shuffle=True)
    states, rescaled = se.smooth(model, data, THETA), se.smooth(other, in_millions, THETA)
    assert rescaled.llf == pytest.approx(states.llf + data.count().sum() * np.log(1e6), rel=1e-9, abs=1e-7)
    assert_close(rescaled.smoothed[list(model.states)] * 1e6, states.smoothed)
    np.testing.assert_allclose(rescaled.smoothed_cov[:, ::-1, ::-1] * 1e12, states.smoothed_cov, rtol=1e-7, atol=1e-6)


@few
@given(seeds, st.booleans())
def test_both_kernels_agree_and_gradients_equal_finite_differences(seed, counts):
    model, data, _ = random_case(seed, counts=counts)
    for estimator in (se.EKF("generated"), se.Trajectory()):
        lik = se.Likelihood(model, data, estimator)
        assert lik(THETA) == pytest.approx(se.smooth(model, data, THETA, estimator).llf, rel=1e-10)
        assert_close(lik.gradient(THETA), approx_fprime(THETA, lik, centered=True), 1e-6)
