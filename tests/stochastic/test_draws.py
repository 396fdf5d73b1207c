"""Models whose transition or flows hold draws, against closed forms and simulators written in numpy."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se
from ssmepi.inference.optimise.starts import noise_parameters
from ssmepi.symbolic import graph

r = se.random
RNG = lambda seed=0: np.random.default_rng(seed)


def one_state(step, params=None, first=5.0, **options):
    options.setdefault("observation", lambda x, p, u: {"y": se.Normal(x.a, var=1.0)})
    transition = lambda x, p, u: {"a": step(x.a, p, u)}
    return se.StateSpaceModel(["a"], params or {}, transition=transition, initial_mean={"a": first}, **options)


def moments(model, x, p=()):
    """The mean and the covariance of one step, as the Kalman filters take them."""
    equations, arguments = model._equations, {"x": x, "p": p, "u": np.ones(3)}
    cov = np.zeros((len(x), len(x)))
    for (i, j), entry in equations.flow_cov.items():
        cov[i, j] = cov[j, i] = graph.evaluate([entry], arguments)[0]
    return np.array(graph.evaluate(equations.transition, arguments)), cov


def paths(model, rows, count=20_000, params=None):
    """An array (paths, rows) for each state."""
    simulated = se.simulate(model, params or {}, rows, n=count, seed=0)
    return {name: simulated[name].to_numpy().reshape(count, -1) for name in model.states}


@cache
def autoregression():
    params = {"phi": se.Bounded(-1, 1, 0.5), "sd": se.Positive(1.0)}
    return one_state(lambda a, p, u: r.normal(p.phi * a, p.sd), params)


@cache
def series(length=300):
    rng, a = RNG(), [5.0]
    for _ in range(length - 1):
        a.append(0.8 * a[-1] + 1.5 * rng.normal())
    return pd.DataFrame({"y": a + rng.normal(size=length)})


def test_a_normal_draw_is_process_noise_under_every_estimator():
    model, data, theta = autoregression(), series(60), {"phi": 0.8, "sd": 1.5}
    lags = np.subtract.outer(np.arange(60), np.arange(60))
    weights = np.tril(0.8 ** abs(lags))[:, 1:]
    mean = 5 * 0.8 ** np.arange(60)
    exact = stats.multivariate_normal(mean, 1.5**2 * weights @ weights.T + np.eye(60)).logpdf(data["y"])
    for estimator, error in ((se.EKF(), 1e-9), (se.UKF(), 1e-9), (se.ParticleFilter(20_000), 0.3)):
        assert se.Likelihood(model, data, estimator)(theta) == pytest.approx(exact, abs=error)
    assert se.Likelihood(model, data, se.Trajectory())(theta) == pytest.approx(stats.norm(mean).logpdf(data["y"]).sum())


@pytest.mark.parametrize(
    ("step", "law"),
    [
        (lambda a, p, u: r.poisson(a), stats.poisson(5)),
        (lambda a, p, u: r.gamma(a, 2), stats.gamma(5, scale=2)),
        (lambda a, p, u: r.binomial(a, 0.3), stats.binom(5, 0.3)),
        (lambda a, p, u: a * r.uniform(), stats.uniform(0, 5)),
        (lambda a, p, u: r.poisson(a * r.gamma(2, 1 / 2)), stats.nbinom(2, 2 / 7)),
        (lambda a, p, u: r.binomial(a, r.uniform()), stats.betabinom(5, 1, 1)),
        (lambda a, p, u: r.binomial(r.poisson(a), 0.3), stats.poisson(1.5)),
        (lambda a, p, u: r.normal(a, np.sqrt(r.gamma(1, 2))), stats.laplace(5)),
        (lambda a, p, u: r.normal(0, 3) - r.normal(0, 4), stats.norm(0, 5)),
        (lambda a, p, u: a + r.normal(u.dt, 2 * np.sqrt(u.dt)), stats.norm(6, 2)),
        (lambda a, p, u: r.binomial(a, 0.3**u.dt), stats.binom(5, 0.3)),
        (lambda a, p, u: np.where(a > 9, r.normal(0, np.log(-a)), r.poisson(a)), stats.poisson(5)),
    ],
)
def test_the_moments_and_the_draws_of_a_step_are_scipys(step, law):
    model = one_state(step)
    mean, cov = moments(model, [5.0])
    assert (mean[0], cov[0, 0]) == pytest.approx((law.mean(), law.var()))
    values, counts = np.unique(paths(model, 2)["a"][:, 1], return_counts=True)
    assert np.abs(counts.cumsum() / counts.sum() - law.cdf(values)).max() < 0.014


def test_a_draw_is_fresh_on_each_step_and_shared_by_the_states_that_use_it():
    def transition(x, p, u):
        shared = r.normal(0, 1)
        return {"a": shared, "b": shared + r.normal(0, 1), "clock": x.clock + u.time * u.dt}

    model = se.StateSpaceModel(
        ["a", "b", "clock"],
        {},
        transition=transition,
        substeps=4,
        observation=lambda x, p, u: {"y": se.Normal(x.a, var=1)},
        initial_mean={"a": 0, "b": 0, "clock": 0},
    )
    drawn = paths(model, 3)
    expected = [[1, 1, 0], [1, 2, 0], [0, 0, 1]]
    np.testing.assert_allclose(np.cov([drawn["a"][:, 1], drawn["b"][:, 1], drawn["a"][:, 2]]), expected, atol=0.05)
    np.testing.assert_allclose(moments(model, [0, 0, 0])[1][:2, :2], [[1, 1], [1, 2]])
    np.testing.assert_allclose(drawn["clock"][0], [0, np.arange(4).sum() / 16, np.arange(8).sum() / 16])


def test_a_running_sum_over_the_sub_steps_is_a_count():
    step = lambda a, p, u: np.where(u.time == u.t - 1, 0, a) + r.poisson(p.rate * u.dt)
    model = one_state(step, {"rate": 3.0}, first=0, observation=lambda x, p, u: {"y": se.Poisson(x.a)})
    assert paths(model, 4)["a"].mean(axis=0) == pytest.approx([0, 3, 3, 3], abs=0.05)
    assert np.isfinite(se.Likelihood(model, pd.DataFrame({"y": [4, 2, 3]}), se.ParticleFilter(100))({}))


def sir(continuous="euler", substeps=7):
    def flows(x, p, u):
        white_noise = r.gamma(u.dt / p.sigma**2, p.sigma**2) / u.dt
        return {("S", "I"): p.beta * white_noise * x.S * x.I / p.N, ("I", "R"): x.I, ("I", "D"): 0.2 * x.I}

    return se.CompartmentalModel(
        ["S", "I", "R", "D"],
        {"beta": se.Positive(1.5), "sigma": se.Positive(0.1), "N": 1e5},
        flows=flows,
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {"cases": se.Poisson(0.5 * x.new + 0.1)},
        initial_mean={"I": 200},
        population="N",
        infected=["I"],
        noise="binomial",
        continuous=continuous,
        substeps=substeps,
    )


def euler_multinomial(rng, weeks, count, beta=1.6, sigma=0.12):
    """S, I, D and the week's infections, (4, count, weeks)."""
    S, I, D, dt = np.full(count, 99_800), np.full(count, 200), np.zeros(count), 1 / 7
    rows = [(S, I, D, 0 * S)]
    for _ in range(weeks - 1):
        before = S
        for _ in range(7):
            infected = rng.binomial(S, 1 - np.exp(-beta * I / 1e5 * rng.gamma(dt / sigma**2, sigma**2, count)))
            leaving = rng.binomial(I, 1 - np.exp(-1.2 * dt))
            S, I, D = S - infected, I + infected - leaving, D + rng.binomial(leaving, 0.2 / 1.2)
        rows.append((S, I, D, before - S))
    return np.transpose(rows, (1, 2, 0))


