"""How often 95% intervals hold the truth, on simulated data.

    python -m benchmarks.intervals [--sets 500] [CASE ...]

Data are made by `se.simulate`, whose own tests compare it with closed forms. Every data set counts: one whose fit
does not converge, or whose interval cannot be computed, is a miss.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

import ssmepi as se
from ssmepi.studies import demo

REPLICATES = 199


class Case(NamedTuple):
    model: se.StateSpaceModel
    truth: dict[str, float]
    simulate: Callable[[int], pd.DataFrame]
    estimator: object
    bootstraps: tuple[str, ...]


def local_level() -> Case:
    model = se.StateSpaceModel(
        ["level"],
        {"q": se.Positive(), "r": se.Positive()},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"y": se.Normal(x.level, var=p.r)},
        process_var=lambda x, p, u: {"level": p.q},
        initial_mean={"level": 0},
        initial_var={"level": np.inf},
    )
    truth = {"q": 0.5, "r": 1.0}
    return Case(
        model, truth, lambda seed: se.simulate(model, truth, 40, seed=seed), se.EKF(), ("stoffer-wall", "parametric")
    )


def seird(heavy_tails: bool = False) -> Case:
    """60 days, with the detection rate and the initial state known. Heavy tails are Student's t with 4 degrees."""
    model = se.models.SEIRD(1e7, {"active": 1000, "recovered": 0, "deaths": 10}).with_params(
        {"epsilon_0": 0.05, "E_0": 2e4, "I_0": 1e4, "recovered_0": 500, "delta_d": se.Bounded(0, 1, 0.1)}
        | {"var_recovered": 1e4, "var_deaths": 1e4}
    )
    truth = {"beta_0": 0.7, "var_state": 1e4, "var_active": 4e4, "delta_d": 0.05}
    mobility = np.interp(np.arange(60), [5, 20], [1, 0.3])
    inputs = pd.DataFrame({"mobility": mobility, "detection": 1.0}, pd.date_range("2020-03-01", periods=60))

    def simulate(seed: int) -> pd.DataFrame:
        if not heavy_tails:
            return se.simulate(model, truth, inputs, seed=seed)
        data = se.simulate(model, truth, inputs, seed=seed, uncertainty=["state", "process"])
        data[list(model.observed)] += np.random.default_rng(seed).standard_t(4, (60, 3)) / 2**0.5 * [200, 100, 100]
        return data

    return Case(model, truth, simulate, se.EKF(), ("stoffer-wall", "parametric"))


def faint_process_noise() -> Case:
    """The demo's SIR on 70 days. Only the first, explosive days show its process noise, and the rates absorb those."""
    inputs = pd.DataFrame({"mobility": np.interp(np.arange(70), [5, 13], [1, 0.3])})
    inputs.index = pd.date_range("2020-03-01", periods=70)
    model = demo.outbreak()
    return Case(
        model,
        demo.TRUTH,
        lambda seed: se.simulate(model, demo.TRUTH, inputs, seed=seed),
        se.EKF(),
        ("stoffer-wall", "parametric"),
    )


def counts(overdispersed: bool) -> Case:
    """60 days of reported infections from a deterministic SIR."""
    truth = {"beta": 0.45, "gamma": 0.2, "reported": 0.1} | ({"k": 10.0} if overdispersed else {})
    starts = {
        "beta": se.Positive(0.5),
        "gamma": se.Bounded(0, 1, 0.25),
        "reported": se.Bounded(0, 1, 0.2),
        "k": se.Positive(5),
    }
    model = se.CompartmentalModel(
        ["S", "I", "R"],
        {name: starts[name] for name in truth} | {"N": 2e4},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {
            "cases": se.NegativeBinomial(p.reported * x.new, p.k) if overdispersed else se.Poisson(p.reported * x.new)
        },
        initial_mean={"I": 20},
        population="N",
    )
    return Case(model, truth, lambda seed: se.simulate(model, truth, 60, seed=seed), se.Trajectory(), ("parametric",))


CASES: dict[str, Callable[[], Case]] = {
    "local-level": local_level,
    "seird": seird,
    "heavy-tails": lambda: seird(heavy_tails=True),
    "faint-process-noise": faint_process_noise,
    "poisson": lambda: counts(overdispersed=False),
    "negative-binomial": lambda: counts(overdispersed=True),
}


def share_in_bands(fit, data: pd.DataFrame, draws) -> pd.Series:
    """For each state, the share of rows whose band holds it. The first three rows are left out: some are known."""
    bands = fit.bands(draws=draws).query("kind == 'state'").set_index(["variable", "date"])
    truth = data[list(fit.model.states)][3:].unstack()
    bands = bands.loc[truth.index]
    return (truth.between(bands.lower, bands.upper) & fit.converged).groupby(level=0, sort=False).mean()


def one_data_set(case: Case, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a parameter, with the estimate over the truth and whether each interval holds it; and a row a state."""
    truth, data = pd.Series(case.truth), case.simulate(seed)
    fit = se.fit(case.model, data, case.estimator)
    intervals = {method: fit.conf_int(method=method) for method in ("hessian", "sandwich", "profile")}
    failed = 0
    for method in case.bootstraps:
        boot = se.bootstrap(fit, REPLICATES, method, seed=seed, progress=False)
        intervals |= {f"{method} {kind}": boot.conf_int(method=kind) for kind in ("percentile", "basic", "studentised")}
        failed += boot.n_failed
    holds = {
        name: truth.between(*ends.loc[truth.index].to_numpy().T) & fit.converged for name, ends in intervals.items()
    }
    outcome = {"ratio": fit.params / truth, "unconverged": not fit.converged, "failed": failed}
    bands = {"at the estimates": share_in_bands(fit, data, None), f"{method} draws": share_in_bands(fit, data, boot)}
    return pd.DataFrame(outcome | holds), pd.DataFrame(bands)


def some_data_sets(name: str, seeds: range) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    warnings.simplefilter("ignore", se.SsmepiWarning)
    case = CASES[name]()
    return [one_data_set(case, seed) for seed in seeds]


def percentages(shares: pd.DataFrame) -> str:
    return " | ".join(f"{100 * column.mean():.1f} ± {100 * column.sem():.1f}" for _, column in shares.items())


def study(name: str, sets: int, n_jobs: int) -> str:
    batches = [range(first, min(first + 25, sets)) for first in range(0, sets, 25)]
    done = joblib.Parallel(n_jobs)(joblib.delayed(some_data_sets)(name, seeds) for seeds in batches)
    rows, bands = map(pd.concat, zip(*(one for batch in done for one in batch), strict=True))
    methods = list(rows.columns[3:])
    lines = [f"| Parameter | Bias, % | {' | '.join(methods)} |", "|---" * (2 + len(methods)) + "|"]
    for parameter, found in rows.groupby(level=0, sort=False):
        bias = f"{100 * (found.ratio.mean() - 1):+.2f} ± {100 * found.ratio.sem():.2f}"
        lines.append(f"| {parameter} | {bias} | {percentages(found[methods])} |")
    tally = f"{found.unconverged.sum()} fits did not converge, and {found.failed.sum()} replicates failed."
    lines += ["", f"| State | {' | '.join(bands.columns)} |", "|---|---|---|"]
    lines += [f"| {state} | {percentages(found)} |" for state, found in bands.groupby(level=0, sort=False)]
    return "\n".join([f"### {name}: {sets} data sets", "", *lines, "", tally, ""])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for case_name in arguments.cases:
        print(study(case_name, arguments.sets, arguments.jobs), flush=True)
