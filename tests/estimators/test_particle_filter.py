import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se

TRUTH = {"phi": 0.8, "q": 1.0, "r": 1.0}


def autoregression(**options):
    options = {
        "observation": lambda x, p, u: {"y": se.Normal(x.x, p.r), "z": se.Normal(2 * x.x, 9.0)},
        "initial_var": {"x": 2},
        "process_var": lambda x, p, u: {"x": p.q},
    } | options
    return se.StateSpaceModel(
        ["x"], TRUTH, transition=lambda x, p, u: {"x": p.phi * x.x}, initial_mean={"x": 0}, **options
    )


@pytest.fixture(scope="module")
def data():
    simulated = se.simulate(autoregression(), {}, 150, seed=1)[["y", "z"]]
    simulated.iloc[[3, 40, 41], 0] = simulated.iloc[[3, 7], 1] = np.nan
    return simulated


def ratios(model, data, exact, n, passes):
    """Estimates of the likelihood over its exact value."""
    logs = [se.Likelihood(model, data, se.ParticleFilter(n, seed=seed))({}) for seed in range(passes)]
    return np.exp(np.array(logs) - exact)


def test_the_likelihood_is_unbiased_where_its_logarithm_is_not(data):
    model, few = autoregression(), data[:12]
    found = ratios(model, few, se.Likelihood(model, few)({}), 40, 1200)
    assert abs(found.mean() - 1) < 3 * stats.sem(found) < 0.12
    assert np.log(found).mean() < -0.15


def test_a_chain_binomial_has_the_likelihood_of_its_forward_recursion():
    model = se.CompartmentalModel(
        ["I", "R"],
        {},
        flows=lambda x, p, u: {("I", "R"): 0.3 * x.I},
        initial_mean={"I": 80},
        noise="binomial",
        observation=lambda x, p, u: {"a": se.Poisson(x.I), "b": se.NegativeBinomial(x.R, 8), "c": se.Normal(x.I, 30)},
    )
    data = se.simulate(model, {}, 7, seed=2)
    sizes = np.arange(81)
    belief, exact = 1.0 * (sizes == 80), 0.0
    for row in data.itertuples():
        belief = belief * stats.poisson.pmf(row.a, sizes) * stats.nbinom.pmf(row.b, 8, 8 / (88 - sizes))
        belief = belief * stats.norm.pdf(row.c, sizes, np.sqrt(30))
        exact, mean = exact + np.log(belief.sum()), belief @ sizes / belief.sum()
        belief = belief / belief.sum() @ stats.binom.pmf(sizes, sizes[:, None], 0.7)
    found = ratios(model, data, exact, 2000, 60)
    assert abs(found.mean() - 1) < 3 * stats.sem(found) < 0.05
    assert se.smooth(model, data, {}, se.ParticleFilter(20_000)).filtered.I[6] == pytest.approx(mean, abs=0.08)


@pytest.mark.parametrize("k", [0.3, 50, 1e9])
def test_without_noise_the_likelihood_is_that_of_the_path(k):
    model = se.StateSpaceModel(
        ["x"],
        {"k": k},
        transition=lambda x, p, u: {"x": 3 * x.x},
        initial_mean={"x": 0.1},
        observation=lambda x, p, u: {
            "a": se.Poisson(x.x),
            "b": se.NegativeBinomial(x.x, p.k),
            "c": se.NegativeBinomial(x.x, p.k, robust=True),
            "d": se.Normal(x.x, x.x),
            "e": se.Poisson(se.Delay([0, 1])(x.x), period=3),
        },
    )
    data = se.simulate(model, {}, 12, seed=0)
    particles, path = (se.smooth(model, data, {}, one) for one in (se.ParticleFilter(50), se.Trajectory()))
    np.testing.assert_allclose(particles.llf_obs, path.llf_obs, atol=1e-9)
    np.testing.assert_allclose(particles.residuals, path.residuals, atol=1e-9)
    np.testing.assert_allclose(particles.effective_sample_size, 50)


