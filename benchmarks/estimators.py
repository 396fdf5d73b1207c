"""The figures of docs/estimators.md: one SIR under four estimators, and the EKF's error at low counts.

SSMEPI_DATA=FOLDER python -m benchmarks.estimators
"""

import time
import warnings

import numpy as np
from scipy import optimize, signal, stats

import ssmepi as se

BOARDING_SCHOOL = se.CompartmentalModel(
    ["S", "I", "R"],
    {"beta": se.Positive(2.0), "gamma": se.Positive(0.5), "k": se.Bounded(1, 1000, start=20), "N": 763},
    flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
    observation=lambda x, p, u: {"B": se.NegativeBinomial(x.I, dispersion=p.k)},
    initial_mean={"I": 1},
    population="N",
    noise="binomial",
    continuous=True,
    derived=lambda x, p, u: {"R0": p.beta / p.gamma},
)
ESTIMATORS = (se.Trajectory(), se.EKF(), se.UKF(), se.ParticleFilter(2000))

# Infections are Poisson, with some imported; recoveries are binomial; half of the infected are counted.
BETA, GAMMA, DAYS, SETS = 0.2, 0.3, 100, 40
ENDEMIC = se.CompartmentalModel(
    ["I"],
    {"beta": se.Bounded(0, 0.6, BETA), "level": 10},
    flows=lambda x, p, u: {(None, "I"): p.beta * x.I + (GAMMA - BETA) * p.level, ("I", None): GAMMA * x.I},
    observation=lambda x, p, u: {"y": se.Poisson(x.I / 2)},
    initial_mean=lambda p: {"I": p.level},
    noise="binomial",
)


def boarding_school() -> None:
    data = se.read_table(se.data.locate(["classic/bsflu.csv"])[0])
    print("| Estimator | beta | gamma | R0 | k | Log-likelihood | Converged | Warm fit |\n" + "|---" * 8 + "|")
    for estimator in ESTIMATORS:
        se.Likelihood(BOARDING_SCHOOL, data, estimator)([2, 0.5, 20])
        if not isinstance(estimator, se.ParticleFilter):
            se.fit(BOARDING_SCHOOL, data, estimator, starts=1)
        began = time.perf_counter()
        fit = se.fit(BOARDING_SCHOOL, data, estimator)
        cells = [f"{fit.params[name]:.3f} ± {fit.bse[name]:.3f}" for name in ("beta", "gamma")]
        cells += [
            f"{fit.params.beta / fit.params.gamma:.2f}",
            f"{fit.params.k:.0f}",
            f"{fit.llf:.2f}",
            str(fit.converged),
        ]
        print(f"| {type(estimator).__name__} | {' | '.join(cells)} | {time.perf_counter() - began:.2g} s |")


def exact_loglike(beta: float, level: int, y: np.ndarray) -> float:
    """By the forward algorithm, over every whole number of infected that is not vanishingly unlikely."""
    sizes = np.arange(int(level + 30 * np.sqrt(level) + 20))
    stay = stats.binom.pmf(sizes, sizes[:, None], 1 - GAMMA)
    arrive = stats.poisson.pmf(sizes, beta * sizes[:, None] + (GAMMA - BETA) * level)
    transition = np.maximum(signal.fftconvolve(stay, arrive, axes=1)[:, : len(sizes)], 0)
    belief, loglike = 1.0 * (sizes == level), 0.0
    for t, seen in enumerate(stats.poisson.pmf(y[:, None], sizes / 2)):
        belief = (belief @ transition if t else belief) * seen
        loglike, belief = loglike + np.log(belief.sum()), belief / belief.sum()
    return loglike


def low_counts() -> None:
    print(
        "| Mean count | EKF's error in log-likelihood | Particle filter's | EKF's error in beta, in std. errors |\n"
        + "|---" * 4
        + "|"
    )
    for level in (1, 4, 10, 40, 200):
        rows = []
        for seed in range(SETS):
            model = ENDEMIC.with_params({"level": level})
            data = se.simulate(model, [BETA], DAYS, seed=seed)
            exact = lambda beta, level=level, y=data.y.to_numpy(): exact_loglike(beta, level, y)  # noqa: B008
            best = optimize.minimize_scalar(lambda beta, f=exact: -f(beta), bounds=(0, 0.6), options={"xatol": 1e-4}).x
            errors = [
                se.Likelihood(model, data, e)([BETA]) - exact(BETA) for e in (se.EKF(), se.ParticleFilter(2000, seed))
            ]
            rows.append([*errors, se.fit(model, data).params.beta - best, best])
        ekf, particles, shift, estimate = np.transpose(rows)
        cells = [f"{values.mean():+.2f} ± {values.std():.2f}" for values in (ekf, particles, shift / estimate.std())]
        print(f"| {level / 2:g} | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", se.SsmepiWarning)
    boarding_school()
    print()
    low_counts()
