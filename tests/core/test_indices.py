"""Models with index=, against the same models written out by name, and against plain numpy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssmepi as se
from ssmepi.symbolic import graph

AGES, PLACES = ["0-19", "20-64", "65+"], ["north", "south"]
CONTACTS = np.array([[1.2, 0.5, 0.1], [0.3, 0.9, 0.2], [0.1, 0.4, 0.5]])
SIZES, BETA = np.array([2e5, 6e5, 3e5]), np.array([0.3, 0.35, 0.25])
TRUTH = {"beta": BETA, "k": 40.0}


def by_age(contacts=CONTACTS, sizes=SIZES, **changes):
    arguments = {
        "params": {"beta[age]": se.Positive(0.3), "k": se.Positive(10), "N[age]": sizes},
        "flows": lambda x, p, u: {("S", "I"): p.beta * x.S * (contacts @ (x.I / p.N)), ("I", "R"): x.I / 4},
        "counts": {"new": ("S", "I")},
        "observation": lambda x, p, u: {"cases": se.NegativeBinomial(0.5 * x.new, p.k)},
        "derived": lambda x, p, u: {"prevalence": x.I / p.N, "infected": x.I.sum()},
        "initial_mean": {"I": 100},
        "population": "N",
        "infected": ["I"],
        "index": {"age": AGES},
    }
    return se.CompartmentalModel(["S[age]", "I[age]", "R[age]"], **arguments | changes)


def by_name(**more):
    def flows(x, p, u):
        force = CONTACTS @ np.array([x[f"I{a}"] / p[f"N{a}"] for a in range(3)])
        infections = {(f"S{a}", f"I{a}"): p[f"beta{a}"] * x[f"S{a}"] * force[a] for a in range(3)}
        return infections | {(f"I{a}", f"R{a}"): x[f"I{a}"] / 4 for a in range(3)}

    return se.CompartmentalModel(
        [f"{name}{a}" for name in "SIR" for a in range(3)],
        {f"beta{a}": se.Positive(0.3) for a in range(3)}
        | {"k": se.Positive(10)}
        | {f"N{a}": SIZES[a] for a in range(3)},
        flows=flows,
        counts={f"new{a}": (f"S{a}", f"I{a}") for a in range(3)},
        observation=lambda x, p, u: {
            f"cases[{age}]": se.NegativeBinomial(0.5 * x[f"new{a}"], p.k) for a, age in enumerate(AGES)
        },
        initial_mean=lambda p: {f"I{a}": 100 for a in range(3)} | {f"S{a}": p[f"N{a}"] - 100 for a in range(3)},
        **more,
    )


def stepped(model, state):
    """One step of the traced equations, by numpy, so that nothing is compiled."""
    values = [getattr(value, "start", value) for value in model.params.values()]
    return np.array(graph.evaluate(model._equations.transition, {"x": np.ravel(state), "p": values}), float)


@pytest.fixture(scope="module")
def cases():
    """Simulated apart from the package."""
    rng, S, I, rows = np.random.default_rng(1), SIZES - 100, np.full(3, 100.0), [np.full(3, np.nan)]
    for _ in range(50):
        new = BETA * S * (CONTACTS @ (I / SIZES))
        S, I = S - new, I + new - I / 4
        rows.append(rng.negative_binomial(40, 40 / (40 + 0.5 * new)))
    return pd.DataFrame(rows, pd.date_range("2021-01-01", periods=51), [f"cases[{age}]" for age in AGES])


@pytest.fixture(scope="module")
def fit(cases):
    return se.fit(by_age(), cases, se.Trajectory(), starts=1)


def test_it_equals_the_model_written_out_by_name(cases):
    theta = [*BETA, 40]
    ours, theirs = (se.smooth(model(noise="binomial"), cases, theta) for model in (by_age, by_name))
    assert ours.llf == pytest.approx(theirs.llf, rel=1e-10)
    np.testing.assert_allclose(ours.smoothed, theirs.smoothed, rtol=1e-8, atol=1e-6)


def test_results_are_labelled_by_the_index(fit):
    model = fit.model
    beta = model.by_index(fit.params, "beta")
    pd.testing.assert_index_equal(beta.index, pd.Index(AGES, name="age"))
    assert (abs(beta - BETA) < 3 * model.by_index(fit.bse, "beta")).all()
    assert beta["65+"] == fit.params["beta[65+]"] and "beta[65+]" in fit.summary()
    assert model.by_index(fit.conf_int(), "beta").shape == (3, 2)
    infected = model.by_index(fit.states.smoothed, "I")
    np.testing.assert_allclose(infected / SIZES, model.by_index(fit.states.derived, "prevalence"))
    np.testing.assert_allclose(infected.sum(axis=1), fit.states.derived["infected"])
    bands = model.by_index(fit.bands(), "I").pivot(index="date", columns="age", values="estimate")
    np.testing.assert_allclose(bands[AGES], infected)
    forecast = model.by_index(fit.forecast(3, variables=["cases"], n=20, uncertainty=["observation"]), "cases")
    assert forecast.groupby("age").size().to_dict() == dict.fromkeys(AGES, 3)
    assert [ax.get_title(loc="left") or ax.get_title() for ax in se.plot.states(fit, "I")] == [f"I[{a}]" for a in AGES]
    with pytest.raises(se.ModelError, match=r"no array 'bta'. Did you mean 'beta'"):
        model.by_index(fit.params, "bta")


def test_it_survives_saving_and_pickling(fit, tmp_path):
    fit.save(tmp_path / "fit.ssmepi")
    for loaded in (se.load(tmp_path / "fit.ssmepi"), pickle.loads(pickle.dumps(fit))):
        assert loaded.model._structure.arrays == fit.model._structure.arrays
        pd.testing.assert_series_equal(
            loaded.model.by_index(loaded.params, "beta"), fit.model.by_index(fit.params, "beta")
        )
        assert loaded.model.with_params({"beta": BETA}).params["beta[65+]"] == 0.25


def test_whole_arrays_and_single_members_can_be_fixed(fit, cases):
    backwards = pd.Series(BETA, AGES)[::-1]
    for beta in (BETA, list(BETA), backwards, backwards.to_dict()):
        held = se.fit(fit.model, cases, se.Trajectory(), fixed={"beta": beta}, starts=1)
        assert list(held.params.index) == ["k"] and list(fit.model.by_index(held.fixed, "beta")) == list(BETA)
    changed = fit.model.with_params({"beta[65+]": 0.1, "beta": 0.2})
    assert [changed.params[f"beta[{age}]"] for age in AGES] == [0.2, 0.2, 0.1]


def test_weights_and_starts_are_given_by_array(cases):
    weighted = se.Trajectory(weights={"cases": {"65+": 4, "20-64": 1, "0-19": 2}})
    by_member = se.Trajectory(weights=dict(zip(cases.columns, (2, 1, 4), strict=True)))
    assert weighted._adapt(by_age())._equations.fingerprint == by_member._adapt(by_age())._equations.fingerprint
    with pytest.raises(se.ModelError, match="For an array, give a list"):
        se.Positive(BETA)
    assert by_age().with_params({"beta": [se.Positive(v) for v in BETA]}).params["beta[65+]"].start == 0.25


def test_scenarios_and_simulations_take_arrays(fit):
    def path(scenario=None, params=TRUTH, **more):
        return se.simulate(fit.model, params, 10, scenario=scenario, uncertainty=[], **more)

    factors, nothing = np.array([1, 0.5, 0.2]), se.Scenario()
    expected = path(params=TRUTH | {"beta": BETA * factors})
    for scenario in (
        nothing.scale("beta", factors),
        nothing.scale("p.beta", {"65+": 0.2, "20-64": 0.5}),
        nothing.scale("beta", 0.5).scale("beta[0-19]", 2).set("beta[65+]", 0.05),
        nothing.set("beta", pd.Series(BETA * factors, AGES)[::-1]),
        nothing.follow("beta", pd.DataFrame([BETA * factors] * 10, columns=AGES)[AGES[::-1]]),
        se.Scenario([{"change": "set", "name": "beta", "value": list(BETA * factors)}]),
    ):
        pd.testing.assert_frame_equal(path(scenario), expected)
    pd.testing.assert_frame_equal(path(state={"S": SIZES - 100, "I": 100, "R": 0}), path())
    with pytest.raises(se.ModelError, match=r"'beta' needs a value for each label of its index \(3\), and has 2"):
        path(nothing.scale("beta", [1, 2]))
    with pytest.raises(se.ModelError, match=r"Did you mean 'beta\[65\+\]'"):
        path(nothing.scale("beta", {"65": 2}))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.permutations(AGES), st.permutations(AGES))
def test_pandas_objects_are_matched_by_label(rows, columns):
    table, sizes = pd.DataFrame(CONTACTS, AGES, AGES).loc[rows, columns], pd.Series(SIZES, AGES)[rows]
    state = np.arange(1.0, 13) * 1000
    expected = stepped(by_age(), state)
    for force in (
        lambda x, p: table @ (x.I / p.N),
        lambda x, p: (x.I / sizes) @ table.T,
        lambda x, p: (table * x.I / sizes).sum(axis=1),
        lambda x, p: (table.T * (x.I / sizes)[:, None]).sum(axis=0),
        lambda x, p: np.dot(table, p.k / sizes * x.I / p.k),
        lambda x, p: table.dot(1 / sizes * x.I),
    ):
        flows = lambda x, p, u, force=force: {("S", "I"): p.beta * x.S * force(x, p), ("I", "R"): x.I / 4}
        np.testing.assert_allclose(stepped(by_age(sizes=sizes, flows=flows), state), expected, rtol=1e-14)


def test_ageing_and_travel_between_two_indices():
    travel, rng = np.array([[9.0, 0.1], [0.02, 9.0]]), np.random.default_rng(0)

    def flows(x, p, u):
        moves = {("S", "D"): p.risk[:, None] * x.S, (None, "S[0-19, place]"): p.births}
        moves |= {(f"S[{age}, place]",) * 2: travel * x.S[age][:, None] for age in AGES}
        return moves | {(f"S[age, {place}]",) * 2: np.diag(0.01 * x.S[:-1, place], 1) for place in PLACES}

    model = se.CompartmentalModel(
        ["S[age, place]", "D"],
        {"risk[age]": [0.001, 0.002, 0.03], "births[place]": {"south": 7, "north": 5}},
        index={"age": AGES, "place": PLACES},
        flows=flows,
        counts={"deaths[place]": ("S", "D")},
        observation=lambda x, p, u: {"y": se.Poisson(x.deaths)},
        initial_mean={"S": 1000},
    )
    S = rng.uniform(1e3, 1e4, (3, 2))
    dead, moving = S * [[0.001], [0.002], [0.03]], S * [0.1, 0.02]
    after = S - dead - moving + moving[:, ::-1] + np.r_[[[5, 7]], 0.01 * S[:-1]] - np.r_[0.01 * S[:-1], [[0, 0]]]
    found = stepped(model, [*S.flat, 0, 0, 0])
    np.testing.assert_allclose(found, [*after.flat, dead.sum(), *dead.sum(axis=0)])
    assert model.by_index(pd.Series(found, model.states), "S").unstack().loc["65+", "north"] == found[4]


def test_each_group_keeps_its_size_unless_people_move_between_groups():
    ageing = lambda x, p, u: {("S", "I"): 0.1 * x.S, ("S[0-19]", "S[20-64]"): 0.01 * x.S[0]}
    assert by_age()._structure.n_constraints == 3 and by_age(flows=ageing)._structure.n_constraints == 2


def test_variances_inputs_delays_drifts_and_bounds_by_index():
    delay, cov = se.Delay([0.5, 0.5]), np.array([[2.0, 0.5], [0.5, 1.0]])
    indexed = se.StateSpaceModel(
        ["z[g]"],
        {"a[g]": se.Positive(), "b[g]": se.Bounded("a", 9, start=2)},
        index={"g": range(2)},
        inputs=["m[g]"],
        transition=lambda x, p, u: {
            "z": np.where(u.t > 3, np.maximum(p.a * x.z, 0), se.piecewise(u.t, [p.b, u.m], [2]))
        },
        observation=lambda x, p, u: {"y": se.Censored(se.Normal(delay(x.z), var=p.b), below=0)},
        process_var={"z": cov},
        initial_var={"z": [np.inf, 3]},
        constraints=lambda x, p, u: [x.z * (x.z > p.b)],
        drift={"a": se.Drift()},
        bounds={"z": (0, None)},
        initial_mean={"z": 1},
    )
    z, a, b, m = ([f"{name}[{g}]" for g in range(2)] for name in "zabm")
    named = se.StateSpaceModel(
        z,
        dict.fromkeys(a, se.Positive()) | {b[g]: se.Bounded(a[g], 9, start=2) for g in range(2)},
        inputs=m,
        transition=lambda x, p, u: {
            z[g]: np.where(u.t > 3, np.maximum(p[a[g]] * x[z[g]], 0), se.piecewise(u.t, [p[b[g]], u[m[g]]], [2]))
            for g in range(2)
        },
        observation=lambda x, p, u: {
            f"y[{g}]": se.Censored(se.Normal(delay(x[z[g]]), var=p[b[g]]), below=0) for g in range(2)
        },
        process_var={z[0]: 2, (z[0], z[1]): 0.5, z[1]: 1},
        initial_var={z[0]: np.inf, z[1]: 3},
        constraints=lambda x, p, u: [x[z[g]] * (x[z[g]] > p[b[g]]) for g in range(2)],
        drift=dict.fromkeys(a, se.Drift()),
        bounds=dict.fromkeys(z, (0, None)),
        initial_mean=dict.fromkeys(z, 1),
    )
    assert indexed._equations.fingerprint == named._equations.fingerprint and indexed.params == named.params
    assert vars(indexed._structure) | {"arrays": ()} == vars(named._structure)
    assert list(indexed.by_index(pd.Series(1, list(indexed.params)), "a_sd").index) == [0, 1]


def flowing(amount):
    return {"flows": lambda x, p, u: {("S", "I"): amount(x, p)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sizes": [1, 2]}, r"'N' needs a value for each label of age \(3\), and has 2"),
        ({"sizes": pd.Series(SIZES)}, "has the label '0', which age does not have"),
        ({"sizes": pd.Series(SIZES, AGES)[:2]}, r"must hold the label '65\+' once"),
        ({"contacts": np.ones((2, 2))}, r"\(2, 2\) and \(3,\) cannot be multiplied with @. age has 3 labels"),
        ({"contacts": pd.DataFrame(CONTACTS, AGES)}, "has the label '0', which age does not have"),
        ({"contacts": pd.DataFrame(CONTACTS, columns=AGES)}, "has the label '0', which age does not have"),
        (flowing(lambda x, p: x.S * np.ones(2)), r"shapes \(3,\) and \(2,\) cannot be combined"),
        (flowing(lambda x, p: x.S["65"]), r"'65' is not a label of age. Did you mean '65\+'"),
        (flowing(lambda x, p: x.S[1:]), "needs a value for each label of age"),
        (flowing(lambda x, p: x.S[::-1] * pd.Series(SIZES, AGES)), "cannot be matched"),
        ({"flows": lambda x, p, u: {("S", "S"): x.S}}, "needs a matrix"),
        ({"flows": lambda x, p, u: {("S", "I"): x.S, ("S[65+]", "I[65+]"): 1}}, "twice"),
        ({"params": {"N": SIZES}}, r"'N' has several values. Name its index, as in 'N\[age\]'"),
        ({"params": {"N[ages]": SIZES}}, "'ages' is not an index. Did you mean 'age'"),
        ({"params": {"beta": 1, "k": 1, "N": 1e6}}, "cannot hold the remainder of 'N'"),
        ({"observation": lambda x, p, u: {"y[age]": se.Poisson(x.new.sum())}}, "needs a value for each label"),
        ({"initial_mean": {"I[65]": 1}}, r"Did you mean 'I\[65\+\]'"),
        ({"index": {"age": [0, 20, 65]}}, "could mean a label or a position"),
        ({"index": {"age": ["a", "b", "a"]}}, "'a' stands twice"),
        (
            {"index": {"age": AGES, "place": [*"abc"]}, "params": {"N[age]": 1, "m[place]": 1}}
            | flowing(lambda x, p: x.S * p.m),
            "An array by age is combined with one by place",
        ),
    ],
)
def test_wrong_lengths_and_labels_are_named(changes, message):
    with pytest.raises(se.ModelError, match=message):
        by_age(**changes)


def test_labels_may_be_the_intervals_of_pandas():
    bands = pd.cut([], [0, 20, 65, 120], right=False).categories
    model = by_age(sizes=pd.Series(SIZES, bands), index={"age": bands})
    assert model.with_params({"N": pd.Series([3, 2, 1], bands[::-1])}).params["N[[0, 20)]"] == 1
