"""What cannot be traced is refused with advice that works."""

import cProfile
import random
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import ssmepi as se
from ssmepi.symbolic import graph

GENERATOR, LEGACY, PYTHONS = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
FROZEN = stats.norm(0, 1)


def model(value, **options):
    """`value` is a function of the state a and the parameter s."""
    return se.StateSpaceModel(
        ["a"],
        {"s": 0.5},
        transition=lambda x, p, u: {"a": value(x.a, p.s)},
        observation=lambda x, p, u: {"y": se.Normal(x.a, var=1)},
        initial_mean={"a": 0},
        **options,
    )


def traced(value, a=0.3):
    return graph.evaluate(model(value)._equations.transition, {"x": [a], "p": [0.5]})[0]


def matrix(a, s):
    return np.array([[s, a], [-a, 0.2]])


def in_a_closure():
    own = np.random.default_rng()
    return lambda a, s: a + own.normal()


@pytest.mark.parametrize(
    "value",
    [
        lambda a, s: a + np.random.normal(),
        lambda a, s: np.random.normal(a, s),
        lambda a, s: np.random.poisson(a),
        lambda a, s: a * GENERATOR.gamma(2),
        lambda a, s: a * LEGACY.rand(),
        in_a_closure(),
        lambda a, s: a + np.random.default_rng().normal(),
        lambda a, s: a + np.random.default_rng(0).normal(),
        lambda a, s: a + np.random.RandomState(0).normal(),
        lambda a, s: random.gauss(a, s),
        lambda a, s: random.gammavariate(a, s),
        lambda a, s: a + PYTHONS.random(),
        lambda a, s: a + random.SystemRandom().random(),
        lambda a, s: a + stats.norm.rvs(),
        lambda a, s: a + stats.norm.rvs(random_state=3),
        lambda a, s: a + FROZEN.rvs(),
        lambda a, s: stats.gamma(s).rvs(),
    ],
)
def test_a_frozen_draw_is_refused_and_no_generator_moves(value):
    def states():
        return repr([np.random.get_state(), LEGACY.get_state(), GENERATOR.bit_generator.state, random.getstate()])

    before = states()
    with pytest.raises(se.ModelError, match=r"In transition: .*frozen.*se\.random"):
        model(value)
    assert states() == before


def test_sound_models_are_not_taken_for_random():
    drawn_outside, noisy = GENERATOR.normal(), False
    assert traced(lambda a, s: a * drawn_outside) == pytest.approx(0.3 * drawn_outside)
    assert traced(lambda a, s: a * FROZEN.cdf(0) * stats.gamma(1).sf(0)) == pytest.approx(0.15)
    assert traced(lambda a, s: np.random.normal() if noisy else a) == 0.3


def test_a_profiler_goes_on():
    with cProfile.Profile() as profile:
        model(lambda a, s: a)
        divmod(1, 2)
    assert any("divmod" in str(entry.code) for entry in profile.getstats())
    assert sys.getprofile() is None


@numba.njit
def _jitter(x):
    return x + np.random.normal()


def arrays(transition):
    return se.StateSpaceModel.from_arrays(
        ["a"],
        {"s": 0.5},
        observed=["y"],
        transition=transition,
        observation=lambda x, p, u: x,
        observation_var=lambda x, p, u: np.ones(1),
        initial_mean=lambda p: np.ones(1),
    )


