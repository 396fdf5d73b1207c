"""Profile intervals against brute force, and what they say where an end cannot be verified. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import ssmepi as se
from ssmepi.inference.profile import refits

CUTOFF = stats.chi2.ppf(0.95, 1) / 2


def curve(params, family):
    return se.StateSpaceModel(
        ["t"],
        params,
        initial_mean={"t": 0},
        transition=lambda x, p, u: {"t": x.t + 1},
        observation=lambda x, p, u: {"y": family(x.t, p)},
    )


SIR = se.StateSpaceModel(
    ["S", "I"],
    {"a": se.Bounded(0, 3, 0.5), "b": se.Bounded(0, 1, 0.4), "N": 1e4},
    initial_mean=lambda p: {"S": p.N - 20, "I": 20},
    transition=lambda x, p, u: {
        "S": x.S * np.exp(-p.a * x.I / p.N),
        "I": x.I * (1 - p.b) + x.S * (1 - np.exp(-p.a * x.I / p.N)),
    },
    observation=lambda x, p, u: {"y": se.Poisson(x.I)},
)
WAVE = curve(
    {"a": se.Bounded(0, 5, 1), "b": se.Bounded(0.2, 1.2, 0.7)}, lambda t, p: se.Normal(p.a * np.sin(p.b * t), 1)
)
AR1 = se.StateSpaceModel(
    ["x"],
    {"a": se.Bounded(-1, 1, 0.3), "b": se.Bounded(0, 20, 1)},
    initial_mean={"x": 0},
    initial_var={"x": 1},
    transition=lambda x, p, u: {"x": p.a * x.x},
    process_var=lambda x, p, u: {"x": 1},
    observation=lambda x, p, u: {"y": se.Normal(x.x, var=p.b)},
)


def sir_means(a, b, size, N):
    S, I, means = N - 20 + 0 * (a + b), 20 + 0 * (a + b), []
    for _ in range(size):
        means.append(I)
        new = -S * np.expm1(-a * I / N)
        S, I = S - new, I * (1 - b) + new
    return np.stack(means, axis=-1)


def sir_case(rng):
    N, size = 10 ** rng.uniform(3, 8), rng.integers(8, 16)
    b = rng.uniform(0.1, 0.7)
    y = rng.poisson(sir_means(b + rng.uniform(0.1, 0.5), b, size, N))

    def llf(a, b):
        means = sir_means(a, b, size, N) + 1e-300
        return (y * np.log(means) - means).sum(axis=-1)

    return se.fit(SIR, pd.DataFrame({"y": y}), se.Trajectory(), fixed={"N": N}), llf


def wave_case(rng):
    t = np.arange(rng.integers(10, 20))
    y = rng.uniform(0.5, 2) * np.sin(rng.uniform(0.3, 1.1) * t) + rng.normal(size=len(t))
    llf = lambda a, b: -((y - a[..., None] * np.sin(b[..., None] * t)) ** 2).sum(axis=-1) / 2
    return se.fit(WAVE, pd.DataFrame({"y": y}), se.Trajectory()), llf


def ar1_case(rng):
    x, slope = [rng.normal()], rng.uniform(-0.9, 0.9)
    for _ in range(rng.integers(10, 30)):
        x.append(slope * x[-1] + rng.normal())
    y = x + rng.normal(0, rng.uniform(0.1, 1.5), len(x))

    def llf(a, b):
        mean, var, total = 0.0, 1.0, 0.0
        for value in y:
            total = total - (np.log(var + b) + (value - mean) ** 2 / (var + b)) / 2
            mean, var = a * (mean + var / (var + b) * (value - mean)), a**2 * var * b / (var + b) + 1
        return total

    return se.fit(AR1, pd.DataFrame({"y": y})), llf


def brute_force(llf, name, values, model):
    """The profile at `values`: the other parameter runs over a grid, which closes in on its best point four times."""
    other = model.params["b" if name == "a" else "a"]
    low, high = np.full(len(values), other.low), np.full(len(values), other.high)
    for points in (201, 21, 21, 21, 21):
        grid = np.linspace(low, high, points, axis=1)
        found = llf(values[:, None], grid) if name == "a" else llf(grid, values[:, None])
        best, cell = grid[np.arange(len(values)), found.argmax(axis=1)], (high - low) / (points - 1)
        low, high = np.maximum(best - cell, other.low), np.minimum(best + cell, other.high)
    return found.max(axis=1)


@settings(max_examples=30)
@given(st.sampled_from([sir_case, wave_case, ar1_case]), st.sampled_from("ab"), st.integers(0, 2**32))
def test_profile_intervals_equal_those_of_a_grid(case, name, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SsmepiWarning)
        fit, llf = case(np.random.default_rng(seed))
        profile = se.profile(fit, name)
        lower, upper = profile.conf_int()
    bounds = fit.model.params[name]
    values = np.r_[lower, upper, np.linspace(bounds.low, bounds.high, 101), np.linspace(lower, upper, 101)]
    drops = (found := brute_force(llf, name, values, fit.model)).max() - found
    assert (drops[(values < lower) | (values > upper)] > CUTOFF - 0.01).all()
    for end, drop in zip((lower, upper), drops, strict=False):
        assert abs(drop - CUTOFF) < 0.01 or (end in (bounds.low, bounds.high) and drop < CUTOFF)
    assert not any("could not be verified" in doubt for doubt in profile.warnings)


GROWTH = curve(
    {"beta": se.Positive(0.5), "gamma": se.Positive(0.4)},
    lambda t, p: se.Poisson(40 * np.exp((p.beta - p.gamma) * t - 1e-6 * p.gamma**2 * t**2)),
)


@pytest.fixture(scope="module")
def ridge():
    """Early growth fixes the difference of two rates, and only faintly either, so the ridge is long and thin."""
    t = np.arange(14)
    y = np.random.default_rng(0).poisson(40 * np.exp(0.4 * t - 1e-6 * 25**2 * t**2))
    cost = lambda r, g: -stats.poisson.logpmf(y, 40 * np.exp(r * t - 1e-6 * g**2 * t**2)).sum()
    best = lambda g: optimize.minimize_scalar(cost, bounds=(0, 1), args=(g,), options={"xatol": 1e-10})
    return se.fit(GROWTH, pd.DataFrame({"y": y}), se.Trajectory()), best


def test_a_thin_ridge_is_followed_to_its_ends(ridge):
    fit, best = ridge
    profile = se.profile(fit, "gamma", [1.0, 200.0])
    assert profile.warnings == ()
    np.testing.assert_allclose(profile.table.llf, [-best(g).fun for g in profile.table.index], atol=1e-4)
    assert [fit.llf + best(g).fun for g in profile.conf_int() if g] == pytest.approx([CUTOFF] * 2, abs=1e-3)


def spoil(monkeypatch, when):
    """Make each ordinary refit at which `when` holds end at a poor optimum, and call itself converged."""
    genuine = refits.maximise

    def maximise(problem, starts, **options):
        if len(starts) < 10 and when(problem.space.fixed["gamma"]):
            poor = problem.fixing({"beta": problem.space.fixed["gamma"] + 0.395})
            found = genuine(problem, starts, **options)
            worse = genuine(poor, np.tile(poor.space.values, (len(starts), 1)))
            return found._replace(values=worse.values, llf=worse.llf)
        return genuine(problem, starts, **options)

    monkeypatch.setattr(refits, "maximise", maximise)


def test_refits_that_end_at_a_poor_optimum_do_not_end_the_interval(ridge, monkeypatch):
    fit, _ = ridge
    right = se.profile(fit, "gamma").conf_int()
    spoil(monkeypatch, lambda gamma: gamma > fit.params.gamma + 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        upper = se.profile(fit, "gamma").conf_int().upper
    assert upper == pytest.approx(right.upper, rel=1e-3) or (upper == np.inf and "verified" in str(caught[-1].message))


def test_calibration_follows_a_thin_ridge(ridge):
    fit, best = ridge
    calibrated = se.calibrate(fit, "gamma", {"beta": 5.0})
    assert calibrated.converged and calibrated.llf == pytest.approx(-best(calibrated.fixed.gamma).fun, abs=1e-5)


def test_calibration_does_not_settle_on_a_poor_optimum(ridge, monkeypatch):
    fit, best = ridge
    spoil(monkeypatch, lambda gamma: True)
    calibrated = se.calibrate(fit, "gamma", {"beta": 20.0})
    assert calibrated.llf == pytest.approx(-best(calibrated.fixed.gamma).fun, abs=1e-5)


CLIFF = curve(
    {"a": se.Real(2.0), "level": se.Real(1.0)}, lambda t, p: se.Normal(p.level + np.sqrt(p.a - 1) ** 2 * t / 20, 1)
)


@pytest.fixture(scope="module")
def cliff():
    """The data allow a slope of 0, below which the model cannot be run."""
    y = np.arange(20) / 40 + np.resize([1.0, -1.0, -1.0, 1.0], 20)
    return se.fit(CLIFF, pd.DataFrame({"y": y}), se.Trajectory())


def test_an_end_that_cannot_be_verified_is_named_through_every_door(cliff):
    said = lambda: pytest.warns(se.SsmepiWarning, match=r"lower end .* could not be verified.*beyond a = (1|1\.00\d),")
    with said():
        profile = se.profile(cliff, "a")
    doors = [profile.conf_int, lambda: profile.along("level"), lambda: profile.range("level")]
    for door in (*doors, lambda: cliff.conf_int(method="profile"), lambda: profile.conf_int(0.1)):
        with said():
            door()
    with said():
        assert profile.conf_int().lower == -np.inf
        labels = [text.get_text() for text in se.plot.profile(profile).figure.legends[0].get_texts()]
    assert "NOT verified" in repr(profile) and any("NOT verified" in label for label in labels)
    assert any("could not be checked" in doubt for doubt in cliff.warnings)
    assert any("could not be verified" in doubt for doubt in se.Report.from_fit(cliff, profiles=["a"]).warnings)


def test_a_bound_as_advised_verifies_the_end(cliff):
    bounded = se.fit(CLIFF.with_params({"a": se.Bounded(1, np.inf, 2)}), cliff.data, se.Trajectory())
    profile = se.profile(bounded, "a")
    assert profile.conf_int().lower == 1 and not any("verified" in doubt for doubt in profile.warnings)


def test_an_interval_spans_a_second_peak_and_says_so():
    model = curve({"a": se.Real(1.0)}, lambda t, p: se.Normal(p.a**2, 1))
    fit = se.fit(model, pd.DataFrame({"y": np.full(20, 4.0)}), se.Trajectory(), starts=[{"a": 1}, {"a": -1}])
    with pytest.warns(se.SsmepiWarning, match="more than one peak"):
        interval = se.profile(fit, "a").conf_int()
    np.testing.assert_allclose(interval, np.array([-1, 1]) * np.sqrt(4 + np.sqrt(2 * CUTOFF / 20)), rtol=1e-4)