@cache
def outbreak(seed=1):
    rng = RNG(seed)
    cases = rng.poisson(0.5 * euler_multinomial(rng, 25, 1)[3, 0] + 0.1)
    return pd.DataFrame({"cases": cases}, pd.date_range("2021-01-03", periods=25, freq="7D"))


TRUTH = {"beta": 1.6, "sigma": 0.12}


def test_euler_multinomial_sub_steps_follow_a_numpy_simulator():
    drawn, expected = paths(sir(), 8, 5000, TRUTH), euler_multinomial(RNG(), 8, 5000)
    for name, reference in zip(("S", "I", "D", "new"), expected, strict=True):
        assert (drawn[name] % 1 == 0).all()
        assert min(stats.ks_2samp(drawn[name][:, t], reference[:, t]).pvalue for t in (1, 7)) > 0.002
    assert (drawn["S"] + drawn["I"] + drawn["R"] + drawn["D"] == 1e5).all()
    mean, cov = moments(sir(), [99_800, 200, 0, 0, 0], [1.6, 0.12, 1e5])
    first = euler_multinomial(RNG(), 2, 50_000)[..., 1]
    np.testing.assert_allclose(mean[[0, 1, 3, 4]], first.mean(axis=1), rtol=0.005)
    np.testing.assert_allclose(cov[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])], np.cov(first), rtol=0.05, atol=3)


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, u: 0.4 * x.A * r.gamma(u.dt / 0.01, 0.01) / u.dt,
        lambda x, u: r.gamma(u.dt / 0.01, 0.4 * x.A * 0.01 / u.dt),
        lambda x, u: r.normal(0.4 * x.A, 0.04 * x.A / np.sqrt(u.dt)),
    ],
)
def test_white_noise_in_a_differential_equation(rate):
    model = se.CompartmentalModel(
        ["A", "B"],
        {},
        flows=lambda x, p, u: {("A", "B"): rate(x, u)},
        observation=lambda x, p, u: {"y": se.Poisson(x.B)},
        initial_mean={"A": 1000},
        continuous=True,
        substeps=4,
    )
    left, (mean, cov) = paths(model, 2)["A"][:, 1], moments(model, [1000.0, 0.0])
    exact_mean, exact_sd = 1000 * np.exp(-0.4), 1000 * np.exp(-0.4) * 0.04
    assert (mean[0], left.mean()) == pytest.approx((exact_mean, exact_mean), rel=0.002)
    assert (np.sqrt(cov[0, 0]), left.std()) == pytest.approx((exact_sd, exact_sd), rel=0.06)


