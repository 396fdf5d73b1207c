import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssmepi as se
from ssmepi.estimators.problem import Problem
from ssmepi.simulation.synthetic_data import diffuse_start, simulated_observations


def constant(family, **options):
    return se.StateSpaceModel(
        ["x"],
        {"mean": 1.0, "k": 1.0},
        transition=lambda x, p, u: {"x": x.x},
        initial_mean=lambda p: {"x": p.mean},
        observation=lambda x, p, u: {"y": family(x, p)},
        **options,
    )


def walkers(names, **options):
    options = {"initial_mean": dict.fromkeys(names, 1.0)} | options
    return se.StateSpaceModel(
        list(names),
        {},
        transition=lambda x, p, u: {name: x[name] for name in names},
        observation=lambda x, p, u: {"y": se.Normal(x.a, 1.0)},
        **options,
    )


def on_row(paths, row):
    return paths.xs(row, level="date")


def test_an_autoregression_has_its_closed_form_moments(regression, truth):
    last = on_row(se.simulate(regression, truth, 6, scenario=se.Scenario().set("m", 1), n=40_000, seed=0), 5)
    variance = 3 * 0.8**10 + (1 - 0.8**10) / (1 - 0.8**2)
    assert stats.kstest(last.x, stats.norm(2 * (1 - 0.8**5) / 0.2, np.sqrt(variance)).cdf).pvalue > 0.01
    assert stats.kstest(last.y - last.x, stats.norm(0, np.sqrt(0.5)).cdf).pvalue > 0.01
    assert abs(np.corrcoef(last.x, last.y - last.x)[0, 1]) < 0.02


def test_a_path_depends_on_its_seed_and_number_alone(regression, truth):
    run = lambda **options: se.simulate(regression, truth, 9, scenario=se.Scenario().set("m", 1), **options)
    fresh = run()
    pd.testing.assert_frame_equal(fresh, run(seed=fresh.attrs["seed"]))
    np.testing.assert_allclose(run(seed=3, n=70).loc[0], run(seed=3), atol=1e-12)
    assert not np.allclose(run(seed=3).y, run(seed=4).y)


def test_each_noise_can_be_switched_off(regression, truth):
    run = lambda noise: se.simulate(regression, truth, 2, scenario=se.Scenario().set("m", 0), n=50, uncertainty=noise)
    state, process, observation = (run([noise]) for noise in ("state", "process", "observation"))
    np.testing.assert_allclose(on_row(state, 1).y, 0.8 * on_row(state, 0).x)
    assert on_row(state, 0).x.std() > 1 and on_row(process, 0).x.std() == 0 < on_row(process, 1).x.std()
    assert observation.x.std() == 0 < observation.y.std()


@pytest.mark.parametrize(("mean", "k"), [(0.3, 0.4), (20, 2.5), (5000, 30)])
def test_negative_binomial_counts_follow_scipy(mean, k):
    model = constant(lambda x, p: se.NegativeBinomial(x.x, p.k))
    y = se.simulate(model, {"mean": mean, "k": k}, 100, n=2000, seed=0).y.to_numpy()
    assert y.var() == pytest.approx(mean + mean**2 / k, rel=0.03)
    grid = np.unique(y)
    shares = np.searchsorted(np.sort(y), grid, side="right") / len(y)
    assert np.abs(shares - stats.nbinom(k, k / (k + mean)).cdf(grid)).max() < 1.63 / np.sqrt(len(y))


def test_noise_is_conditioned_on_constraints():
    model = walkers("abc", process_var={"a": 1, "b": 2, "c": 5}, constraints=lambda x, p, u: [x.a + x.b + x.c - 3])
    step = on_row(se.simulate(model, {}, 2, n=50_000, seed=0), 1)[["a", "b", "c"]]
    np.testing.assert_allclose(step.sum(axis=1), 3, atol=1e-12)
    np.testing.assert_allclose(step.cov(), np.diag([1, 2, 5]) - np.outer([1, 2, 5], [1, 2, 5]) / 8, atol=0.04)


def test_singular_noise_and_a_curved_constraint():
    tied = se.simulate(walkers("ab", process_var={"a": 1, "b": 4, ("a", "b"): -2}), {}, 20, seed=0)
    np.testing.assert_allclose(tied.b - 1, -2 * (tied.a - 1), atol=1e-12)
    ring = walkers("ab", process_var={"a": 0.01, "b": 0.01}, constraints=lambda x, p, u: [x.a**2 + x.b**2 - 2])
    paths = se.simulate(ring, {}, 20, n=40, seed=0)
    np.testing.assert_allclose(paths.a**2 + paths.b**2, 2, rtol=1e-8)
    assert paths.a.std() > 0.1


def test_a_constraint_that_no_noise_can_meet_is_an_error():
    model = walkers("ab", process_var={"b": 1}, constraints=lambda x, p, u: [x.a - 1 - u.t])
    with pytest.raises(se.NumericalError, match=r"(?s)On 2020-01-02, constraint 1 of 1.*a=1"):
        se.simulate(model, {}, 3, start="2020-01-01")