@pytest.mark.parametrize(
    "transition",
    [
        lambda x, p, u: x + np.random.normal(),
        lambda x, p, u: x + random.random() if u[0] > 5 else x,
        lambda x, p, u: _jitter(x),
    ],
)
def test_array_functions_may_not_draw(transition):
    with pytest.raises(se.ModelError, match=r"transition uses np\.random.*process_cov.*se\.random"):
        arrays(transition)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda a, s: np.linalg.solve(matrix(a, s), np.ones(2))[0], "linalg.solve needs numbers.*from_arrays"),
        (lambda a, s: np.linalg.inv(matrix(a, s)), "linalg.inv needs numbers"),
        (lambda a, s: np.linalg.det(matrix(a, s)), "linalg.det needs numbers"),
        (lambda a, s: np.linalg.matrix_power(matrix(a, s), -1), "matrix_power needs numbers"),
        (lambda a, s: np.linalg.cholesky(matrix(a, s)), "covariance itself in process_var"),
        (lambda a, s: np.linalg.eig(matrix(a, s)), "infected="),
        (lambda a, s: linalg.expm(matrix(a, s)), "derivative="),
        (lambda a, s: linalg.solve_discrete_lyapunov(matrix(a, s), np.eye(2)), r"q / \(1 - a\*\*2\)"),
        (lambda a, s: stats.norm.cdf(a), "ndtr"),
        (lambda a, s: special.zeta(a), "cannot be traced|one element at a time"),
        (lambda a, s: special.expit(matrix(a, s)), "one element at a time"),
        (lambda a, s: np.exp(matrix(a, s)), "one element at a time"),
        (lambda a, s: np.interp(0.5, [0, 1], [a, s]), "np.clip"),
        (lambda a, s: matrix(a, s).astype(float), "dtype=object"),
    ],
)
def test_a_library_that_needs_numbers_gets_advice(value, message):
    with pytest.raises(se.ModelError, match=f"In transition: .*({message})"):
        model(value)


@pytest.mark.parametrize("a", [-1.5, 0.0, 0.3, 1.0, 4.0])
def test_what_can_be_traced_gives_numpys_result(a):
    def value(a, s):
        power = np.linalg.matrix_power(matrix(a, s), 3)[0, 1]
        rest = np.interp(a, [0, 1, 3], [2, s, 5]) + np.ceil(a) + 7 * np.sign(a) + np.greater(a, 0).astype(float)
        return power + np.linalg.norm(np.array([a, s])) + rest + np.nan_to_num(np.sqrt(a))

    with np.errstate(invalid="ignore"):
        assert traced(value, a) == pytest.approx(value(a, 0.5))


@pytest.mark.parametrize(
    ("value", "error"),
    [
        (lambda a, s: undefined, NameError),  # noqa: F821
        (lambda a, s: len(a), TypeError),
        (lambda a, s: np.exp(None), TypeError),
        (lambda a, s: matrix(a, s) @ np.ones(3), ValueError),
        (lambda a, s: np.linalg.inv(np.zeros((2, 2))), np.linalg.LinAlgError),
    ],
)
def test_an_ordinary_bug_stays_what_it_is(value, error):
    with pytest.raises(error) as caught:
        model(value)
    assert not isinstance(caught.value, se.ModelError)


def test_the_advice_on_stationary_variances_works():
    def stationary(a, s):
        P, A = np.eye(2), matrix(a, s)
        for _ in range(20):
            P, A = P + A @ P @ A.T, A @ A
        return P[0, 1]

    assert traced(stationary) == pytest.approx(linalg.solve_discrete_lyapunov(matrix(0.3, 0.5), np.eye(2))[0, 1])


def test_the_advice_on_matrix_exponentials_works():
    def slopes(x, p, u):
        return dict(zip("ab", matrix(0.3, p.s) @ np.array([x.a, x.b]), strict=True))

    observation = lambda x, p, u: {"y": se.Normal(x.a, var=1)}
    linear = se.StateSpaceModel(
        ["a", "b"], {"s": 0.5}, derivative=slopes, observation=observation, initial_mean={"a": 1, "b": 2}
    )
    step = graph.evaluate(linear._equations.transition, {"x": [1, 2], "p": [0.5]})
    np.testing.assert_allclose(step, linalg.expm(matrix(0.3, 0.5)) @ [1, 2], rtol=1e-8)


def test_the_advice_on_array_functions_works():
    halving = arrays(lambda x, p, u: np.linalg.solve(np.eye(1) / p[0], x))
    y = np.array([1.0, 0.0, 1.0])
    loglike = se.Likelihood(halving, pd.DataFrame({"y": y}), se.Trajectory())({})
    assert loglike == pytest.approx(stats.norm([1, 0.5, 0.25]).logpdf(y).sum())
