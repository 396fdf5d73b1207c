"""Likelihoods that rise without limit, and those that only level off. Apart from the Nile's, data are simulated."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ssmepi as se
from tests.examples import local_level, nile

WALK = np.random.default_rng(0).normal(size=60).cumsum()
LINE = pd.DataFrame({"y": 0.3 + 0.1 * np.arange(25)})
TWICE = se.StateSpaceModel(
    ["x"],
    {"q": se.Positive(), "r1": se.Positive(), "r2": se.Positive()},
    transition=lambda x, p, u: {"x": x.x},
    observation=lambda x, p, u: {"a": se.Normal(x.x, p.r1), "b": se.Normal(x.x, p.r2)},
    process_var=lambda x, p, u: {"x": p.q},
    initial_mean={"x": 0},
    initial_var={"x": np.inf},
)


def curve(params, family):
    return se.StateSpaceModel(
        ["t"],
        params,
        initial_mean={"t": 0},
        transition=lambda x, p, u: {"t": x.t + 1},
        observation=lambda x, p, u: {"y": family(x.t, p)},
    )


def line(noise, variance):
    return curve({"a": se.Real(), "b": se.Real(), "v": noise}, lambda t, p: se.Normal(p.a + p.b * t, variance(p.v)))


def unbounded_fit(model, data, limit, *arguments, **options):
    with pytest.warns(se.SsmepiWarning, match=f"unbounded: it keeps rising towards .*{limit}"):
        fit = se.fit(model, data, *arguments, **options)
    assert not fit.converged and fit.bse.isna().all() and "unbounded" in fit.warnings[0]
    assert "flat" not in fit.summary()
    return fit


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_repeated_series_is_named_and_each_remedy_works(unit):
    data, right = pd.DataFrame({"a": unit * WALK, "b": unit * WALK}), np.mean(np.diff(unit * WALK) ** 2)
    fit = unbounded_fit(TWICE, data, "r[12] = 0")
    assert "q" not in fit._unbounded
    fixed = se.fit(TWICE, data, fixed=dict.fromkeys(fit._unbounded, 1e-6 * unit**2))
    assert fixed.converged and fixed.params.q == pytest.approx(right, rel=0.3)
    assert se.fit(TWICE, data.assign(b=np.nan), fixed={"r2": 1}).converged


@pytest.mark.parametrize(
    ("noise", "variance", "limit"),
    [
        (se.Positive(), lambda v: v, "v = 0"),
        (se.Positive(), lambda v: 1 / v, "v = infinity"),
        (se.Real(), np.exp, "v = -inf"),
        (se.Real(1.0), np.square, "v = 0"),
        (se.Bounded(0, 1), lambda v: 1 - v, "v = 1"),
    ],
)
def test_an_exact_fit_is_named_however_the_variance_is_written(noise, variance, limit):
    model = line(noise, variance)
    unbounded_fit(model, LINE, limit, se.Trajectory())
    noisy = se.fit(model, LINE + 1e-4 * np.random.default_rng(1).normal(size=(25, 1)), se.Trajectory())
    assert noisy.converged and "unbounded" not in noisy.summary()


@pytest.mark.parametrize("value", [0.0, 5.0, 0.1])
def test_a_constant_series_is_named(value):
    unbounded_fit(local_level(), pd.DataFrame({"y": np.full(30, value)}), "[qr] = 0")


def test_a_first_row_that_set_the_state_is_named_and_leaving_it_out_works():
    model = local_level(initial_var=0.0).with_params({"first": float(WALK[0])})
    unbounded_fit(model, pd.DataFrame({"y": WALK}), "r = 0")
    assert se.fit(model, pd.DataFrame({"y": np.r_[np.nan, WALK[1:]]})).converged


def test_a_true_maximum_beside_a_spike_is_kept_and_named():
    model = local_level(initial_var=0.0).with_params({"first": nile().y[0]})
    fit = se.fit(model, nile(), starts={"q": 1e3, "r": 1e4})
    assert fit.converged and "local maximum" in fit.warnings[0] and "unbounded, towards r = 0" in fit.warnings[0]
    assert 5e3 < se.profile(fit, "r").conf_int().lower < fit.params.r
    assert se.profile(fit, "q").conf_int().upper < 1e4
    assert se.fit(model, nile().mask(nile().index.to_series() == 0, axis=0)).warnings == ()


def test_a_spike_that_wins_points_to_the_true_maximum():
    model = local_level(initial_var=0.0).with_params({"first": nile().y[0]})
    with pytest.warns(se.SsmepiWarning, match="unbounded.*true local maximum"):
        fit = se.fit(model, nile(), starts=[{"q": 1e3, "r": 1e4}, {"q": 3e4, "r": 1e-3}])
        assert fit.conf_int(method="profile").loc["r"].tolist() == [0, np.inf]
    assert fit.starts.converged.tolist() == [False, True]
    again = se.fit(model, nile(), starts=ast.literal_eval(re.search(r"starts=({.*})", fit.warnings[0])[1]))
    assert again.converged and again.llf == pytest.approx(fit.starts.llf.iloc[1])


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_stops_where_the_filter_loses_precision_still_has_a_summary(seed):
    model = se.StateSpaceModel(
        ["x", "z"],
        {"q": se.Positive(), "r1": se.Positive(), "r2": se.Positive(), "c": se.Real(1)},
        transition=lambda x, p, u: {"x": x.x + x.z, "z": 0.8 * x.z},
        observation=lambda x, p, u: {"a": se.Normal(x.x + x.z, p.r1), "b": se.Normal(p.c * (x.x + x.z), p.r2)},
        process_var=lambda x, p, u: {"x": p.q, "z": 0.1},
        initial_mean={"x": 0, "z": 0},
        initial_var={"x": 100, "z": 1},
    )
    unbounded_fit(model, pd.DataFrame({"a": WALK, "b": 2.7 * WALK}), "r[12] = 0", seed=seed)


def test_a_spike_that_needs_two_parameters_to_move_together_is_named():
    """The first row's variance, 1 / (a + b), falls only as both grow, while the others' needs their ratio."""
    model = curve(
        {"a": se.Positive(), "b": se.Positive()},
        lambda t, p: se.Normal(0, np.where(t == 0, 1 / (p.a + p.b), p.a / p.b)),
    )
    unbounded_fit(model, pd.DataFrame({"y": np.r_[0, WALK[:20]]}), "[ab] = infinity", se.Trajectory())


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_tiny_or_a_huge_variance_is_no_sign_of_it(unit):
    fit = se.fit(local_level(), nile() * unit)
    assert fit.converged and fit.warnings == ()


COUNTS = curve({"mean": se.Positive(10), "k": se.Positive(10)}, lambda t, p: se.NegativeBinomial(p.mean, p.k))


def test_a_dispersion_that_runs_off_on_poisson_counts_is_no_fault(recwarn):
    y = np.random.default_rng(2).binomial(100, 0.2, 40)
    fit = se.fit(COUNTS, pd.DataFrame({"y": y}), se.Trajectory())
    assert fit.converged and "levels off towards k = infinity" in fit.warnings[0]
    assert "unbounded" not in fit.summary() and "Not identified" not in fit.summary()
    top = stats.poisson.logpmf(y, y.mean()).sum()
    lower = optimize.brentq(lambda k: top - stats.nbinom.logpmf(y, k, k / (k + y.mean())).sum() - 1.92073, 1, 1e5)
    assert fit.conf_int().loc["k"].tolist() == pytest.approx([lower, np.inf], rel=1e-3)
    fit.bands()
    assert not recwarn.list


def test_replicates_that_run_off_are_counted_and_shown():
    y = np.random.default_rng(3).negative_binomial(50, 50 / 70, 40)
    fit = se.fit(COUNTS, pd.DataFrame({"y": y}), se.Trajectory())
    with pytest.warns(se.SsmepiWarning, match=r"ran off to infinity: \d+ of 199 in k"):
        boot = se.bootstrap(fit, 199)
    # The dispersion has no finite maximum exactly where the counts vary less than their mean.
    k, mean = fit.params.k, fit.params["mean"]
    samples = np.random.default_rng(0).negative_binomial(k, k / (k + mean), (5000, 40))
    counted = int(boot.summary().facts["Ran off to infinity"].split()[0])
    assert counted == (boot.draws.k > 1e6).sum()
    assert counted / 199 == pytest.approx((samples.var(axis=1) <= samples.mean(axis=1)).mean(), abs=0.07)
    assert boot.n_failed == 0 and boot.conf_int().upper.k == boot.bse.k == np.inf and np.isfinite(boot.bse["mean"])


def test_ties_under_heavy_tails_name_the_scale_alone():
    params = {"m": se.Real(), "s": se.Positive(), "df": se.Positive(5)}
    model, y = curve(params, lambda t, p: se.StudentT(p.m, p.s, p.df)), np.r_[np.full(25, 1.5), np.diff(WALK[:26])]
    fit = unbounded_fit(
        model, pd.DataFrame({"y": y}), "s = 0", se.Trajectory(), starts={"m": 1.5, "s": 1e-3, "df": 0.3}
    )
    assert list(fit._unbounded) == ["s"]


def test_a_kink_is_no_spike_and_its_profile_replaces_its_standard_error():
    # Written with abs, the corner would be seen, and the standard error would come from the scores.
    laplace = lambda t, p: se.Density(lambda y: -np.sqrt((y - p.m) ** 2 + 1e-30) - np.log(2), mean=p.m, var=2)
    y = 100 + np.random.default_rng(0).laplace(size=31)
    fit = se.fit(curve({"m": se.Real()}, laplace), pd.DataFrame({"y": y}), se.Trajectory())
    assert fit.converged and "standard error of m is far too small" in fit.warnings[0]
    losses = [np.abs(y - end).sum() - np.abs(y - np.median(y)).sum() for end in se.profile(fit, "m").conf_int()]
    assert losses == pytest.approx([1.9207] * 2, abs=1e-3)