def test_bounds_are_kept_along_the_constraints():
    options = {"process_var": dict.fromkeys("abc", 1), "constraints": lambda x, p, u: [x.a + x.b + x.c - 3]}
    free = on_row(se.simulate(walkers("abc", **options), {}, 2, n=500, seed=0), 1)
    kept = on_row(se.simulate(walkers("abc", bounds={"a": (0, None)}, **options), {}, 2, n=500, seed=0), 1)
    deficit = np.minimum(free.a, 0)
    assert deficit.min() < 0
    np.testing.assert_allclose(kept[["a", "b"]], np.c_[free.a - deficit, free.b + deficit / 2], atol=1e-12)


def test_what_goes_wrong_is_reported(sir):
    with pytest.warns(se.SsmepiWarning, match=r"count 'y' was negative in 3 of 3 simulated steps \(first on row 0\)"):
        assert not se.simulate(constant(lambda x, p: se.Poisson(x.x)), {"mean": -1}, 3).y.any()
    with pytest.warns(se.SsmepiWarning, match="More people were to leave 'I' than it held"):
        assert se.simulate(sir(gamma=1.5, noise="binomial"), {}, 9, seed=0).I.min() == 0
    with pytest.warns(se.SsmepiWarning, match="(?s)'I' was negative.*rate of 'I' was too large"):
        se.simulate(sir(gamma=1.8), {}, 5, seed=0)
    with pytest.warns(se.SsmepiWarning, match="'I' left its bounds with no noise"):
        forced = se.simulate(sir(gamma=1.8, nonnegative=True), {}, 2, seed=0)[["S", "I", "R"]]
    assert forced.min().min() == 0 and forced.sum(axis=1).to_numpy() == pytest.approx(1000)
    with pytest.warns(se.SsmepiWarning, match=r"flow \('I', 'R'\) was negative"):
        se.simulate(sir(gamma=-0.1, noise="binomial"), {}, 3, seed=0)
    with pytest.raises(se.NumericalError, match=r"(?s)On row \d+, the state '.' .*overflowed.*beta=1e\+09"):
        se.simulate(sir(beta=1e9), {}, 50)


def test_a_run_from_a_given_state(sir):
    whole = se.simulate(sir(), {}, 30, start="2020-03-01", uncertainty=[])
    state = whole.loc["2020-03-11", ["S", "I", "R"]]
    rest = se.simulate(sir(), {}, whole.index, start="2020-03-11", state=state, uncertainty=[])
    np.testing.assert_allclose(rest.iloc[1:], whole["2020-03-12":], rtol=1e-12)
    for wrong, message in (({"S": 1}, "no value for 'I', 'R'"), ({"S": 1, "I": 1, "R": 1}, "constraint 1 by -997")):
        with pytest.raises(se.ModelError, match=message):
            se.simulate(sir(), {}, 3, state=wrong)


def test_namesakes_are_both_kept_and_the_table_can_be_fitted(sir):
    data = se.simulate(sir(size=100_000), {}, 90, seed=0)
    assert list(data) == ["cases", "S", "I", "R", "cases_state"]
    np.testing.assert_allclose(data.cases_state[1:], -data.S.diff()[1:])
    fit = se.fit(sir(beta=se.Positive(0.4), size=100_000), data, se.Trajectory(), starts=1)
    assert abs(fit.params.beta - 0.5) < 4 * fit.bse.beta


def test_totals_stand_on_the_ends_of_their_periods():
    weekly = se.simulate(constant(lambda x, p: se.Poisson(x.x, period=7)), {"mean": 100}, 16, uncertainty=[])
    assert weekly.y.dropna().to_dict() == {6: 700, 13: 700}
    model, lengths = constant(lambda x, p: se.Poisson(x.x, period="days")), pd.Series({2: 3, 7: 5}).reindex(range(14))
    uneven = se.simulate(model, {"mean": 100}, lengths.to_frame("days"), uncertainty=[])
    assert uneven.y.dropna().to_dict() == {2: 300, 7: 500, 12: 500}
    assert se.smooth(model, uneven, {"mean": 100}).fitted.y[12] == 500


def test_rows_of_parameters_each_give_paths():
    paths = se.simulate(constant(lambda x, p: se.Poisson(x.x)), pd.DataFrame({"mean": [1.0, 5.0]}), 2, n=2)
    assert on_row(paths, 1).x.tolist() == [1, 1, 5, 5]


@given(st.sampled_from([0, -1, 2.5, "ten", None, [], pd.DataFrame(), True]))
def test_bad_data_are_refused(sir, data):
    with pytest.raises(se.SsmepiError):
        se.simulate(sir(), {}, data)


def test_replicates_keep_the_gaps_and_start_diffuse_states_at_their_estimate():
    model = walkers("a", process_var={"a": 1}, initial_var={"a": np.inf})
    data = pd.DataFrame({"y": [500, np.nan, 502, 499, np.nan]})

    def replicates(problem):
        rng, start = np.random.default_rng(0), diffuse_start(problem, np.empty(0))
        return np.array([simulated_observations(problem, np.empty(0), rng, start, [])[:, 0] for _ in range(500)])

    made = replicates(Problem.of(model, data))
    assert (np.isnan(made) == data.y.isna().to_numpy()).all()
    assert made[:, 0].mean() == pytest.approx(se.smooth(model, data).smoothed.a[0], abs=0.15)
    assert made[:, 3].var() == pytest.approx(4, rel=0.2)
    exact = Problem.of(walkers("a", process_var={"a": 1}), data, se.Trajectory())
    assert replicates(exact)[:, 3].var() == pytest.approx(1, rel=0.2)
