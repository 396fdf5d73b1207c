"""The general loop's reverse pass, against generated code, differences and the dense filter. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.estimators.kalman.reverse import ReverseEvaluator
from tests.estimators.dense import dense_ekf

LOOP = se.EKF("loop")


def differenced(function, theta):
    """By a formula of the fourth order."""
    steps = np.diag(1e-4 * (np.abs(theta) + 0.01))
    rises = [
        8 * (function(theta + h) - function(theta - h)) - function(theta + 2 * h) + function(theta - 2 * h)
        for h in steps
    ]
    return np.array(rises) / (12 * steps.diagonal())


def check(model, data, estimator=LOOP, *, generated=True):
    lik = se.Likelihood(model, data, estimator)
    theta = np.array([model.params[name].start for name in lik.names], dtype=float)
    value, gradient = lik.value_and_gradient(theta)
    assert lik._evaluator(False).exact_gradient and value == lik(theta)
    np.testing.assert_allclose(gradient, differenced(lik, theta), rtol=1e-6, atol=5e-6)
    if generated:
        other = se.Likelihood(model, data, se.EKF("generated", likelihood=estimator.likelihood))
        assert value == pytest.approx(other(theta), rel=1e-12)
        np.testing.assert_allclose(gradient, other.gradient(theta), rtol=1e-8, atol=1e-10)
    return lik, theta


def with_gaps(values, names, seed=0):
    missing = np.random.default_rng(seed).random(values.shape) < 0.2
    return pd.DataFrame(np.where(missing, np.nan, values), columns=list(names))


def walks(names, rows=25):
    return with_gaps(np.random.default_rng(1).normal(0, 0.4, (rows, len(names))).cumsum(axis=0), names)


@pytest.mark.parametrize("n", [7, 16, 37])
def test_a_large_nonlinear_model_equals_the_dense_filter(n):
    """More series than are deferred at once, sizes on and off a whole vector, and gradients sparse and dense."""
    states, series = [f"x{i}" for i in range(n)], [f"y{i}" for i in range(n - 1)]

    def step(x, a):
        return [a * x[i] + 0.2 * np.sin(x[i - 1]) * x[(3 * i + 1) % n] for i in range(n)]

    def means(x, b):
        return [b * sum(x), *(x[i] if i % 2 else x[i] + b * x[0] ** 2 for i in range(1, n - 1))]

    def vector(x):
        return [x[name] for name in states]

    model = se.StateSpaceModel(
        states,
        {"a": se.Real(0.7), "b": se.Real(0.1), "q": se.Positive(0.2), "r": se.Positive(0.3)},
        transition=lambda x, p, u: dict(zip(states, step(vector(x), p.a), strict=True)),
        process_var=lambda x, p, u: {name: p.q * (1 + x[name] ** 2) for name in states},
        observation=lambda x, p, u: {
            y: se.Normal(m, var=p.r) for y, m in zip(series, means(vector(x), p.b), strict=True)
        },
        initial_mean=lambda p: dict.fromkeys(states, p.b),
        initial_var=lambda p: dict.fromkeys(states, 2 * p.q),
    )
    data = walks(series, 6)

    def dense(theta):
        a, b, q, r = theta
        functions = lambda x, t: step(x, a), lambda x, t: np.diag(q * (1 + x**2)), lambda x, t: means(x, b)
        return dense_ekf(data.to_numpy(), [b] * n, 2 * q * np.eye(n), *functions, lambda x, t: [r] * (n - 1))

    lik, theta = check(model, data, generated=False)
    assert lik(theta) == pytest.approx(dense(theta)[0], rel=1e-12)
    np.testing.assert_allclose(lik.gradient(theta), differenced(lambda at: dense(at)[0], theta), rtol=1e-6)


def test_constraints_correlated_errors_and_coefficients_that_happen_to_be_zero():
    model = se.StateSpaceModel(
        ["a", "b", "c"],
        {"f": se.Real(0.0), "z": se.Real(0.0), "s": se.Real(0.0), "t": se.Real(0.1), "q": se.Positive(0.3)},
        transition=lambda x, p, u: {"a": 0.8 * x.a + p.f * x.b, "b": np.tanh(x.b) + 0.1 * x.c, "c": x.c},
        process_var=lambda x, p, u: {"a": p.q, "b": 0.2, "c": 0.1, ("a", "b"): p.t * p.q},
        constraints=lambda x, p, u: [x.a + p.t * x.b**2 - x.c - p.q],
        observation=lambda x, p, u: {
            "u": se.Normal(x.a + p.z * x.b, var=p.q + 0.1 * x.c**2),
            "v": se.Normal(np.sin(x.b), var=0.5),
            "w": se.Normal(x.c, var=0.4),
            ("u", "v"): p.s,
            ("u", "w"): p.t,
        },
        initial_mean={"a": 0, "b": 0.2, "c": 0},
        initial_var={"a": 1, "b": 1, "c": 1},
    )
    check(model, walks("uvw"))


def test_counts_with_straight_and_curved_means_and_zeros():
    model = se.StateSpaceModel(
        ["level", "log"],
        {"a": se.Real(0.9), "rho": se.Positive(0.8), "k": se.Positive(6), "q": se.Positive(0.1)},
        transition=lambda x, p, u: {"level": 0.3 + p.a * x.level, "log": p.a * x.log + 0.02 * x.level},
        process_var=lambda x, p, u: {"level": 5 * p.q, "log": p.q},
        observation=lambda x, p, u: {
            "a": se.NegativeBinomial(p.rho * x.level, p.k),
            "b": se.Normal(x.level, var=9),
            "c": se.Poisson(np.exp(p.rho * x.log + 0.1 * x.level)),
            "d": se.NegativeBinomial(x.level + p.q, 2 * p.k + x.log**2),
            "e": se.Poisson(x.level),
        },
        initial_mean={"level": 3, "log": 0.5},
        initial_var={"level": 2, "log": 0.3},
    )
    data = with_gaps(np.random.default_rng(2).poisson(2, (20, 5)), "abcde")
    assert (data[list("acde")] == 0).any().all()
    check(model, data)


@pytest.mark.parametrize("likelihood", ["diffuse", "marginal"])
def test_diffuse_starts(likelihood):
    model = se.StateSpaceModel(
        ["level", "slope", "other", "tied"],
        {"phi": se.Real(0.8), "z": se.Real(0.6), "q": se.Positive(0.2), "r": se.Positive(0.3)},
        transition=lambda x, p, u: {
            "level": x.level + x.slope,
            "slope": p.phi * x.slope,
            "other": p.z * x.other + p.q * x.level,
            "tied": x.tied,
        },
        process_var=lambda x, p, u: {"level": p.q, "slope": 0.05, "other": p.r, "tied": 1},
        constraints=lambda x, p, u: [x.tied - p.z * x.level - p.q * x.other],
        observation=lambda x, p, u: {
            "u": se.Normal(p.z * x.level + x.other, var=p.r),
            "v": se.Normal(x.tied + p.phi * x.other, var=p.q),
        },
        initial_mean=dict.fromkeys(["level", "slope", "other", "tied"], 0),
        initial_var=lambda p: {"level": np.inf, "slope": np.inf, "other": p.r, "tied": np.inf},
    )
    data = walks("uv")
    data.iloc[:4] = [[0.3, 0.1], [np.nan, np.nan], [0.5, np.nan], [0.2, 0.6]]
    check(model, data, se.EKF("loop", likelihood=likelihood), generated=likelihood == "marginal")


def test_bounds_that_bind():
    model = se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": se.Positive(0.5), "q": se.Positive(20), "r": se.Positive(4)},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / 100, ("I", "R"): 0.4 * x.I},
        process_var=lambda x, p, u: dict.fromkeys("SIR", p.q),
        observation=lambda x, p, u: {"i": se.Normal(x.I, var=p.r), "r": se.Normal(x.R, var=p.r)},
        initial_mean={"S": 97, "I": 3, "R": 0},
        nonnegative=True,
    )
    data = with_gaps(np.random.default_rng(3).normal(0, 4, (25, 2)), "ir")
    lik, theta = check(model, data, generated=False)
    on_bound = (lik._problem.estimate(theta).filtered_means[1:] == 0).sum(axis=1)
    assert {0, 1, 2} <= set(on_bound)


def test_an_input_that_is_missing_with_its_series_leaves_no_nan():
    model = se.StateSpaceModel(
        ["x"],
        {"a": se.Real(0.8), "r": se.Positive(0.5)},
        transition=lambda x, p, u: {"x": p.a * x.x},
        process_var={"x": 0.2},
        observation=lambda x, p, u: {"y": se.Normal(x.x, var=(p.r * u.error) ** 2)},
        inputs=["error"],
        initial_mean={"x": 0},
        initial_var={"x": 1e8},
    )
    data = walks("y")
    check(model, data.assign(error=1 + data.y.abs()))


def test_a_large_model_in_continuous_time_takes_the_loop_by_itself():
    ages = range(3)

    def flows(x, p, u):
        force = p.beta * sum(x[f"I{a}"] for a in ages) / 3e4
        infections = {(f"S{a}", f"I{a}"): force * x[f"S{a}"] for a in ages}
        return infections | {(f"I{a}", f"R{a}"): p.gamma * x[f"I{a}"] for a in ages}

    model = se.CompartmentalModel(
        [f"{kind}{a}" for kind in "SIR" for a in ages],
        {"beta": se.Positive(0.4), "gamma": se.Positive(0.2), "rho": se.Positive(0.5)},
        flows=flows,
        observation=lambda x, p, u: {f"y{a}": se.Poisson(p.rho * x[f"I{a}"]) for a in ages},
        initial_mean={f"S{a}": 1e4 for a in ages} | {f"I{a}": 40 for a in ages},
        noise="poisson",
        continuous=True,
    )
    counts = np.random.default_rng(4).poisson(20 * np.exp(0.2 * np.arange(12)), (3, 12)).T
    lik, _ = check(model, with_gaps(counts, ["y0", "y1", "y2"]), se.EKF(), generated=False)
    assert isinstance(lik._evaluator(False), ReverseEvaluator)


def test_a_fit_of_many_parameters_shares_its_hessians_and_ends_at_the_closed_form(monkeypatch):
    names = [f"y{i}" for i in range(10)]
    model = se.StateSpaceModel(
        names,
        {f"mean_{name}": se.Real() for name in names} | {f"var_{name}": se.Positive() for name in names},
        transition=lambda x, p, u: {name: p[f"mean_{name}"] for name in names},
        process_var=lambda x, p, u: {name: p[f"var_{name}"] for name in names},
        observation=lambda x, p, u: {name: se.Normal(x[name], var=0) for name in names},
        initial_mean=lambda p: {name: p[f"mean_{name}"] for name in names},
        initial_var=lambda p: {name: p[f"var_{name}"] for name in names},
    )
    data, sizes = pd.DataFrame(np.random.default_rng(5).normal(1, 2, (40, 10)), columns=names), []
    gradients = ReverseEvaluator.gradients
    monkeypatch.setattr(ReverseEvaluator, "gradients", lambda *given: sizes.append(len(given[1])) or gradients(*given))
    fit, variances = se.fit(model, data, LOOP), data.var(ddof=0).to_numpy()
    assert fit.starts.converged.all() and max(sizes) == 2 * 20
    np.testing.assert_allclose(fit.params, np.r_[data.mean(), variances], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.r_[variances, 2 * variances**2] / 40), rtol=1e-5)
