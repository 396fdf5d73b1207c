"""First counts, on epidemics that are simulated in numpy."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import ssmepi as se

BETA, N, I0 = 0.5, 1e6, 200.0
PARAMS = {"beta": se.Positive(0.4), "I0": se.Positive(100.0), "N": N}
SHORT, LONG = se.Delay([0.5, 0.3, 0.2]), se.Delay.gamma(12, 5, max_lag=30)
OBSERVATIONS = {
    "poisson": lambda x: se.Poisson(x.new),
    "normal": lambda x: se.Normal(x.new, var=4),
    "weekly": lambda x: se.Poisson(x.new, period=7),
    "short delay": lambda x: se.Poisson(SHORT(x.new)),
    "long delay": lambda x: se.Poisson(LONG(x.new)),
    "known past": lambda x: se.Poisson(LONG(x.new, before=50)),
}


@cache
def sir(observed="poisson", first_count=None, **options):
    return se.CompartmentalModel(
        ["S", "I", "R"],
        PARAMS,
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): 0.2 * x.I},
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {"y": OBSERVATIONS[observed](x)},
        initial_mean=lambda p: {"I": p.I0} | ({} if first_count is None else {"new": first_count}),
        population="N",
        **options,
    )


def infections(days=28, beta=BETA):
    """I0 are infectious one step before the first count."""
    susceptible, infectious, new = N - I0, I0, []
    for _ in range(days):
        new.append(beta * susceptible * infectious / N)
        susceptible, infectious = susceptible - new[-1], 0.8 * infectious + new[-1]
    return np.array(new)


def table(means, noisy=True):
    values = np.random.default_rng(0).poisson(means) if noisy else means
    return pd.DataFrame({"y": values}, pd.date_range("2021-01-04", periods=len(means)))


def followed(advice, data):
    return eval(re.search(r"data\.reindex\(pd\.date_range\(.*?\)\)", advice)[0], {"pd": pd, "data": data})


@pytest.mark.parametrize("estimator", [se.EKF(), se.UKF(), se.Trajectory()], ids=repr)
def test_a_positive_first_count_is_left_out_and_the_summary_says_so(estimator):
    fit = se.fit(sir(), table(infections()), estimator, starts=1)
    assert fit.params.beta == pytest.approx(BETA, rel=2e-3) and pytest.approx(1.3 * I0, rel=0.02) == fit.params.I0
    assert fit.nobs == 27 and "Not used: 'y' on 2021-01-04" in fit.summary().notes[-1]


def test_the_particle_filter_has_the_likelihood_of_the_later_counts():
    data = table(np.r_[77, infections(10)])
    states = se.smooth(sir(), data, {"beta": BETA, "I0": I0}, se.ParticleFilter(20))
    assert states.llf == pytest.approx(stats.poisson.logpmf(data.y[1:], infections(10)).sum())


def test_a_normal_first_count_biases_nothing():
    fit = se.fit(sir("normal"), table(np.r_[77, infections(8)], noisy=False), se.Trajectory(), starts=1)
    assert fit.params.tolist() == pytest.approx([BETA, I0], rel=1e-4)


def test_in_continuous_time():
    rates = lambda t, y: [-BETA * y[0] * y[1] / N, BETA * y[0] * y[1] / N - 0.2 * y[1]]
    susceptible = solve_ivp(rates, (0, 20), [N - I0, I0], t_eval=range(21), rtol=1e-10).y[0]
    fit = se.fit(sir(continuous=True, substeps=2), table(-np.diff(susceptible)), se.Trajectory(), starts=1)
    assert fit.params.beta == pytest.approx(BETA, rel=3e-3)


def test_weekly_totals_and_the_advice_for_a_state_before_the_first_count(tmp_path):
    weekly = table(infections()).resample("W").sum()
    fit = se.fit(sir("weekly"), weekly, se.Trajectory(), starts=1)
    assert fit.params.beta == pytest.approx(BETA, rel=3e-3) and fit.nobs == 3
    fit.save(tmp_path / "fit")
    assert se.load(tmp_path / "fit").states.llf == pytest.approx(fit.llf)
    assert abs(se.bootstrap(fit, 10, seed=0, n_jobs=1).draws.beta.mean() - BETA) < 0.002

    whole = se.fit(sir("weekly"), followed(fit.summary().notes[-1], weekly), se.Trajectory(), fixed={"I0": I0})
    assert whole.params.beta == pytest.approx(BETA, rel=1e-3) and whole.nobs == 4 and not whole.summary().notes


def test_a_fixed_state_that_was_meant_for_the_step_before_is_noticed():
    data = table(infections())
    fit = se.fit(sir(), data, se.Trajectory(), fixed={"I0": I0})
    advice = next(doubt for doubt in fit.warnings if "started late" in doubt)
    mended = se.fit(sir(), followed(advice, data), se.Trajectory(), fixed={"I0": I0})
    assert mended.params.beta == pytest.approx(BETA, rel=1e-3)


@pytest.mark.parametrize(("observed", "delay", "unused"), [("short delay", SHORT, 3), ("long delay", LONG, 1)])
def test_delays_of_a_count(observed, delay, unused):
    data = table(np.convolve(infections(50), delay.mass)[:50])
    fit = se.fit(sir(observed), data.clip(lower=1), se.Trajectory(), starts=1)
    assert fit.params.beta == pytest.approx(BETA, rel=3e-3) and fit.nobs == 50 - unused


def test_a_known_past_has_no_hole_on_the_first_row():
    path = se.simulate(sir("known past"), {"beta": BETA, "I0": I0}, 20, uncertainty=[])
    expected = np.convolve(np.r_[np.full(31, 50), infections(19)], LONG.mass, "valid")
    assert path.y.to_numpy() == pytest.approx(expected)


def test_data_that_begin_in_mid_epidemic_name_the_delay_and_the_remedy_works():
    data = table(np.convolve(infections(70, 0.35), LONG.mass)[30:70])
    fit = se.fit(sir("long delay"), data, se.Trajectory(), starts=1)
    advice = next(doubt for doubt in fit.warnings if "before=" in doubt)
    mended = se.fit(sir("long delay"), followed(advice, data), se.Trajectory(), starts=1)
    assert mended.params.beta == pytest.approx(0.35, rel=3e-3) and not any("before=" in w for w in mended.warnings)


def test_simulated_data_and_a_given_first_count_are_used_whole():
    simulated = se.simulate(sir(), {"beta": BETA, "I0": I0}, 20, seed=0)
    assert simulated.y[0] == 0 and se.fit(sir(), simulated, se.Trajectory(), starts=1).nobs == 20
    data = table(np.r_[77, infections(10)])
    states = se.smooth(sir(first_count=77), data, {"beta": BETA, "I0": I0}, se.Trajectory())
    assert states.llf == pytest.approx(stats.poisson.logpmf(data.y, np.r_[77, infections(10)]).sum())


def by_hand(observed):
    return se.StateSpaceModel(
        ["S", "I", "new", "R"],
        PARAMS,
        transition=lambda x, p, u: {
            "S": x.S - (new := p.beta * x.S * x.I / p.N),
            "I": 0.8 * x.I + new,
            "new": new,
            "R": x.R + 0.2 * x.I,
        },
        observation=lambda x, p, u: {"y": se.Poisson(x[observed])},
        initial_mean=lambda p: {"S": p.N - p.I0, "I": p.I0, "new": 0, "R": 0},
    )


def test_a_count_that_is_written_by_hand_is_treated_alike():
    llfs = [se.smooth(m, table(infections()), [BETA, 260], se.Trajectory()).llf for m in (by_hand("new"), sir())]
    assert llfs[0] == pytest.approx(llfs[1])


def test_a_stock_that_starts_empty_is_not_left_out_and_the_remedy_works():
    data = table(np.full(5, 30))
    with pytest.warns(se.SsmepiWarning, match="2021-01-04 are impossible.*Nothing has reached it") as caught:
        se.smooth(by_hand("R"), data, [BETA, I0], se.Trajectory())
    assert np.isfinite(se.smooth(by_hand("R"), followed(str(caught[0].message), data), [0.2, 5], se.Trajectory()).llf)


LEFT = N - I0 - infections()[0]  # the susceptible after the first count


def counting(extra, mean, first):
    def transition(x, p, u):
        new = p.beta * x.S * x.I / p.N
        return {"S": x.S - new, "I": 0.8 * x.I + new} | extra(x, new)

    return se.StateSpaceModel(
        ["S", "I", *first],
        PARAMS,
        transition=transition,
        observation=lambda x, p, u: {"y": se.Poisson(mean(x) + 0.1)},
        initial_mean=lambda p: {"S": LEFT, "I": p.I0} | first,
    )


@pytest.mark.parametrize(
    "parts",
    [
        (lambda x, new: {"new": new, "total": x.total + x.new}, lambda x: x.new, {"new": 0, "total": 0}),
        (lambda x, new: {"before": x.S}, lambda x: x.before - x.S, {"before": LEFT}),
    ],
    ids=["a count that is added up", "the fall in a stock"],
)
def test_other_ways_to_write_a_count_leave_its_first_value_out(parts):
    model, data, values = counting(*parts), table(infections()), {"beta": BETA, "I0": 0.8 * I0 + infections()[0]}
    states = se.smooth(model, data, values, se.Trajectory())
    assert states.llf == pytest.approx(stats.poisson.logpmf(data.y, infections() + 0.1)[1:].sum())
    assert np.isnan(states.fitted.y.iloc[0]) and states.notes[0].startswith("Not used")


def test_a_first_value_that_the_initial_state_cannot_give_is_named():
    model = counting(lambda x, new: {"seen": 0.01 * x.seen + new}, lambda x: x.seen, {"seen": 0})
    data, values = table(infections()), {"beta": BETA, "I0": 0.8 * I0 + infections()[0]}
    with pytest.warns(se.SsmepiWarning, match="where the initial state gives 0.1.*Set that value to NaN"):
        se.smooth(model, data, values, se.Trajectory())
    assert se.smooth(model, data[1:].reindex(data.index), values, se.Trajectory()).warnings == ()
