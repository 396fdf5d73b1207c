"""How often each kind of warning of a fit fires, on data simulated in numpy from true models and from wrong ones.

Run it with ``python -m benchmarks.false_warnings [REPLICATES]``.
"""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import ssmepi as se

REPLICATES = 200
SIZE, INFECTIOUS, BETA, GAMMA, REPORTED = 100_000, 30, 0.4, 0.2, 0.3

# These say that the model, the data or the search is at fault, which is false wherever the model is true.
FAULTS = {
    "residuals: mean": "not centred",
    "residuals: autocorrelation": "are autocorrelated",
    "residuals: normality": "are not normal",
    "residuals: changing variance": "change in variance",
    "residuals: spread": "have a standard deviation",
    "not converged or not identified": "did not converge|Not identified|unbounded",
    "the data or their start": "cumulative|is reported|started late|biases the estimates",
}
# These describe the likelihood of the sample in hand, and can be right about a true model.
REMARKS = {
    "on a bound, or levels off": "On a bound|levels off",
    "weakly identified": "weakly identified",
    "parameters trade off": "trade off",
    "errors rest on a variance": "rest on",
    "several optima": "different optima|higher maximum|more than one peak",
    "low counts": "are low",
}


class Case(NamedTuple):
    model: se.StateSpaceModel
    simulate: Callable[[np.random.Generator], np.ndarray]
    estimator: se.Estimator = se.EKF()


def autoregression(observe: Callable, **params: object) -> se.StateSpaceModel:
    return se.StateSpaceModel(
        ["a"],
        {"phi": se.Bounded(-1, 1, start=0.5), "q": se.Positive(0.5), "mean": se.Real(0.0), **params},
        transition=lambda x, p, u: {"a": p.phi * x.a},
        process_var=lambda x, p, u: {"a": p.q},
        observation=lambda x, p, u: {"y": observe(p.mean + x.a, p)},
        initial_mean={"a": 0.0},
        initial_var=lambda p: {"a": p.q / (1 - p.phi**2)},
    )


def sir(observe: Callable, noise: str | None = None, **params: object) -> se.CompartmentalModel:
    return se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": se.Positive(0.5), "reported": se.Positive(0.5), **params},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / SIZE, ("I", "R"): GAMMA * x.I},
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {"y": observe(p.reported * x.new, p)},
        initial_mean={"S": SIZE - INFECTIOUS, "I": INFECTIOUS},
        noise=noise,
    )


def walk(rng: np.random.Generator, rows: int = 100, phi: float = 1.0, sd: float = 1.0) -> np.ndarray:
    path = [rng.normal(0, sd / np.sqrt(1 - phi**2) if phi < 1 else sd)]
    for shock in rng.normal(0, sd, rows - 1):
        path.append(phi * path[-1] + shock)
    return np.array(path)


def reports(rng: np.random.Generator | None = None, days: int = 90, later_beta: float = BETA) -> np.ndarray:
    """The expected reports of an SIR on the days after the first. With `rng`, its flows are binomial."""
    move = rng.binomial if rng else np.multiply
    susceptible, infectious, new = SIZE - INFECTIOUS, INFECTIOUS, []
    for day in range(days):
        new.append(move(susceptible, (BETA if day < 25 else later_beta) * infectious / SIZE))
        susceptible, infectious = susceptible - new[-1], infectious + new[-1] - move(infectious, GAMMA)
    return REPORTED * np.array(new)


def counts(rng: np.random.Generator, means: np.ndarray, dispersion: float | None = None) -> np.ndarray:
    """With an empty first row, for the day of the initial state."""
    return np.r_[np.nan, rng.poisson(means * (rng.gamma(dispersion, 1 / dispersion, len(means)) if dispersion else 1))]


def weekly(rng: np.random.Generator, later_beta: float = BETA) -> np.ndarray:
    totals = np.full(1 + 7 * 16, np.nan)
    totals[::7] = counts(rng, reports(days=7 * 16, later_beta=later_beta).reshape(-1, 7).sum(axis=1), 20)
    return totals


