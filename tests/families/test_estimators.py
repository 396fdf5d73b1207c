"""Every family under every estimator, on data that scipy simulated."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import ssmepi as se
from tests.families.catalogue import CASES, LEVEL, TRUTH, grid_filter, log_density, model, simulated

ESTIMATORS = {"ekf": se.EKF(), "ukf": se.UKF(), "particles": se.ParticleFilter(500), "path": se.Trajectory()}


@cache
def series(name, rows=150, q=0.02):
    return simulated(name, rows, np.random.default_rng(1), q)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_compiled_densities_are_scipys(estimator):
    values = {name: series(name, q=0)[:10] for name in CASES}
    exact = [log_density(CASES[name].reference(special.expit(LEVEL), TRUTH[name]), y) for name, y in values.items()]
    one_at_a_time = pd.concat([pd.DataFrame({name: y}) for name, y in values.items()], ignore_index=True)
    states = se.smooth(model(), one_at_a_time, {"q": 0, "first": 0}, ESTIMATORS[estimator])
    assert states.llf_obs.to_numpy() == pytest.approx(np.concatenate(exact), abs=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_the_filters_are_near_an_exact_one(name):
    y = series(name)
    llf, means = grid_filter(name, y)
    for estimator, error in ((se.EKF(), 1.2), (se.UKF(), 1.2), (se.ParticleFilter(2000), 1.2)):
        states = se.smooth(alone(name), pd.DataFrame({"y": y}), {"level": LEVEL, "a": TRUTH[name]}, estimator)
        assert states.llf == pytest.approx(llf, abs=error)
        assert np.abs(states.filtered.x - means).mean() < 0.03
        residuals = states.residuals.y
        assert abs(residuals.mean()) < 0.3 and 0.8 < residuals.std() < 1.2


@cache
def alone(name):
    case = CASES[name]
    free = se.Bounded(0, 1, 0.4) if name.startswith("inflated") else se.Positive(2 * case.a)
    return se.StateSpaceModel(
        ["x"],
        {"level": LEVEL if name in ("poisson", "binomial") else se.Real(0), "a": free},
        transition=lambda x, p, u: {"x": 0.9 * x.x},
        process_var={"x": 0.02},
        initial_mean={"x": 0},
        initial_var={"x": 0.02 / 0.19},
        observation=lambda x, p, u: {"y": case.family(special.expit(p.level + x.x), p.a)},
    )


@pytest.mark.parametrize("estimator", ["ekf", "ukf", "path"])
@pytest.mark.parametrize("name", CASES)
def test_known_parameters_are_recovered(name, estimator):
    data = pd.DataFrame({"y": series(name, 300, 0 if estimator == "path" else 0.02)})
    fit = se.fit(alone(name), data, ESTIMATORS[estimator], starts=1)
    errors = (fit.params - pd.Series({"level": LEVEL, "a": TRUTH[name]})).dropna() / fit.bse
    assert fit.converged and errors.abs().max() < 3.5
    assert (fit.bse / fit.params).abs().max() < 0.35


@pytest.mark.parametrize("name", CASES)
def test_the_particle_likelihood_peaks_at_the_known_parameter(name):
    """Whole particle fits take seconds each; benchmarks/families.py runs them."""
    data = pd.DataFrame({"y": series(name)})
    likelihood = se.Likelihood(alone(name), data, se.ParticleFilter(400), fixed={"level": LEVEL})
    values = likelihood(TRUTH[name] * np.array([[1 / 3], [1], [3]]))
    assert values.argmax() == 1


def test_draws_follow_each_distribution():
    drawn = se.simulate(model(), {"q": 0, "first": 0}, 20_000, seed=0)
    for name, case in CASES.items():
        reference = case.reference(np.full(20_000, special.expit(LEVEL)), case.a)
        assert stats.ks_2samp(drawn[name], reference.rvs(random_state=np.random.default_rng(0))).pvalue > 1e-3, name
    assert np.abs(drawn[list(CASES)].rank().corr() - np.eye(len(CASES))).max().max() < 0.03


@cache
def one_row(kind):
    families = {
        "t": lambda x, p: se.StudentT(x, p.scale, 3),
        "laplace": lambda x, p: se.Density(
            lambda y: -abs(y - x) / p.scale - np.log(2 * p.scale), mean=x, var=2 * p.scale**2
        ),
        "gamma": lambda x, p: se.Gamma(np.exp(x), p.scale**-2),
        "tobit": lambda x, p: se.Censored(se.Normal(x, p.scale**2), below=1),
        "bernoulli": lambda x, p: se.Binomial(1, special.expit(x / p.scale)),
    }
    return se.StateSpaceModel(
        ["x"],
        {"scale": se.Positive()},
        transition=lambda x, p, u: {"x": x.x},
        initial_mean={"x": 0},
        initial_var={"x": 1},
        observation=lambda x, p, u: {"y": families[kind](x.x, p)},
    )


DENSITIES = {
    "t": lambda y, x, s: stats.t.logpdf(y, 3, x, s),
    "laplace": lambda y, x, s: stats.laplace.logpdf(y, x, s),
    "gamma": lambda y, x, s: stats.gamma.logpdf(y, s**-2, scale=np.exp(x) * s**2),
    "tobit": lambda y, x, s: stats.norm.logcdf(1, x, s),
    "bernoulli": lambda y, x, s: special.log_expit((2 * y - 1) * x / s),
}


@pytest.mark.parametrize("scale", [1e-4, 0.03, 0.5, 3])
@pytest.mark.parametrize(
    ("kind", "y"),
    [
        ("t", 0.4),
        ("t", 4),
        ("t", -9),
        ("t", 3000),
        ("laplace", 1.3),
        ("gamma", 2),
        ("gamma", 1e9),
        ("gamma", 1e-5),
        ("tobit", 0),
        ("bernoulli", 0),
        ("bernoulli", 1),
    ],
)
def test_one_update_is_exact_however_narrow_or_far_the_density(kind, y, scale):
    peak = {"gamma": np.log(abs(y) or 1), "tobit": 1, "bernoulli": 0}.get(kind, y)
    x = np.unique(np.r_[np.linspace(-30, 30, 200_001), peak + scale * np.sinh(np.linspace(-9, 9, 200_001))])
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(DENSITIES[kind](y, x, scale) + stats.norm.logpdf(x), nan=-np.inf)
    weights = np.exp(logs - logs.max())
    mass = integrate.trapezoid(weights, x)
    mean = integrate.trapezoid(weights * x, x) / mass
    variance = integrate.trapezoid(weights * (x - mean) ** 2, x) / mass

    states = se.smooth(one_row(kind), pd.DataFrame({"y": [y]}), {"scale": scale})
    error = 0.04 if kind == "laplace" else 1e-3  # the rule is of second order at a kink
    assert states.llf == pytest.approx(logs.max() + np.log(mass), abs=error)
    assert states.filtered.x[0] == pytest.approx(mean, abs=5 * error * np.sqrt(variance))
    assert states.filtered_cov[0, 0, 0] == pytest.approx(variance, rel=20 * error)


def test_a_users_family_is_fitted_bootstrapped_saved_and_sent(tmp_path):
    level = se.StateSpaceModel(
        ["level"],
        {"b": se.Positive(), "q": se.Positive(0.1)},
        transition=lambda x, p, u: {"level": x.level},
        process_var=lambda x, p, u: {"level": p.q},
        initial_mean={"level": 0},
        initial_var={"level": 100},
        observation=lambda x, p, u: {
            "y": se.Density(
                lambda y: -abs(y - x.level) / p.b - np.log(2 * p.b),
                mean=x.level,
                var=2 * p.b**2,
                draw=x.level + p.b * (se.random.gamma(1) - se.random.gamma(1)),
            )
        },
    )
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(0, 0.3, 300).cumsum() + rng.laplace(0, 0.7, 300)})
    fit = se.fit(level, data, starts=2)
    assert fit.converged and (np.abs(fit.params - [0.7, 0.09]) < 2.5 * fit.bse).all()
    boot = se.bootstrap(fit, 39)
    assert boot.n_failed == 0 and boot.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.4)

    boot.save(tmp_path / "boot")
    for again in (se.load(tmp_path / "boot").fit, pickle.loads(pickle.dumps(fit))):
        assert again.states.llf == fit.states.llf
        pd.testing.assert_frame_equal(again.forecast(2, draws=boot, n=200), fit.forecast(2, draws=boot, n=200))
    with pytest.raises(se.ModelError, match="Gaussian observations"):
        se.bootstrap(fit, 9, "stoffer-wall")


def test_a_users_poisson_is_the_built_in_one():
    def weekly(family):
        return se.StateSpaceModel(
            ["x"],
            {"growth": se.Positive()},
            transition=lambda x, p, u: {"x": p.growth * x.x},
            initial_mean={"x": 3},
            observation=lambda x, p, u: {"y": family(x.x, period=7)},
        )

    def own(mean, period):
        logpdf = lambda y, total: special.xlogy(y, total) - total - special.gammaln(y + 1)
        return se.Density(logpdf, mean, lambda total: total, draw=se.random.poisson, discrete=True, period=period)

    data = se.simulate(weekly(se.Poisson), {"growth": 1.04}, 70, seed=3)[["y"]]
    pd.testing.assert_frame_equal(se.simulate(weekly(own), {"growth": 1.04}, 70, seed=3)[["y"]], data)
    theirs, ours = (se.fit(weekly(family), data, se.Trajectory()) for family in (own, se.Poisson))
    assert theirs.llf == pytest.approx(ours.llf, abs=1e-9) and theirs.bse.growth == pytest.approx(ours.bse.growth, 1e-5)


def test_every_family_is_saved_whole(tmp_path):
    data = pd.DataFrame({name: series(name)[:20] for name in CASES})
    fit = se.fit(model(), data, se.Trajectory())
    fit.save(tmp_path / "fit")
    again = se.load(tmp_path / "fit")
    assert again.model._structure == fit.model._structure and again.states.llf == fit.states.llf


@pytest.mark.parametrize("name", ["student_t", "binomial", "inflated_amount", "suppressed", "non_detects", "density"])
def test_both_bootstraps_agree_with_the_hessian(name):
    fit = se.fit(alone(name), pd.DataFrame({"y": series(name, 300, 0)}), se.Trajectory(), starts=1)
    for method in ("parametric", "residual"):
        boot = se.bootstrap(fit, 60, method)
        assert boot.n_failed == 0 and boot.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.35)
        assert ((boot.draws.mean() - fit.params).abs() < 0.6 * fit.bse).all()


def test_a_family_without_a_distribution_function_refuses_the_residual_bootstrap():
    fit = se.fit(alone("beta_binomial"), pd.DataFrame({"y": series("beta_binomial", 300, 0)}), se.Trajectory())
    with pytest.raises(se.ModelError, match=r"distribution function of 'y'.*parametric"):
        se.bootstrap(fit, 9, "residual")
    assert se.bootstrap(fit, 9, "parametric").n_failed == 0


def test_a_censored_regression_is_scipys_maximum():
    y = series("tobit_t", 300, 0)
    fit = se.fit(alone("tobit_t"), pd.DataFrame({"y": y}), se.Trajectory())
    cost = lambda at: -log_density(CASES["tobit_t"].reference(special.expit(at[0]), at[1]), y).sum()
    best = optimize.minimize(cost, [LEVEL, 0.05], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert fit.params.to_numpy() == pytest.approx(best.x, rel=1e-5)
