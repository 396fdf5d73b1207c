import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ssmepi as se

RNG = np.random.default_rng(0)
Y = pd.DataFrame({"y": 2 + np.cumsum(RNG.normal(0, 0.2, 40)) + RNG.normal(0, 0.3, 40)})
Y.loc[[5, 6, 20], "y"] = np.nan
NOISE = ["state", "process", "observation"]


def level_model(declaration, drift, **more):
    return se.StateSpaceModel(
        ["unused"],
        {"mu": declaration, "r": 0.09, **more},
        transition=lambda x, p, u: {"unused": x.unused},
        observation=lambda x, p, u: {"y": se.Normal(p.mu, var=p.r)},
        initial_mean={"unused": 0},
        drift={"mu": drift},
    )


def test_a_diffuse_random_walk_is_the_local_level_of_statsmodels():
    model = level_model(se.Real(0.0), se.Drift(se.Positive(0.1), initial_sd=np.inf))
    fit = se.fit(model.with_params({"r": se.Positive(0.1)}), Y, fixed={"mu": 0.0}, starts=2)
    peer = UnobservedComponents(Y["y"], "llevel", use_exact_diffuse=True)
    best = peer.fit(disp=False, method="nm", maxiter=1000, xtol=1e-9, ftol=1e-12)
    assert [fit.params["r"], fit.params["mu_sd"] ** 2] == pytest.approx(best.params.to_numpy(), rel=1e-4)
    assert fit.llf == pytest.approx(best.llf)
    assert fit.states.derived["mu_t"].to_numpy() == pytest.approx(best.smoothed_state[0], abs=1e-4)

    ours = fit.forecast(6, variables=["y"], uncertainty=NOISE, n=20_000, seed=0)
    assert ours[["lower", "upper"]].to_numpy() == pytest.approx(best.get_forecast(6).conf_int().to_numpy(), abs=0.04)


@given(st.floats(0.01, 1), st.floats(0, 1), st.floats(0, 1))
def test_a_damped_trend_with_reversion_matches_statsmodels(sd, damping, reversion):
    model = level_model(se.Real(0.0), se.Drift(sd, damping, 0.5, 0.2, reversion))
    ours = se.smooth(model, Y, {"mu": 2.0})
    peer = KalmanSmoother(
        1,
        2,
        1,
        design=[[1, 0]],
        obs_intercept=[2.0],
        obs_cov=[[0.09]],
        transition=[[1 - reversion, 1], [0, damping]],
        selection=[[0], [1]],
        state_cov=[[sd**2]],
        tolerance=0,
    )
    peer.bind(Y.to_numpy().copy())
    peer.initialize_known(np.zeros(2), np.diag([0.25, 0.04]))
    theirs = peer.smooth()
    assert ours.llf == pytest.approx(theirs.llf_obs.sum(), rel=1e-9)
    assert ours.smoothed[["mu_drift", "mu_slope"]].to_numpy() == pytest.approx(theirs.smoothed_state.T, abs=1e-8)


def test_a_damped_trend_is_forecast_to_level_off():
    fit = se.fit(level_model(se.Real(0.0), se.Drift(0.05, 0.8, 1.0)).with_params({"mu": 2.0}), Y)
    level, slope = fit.states.filtered[["mu_drift", "mu_slope"]].iloc[-1]
    path = fit.forecast(20, variables=["mu_t"], uncertainty=[])["mean"].to_numpy()
    assert path == pytest.approx(2 + level + slope * (1 - 0.8 ** np.arange(1, 21)) / 0.2)