def cases() -> tuple[dict[str, Case], dict[str, Case]]:
    """The true models, and the wrong ones."""
    level = se.StateSpaceModel(
        ["a"],
        {"q": se.Positive(0.5), "r": se.Positive(0.5)},
        transition=lambda x, p, u: {"a": x.a},
        process_var=lambda x, p, u: {"a": p.q},
        observation=lambda x, p, u: {"y": se.Normal(x.a, p.r)},
        initial_mean={"a": 0.0},
        initial_var={"a": np.inf},
    )
    normal = autoregression(lambda mean, p: se.Normal(mean, p.r), r=se.Positive(0.5))
    binomial = autoregression(lambda mean, p: se.Binomial(40, 1 / (1 + np.exp(-mean))))
    random_flows = sir(lambda mean, p: se.NegativeBinomial(mean, p.k), "binomial", k=se.Positive(5.0))
    skewed = sir(lambda mean, p: se.NegativeBinomial(mean, p.k), k=se.Positive(5.0))
    poisson = partial(Case, sir(lambda mean, p: se.Poisson(mean)), estimator=se.Trajectory())
    totals = sir(lambda mean, p: se.NegativeBinomial(mean, p.k, period=7), k=se.Positive(5.0))
    true = {
        "level": Case(level, lambda rng: walk(rng) + rng.normal(size=100)),
        "AR(1)": Case(normal, lambda rng: walk(rng, 200, 0.8) + rng.normal(size=200)),
        "random SIR": Case(random_flows, lambda rng: counts(rng, reports(rng), 10)),
        "Poisson": poisson(lambda rng: counts(rng, reports(days=130))),
        "skewed": Case(skewed, lambda rng: counts(rng, reports(), 1.5), se.Trajectory()),
        "weekly": Case(totals, weekly, se.Trajectory()),
        "binomial": Case(binomial, lambda rng: rng.binomial(40, 1 / (1 + np.exp(1 - walk(rng, 80, 0.8, 0.4))))),
    }
    wrong = {
        "heavy tails": Case(level, lambda rng: walk(rng, sd=0.3) + rng.standard_t(2, 100)),
        "noise triples": Case(level, lambda rng: walk(rng, sd=0.3) + rng.normal(size=100) * np.repeat([1, 3], 50)),
        "overdispersed": poisson(lambda rng: counts(rng, reports(days=130), 20)),
        "lockdown": Case(random_flows, lambda rng: counts(rng, reports(rng, later_beta=0.22), 10)),
        "dispersion falls": Case(
            skewed, lambda rng: counts(rng, reports(), 1)[:46].tolist() + counts(rng, reports(), 30)[46:].tolist()
        ),
    }
    return true, wrong


def kinds(doubts: tuple[str, ...]) -> set[str]:
    patterns = FAULTS | REMARKS
    found = [{kind for kind, pattern in patterns.items() if re.search(pattern, doubt)} for doubt in doubts]
    fired = {kind for of_one in found for kind in of_one or {"any other"}}
    return fired | ({"ANY FAULT"} if fired - REMARKS.keys() else set())


def rates(case: Case, replicates: int) -> pd.Series:
    fired: Counter[str] = Counter()
    for seed in range(replicates):
        data = pd.DataFrame({"y": case.simulate(np.random.default_rng(seed))})
        fired.update(kinds(se.fit(case.model, data, case.estimator).warnings))
    return 100 * pd.Series(fired, dtype=float) / replicates


def main() -> None:
    warnings.simplefilter("ignore", se.SsmepiWarning)
    replicates = int(sys.argv[1]) if sys.argv[1:] else REPLICATES
    for title, group, count in zip(("True", "Wrong"), cases(), (replicates, replicates // 4), strict=True):
        table = pd.DataFrame({name: rates(case, count) for name, case in group.items()})
        print(f"{title} models: per cent of {count} fits")
        print(table.reindex([*FAULTS, "any other", "ANY FAULT", *REMARKS]).fillna(0).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main()