def test_the_kalman_gradient_is_exact_and_the_filters_agree():
    likelihood, theta = se.Likelihood(sir(), outbreak(), se.EKF(kernel="generated")), np.array([1.6, 0.12])
    slopes = [(likelihood(theta + h) - likelihood(theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(likelihood.gradient(theta), slopes, rtol=1e-5)
    assert se.Likelihood(sir(), outbreak(), se.ParticleFilter(10_000))(theta) == pytest.approx(likelihood(theta), abs=1)
    for estimator in (se.EKF(), se.ParticleFilter(200)):  # no white noise is the limit of little
        without, little = (se.Likelihood(sir(), outbreak(), estimator)([1.6, sigma]) for sigma in (0, 1e-9))
        assert without == pytest.approx(little)


@pytest.mark.parametrize("estimator", [se.EKF(), se.ParticleFilter(128)], ids=["EKF", "particles"])
def test_parameters_are_recovered(estimator):
    fit = se.fit(sir(), outbreak(), estimator, starts=1)
    for name, value in TRUTH.items():
        assert abs(fit.params[name] - value) < 3 * fit.bse[name] < value


def test_what_follows_a_fit_keeps_the_draws(tmp_path):
    fit = se.fit(sir(), outbreak().iloc[:12], starts=1)
    assert noise_parameters(sir()) == {"sigma"}
    assert sir()._equations.fingerprint == pickle.loads(pickle.dumps(sir()))._equations.fingerprint
    escaping = 1 - np.exp(-1.2 / 7)
    assert se.epi.r0(sir(), TRUTH) == pytest.approx(1.6 / 7 / escaping)
    assert se.epi.growth_rate(sir(), TRUTH) == pytest.approx(7 * np.log(1 + 1.6 / 7 - escaping))

    fit.save(tmp_path / "fit.ssmepi")
    loaded = se.load(tmp_path / "fit.ssmepi")
    assert (loaded.model._structure, loaded.model._equations.fingerprint) == (
        sir()._structure,
        sir()._equations.fingerprint,
    )

    serial = se.bootstrap(fit, 8, seed=1, n_jobs=1, checkpoint=tmp_path / "job")
    resumed = se.bootstrap(loaded, 8, seed=1, n_jobs=1)
    pd.testing.assert_frame_equal(serial.draws, resumed.draws)
    assert serial.draws["sigma"].std() > 0.005


def test_scenarios_meet_the_same_draws():
    lower = se.Scenario().scale("beta", 0.98, start=5)
    base, changed = (se.simulate(sir(), TRUTH, 9, n=200, seed=3, scenario=one)["S"].unstack() for one in (None, lower))
    assert (base[4] == changed[4]).all()
    assert (changed[8] - base[8]).std() < 0.15 * base[8].std() and (changed[8] > base[8]).all()


def test_a_scenario_steers_a_drifting_parameter_inside_a_draw():
    step = lambda a, p, u: r.gamma(4, p.level / 4)
    model = one_state(step, {"level": se.Positive(5.0)}, drift={"level": se.Drift(0.0)})
    doubled = se.Scenario().scale("level", 2)
    for noise in ([], ["process"]):
        simulated = se.simulate(model, {"level": 5}, 2, n=5000, seed=0, scenario=doubled, uncertainty=noise)
        assert simulated["a"].unstack()[1].mean() == pytest.approx(10, rel=0.03)


def test_the_stoffer_wall_bootstrap_matches_the_standard_errors():
    fit = se.fit(autoregression(), series(), starts=1)
    np.testing.assert_allclose(se.bootstrap(fit, 100, seed=0, n_jobs=1).draws.std(), fit.bse, rtol=0.25)


def test_counts_are_forecast_from_a_gaussian_estimate_near_zero():
    model = one_state(lambda a, p, u: r.binomial(a, 0.5) + r.poisson(p.rate), {"rate": se.Positive(0.5)}, first=1)
    fit = se.fit(model, pd.DataFrame({"y": [1.0, 2.0, 0.5, 3.0, 1.0, -1.0]}), starts=1)
    future = fit.simulate(20, n=4000, seed=0, uncertainty=["state", "process"])
    assert future["a"].unstack().iloc[:, -1].mean() == pytest.approx(2 * fit.params["rate"], rel=0.08)


def test_a_renewal_equation_is_forecast_from_a_gaussian_estimate_near_zero():
    step = lambda a, p, u: r.poisson(p.R * se.Delay([0, 0.3, 0.4, 0.3])(a, before=5))
    model = one_state(step, {"R": se.Positive(1.0)})
    fit = se.fit(model, pd.DataFrame({"y": [5.0, 3, 4, 2, 1, 2, 0, 1, 0, 0, 1, 0]}), starts=1)
    assert fit.simulate(3, n=500, seed=0, uncertainty=["state", "process"])["a"].min() == 0


def vaccination(noise, **options):
    return se.CompartmentalModel(
        ["S", "V", "I"],
        {},
        inputs=["doses"],
        flows=lambda x, p, u: {("S", "V"): u.doses, ("S", "I"): 0.1 * x.S, (None, "I"): r.poisson(2.0)},
        counts={"infected": ("S", "I"), "imported": (None, "I")},
        observation=lambda x, p, u: {"y": se.Poisson(x.I)},
        initial_mean={"S": 1000},
        noise=noise,
        **options,
    )


@pytest.mark.parametrize("options", [{}, {"continuous": True, "substeps": 3}, {"continuous": "euler", "substeps": 3}])
def test_known_doses_stay_known(options):
    model = vaccination({("S", "I"): "binomial"}, **options)
    drawn = paths(model, pd.DataFrame({"doses": [0, 200, 50]}))
    np.testing.assert_allclose(drawn["V"], np.tile([0, 200, 250], (20_000, 1)))
    (mean,), cov = moments(model, [1000, 0, 0, 0, 0])[0][1:2], moments(model, [1000, 0, 0, 0, 0])[1]
    assert mean == pytest.approx(1) and not cov[1].any()
    if not options:
        assert (drawn["infected"][:, 1].mean(), drawn["infected"][:, 1].var()) == pytest.approx((100, 87.5), rel=0.03)
        assert cov[3, 3] == pytest.approx(100 * (1 - 100 / 999))


def test_a_drawn_count_gets_no_second_noise_and_doses_cannot_overdraw():
    assert [flow.noise for flow in vaccination("binomial")._structure.flows] == ["binomial", "binomial", None]
    with pytest.warns(se.SsmepiWarning, match="More people were to leave 'S'.*np.minimum"):
        drawn = paths(vaccination({("S", "I"): "binomial"}), pd.DataFrame({"doses": [0, 2000]}), 64)
    assert (drawn["V"][:, 1] == 1000).all() and (drawn["S"][:, 1] == 0).all()
    with pytest.raises(se.ModelError, match=r"noise names \('V', 'S'\), which is not a flow"):
        vaccination({("V", "S"): "binomial"})


def switching(a, p, u):
    return np.where(r.uniform() < np.where(a == 1, 0.9, 0.2), 1, 0)


def test_the_particle_filter_matches_hamiltons_filter_for_regimes():
    observation = lambda x, p, u: {"y": se.Normal(3 * x.a, var=1.0)}
    y = RNG().normal(3 * np.repeat([0, 1, 0, 1], 10))
    chance, exact = np.array([1.0, 0.0]), 0.0
    for value in y:
        joint = chance * stats.norm([0, 3]).pdf(value)
        exact, chance = exact + np.log(joint.sum()), joint / joint.sum() @ [[0.8, 0.2], [0.1, 0.9]]
    model = one_state(switching, first=0, observation=observation)
    assert se.Likelihood(model, pd.DataFrame({"y": y}), se.ParticleFilter(20_000))({}) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize(
    "step",
    [
        switching,
        lambda a, p, u: r.binomial(1, np.where(a == 1, 0.9, 0.2)),
        lambda a, p, u: np.where(r.binomial(1, 0.3), a, 0),
        lambda a, p, u: np.floor(r.normal(a, 1)),
        lambda a, p, u: a + r.normal(0, 1) ** 2,
        lambda a, p, u: a + abs(r.normal(0, 1)),
        lambda a, p, u: a + np.maximum(r.normal(0, 1), 0),
    ],
)
def test_a_draw_without_a_jacobian_needs_particles(step):
    for estimator in (se.EKF(), se.UKF(), se.Trajectory()):
        with pytest.raises(se.ModelError, match=r"at its mean.*se\.ParticleFilter"):
            se.Likelihood(one_state(step), series(60), estimator)


def test_a_cap_on_a_draw_has_a_jacobian():
    assert moments(one_state(lambda a, p, u: np.minimum(r.poisson(a), 20)), [5.0])[1] == 5


DRAWN = lambda x, p, u: {"a": r.normal(0, 1) ** 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observation": lambda x, p, u: {"y": se.Poisson(x.a * r.uniform())}}, "in observation.*state of its own"),
        ({"observation": lambda x, p, u: {"y": se.Normal(x.a, r.uniform())}}, "in observation"),
        ({"observation": lambda x, p, u: {"y": se.Poisson(se.Delay([0, 1])(r.uniform()))}}, "in a delay"),
        ({"transition": lambda x, p, u: {"a": se.Delay([0, 1])(r.poisson(x.a))}}, "in a delay.*state of its own"),
        ({"transition": lambda x, p, u: {"a": se.Delay([0, 1])(x.a) * u.dt}}, "delay cannot stand.*sub-step"),
        ({"derived": lambda x, p, u: {"b": r.uniform()}}, "in derived"),
        ({"constraints": lambda x, p, u: [x.a - r.uniform()]}, "in constraints"),
        ({"process_var": DRAWN}, "in process_var"),
        ({"process_var": lambda x, p, u: {"a": u.dt}}, "u.dt is the length of a sub-step"),
        ({"initial_mean": {"a": r.uniform()}}, "in initial_mean.*initial_var"),
        ({"initial_var": lambda p: {"a": r.uniform()}}, "in initial_var"),
        ({"transition": None, "derivative": DRAWN}, "in derivative.*Euler sub-step"),
        ({"transition": DRAWN, "substeps": 7}, "substeps=7 would have no effect"),
        ({"transition": lambda x, p, u: {"a": r.binomial(x.a, 1.5)}}, "p between 0 and 1"),
    ],
)
def test_a_draw_out_of_place_is_refused(change, message):
    sound = {
        "transition": lambda x, p, u: {"a": x.a},
        "observation": lambda x, p, u: {"y": se.Poisson(x.a)},
        "initial_mean": {"a": 1},
    }
    with pytest.raises(se.ModelError, match=message):
        se.StateSpaceModel(["a"], {}, **sound | change)


def test_a_drawn_state_can_be_delayed_and_summed():
    observation = lambda x, p, u: {"y": se.Normal(se.Delay([0, 1])(x.a), var=1e-12, period=2)}
    simulated = se.simulate(one_state(lambda a, p, u: r.poisson(a + 1), observation=observation), {}, 9, seed=0)
    totals = simulated["a"].shift(1) + simulated["a"].shift(2)
    np.testing.assert_allclose(simulated["y"].dropna().iloc[1:], totals[simulated["y"].notna()].iloc[1:], atol=1e-4)


def test_invalid_arguments_fail_with_the_row_and_the_remedy():
    model = one_state(lambda a, p, u: r.binomial(a, u.share), inputs=["share"])
    data = pd.DataFrame({"y": 3.0, "share": [0.9, 0.9, 1.2, 0.9]}, pd.date_range("2020-03-01", periods=4))
    message = r"On 2020-03-03, a draw has invalid arguments: se.random.binomial.*se.Bounded"
    for estimator in (se.EKF(), se.UKF(), se.Trajectory(), se.ParticleFilter(100)):
        with pytest.raises(se.NumericalError, match=message):
            se.Likelihood(model, data, estimator)({})
    with pytest.raises(se.NumericalError, match=message):
        se.simulate(model, {}, data[["share"]], seed=0)


def test_a_state_that_makes_a_draw_invalid_is_reported_and_the_advice_works():
    data = pd.DataFrame({"y": [5.0, 2.0, -1.0, -4.0, -5.0]})
    model = one_state(lambda a, p, u: a - 3 + (r.poisson(a) > 100))  # a comparison would hide the NaN
    with pytest.raises(se.NumericalError, match=r"(?s)On row 3, a draw has invalid.*np.maximum.*States: a=-1"):
        se.simulate(model, {}, 5, seed=0)
    with pytest.warns(se.SsmepiWarning, match="At the estimated states a draw has invalid arguments"):
        se.smooth(one_state(lambda a, p, u: r.poisson(a) - 3), data, {})
    guarded = one_state(lambda a, p, u: r.poisson(np.maximum(a, 0)) - 3)
    assert se.simulate(guarded, {}, 20, seed=0)["a"].min() == -3