@pytest.mark.parametrize(
    ("declaration", "first", "back"),
    [
        (se.Positive(1.0), np.log(2), np.exp),
        (se.Bounded(-1, 9), special.logit(0.3), lambda z: -1 + 10 / (1 + np.exp(-z))),
        (se.Bounded(-1, "top", start=1), special.logit(0.3), lambda z: -1 + 10 / (1 + np.exp(-z))),
        (se.Bounded(-3, np.inf, start=1), np.log(5), lambda z: -3 + np.exp(z)),
        (se.Bounded(-np.inf, 9, start=1), -np.log(7), lambda z: 9 - np.exp(-z)),
    ],
)
def test_a_parameter_drifts_on_its_unconstrained_scale(declaration, first, back):
    by_hand = se.StateSpaceModel(
        ["z"],
        {},
        transition=lambda x, p, u: {"z": x.z},
        process_var={"z": 0.01},
        initial_mean={"z": first},
        initial_var={"z": 0.04},
        observation=lambda x, p, u: {"y": se.Normal(back(x.z), var=0.09)},
    )
    ours = se.smooth(level_model(declaration, se.Drift(0.1, initial_sd=0.2), top=9.0), Y, {"mu": 2.0})
    theirs = se.smooth(by_hand, Y)
    assert ours.llf == pytest.approx(theirs.llf, rel=1e-10)
    assert ours.derived["mu_t"].to_numpy() == pytest.approx(back(theirs.smoothed["z"].to_numpy()), rel=1e-9)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_compartmental_model_drifts_like_one_written_by_hand(continuous):
    def change(x, p, u):
        infections = np.exp(x.z) * x.S * x.I / 1000
        return {"S": -infections, "I": infections - 0.2 * x.I, "z": 0.0}

    shared = {"observation": lambda x, p, u: {"y": se.Normal(x.I, var=4.0)}}
    step = lambda x, p, u: {name: x[name] + rate for name, rate in change(x, p, u).items()}
    by_hand = se.StateSpaceModel(
        ["S", "I", "z"],
        {},
        process_var={"z": 0.01},
        initial_mean={"S": 990, "I": 10, "z": np.log(0.4)},
        **shared,
        **({"derivative": change, "substeps": 1} if continuous else {"transition": step}),
    )
    declared = se.CompartmentalModel(
        ["S", "I", "R"],
        params={"beta": se.Positive(0.4), "N": 1000.0},
        population="N",
        infected=["I"],
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): 0.2 * x.I},
        initial_mean={"I": 10, "R": 0},
        drift={"beta": se.Drift(0.1)},
        **shared,
        **({"continuous": True, "substeps": 1} if continuous else {}),
    )
    data = pd.DataFrame({"y": 10 * np.exp(0.25 * np.arange(20) - 0.007 * np.arange(20) ** 2)})
    ours, theirs = se.smooth(declared, data, {"beta": 0.4}), se.smooth(by_hand, data)
    assert ours.llf == pytest.approx(theirs.llf, rel=1e-9)
    assert ours.derived["beta_t"].to_numpy() == pytest.approx(np.exp(theirs.smoothed["z"].to_numpy()), rel=1e-7)
    assert ours.derived["beta_t"].iloc[-1] < 0.3


def test_an_ode_holds_the_drift_of_the_row_before_through_a_step():
    model = se.StateSpaceModel(
        ["n"],
        {"rate": se.Real(0.1)},
        derivative=lambda x, p, u: {"n": p.rate * x.n},
        initial_mean={"n": 1.0},
        observation=lambda x, p, u: {"y": se.Normal(x.n, var=1.0)},
        drift={"rate": se.Drift(0.05)},
        substeps=2,
    )
    path = se.simulate(model, {"rate": 0.1}, 15, seed=0)
    assert path["rate_t"].std() > 0.01
    assert np.diff(np.log(path["n"])) == pytest.approx(path["rate_t"].to_numpy()[:-1], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sd": -0.1}, "standard deviation"),
        ({"sd": None}, "finite number"),
        ({"initial_sd": se.Positive(1.0)}, "initial_sd"),
        ({"damping": 1.5}, "between 0 and 1"),
        ({"reversion": -0.1}, "between 0 and 1"),
        ({"initial_slope_sd": 0.1}, "Give damping"),
    ],
)
def test_a_drift_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(se.ModelError, match=message):
        se.Drift(**options)


def test_a_plain_number_has_no_scale_to_drift_on():
    with pytest.raises(se.ModelError, match="scale must be known"):
        level_model(2.0, se.Drift())


def test_with_params_keeps_the_bounds_that_a_drift_was_traced_with():
    model = level_model(se.Bounded("floor", 5, start=2), se.Drift(0.2), floor=1.0)
    assert model.with_params({"mu": se.Bounded("floor", 5, start=3), "floor": 0.5}).params["mu"].start == 3
    assert model.with_params({"mu": 3.0}).params["mu"] == 3
    for other in (se.Positive(6), se.Bounded("floor", 3, start=2)):
        with pytest.raises(se.ModelError, match="'mu' drifts on the scale that its bounds set"):
            model.with_params({"mu": other})
