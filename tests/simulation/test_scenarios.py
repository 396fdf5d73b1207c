import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssmepi as se

NONE, HELD, LAST = se.Scenario(), se.Scenario().hold(), 39 / 40


def path(fit, scenario, horizon=4, name="m_now", **options):
    return fit.simulate(horizon, scenario=scenario, uncertainty=[], **options)[name].to_numpy()


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (HELD, [LAST] * 4),
        (NONE.repeat("m", 3), np.array([37, 38, 39, 37]) / 40),
        (NONE.repeat().scale("m", 0.8), 0.8 * np.arange(33, 37) / 40),
        (HELD.set("m", 5, start="2020-02-11", end="2020-02-12"), [LAST, 5, 5, LAST]),
        (NONE.set("m", 1).ramp("m", 4, start="2020-02-11", end="2020-02-12"), [1, 2.5, 4, 4]),
        (NONE.set("m", 0).ramp("m", 10, start="2020-02-11", end="2020-02-20"), [0, 1, 2, 3]),
        (NONE.set("m", 0.2) + NONE.close_gap("m", 0.25, 1, start="2020-02-12"), [0.2, 0.2, 0.4, 0.4]),
        (NONE.follow("m", [1, 2]).hold("m", start="2020-02-12"), [1, 2, 2, 2]),
        (HELD.follow("m", pd.Series([7.0], pd.to_datetime(["2020-02-11"]))), [LAST, 7, LAST, LAST]),
        (NONE.follow("m", [1, 2]).hold(), [1, 2, 2, 2]),
        (HELD.follow("m", (2 * step for step in range(3))), [0, 2, 4, LAST]),
        (NONE.follow("m", [1, 2]).hold("m"), [LAST] * 4),
        (NONE.hold("m", start="2020-02-08"), [37 / 40] * 6),
    ],
)
def test_changes_to_an_input(known, scenario, expected):
    np.testing.assert_allclose(path(known, scenario), expected)


def test_changes_to_a_parameter_act_on_each_draw(known):
    scenario = HELD.ramp("b", 0, end="2020-02-11").set("b", 9, start="2020-02-13").scale("p.b", 2)
    draws = pd.DataFrame({"b": [1.0, 3.0]})
    paths = known.simulate(4, scenario=scenario, draws=draws, uncertainty=["parameter"], n=2)
    assert sorted(paths.b_now.to_numpy().reshape(2, 4).tolist()) == [[1, 0, 0, 18], [3, 0, 0, 18]]


@given(st.floats(-2, 2), st.floats(0, 1), st.integers(1, 9))
def test_adding_is_chaining_and_nothing_changes_in_place(factor, share, steps):
    first, second = NONE.repeat("m", steps).scale("m", factor), NONE.close_gap("m", share, 1, start="2020-03-01")
    assert first + second == first.close_gap("m", share, 1, start=pd.Timestamp("2020-03-01")) != second + first
    assert repr(first).count("('m'") == 2 and repr(NONE) == "Scenario()"
    assert hash(pickle.loads(pickle.dumps(first))) == hash(first)


def test_a_scenario_reads_from_toml():
    text = '[[s]]\nchange = "hold"\n[[s]]\nchange = "scale"\nname = "b"\nfactor = 0.8\nstart = 2020-05-04'
    assert se.Scenario(tomllib.loads(text)["s"]) == HELD.scale("b", 0.8, start="2020-05-04")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NONE, r"input 'm' is missing on 2020-02-10 \(4 steps in all\).*hold\('m'\)"),
        (lambda: NONE.scale("m", 2), "input 'm' is missing"),
        (lambda: HELD.set("phy", 1), "Did you mean 'phi'"),
        (lambda: HELD.set("m", 1, start=41), "labelled by dates"),
        (lambda: HELD.set("m", 1, start="04/05/2020"), "must be a date such as"),
        (lambda: HELD.set("m", np.nan), "finite number"),
        (lambda: HELD.set("m", 1, start="2020-03-01", end="2020-02-01"), "before it starts"),
        (lambda: HELD.set("m", 1, end="2020-02-01"), "covers no row"),
        (lambda: HELD.close_gap("m", 25, 1), "from 0 to 1"),
        (lambda: NONE.repeat("m", 50), "on the 50 row"),
        (lambda: se.Scenario([{"change": "scale", "name": "m"}]), "factor"),
        (lambda: se.Scenario([{"change": "rmap"}]), "Did you mean 'ramp'"),
        (lambda: "hold", "must be an se.Scenario"),
    ],
)
def test_mistakes_are_named(known, build, message):
    with pytest.raises(se.SsmepiError, match=message):
        path(known, build())


