import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssmepi as se

pytestmark = pytest.mark.filterwarnings("ignore:More people")


def network(flows, compartments, first, **options):
    observation = lambda x, p, u: {"y": se.Normal(x[compartments[0]], 1.0)}
    return se.CompartmentalModel(
        list(compartments), {}, flows=flows, observation=observation, initial_mean=first, **options
    )


def last_row(model, length, n=40_000):
    return se.simulate(model, {}, length, n=n, seed=0).xs(length - 1, level="date")


def test_flows_out_of_one_compartment_are_multinomial_and_births_are_poisson():
    flows = lambda x, p, u: {("A", "B"): 0.1 * x.A, ("A", "C"): 0.7 * x.A, (None, "D"): 3.0}
    step = last_row(network(flows, "ABCD", {"A": 200}, noise="binomial"), 2)
    law = stats.multinomial(200, [0.2, 0.1, 0.7])
    np.testing.assert_allclose(step[["A", "B", "C"]].mean(), law.mean(), rtol=0.005)
    np.testing.assert_allclose(step[["A", "B", "C"]].cov(), law.cov(), atol=1)
    assert (step.D.mean(), step.D.var()) == pytest.approx((3, 3), rel=0.03)


def test_poisson_flows_have_the_variance_of_their_mean():
    step = last_row(network(lambda x, p, u: {("A", "B"): 0.4 * x.A}, "AB", {"A": 1000}, noise="poisson"), 2)
    assert (step.B.mean(), step.B.var()) == pytest.approx((400, 400), rel=0.02)


def test_a_chain_in_continuous_time_has_the_exact_means_from_one_person():
    flows = lambda x, p, u: {("B", "C"): x.B, ("A", "B"): x.A}
    day = last_row(network(flows, "CBA", {"A": 1}, noise="binomial", continuous=True), 2)
    np.testing.assert_allclose(day[["A", "B", "C"]].mean(), [1 / np.e, 1 / np.e, 1 - 2 / np.e], atol=0.007)


@pytest.mark.parametrize(("substeps", "error"), [(8, 0.07), (32, 0.03)])
def test_a_birth_and_death_process_has_kendalls_moments(sir, substeps, error):
    model = sir(0.5, 0.2, size=1e9, infected=5, noise="binomial", continuous=True, substeps=substeps)
    infected, growth = last_row(model, 6).I, np.exp(0.3 * 5)
    assert infected.mean() == pytest.approx(5 * growth, rel=0.01)
    assert infected.var() == pytest.approx(5 * 0.7 / 0.3 * growth * (growth - 1), rel=error)


def test_a_large_population_follows_the_differential_equation():
    flows = lambda x, p, u: {("S", "I"): (1.5 + np.sin(u.time)) * x.S * x.I / 1e14, ("I", "R"): 0.5 * x.I}
    model = network(flows, "SIR", {"S": 0.99e14, "I": 1e12}, noise="binomial", continuous=True, substeps=12)
    np.testing.assert_allclose(se.simulate(model, {}, 15, seed=0).I, se.simulate(model, {}, 15, uncertainty=[]).I, 2e-5)


@given(
    st.floats(0, 1),
    st.floats(0, 1),
    st.floats(0, 30),
    st.sampled_from(["binomial", "poisson"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_persons_stay_whole_present_and_counted(sir, beta, gamma, infected, noise, continuous, seed):
    paths = se.simulate(sir(beta, gamma, 60, infected, noise=noise, continuous=continuous), {}, 12, n=20, seed=seed)
    persons = paths[["S", "I", "R"]]
    assert (persons % 1 == 0).all().all() and persons.min().min() >= 0 and (persons.sum(axis=1) == 60).all()
    assert (paths.cases_state == -paths.S.groupby("path").diff().fillna(0)).all()


def test_rounding_the_start_keeps_its_mean(sir):
    assert last_row(sir(infected=2.3, noise="binomial"), 1).I.mean() == pytest.approx(2.3, abs=0.01)


def test_gaussian_noise_on_random_flows_still_gives_whole_persons(sir):
    model = sir(noise="binomial", process_var={"S": 4.0, "I": 4.0}, nonnegative=True)
    persons = se.simulate(model, {}, 20, n=200, seed=0)[["S", "I", "R"]]
    assert (persons % 1 == 0).all().all() and persons.min().min() >= 0 and (persons.sum(axis=1) == 1000).all()
