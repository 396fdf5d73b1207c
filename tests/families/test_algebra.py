"""Each family's expressions, against scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ssmepi as se
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import constant
from tests.families.catalogue import CASES, log_density, negative_binomial

SEEDED = settings(max_examples=40, deadline=None, derandomize=True, database=None)
amounts = st.floats(-2, 3).map(lambda power: 10.0**power)
shares = st.floats(0.001, 0.999)


def value_of(family, part, y):
    expression = getattr(family._distribution(), part)
    arguments = [e.value for e in graph.substitute(family._arguments(), total=[constant(family._location.value)])]
    return graph.evaluate([expression], {"y": [y], "argument": arguments})[0]


PAIRS = {
    "normal": lambda m, s, k, n: (se.Normal(m, k), stats.norm(m, k**0.5)),
    "poisson": lambda m, s, k, n: (se.Poisson(m), stats.poisson(m)),
    "negative_binomial": lambda m, s, k, n: (se.NegativeBinomial(m, k), negative_binomial(m, k)),
    "binomial": lambda m, s, k, n: (se.Binomial(n, s), stats.binom(n, s)),
    "beta_binomial": lambda m, s, k, n: (se.BetaBinomial(n, s, k), stats.betabinom(n, k * s, k * (1 - s))),
    "student_t": lambda m, s, k, n: (se.StudentT(m, s, k + 0.5), stats.t(k + 0.5, m, s)),
    "log_normal": lambda m, s, k, n: (se.LogNormal(m, 3 * s), stats.lognorm(3 * s, scale=m)),
    "gamma": lambda m, s, k, n: (se.Gamma(m, k + 0.1), stats.gamma(k + 0.1, scale=m / (k + 0.1))),
    "beta": lambda m, s, k, n: (se.Beta(s, k + 500), stats.beta((k + 500) * s, (k + 500) * (1 - s))),
}


@pytest.mark.parametrize("name", PAIRS)
@SEEDED
@given(m=amounts, s=shares, k=amounts, n=st.integers(1, 2000))
def test_a_family_is_scipys(name, m, s, k, n):
    family, reference = PAIRS[name](m, s, k, n)
    y = np.unique(reference.ppf([0.001, 0.1, 0.5, 0.9, 0.999]))
    assert value_of(family, "log_density", y) == pytest.approx(log_density(reference, y), abs=1e-10, rel=0)
    if np.isfinite(reference.var()):
        assert value_of(family, "mean", 0) == pytest.approx(reference.mean(), rel=1e-10)
        assert value_of(family, "variance", 0) == pytest.approx(reference.var(), rel=1e-8)
    if name != "beta_binomial":
        assert np.exp(value_of(family, "log_cdf", y)) == pytest.approx(reference.cdf(y), rel=1e-8)
        assert np.exp(value_of(family, "log_survival", y)) == pytest.approx(reference.sf(y), rel=1e-8)


@pytest.mark.parametrize(
    ("family", "limit", "y"),
    [
        (se.BetaBinomial(50, 0.3, 1e14), stats.binom(50, 0.3), np.arange(51.0)),
        (se.NegativeBinomial(7, 1e15), stats.poisson(7), np.arange(30.0)),
        (se.StudentT(1, 2, 1e15), stats.norm(1, 2), np.arange(-5.0, 5)),
        (se.Binomial(9, 0), stats.binom(9, 0), np.arange(3.0)),
        (se.Binomial(9, 1), stats.binom(9, 1), np.arange(7.0, 10)),
        (se.BetaBinomial(9, 0, 3), stats.binom(9, 0), np.arange(3.0)),
        (se.Binomial(0, 0.3), stats.binom(0, 0.3), np.zeros(1)),
    ],
)
def test_nothing_cancels_at_the_edges(family, limit, y):
    assert value_of(family, "log_density", y) == pytest.approx(log_density(limit, y), abs=1e-10)


@pytest.mark.parametrize("name", [name for name in CASES if name != "density"])
def test_the_catalogue_is_scipys(name):
    case, rng = CASES[name], np.random.default_rng(0)
    y = case.reference(np.full(200, 0.3), case.a).rvs(random_state=rng).astype(float)
    expected = log_density(case.reference(0.3, case.a), y)
    assert value_of(case.family(0.3, case.a), "log_density", y) == pytest.approx(expected, abs=1e-10, rel=0)


@pytest.mark.parametrize(
    "family",
    [
        se.NegativeBinomial(3, 2, robust=True),
        se.ZeroInflated(se.NegativeBinomial(3, 2), 0.3),
        se.ZeroInflated(se.Binomial(12, 0.4), 0.3),
        se.Censored(se.Poisson(3), below=5),
        se.Censored(se.Poisson(3), below=5, zeros_shown=True),
        se.Censored(se.Poisson(40), below=35, above=50, zeros_shown=True),
        se.Censored(se.ZeroInflated(se.Poisson(3), 0.2), below=3, above=6),
        se.Censored(se.BetaBinomial(20, 0.2, 4), below=5, above=10),
    ],
)
def test_the_probabilities_of_a_count_add_up(family):
    counts = np.arange(100_000.0)
    distinct = np.unique(value_of(family, "recorded", counts))
    mass = np.exp(value_of(family, "log_density", distinct))
    assert mass.sum() == pytest.approx(1, abs=1e-10)
    if family._distribution().log_cdf is not None:
        assert np.exp(value_of(family, "log_cdf", distinct[:60])) == pytest.approx(mass.cumsum()[:60], abs=1e-12)
    if isinstance(family, se.ZeroInflated):
        assert value_of(family, "mean", 0) == pytest.approx(mean := mass @ distinct)
        assert value_of(family, "variance", 0) == pytest.approx(mass @ (distinct - mean) ** 2)


def test_a_censored_tail_does_not_underflow():
    assert value_of(se.Censored(se.Normal(100, 1), below=0), "log_density", 0) == pytest.approx(stats.norm.logcdf(-100))
    far = value_of(se.Censored(se.Poisson(5000), below=100), "log_density", 0)
    assert far == pytest.approx(np.logaddexp.reduce(stats.poisson.logpmf(np.arange(100), 5000)), abs=0.03)
