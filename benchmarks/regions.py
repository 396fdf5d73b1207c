"""How `fit_regions` scales: 1,000 simulated regions against 100, each in a process of its own and on one core."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import ssmepi as se
from benchmarks.harness import Result, duration, table

DAYS = 60


def sir() -> se.CompartmentalModel:
    return se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": se.Positive(0.4), "gamma": se.Bounded(0, 1, start=0.3), "r": se.Positive(100.0), "N": 1e6},
        flows=lambda x, p, u: {("S", "I"): p.beta * u.mobility * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
        observation=lambda x, p, u: {"active": se.Normal(x.I, var=p.r)},
        process_var=lambda x, p, u: {"S": 10.0, "I": 10.0, ("S", "I"): -10.0},
        initial_mean=lambda p: {"I": 100},
        inputs=["mobility"],
        population="N",
    )


def simulated(count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A long table, and each region's population and true beta. One region in 50 has only zeros, or three rows."""
    rng, mobility = np.random.default_rng(0), np.where(np.arange(DAYS) < 20, 1.0, 0.45)
    N, beta = rng.uniform(2e5, 5e6, count), rng.uniform(0.4, 0.55, count)
    S, I, active = N - 100, np.full(count, 100.0), np.empty((count, DAYS))
    for t in range(DAYS):
        if t:
            new = beta * mobility[t] * S * I / N + rng.normal(0, 10**0.5, count)
            S, I = S - new, 0.8 * I + new
        active[:, t] = I + rng.normal(0, 10, count)
    active[1::100], active[2::100, 3:] = 0, np.nan
    index = pd.MultiIndex.from_product(
        [range(count), pd.date_range("2020-03-01", periods=DAYS)], names=["region", "date"]
    )
    data = pd.DataFrame({"active": active.ravel(), "mobility": np.tile(mobility, count)}, index)
    return data.dropna().reset_index(), pd.DataFrame({"N": N, "beta": beta})


def measure(count: int) -> tuple[float, float, str]:
    """The processor time, the peak memory of the process in GB, and how the fits came out."""
    warnings.simplefilter("ignore", se.SsmepiWarning)
    data, truth = simulated(count)
    se.fit_regions(sir(), data[data.region == 0], values=truth[["N"]])  # compiles and imports
    began = time.process_time()
    fits = se.fit_regions(sir(), data, values=truth[["N"]], n_jobs=1, progress=False, keep_fits=True)
    spent = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    covered = ((fits.beta - truth.beta).abs() < 1.96 * fits.beta_se)[fits.converged].mean()
    return (
        spent,
        peak / 1e9,
        f"{fits.converged.sum():,} converged; beta is within 1.96 standard errors in {covered:.1%}",
    )


def run() -> list[Result]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (few, _, _), (many, peak, outcome) = pool.map(measure, (100, 1000))
    return [
        Result(
            "Time of 1,000 regions over 100", many / few, at_most=11, detail=f"{duration(many)} and {duration(few)}"
        ),
        Result("Peak memory for 1,000 regions", peak, " GB", at_most=2, detail=outcome),
    ]


if __name__ == "__main__":
    print(table(run()))
