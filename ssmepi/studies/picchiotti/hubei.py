"""Hubei on 7 April 2020, when its lockdown was eased, and what could follow."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

import ssmepi as se
from ssmepi.studies.picchiotti.fits import Task
from ssmepi.studies.picchiotti.inputs import Area, jhu_counts

LOCKDOWN, REOPENING, REOPENED = pd.Timestamp("2020-01-23"), pd.Timestamp("2020-04-07"), pd.Timestamp("2020-04-21")
_HORIZON = "2021-04-07"


def read_hubei(files: dict[str, Path]) -> Area:
    """The deaths that were added to the record on 17 April stand for the hidden ones."""
    counts = jhu_counts(files, "China", "Hubei")
    ratio = counts.deaths["2020-04-17"] / counts.deaths["2020-04-16"] - 1
    population = se.data.read_jhu_population(files["population"], "China", "Hubei")
    return Area("Hubei", population, counts.loc[:REOPENING], pd.Series(dtype=float), ratio)


def task_like(italy: Task, hubei: Area) -> Task:
    """Google has no data for China, so mobility falls as in Italy. Its steepest tangent leaves 1 at the lockdown."""
    curve = replace(italy.curve, midpoint=LOCKDOWN + pd.Timedelta(days=2 / italy.curve.rate))
    return replace(italy, area=hubei, curve=curve, first_day=hubei.counts.index[0])


def reopenings(fit: se.Fit) -> dict[str, pd.DataFrame]:
    """The path of each scenario, from the first day of the fit. Changes take the two weeks after 7 April."""
    ramp = lambda name, value: se.Scenario().ramp(name, value, start=REOPENING + pd.Timedelta(days=1), end=REOPENED)
    scenarios = {"Lockdown stays": se.Scenario()}
    for extent, level in (("Half", (1 + fit.fixed.k) / 2), ("All", 1.0)):
        scenarios[f"{extent} mobility back, with protection"] = ramp("k", level)
        scenarios[f"{extent} mobility back, no protection"] = ramp("k", level) + ramp("protection", 1.0)
    days, params = pd.date_range(fit.data.index[0], _HORIZON), {**fit.fixed, **fit.params}
    return {name: se.simulate(fit.model, params, days, scenario=one, uncertainty=[]) for name, one in scenarios.items()}


def summary(paths: dict[str, pd.DataFrame], population: int) -> pd.DataFrame:
    rows = {}
    for name, path in paths.items():
        infectious = path.infectious[REOPENING:]
        rows[name] = {
            "R on 21 April": path.R_effective[REOPENED],
            "most infectious at once": round(infectious.max()),
            "on": f"{infectious.idxmax():%Y-%m-%d}",
            "% ever infected a year on": 100 * path.ever_infected.iloc[-1] / population,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
