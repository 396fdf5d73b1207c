"""The derived reproduction numbers and growth rates, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssmepi as se

rates = st.floats(0.02, 0.9)


def model(compartments, flows, params, infected, first=None, **options):
    first = first or {"S": 9_000, infected[-1]: 400, compartments[-1]: 600}
    return se.CompartmentalModel(
        compartments,
        params,
        flows=flows,
        initial_mean=lambda p: first,
        infected=infected,
        observation=lambda x, p, u: {"y": se.Normal(x[infected[-1]], var=100.0)},
        **options,
    )


def sir(force=lambda x, p, u: p.beta * x.I / (x.S + x.I + x.R), **options):
    flows = lambda x, p, u: {("S", "I"): force(x, p, u) * x.S, ("I", "R"): p.gamma * x.I}
    return model(["S", "I", "R"], flows, {"beta": se.Positive(0.5), "gamma": 0.2}, ["I"], **options)


def seir(**options):
    flows = lambda x, p, u: {
        ("S", "E"): p.beta * x.S * x.I / 1e4,
        ("E", "I"): p.sigma * x.E,
        ("I", "R"): p.gamma * x.I,
        (None, "S"): p.mu * 1e4,
        **{(name, None): p.mu * x[name] for name in "SEIR"},
    }
    params = {"beta": 0.6, "sigma": 0.3, "gamma": 0.2, "mu": 0.0}
    return model(["S", "E", "I", "R"], flows, params, ["E", "I"], **options)


def unobserved(rows, **inputs):
    index = pd.date_range("2020-03-01", periods=rows)
    return pd.DataFrame({"y": np.r_[400.0, np.full(rows - 1, np.nan)], **inputs}, index)


@pytest.mark.parametrize("continuous", [False, True])
def test_sir(continuous):
    built = sir(continuous=continuous)
    assert se.epi.r0(built, {"beta": 0.5}) == pytest.approx(2.5)
    assert se.epi.growth_rate(built, {"beta": 0.5}) == pytest.approx(0.3 if continuous else np.log(1.3))


@given(rates, rates, rates, st.floats(0, 0.05))
def test_seir_with_births_and_deaths(beta, sigma, gamma, mu):
    built, params = seir(continuous=True, substeps=1), {"beta": beta, "sigma": sigma, "gamma": gamma, "mu": mu}
    r0, r = se.epi.r0(built, params), se.epi.growth_rate(built, params)
    assert r0 == pytest.approx(beta * sigma / (sigma + mu) / (gamma + mu))
    assert (1 + r / (sigma + mu)) * (1 + r / (gamma + mu)) == pytest.approx(r0)


@pytest.mark.parametrize("continuous", [False, True])
def test_the_growth_rate_is_that_of_a_run(continuous):
    built = seir(continuous=continuous, substeps=2, first={"S": 1e4, "I": 1e-9})
    path = se.smooth(built, unobserved(50), {}, se.Trajectory()).smoothed["I"]
    assert se.epi.growth_rate(built) == pytest.approx(np.log(path.iloc[-1] / path.iloc[-2]), rel=1e-6)


def test_a_slow_ward_does_not_set_the_rate_of_decline():
    flows = lambda x, p, u: {("S", "I"): 0.1 * x.S * x.I / 1e4, ("I", "H"): 0.5 * x.I, ("H", "R"): 0.01 * x.H}
    built = model(["S", "I", "H", "R"], flows, {}, ["I", "H"], continuous=True, substeps=1)
    assert se.epi.growth_rate(built) == pytest.approx(-0.4)


@given(st.lists(rates, min_size=4, max_size=4), st.floats(0.1, 0.9))
def test_age_groups_get_their_own_people_back(contacts, share):
    contacts, sizes, recovery = np.reshape(contacts, (2, 2)), [1e4 * share, 1e4 * (1 - share)], np.array([0.2, 0.1])

    def flows(x, p, u):
        force = contacts @ np.array([x.I0 / sizes[0], x.I1 / sizes[1]])
        infections = {(f"S{a}", f"I{a}"): force[a] * x[f"S{a}"] for a in (0, 1)}
        return infections | {(f"I{a}", f"R{a}"): recovery[a] * x[f"I{a}"] for a in (0, 1)}

    first = {"S0": sizes[0] - 500, "I0": 100, "R0": 400, "S1": sizes[1] - 7, "I1": 7}
    built = model(["S0", "S1", "I0", "I1", "R0", "R1"], flows, {}, ["I0", "I1"], first)
    expected = contacts * np.outer(sizes, 1 / np.array(sizes)) / recovery
    np.testing.assert_allclose(se.epi.next_generation_matrix(built), expected)
    half_trace = np.trace(expected) / 2
    assert se.epi.r0(built) == pytest.approx(half_trace + np.sqrt(half_trace**2 - np.linalg.det(expected)))


@pytest.mark.parametrize("leak", [0.0, 0.3])
def test_the_vaccinated_stay_vaccinated(leak):
    flows = lambda x, p, u: {
        ("S", "I"): 0.6 * x.S * x.I / 1e4,
        ("S", "V"): 0.01 * x.S,
        ("I", "R"): 0.2 * x.I,
        ("R", "S"): 0.01 * x.R,
        **({("V", "I"): leak * 0.6 * x.V * x.I / 1e4} if leak else {}),
    }
    built = model(["S", "V", "I", "R"], flows, {}, ["I"], {"S": 5_999, "V": 4_000, "I": 1})
    assert se.epi.r0(built) == pytest.approx(3 * (0.6 + 0.4 * leak), rel=1e-4)


@pytest.mark.parametrize(
    "force",
    [
        lambda x, p, u: p.beta * x.I / (x.S + x.I + x.R),
        lambda x, p, u: 1 - np.exp(-p.beta * x.I / 1e4),
        lambda x, p, u: 1 - 1 / (1 + p.beta * x.I / 1e4),
        lambda x, p, u: p.beta * np.maximum(x.I, 0) / (x.S + x.I + x.R) + 1e-4,
    ],
)
def test_depletion_scales_by_the_susceptible_share(force):
    states = se.smooth(sir(force), unobserved(30), {"beta": 0.5}, se.Trajectory())
    np.testing.assert_allclose(se.epi.rt(states)["estimate"], 2.5 * states.smoothed["S"] / 1e4)
    np.testing.assert_allclose(se.epi.rt(states, depletion=False)["estimate"], 2.5)


def test_inputs_and_dates():
    built = sir(lambda x, p, u: p.beta * u.m * np.where(u.date >= "2020-03-03", 0.5, 1) * x.I / 1e4, inputs=["m"])
    states = se.smooth(built, unobserved(4, m=[0.8, 0.6, 0.6, 0.4]), {"beta": 0.5}, se.Trajectory())
    np.testing.assert_allclose(se.epi.rt(states, depletion=False)["estimate"], [2, 1.5, 0.75, 0.5])
    assert se.epi.r0(states) == pytest.approx(2)
    assert se.epi.r0(states, inputs={"m": 1}) == pytest.approx(2.5)
    assert se.epi.r0(built, {"beta": 0.5}, inputs={"m": 1, "date": "2020-04-01"}) == pytest.approx(1.25)
    with pytest.raises(se.ModelError, match="the input 'm'"):
        se.epi.r0(built, {"beta": 0.5})
    with pytest.raises(se.ModelError, match="Did you mean 'm'"):
        se.epi.r0(states, inputs={"M": 1})


def test_intervals_are_the_quantiles_over_the_draws():
    draws = pd.DataFrame({"beta": np.linspace(0.4, 0.6, 41)})
    fit = se.fit(sir(), unobserved(5).assign(y=[400, 500, 620, 760, 910]), se.Trajectory())
    expected = [fit.params["beta"] / 0.2, 0.405 / 0.2, 0.595 / 0.2]
    np.testing.assert_allclose(se.epi.r0(fit, draws=draws), expected)
    np.testing.assert_allclose(se.epi.r0(fit.model, fit.params, draws=draws), expected)
    np.testing.assert_allclose(se.epi.rt(fit, draws=draws).iloc[0], 0.9 * np.array(expected))
    np.testing.assert_allclose(se.epi.growth_rate(fit, draws=draws).iloc[1:], np.log([1.205, 1.395]))


def test_a_drifting_parameter_moves_rt_and_widens_its_band():
    built = sir(drift={"beta": se.Drift(0.1)})
    states = se.smooth(built, unobserved(6).assign(y=[400, 500, 600, 650, 660, 640]), {"beta": 0.5})
    found = se.epi.rt(states, depletion=False, draws=pd.DataFrame({"beta": [0.5]}))
    np.testing.assert_allclose(found["estimate"], states.derived["beta_t"] / 0.2)
    spread = np.sqrt(states.smoothed_cov[-1, -1, -1])
    assert np.log(found["upper"] / found["lower"]).iloc[-1] == pytest.approx(2 * 1.96 * spread, rel=0.1)


INFECTION = lambda x: {("S", "I"): x.S * x.I / 1e4}
RECOVERY = lambda x: {("I", "R"): 0.2 * x.I}


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (lambda x, p, u: INFECTION(x), "reach 'I' never stop"),
        (lambda x, p, u: {("S", "I"): 0.01 * x.S} | RECOVERY(x), "no new infections"),
        (lambda x, p, u: {("S", "I"): x.I**0.9} | RECOVERY(x), "no finite slope in 'I'"),
        (lambda x, p, u: INFECTION(x) | RECOVERY(x) | {("R", "I"): 0.1 * x.R}, "return from 'R'"),
        (lambda x, p, u: INFECTION(x) | {("I", "R"): se.Delay([0, 0, 1])(0.2 * x.I)}, "depends on a delay"),
    ],
)
def test_flows_without_a_reproduction_number_are_refused(flows, message):
    with pytest.raises(se.SsmepiError, match=message):
        se.epi.r0(model(["S", "I", "R"], flows, {}, ["I"]))


def test_wrong_arguments():
    for call, message in [
        (lambda: se.epi.r0(sir()), "No value is given for 'beta'"),
        (lambda: se.epi.r0(sir(), {"beta": -1}), "'beta' is -1"),
        (lambda: se.epi.r0(sir(), {"beta": 1}, draws=[1, 2]), "draws must be"),
        (lambda: se.epi.r0("SIR"), "Expected a CompartmentalModel"),
        (lambda: se.epi.rt(sir()), "se.smooth"),
    ]:
        with pytest.raises(se.ModelError, match=message):
            call()
