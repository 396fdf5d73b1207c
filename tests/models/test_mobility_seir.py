import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import ssmepi as se

N, DAYS = 5e6, 55
GIVEN = {"p_h": 0.9, "p_d": 0.12, "p_d_h": 0.006, "k": 0.3, "b": 0.4, "c": 14.5, "protection": 0.15}
PARAMS = {"beta_0": 1.8, "gamma_2": 0.02, "I_0": 12.0, "error_var": 400.0}
MODEL = se.models.MobilitySEIR(N, **GIVEN, positive="active")


def solved(beta_0, gamma_2, first, b=0.4):
    """The paper's equations 1 to 11, with its α and C."""
    p_h, p_d, p_d_h, k, _, c, protection = GIVEN.values()
    alpha, C = (1 - k * protection) / (1 - k), (1 + np.exp(-b * c)) * (1 - k)

    def slopes(t, state):
        S, E, I, P, _, _, hidden, _, _ = state
        infected = beta_0 * (alpha * (C / (1 + np.exp(b * (t - c))) + k) + 1 - alpha) * S * (I + hidden) / N
        ends = (1 - p_d) * gamma_2 * P, p_d * P / 17.8
        hidden_ends = (1 - p_d_h) * hidden / 10, p_d_h * hidden / 17.8
        detected = (1 - p_h) * E / 5.1 - I / 4.8, I / 4.8 - sum(ends), *ends
        return -infected, infected - E / 5.1, *detected, p_h * E / 5.1 - sum(hidden_ends), *hidden_ends

    start = [N - 10 * first, 0, first, 0, 0, 0, 9 * first, 0, 0]
    path = integrate.solve_ivp(slopes, (0, DAYS - 1), start, "DOP853", np.arange(DAYS), rtol=1e-11, atol=1e-11)
    return pd.DataFrame(path.y.T, columns=list(MODEL.states))


@given(st.floats(0.2, 4.5), st.floats(0, 0.2), st.floats(0.1, 1.7))
def test_equals_solve_ivp(beta_0, gamma_2, b):
    run = se.simulate(MODEL, PARAMS | {"beta_0": beta_0, "gamma_2": gamma_2, "b": b}, DAYS, uncertainty=[])
    expected = solved(beta_0, gamma_2, PARAMS["I_0"], b)
    np.testing.assert_allclose(run[expected.columns], expected, rtol=1e-6, atol=1e-4)
    assert run.beta_t[0] == pytest.approx(beta_0)


def test_r0_equals_the_next_generation_matrix():
    assert se.simulate(MODEL, PARAMS, 2, uncertainty=[]).R0[0] == pytest.approx(se.epi.r0(MODEL, PARAMS))


def test_weighted_least_squares_equals_scipy():
    data = se.simulate(MODEL, PARAMS, DAYS, seed=0)
    # Each series pulls its own way, so that the weights matter.
    data["recovered"] *= 1.5
    fit = se.fit(MODEL, data, se.Trajectory(weights={"active": 0.8, "recovered": 0.2}))

    def residuals(logs):
        path = solved(*np.exp(logs))
        return np.r_[0.8**0.5 * (path.P - data.active), 0.2**0.5 * (path.R - data.recovered)]

    best = optimize.least_squares(residuals, np.log([1.8, 0.02, 12]), diff_step=1e-6, xtol=1e-10, ftol=1e-12)
    np.testing.assert_allclose(fit.params, [*np.exp(best.x), np.mean(best.fun**2)], rtol=1e-3)


def test_cases_are_all_who_ever_tested_positive():
    run = se.simulate(se.models.MobilitySEIR(N, **GIVEN), PARAMS, DAYS, uncertainty=[])
    np.testing.assert_allclose(run.cases, solved(1.8, 0.02, 12.0)[["P", "R", "D"]].sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"p_h": 90}, "fraction"), ({"k": -0.7}, "give 0.3"), ({"c": -2}, "Begin"), ({"positive": "case"}, "cases")],
)
def test_refusals(change, message):
    with pytest.raises(se.ModelError, match=message):
        se.models.MobilitySEIR(N, **GIVEN | change)