def test_states_and_residuals_are_the_kalman_filters(data):
    particles, exact = (se.smooth(autoregression(), data, {}, one) for one in (se.ParticleFilter(10_000), se.EKF()))
    assert particles.llf == pytest.approx(exact.llf, abs=0.6)
    assert particles.llf == se.Likelihood(autoregression(), data, se.ParticleFilter(10_000))({})
    for name, tolerance in (("filtered", 0.02), ("predicted", 0.03), ("residuals", 0.02), ("smoothed", 0.06)):
        assert np.nanstd(getattr(particles, name) - getattr(exact, name)) < tolerance
    assert (particles.residuals.isna() == data.isna()).all().all()
    np.testing.assert_allclose(particles.filtered_cov, exact.filtered_cov, rtol=0.2)
    # The early rows, on which a smoother that follows the genealogy to the end collapses.
    np.testing.assert_allclose(particles.smoothed_cov[:20], exact.smoothed_cov[:20], rtol=0.3)
    drawn = particles._estimate.draw(3, 20_000, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(particles.smoothed.x[3], abs=0.03)
    assert drawn.var() == pytest.approx(particles.smoothed_cov[3, 0, 0], rel=0.05)


def test_a_constraint_informs_the_states_but_is_not_data():
    model = se.StateSpaceModel(
        ["a", "b"],
        {},
        transition=lambda x, p, u: {"a": 0.9 * x.a + 0.5, "b": 0.2 * x.b},
        observation=lambda x, p, u: {"y": se.Normal(x.a, 2.0)},
        process_var={"a": 1, "b": 0.5},
        initial_mean={"a": 1, "b": 1},
        initial_var={"a": 2, "b": 2},
        constraints=lambda x, p, u: [x.a + x.b - 3],
    )
    data = se.simulate(model, {}, 25, seed=0)
    particles, exact = (se.smooth(model, data, {}, one) for one in (se.ParticleFilter(20_000), se.EKF()))
    assert particles.llf == pytest.approx(exact.llf, abs=0.06)
    np.testing.assert_allclose(particles.filtered, exact.filtered, atol=0.04)
    np.testing.assert_allclose(particles.smoothed.sum(axis=1), 3)


def test_array_functions_with_singular_noise_and_bounds_run_as_traced_ones():
    traced = se.StateSpaceModel(
        ["a", "b"],
        {},
        transition=lambda x, p, u: {"a": x.a, "b": x.b},
        initial_mean={"a": 1, "b": 1},
        observation=lambda x, p, u: {"y": se.Normal(x.a, 1.0)},
        initial_var={"a": 2, "b": 1, ("a", "b"): 1},
        process_var={"a": 1, "b": 4, ("a", "b"): -2},
        bounds={"a": (0, 3)},
    )
    first, step = np.array([[2.0, 1], [1, 1]]), np.array([[1.0, -2], [-2, 4]])
    arrays = se.StateSpaceModel.from_arrays(
        ["a", "b"],
        {},
        observed=["y"],
        transition=lambda x, p, u: x,
        observation=lambda x, p, u: x[:1],
        observation_var=lambda x, p, u: np.ones(1),
        initial_mean=lambda p: np.ones(2),
        initial_cov=lambda p: first,
        process_cov=lambda x, p, u: step,
        bounds={"a": (0, 3)},
    )
    data = se.simulate(traced, {}, 30, seed=0)
    np.testing.assert_allclose(se.simulate(arrays, {}, 30, seed=0), data, atol=1e-10)
    ours, theirs = (se.smooth(model, data, {}, se.ParticleFilter(300)) for model in (arrays, traced))
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-8) and ours.smoothed.a.between(0, 3).all()


def test_impossible_counts_give_minus_infinity_and_negative_means_are_reported():
    model = autoregression(observation=lambda x, p, u: {"y": se.Poisson(x.x - 100 * (u.t == 2))})
    data = pd.DataFrame({"y": [1, 0, 3, 1]})
    assert se.Likelihood(model, data, se.ParticleFilter(500))({}) == -np.inf
    with pytest.warns(se.SsmepiWarning):
        states = se.smooth(model, data, {}, se.ParticleFilter(500))
    assert np.isneginf(states.llf_obs).tolist() == [False, False, True, False] and np.isfinite(states.smoothed.x).all()
    assert "on row 2 are impossible" in states.warnings[0] and "count 'y' was negative" in states.warnings[-1]


def test_refusals_name_the_estimator_to_use(data):
    particles = se.ParticleFilter(100)
    with pytest.raises(se.ModelError, match=r"infinite initial variance of 'x'.*use se.EKF"):
        se.Likelihood(autoregression(initial_var={"x": np.inf}), data, particles)
    with pytest.raises(se.ModelError, match=r"'y' has no variance.*se.EKF"):
        se.Likelihood(autoregression(observation=lambda x, p, u: {"y": se.Normal(x.x, 0)}), data, particles)
    with pytest.raises(se.NumericalError, match=r"On row 0, the series 'y' has no variance.*se.EKF"):
        se.Likelihood(autoregression(), data, particles)({"r": 0})
    with pytest.raises(se.ModelError, match="no gradient"):
        se.Likelihood(autoregression(), data, particles).gradient({})
    with pytest.raises(se.NumericalError, match=r"(?s)On row 1, the process variance of 'x' is negative.*q=-1"):
        se.Likelihood(autoregression(), data, particles)({"q": -1})
    assert se.Likelihood(autoregression(), data, particles, on_failure="-inf")({"q": -1}) == -np.inf
    for wrong in ({"n": 1}, {"n": 10.5}, {"seed": -1}):
        with pytest.raises(se.ModelError):
            se.ParticleFilter(**wrong)


def test_a_seed_fixes_the_likelihood(data):
    likelihood = se.Likelihood(autoregression(), data, se.ParticleFilter(100, seed=None))
    assert likelihood({}) == likelihood({}) == pickle.loads(pickle.dumps(likelihood))({})
    assert likelihood({}) != se.Likelihood(autoregression(), data, se.ParticleFilter(100, seed=None))({})
