"""Models from which a Kalman filter cannot learn what was meant. The advice is followed, on simulated data."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se

pytestmark = pytest.mark.filterwarnings("error::ssmepi.SsmepiWarning")


def hidden_ar(observation, **more):
    return se.StateSpaceModel(
        ["h"],
        {"b": se.Real(0.1), "phi": se.Bounded(-1, 1, start=0.9), "q": se.Positive(0.2), "first": 0.0},
        transition=lambda x, p, u: {"h": p.first + p.phi * (x.h - p.first)},
        process_var=lambda x, p, u: {"h": p.q},
        observation=lambda x, p, u: {"y": observation(x, p, u)},
        initial_mean=lambda p: {"h": p.first},
        initial_var=lambda p: {"h": p.q / (1 - p.phi**2)},
        **more,
    )


def ar_path(length, phi, q, rng):
    h = np.zeros(length)
    for t in range(1, length):
        h[t] = phi * h[t - 1] + np.sqrt(q) * rng.normal()
    return h


VOLATILITY = hidden_ar(lambda x, p, u: se.Normal(0, np.exp(p.b + x.h)))
TRUTH = {"b": 0.0, "phi": 0.95, "q": 0.2}


def test_a_state_in_a_variance_is_named_by_every_verb_and_the_particle_filter_follows_it():
    rng = np.random.default_rng(0)
    h = ar_path(200, 0.95, 0.2, rng)
    data = pd.DataFrame({"y": np.exp(h / 2) * rng.normal(size=200)})
    message = "'h' only through a variance.*se.ParticleFilter"
    with pytest.warns(se.SsmepiWarning, match=message):
        se.smooth(VOLATILITY, data, TRUTH, se.UKF())
    with pytest.warns(se.SsmepiWarning, match=message):
        se.Likelihood(VOLATILITY, data)
    with pytest.warns(se.SsmepiWarning, match=message):
        fit = se.fit(VOLATILITY, data)
    assert [bool(re.search(message, doubt)) for doubt in fit.warnings] == [True]
    assert np.corrcoef(se.smooth(VOLATILITY, data, TRUTH, se.ParticleFilter(2000, seed=0)).smoothed.h, h)[0, 1] > 0.8
    se.Likelihood(VOLATILITY, data, fixed={"q": 0})  # the state is then not random


@pytest.mark.parametrize("name", ["q", "r"])
def test_a_drifting_variance_is_named(name):
    model = se.StateSpaceModel(
        ["level"],
        {"q": se.Positive(), "r": se.Positive()},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"y": se.Normal(x.level, p.r)},
        process_var=lambda x, p, u: {"level": p.q},
        initial_mean={"level": 0},
        initial_var={"level": np.inf},
        drift={name: se.Drift(damping=0.9)},
    )
    with pytest.warns(se.SsmepiWarning, match=f"'{name}_drift', '{name}_slope' only.*finite initial variance"):
        se.Likelihood(model, pd.DataFrame({"y": [1.0, 2.0, 1.5]}))


def test_a_mean_without_slope_is_named_and_another_start_mends_it():
    model, rng = hidden_ar(lambda x, p, u: se.Normal(p.b + x.h**2, 1.0)), np.random.default_rng(1)
    h = 4 + ar_path(100, 0.95, 0.2, rng)
    data = pd.DataFrame({"y": h**2 + rng.normal(size=100)})
    for verb in (se.fit, se.Likelihood, lambda *both: se.smooth(*both, TRUTH)):
        with pytest.warns(se.SsmepiWarning, match="no slope in 'h'.*se.ParticleFilter"):
            verb(model, data)
    np.testing.assert_allclose(se.smooth(model, data, TRUTH | {"first": 4}).smoothed.h, h, atol=0.7)


REGIONS = ["A", "B"]


def regions(**more):
    observe = more.pop("total", lambda x: {})
    return se.StateSpaceModel(
        REGIONS,
        {"gA": se.Real(10), "gB": se.Real(10), "q": se.Positive(100)},
        transition=lambda x, p, u: {r: x[r] + p["g" + r] for r in REGIONS},
        process_var=lambda x, p, u: dict.fromkeys(REGIONS, p.q),
        observation=lambda x, p, u: {"a": se.Normal(x.A, 25)} | observe(x),
        initial_mean=dict.fromkeys(REGIONS, 0),
        initial_var=dict.fromkeys(REGIONS, np.inf),
        **more,
    )


def test_a_known_total_as_a_constraint_is_told_how_to_become_an_observation():
    rng = np.random.default_rng(1)
    sizes = 4000 + np.cumsum([50, 20] + 15 * rng.normal(size=(60, 2)), axis=0)
    data = pd.DataFrame({"a": sizes[:, 0] + 5 * rng.normal(size=60), "total": sizes.sum(axis=1)})
    held = regions(inputs=["total"], constraints=lambda x, p, u: [u.total - x.A - x.B])
    with pytest.warns(se.SsmepiWarning, match="carries data"):
        se.Likelihood(held, data)
    with pytest.warns(se.SsmepiWarning, match="carries data"):
        (doubt,) = se.fit(held, data).warnings
    advice = re.search(r"add (.*) to the observation", doubt)[1]
    assert advice == '"total": se.Normal(x.A + x.B, var=0)'
    fit = se.fit(regions(total=lambda x: eval(f"{{{advice}}}", {"se": se, "x": x})), data)
    assert (abs(fit.params[:2] - [50, 20]) < 3).all() and (fit.bse[:2] < 3).all()
    np.testing.assert_allclose(se.smooth(held, data, fit.params).smoothed, fit.states.smoothed)


def test_a_population_that_the_flows_keep_is_no_data():
    model = se.CompartmentalModel(
        ["S", "I"],
        {"beta": se.Positive(0.1)},
        flows=lambda x, p, u: {(None, "S"): u.births, ("S", "I"): p.beta * x.S},
        observation=lambda x, p, u: {"y": se.Normal(x.I, 4 + x.S)},
        constraints=lambda x, p, u: [x.S + x.I - u.N],
        process_var={"S": 1, "I": 1},
        initial_mean={"S": 100},
        inputs=["births", "N"],
    )
    births = np.arange(6.0)
    with warnings.catch_warnings(record=True) as said:
        se.Likelihood(model, pd.DataFrame({"y": 10 * births, "births": births, "N": 100 + births.cumsum()}))
    assert not said


LOG_LINK = hidden_ar(lambda x, p, u: se.Poisson(np.exp(p.b + u.offset + x.h)), inputs=["offset"])


def counts(offset, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"y": rng.poisson(np.exp(offset + ar_path(len(offset), 0.66, 0.27, rng))), "offset": offset})


@pytest.mark.parametrize("offset", [np.zeros(600), np.repeat([0.0, 4.0], [200, 400])])
def test_low_counts_behind_a_log_link_are_named_and_the_model_is_not_blamed(offset):
    (doubt,) = se.fit(LOG_LINK, counts(offset)).warnings
    assert "counts of y are low" in doubt and "se.ParticleFilter" in doubt


def test_high_counts_behind_a_log_link_raise_no_doubt_unless_the_model_is_wrong():
    data = counts(np.repeat([1.0, 4.0], [5, 595]))
    assert se.fit(LOG_LINK, data).warnings == ()
    assert "biased" in " ".join(se.fit(LOG_LINK, data, fixed={"b": -1, "phi": 0.66, "q": 0.27}).warnings)


def test_the_particle_filter_gives_the_exact_likelihood_of_low_counts():
    data, sd = counts(np.zeros(200)), np.sqrt(0.27 / (1 - 0.66**2))
    grid = np.linspace(-6 * sd, 6 * sd, 80)
    step = stats.norm.pdf(grid, 0.66 * grid[:, None], 0.27**0.5) * (grid[1] - grid[0])
    belief, exact = stats.norm.pdf(grid, 0, sd) * (grid[1] - grid[0]), 0.0
    for seen in stats.poisson.pmf(data.y.to_numpy()[:, None], np.exp(grid)):
        exact, belief = exact + np.log(belief @ seen), belief * seen @ step / (belief @ seen)
    particles = se.Likelihood(LOG_LINK, data, se.ParticleFilter(5000, seed=0))
    assert particles({"b": 0, "phi": 0.66, "q": 0.27}) == pytest.approx(exact, abs=0.5)
