"""Each family beside the same distribution written with scipy, for a mean m between 0 and 1 and a parameter a."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import ssmepi as se

SIZE = 60


class Case(NamedTuple):
    family: object
    reference: object
    a: float


class Inflated:
    def __init__(self, inner, prob):
        self.inner, self.prob, self.discrete = inner, prob, hasattr(inner, "pmf") and hasattr(inner.dist, "pmf")

    def log(self, y):
        at_zero = np.log(self.prob + (1 - self.prob) * (self.inner.pmf(0) if self.discrete else 0))
        return np.where(y == 0, at_zero, np.log1p(-self.prob) + log_density(self.inner, y))

    def rvs(self, random_state):
        values = self.inner.rvs(random_state=random_state)
        return np.where(random_state.random(np.shape(values)) < self.prob, 0, values)


class Hidden:
    """Values up to `low` and from `high` on are censored."""

    def __init__(self, inner, low, high=np.inf):
        self.inner, self.low, self.high, self.rvs = inner, low, high, inner.rvs

    def log(self, y):
        discrete = hasattr(self.inner.dist, "pmf")
        upper = self.inner.logsf(self.high - discrete)
        return np.where(
            y <= self.low, self.inner.logcdf(self.low), np.where(y >= self.high, upper, log_density(self.inner, y))
        )


def log_density(reference, y):
    if hasattr(reference, "log"):
        return reference.log(y)
    return reference.logpmf(y) if hasattr(reference.dist, "pmf") else reference.logpdf(y)


def negative_binomial(mean, k):
    return stats.nbinom(k, k / (k + mean))


def logistic_error(m, a):
    return se.Density(
        lambda y: -(y - m) / a - 2 * np.logaddexp(0, -(y - m) / a) - np.log(a),
        mean=m,
        var=(np.pi * a) ** 2 / 3,
        draw=m + a * special.logit(se.random.uniform()),
        cdf=lambda y: special.expit((y - m) / a),
    )


CASES = {
    "normal": Case(lambda m, a: se.Normal(m, a**2), stats.norm, 0.05),
    "poisson": Case(lambda m, a: se.Poisson(a * m), lambda m, a: stats.poisson(a * m), 100),
    "negative_binomial": Case(
        lambda m, a: se.NegativeBinomial(90 * m, a), lambda m, a: negative_binomial(90 * m, a), 8
    ),
    "binomial": Case(lambda m, a: se.Binomial(SIZE, m**a), lambda m, a: stats.binom(SIZE, m**a), 1.2),
    "beta_binomial": Case(
        lambda m, a: se.BetaBinomial(SIZE, m, a), lambda m, a: stats.betabinom(SIZE, a * m, a * (1 - m)), 25
    ),
    "student_t": Case(lambda m, a: se.StudentT(m, a, 3), lambda m, a: stats.t(3, m, a), 0.04),
    "log_normal": Case(se.LogNormal, lambda m, a: stats.lognorm(a, scale=m), 0.2),
    "gamma": Case(se.Gamma, lambda m, a: stats.gamma(a, scale=m / a), 20),
    "beta": Case(se.Beta, lambda m, a: stats.beta(a * m, a * (1 - m)), 40),
    "inflated_count": Case(
        lambda m, a: se.ZeroInflated(se.Poisson(50 * m), a), lambda m, a: Inflated(stats.poisson(50 * m), a), 0.2
    ),
    "inflated_amount": Case(
        lambda m, a: se.ZeroInflated(se.Gamma(m, 20), a), lambda m, a: Inflated(stats.gamma(20, scale=m / 20), a), 0.2
    ),
    "suppressed": Case(
        lambda m, a: se.Censored(se.NegativeBinomial(20 * m, a), below=5, above=40),
        lambda m, a: Hidden(negative_binomial(20 * m, a), 4, 41),
        6,
    ),
    "non_detects": Case(
        lambda m, a: se.Censored(se.LogNormal(m, a), below=0.25),
        lambda m, a: Hidden(stats.lognorm(a, scale=m), 0.25),
        0.25,
    ),
    "tobit_t": Case(
        lambda m, a: se.Censored(se.StudentT(m, a, 5), below=0.2, above=0.5),
        lambda m, a: Hidden(stats.t(5, m, a), 0.2, 0.5),
        0.05,
    ),
    "density": Case(logistic_error, stats.logistic, 0.03),
}
TRUTH = {name: case.a for name, case in CASES.items()}
PHI, LEVEL = 0.9, -0.7


@cache
def model():
    """One series of each family, around the logistic function of an AR(1). It is compiled once for all the tests."""
    return se.StateSpaceModel(
        ["x"],
        {"level": LEVEL, "q": 0.02, "first": 0.02 / (1 - PHI**2), **TRUTH},
        transition=lambda x, p, u: {"x": PHI * x.x},
        process_var=lambda x, p, u: {"x": p.q},
        initial_mean={"x": 0},
        initial_var=lambda p: {"x": p.first},
        observation=lambda x, p, u: {
            name: case.family(special.expit(p.level + x.x), p[name]) for name, case in CASES.items()
        },
    )


def simulated(name, rows, rng, q=0.02):
    """The series, by numpy and scipy alone."""
    x = np.empty(rows)
    x[0] = rng.normal(0, np.sqrt(q / (1 - PHI**2)))
    for t in range(1, rows):
        x[t] = PHI * x[t - 1] + rng.normal(0, np.sqrt(q))
    return CASES[name].reference(special.expit(LEVEL + x), TRUTH[name]).rvs(random_state=rng).astype(float)


def grid_filter(name, y, q=0.02):
    """The exact log-likelihood, and the filtered means."""
    sd = np.sqrt(q / (1 - PHI**2))
    grid = np.linspace(-7 * sd, 7 * sd, 400)
    moves = stats.norm.pdf(grid, PHI * grid[:, None], np.sqrt(q))
    moves /= moves.sum(axis=1, keepdims=True)
    reference, belief = CASES[name].reference(special.expit(LEVEL + grid), TRUTH[name]), stats.norm.pdf(grid, 0, sd)
    belief, total, means = belief / belief.sum(), 0.0, []
    for likelihood in np.exp(log_density(reference, y[:, None])):
        belief = belief * likelihood
        total, belief = total + np.log(belief.sum()), belief / belief.sum()
        means.append(belief @ grid)
        belief = belief @ moves
    return total, np.array(means)
