"""Saves small results of every kind, with the numbers that they give, so that tests/released can open them later.

Run it at each release, with that release importable: it writes tests/released/saved-VERSION. The data are simulated.
"""

import json
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import ssmepi as se

FREQUENCIES = ("D", "7D", "W-WED", "B", "6h", "90s", "SMS", "MS", "ME", "BME", "QS", "QE", "YS", "YE")


def local_level(period: int | None = None, step: str | None = None) -> se.StateSpaceModel:
    return se.StateSpaceModel(
        ["level"],
        {"q": se.Positive(1.0, prior=stats.gamma(2)), "r": se.Positive(1.0, prior=stats.gamma(2))},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"y": se.Normal(x.level, var=p.r, period=period)},
        process_var=lambda x, p, u: {"level": p.q},
        initial_mean=lambda p: {"level": 0},
        initial_var=lambda p: {"level": np.inf},
        step=step,
    )


def epidemic(*, continuous: bool) -> se.CompartmentalModel:
    """Every family, with counted flows, a delay and totals; in continuous time also a drift and bounds."""
    return se.CompartmentalModel(
        ["S", "I"],
        {"beta": se.Positive(0.4), "N": 2000.0},
        flows=lambda x, p, u: {("S", "I"): p.beta * u.contact * x.S * x.I / p.N, ("I", "S"): 0.2 * x.I},
        counts={"new": ("S", "I")},
        inputs=["contact"],
        population="N",
        initial_mean={"I": 100},
        observation=lambda x, p, u: {
            "cases": se.Poisson(0.5 * x.new),
            "deaths": se.NegativeBinomial(se.Delay([0.3, 0.7])(0.1 * x.I) + 1, dispersion=30, period=3),
            "visits": se.NegativeBinomial(0.2 * x.I + 1, dispersion=20, robust=True),
            "survey": se.Normal(np.log(x.I + 1), var=0.05),
        },
        noise="poisson" if continuous else "binomial",
        continuous=continuous,
        substeps=2,
        drift={"beta": se.Drift(sd=0.02)} if continuous else None,
        nonnegative=continuous,
    )


@cache  # numba compiles each new function
def of_arrays() -> se.StateSpaceModel:
    return se.StateSpaceModel.from_arrays(
        ["x"],
        {"q": se.Positive(0.01)},
        observed={"cases": "poisson", "visits": "robust_negative_binomial"},
        initial_mean=lambda p: np.full(1, 3.0),
        transition=lambda x, p, u: x + 0.05,
        process_cov=lambda x, p, u: np.full((1, 1), p[0]),
        observation=lambda x, p, u: np.exp(np.full(2, x[0])),
        observation_var=lambda x, p, u: np.full(2, 20.0),
    )


def epidemic_data(rng: np.random.Generator) -> pd.DataFrame:
    infected, row = 100 * np.exp(0.1 * np.arange(12)), np.arange(12)
    columns = {
        "contact": rng.uniform(0.8, 1, 12),
        "cases": rng.poisson(0.15 * infected) * (row > 0),
        "deaths": np.where(row % 3 == 2, rng.poisson(0.3 * infected), np.nan),
        "visits": np.where(row == 5, np.nan, rng.poisson(0.2 * infected)),
        "survey": rng.normal(np.log(infected), 0.2),
    }
    return pd.DataFrame(columns, pd.date_range("2020-03-01", periods=12))


def results() -> Iterator[tuple[str, Any]]:
    rng = np.random.default_rng(0)
    level, data = pd.DataFrame({"y": rng.normal(size=16).cumsum() + rng.normal(size=16)}), epidemic_data(rng)
    dates = {frequency: pd.date_range("2000-01-03", periods=16, freq=frequency) for frequency in FREQUENCIES}
    dates["months"] = pd.date_range("2000-01-15", periods=16, freq=pd.DateOffset(months=2))
    dates["periods"], dates["years"] = pd.period_range("2000Q1", periods=16, freq="Q"), pd.RangeIndex(1950, 2030, 5)
    for name, index in dates.items():
        yield f"calendar-{name}", se.fit(local_level(), level.set_axis(index))
    yield "calendar-B-as-step", se.fit(local_level(step="B"), level.set_axis(dates["B"]))
    yield "calendar-weekly-totals", se.fit(local_level(7), level.set_axis(dates["W-WED"]))
    yield "calendar-quarterly-totals", se.fit(local_level(4), level.set_axis(dates["QE"])[:5], fixed={"r": 1.0})

    estimators = {
        "ekf": se.EKF(),
        "ekf-loop": se.EKF("loop"),
        "ukf": se.UKF(0.8, 1, 2),
        "trajectory": se.Trajectory(),
        "weights": se.Trajectory({"cases": 1, "deaths": "contact", "visits": 0.5, "survey": 100}),
        "particles": se.ParticleFilter(200, seed=5),
    }
    fits = {name: se.fit(epidemic(continuous=False), data, one, starts=1) for name, one in estimators.items()}
    yield from ((f"fit-{name}", fit) for name, fit in fits.items())
    for name in ("ekf-loop", "particles"):
        yield f"fit-continuous-{name}", se.fit(epidemic(continuous=True), data, estimators[name], starts=1)
    yield "fit-arrays", se.fit(of_arrays(), data, starts=1)

    fit = se.fit(local_level(), level[:14])
    yield "fit-appended", fit.append(level[14:])
    yield "fit-calibrated", se.calibrate(fit, "q", {"level": fit.states.smoothed.level.iloc[-1] + 0.01})
    yield "bootstrap-stoffer-wall", se.bootstrap(fit, 39)
    yield "bootstrap-parametric", se.bootstrap(fit, 39, method="parametric")
    yield (
        "bootstrap-residual",
        se.bootstrap(se.fit(epidemic(continuous=False), data, estimators["weights"]), 39, method="residual"),
    )
    yield "posterior", se.sample(local_level(), level, draws=10, tune=100, chains=2)
    yield "posterior-prior-only", se.sample(local_level(), level, draws=10, tune=100, chains=1, prior_only=True)


def opened(path: Path) -> Any:
    return se.load(path, model=of_arrays() if "arrays" in path.stem else None)


def numbers(result: Any) -> dict[str, Any]:
    """What a result holds, and what it gives when it is used."""
    fit = getattr(result, "fit", result)
    forecast = fit.forecast(3, scenario=se.Scenario().hold() if fit.model.inputs else None, n=40, seed=1)
    found = {
        "estimator": repr(fit.estimator),
        "rows": [str(fit.data.index[0]), str(fit.data.index[-1]), len(fit.data)],
        "totals of the data": fit.data.sum().to_dict(),
        "params": fit.params.to_dict(),
        "forecast dates": sorted(set(map(str, forecast["date"]))),
        "forecast": forecast.groupby("variable")["mean"].last().to_dict(),
    }
    if hasattr(result, "draws"):
        found["spread of the draws"] = result.draws.std().to_dict()
    if hasattr(fit, "llf"):
        found |= {"llf": fit.llf, "llf of a new pass": fit.states.llf, "bse": fit.bse.to_dict()}
        found["first smoothed state"] = fit.states.smoothed.iloc[0].to_dict()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", se.SsmepiWarning)
    folder, lines = Path(__file__).parents[1] / "tests" / "released" / f"saved-{se.__version__}", []
    for name, result in results():
        result.save(path := folder / f"{name}.ssmepi")
        lines.append(f"{json.dumps(name)}: {json.dumps(numbers(opened(path)))}")
    (folder / "numbers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