def test_leaving_the_declared_bounds_is_warned_of(known):
    with pytest.warns(se.SsmepiWarning, match="takes 'phi' to 1.6 on 2020-02-10"):
        path(known, HELD.scale("phi", 2))


def test_a_parameter_of_the_initial_state_cannot_change_later(sir):
    assert se.simulate(sir(), {}, 3, scenario=NONE.set("I0", 3)).I[0] == 3
    with pytest.raises(se.ModelError, match="'I0' only sets the initial state"):
        se.simulate(sir(), {}, 3, scenario=NONE.set("I0", 3, start=1))


def test_delays_and_totals_remember_the_parameters_of_their_rows():
    model = se.StateSpaceModel(
        ["x"],
        {"c": 1.0},
        transition=lambda x, p, u: {"x": x.x},
        initial_mean={"x": 1},
        observation=lambda x, p, u: {
            "late": se.Poisson(se.Delay([0, 0, 1])(p.c * x.x)),
            "total": se.Poisson(p.c * x.x, period=3),
        },
    )
    run = se.simulate(model, {}, 6, scenario=NONE.set("c", 10, start=2), uncertainty=[])
    assert run.late.tolist() == [0, 0, 1, 1, 10, 10] and run.total.dropna().tolist() == [12, 30]


def test_a_drifting_parameter_is_changed_where_it_stands():
    model = se.StateSpaceModel(
        ["x"],
        {"c": se.Bounded(0, 10, 2)},
        transition=lambda x, p, u: {"x": p.c},
        initial_mean={"x": 0},
        observation=lambda x, p, u: {"y": se.Normal(x.x, 1.0)},
        drift={"c": se.Drift(0.5)},
    )
    run = lambda scenario: se.simulate(model, {"c": 2}, 8, scenario=scenario, seed=0)
    free, changed = run(NONE), run(NONE.scale("c", 0.5, start=2).set("c", 3, start=5))
    np.testing.assert_allclose(changed.c_t, np.r_[free.c_t[:2], free.c_t[2:5] / 2, 3, 3, 3])
    np.testing.assert_allclose(changed.x[2:], np.r_[free.x[2:5] / 2, 3, 3, 3])
    with pytest.raises(se.ModelError, match="set 'c_sd' to 0"):
        run(NONE.hold("c", start=3))


@pytest.mark.parametrize("declared", [se.Real(-1), se.Bounded(-np.inf, 0, -1), se.Bounded(-np.inf, 2, -1)])
def test_a_change_to_a_drifting_parameter_reaches_every_equation(declared):
    model = se.StateSpaceModel(
        ["x"],
        {"c": declared},
        transition=lambda x, p, u: {"x": x.x + p.c},
        initial_mean={"x": 0},
        observation=lambda x, p, u: {"y": se.Normal(-p.c, 1.0)},
        drift={"c": se.Drift(0.5)},
    )
    run = se.simulate(model, {"c": -1}, 3, scenario=NONE.scale("c", 2).set("c", -5, start=2), uncertainty=[])
    np.testing.assert_allclose(run[["c_t", "y", "x"]].T, [[-2, -2, -5], [2, 2, 5], [0, -2, -7]])


def test_a_simulation_holds_an_input_after_its_last_value(regression, truth):
    inputs = pd.DataFrame({"m": [1, 2, np.nan, np.nan]})
    assert se.simulate(regression, truth, inputs, scenario=HELD).m.tolist() == [1, 2, 2, 2]
    assert se.simulate(regression, truth, inputs, start=2, scenario=NONE.follow("m", [8, 9])).m.tolist() == [8, 9]
