"""The section on forecasts and scenarios."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ssmepi.errors import ModelError
from ssmepi.inference.doubts import joined
from ssmepi.inference.fit.result import Fit
from ssmepi.report import plot
from ssmepi.report.builder import Builder
from ssmepi.report.plot.axes import level
from ssmepi.report.standard.contents import Contents
from ssmepi.report.standard.wording import day, with_interval
from ssmepi.simulation.scenario import Scenario, When

_SOURCES = {
    "parameter": "the parameters",
    "state": "the present state",
    "process": "the course of the epidemic",
    "observation": "reporting",
}
_MOST_IN_FINDINGS = 3
_LEAST_HISTORY = 42


def add_outlook(report: Builder, fit: Fit, contents: Contents) -> None:
    outlook, draws, alpha = contents.outlook, contents.draws, contents.alpha
    if outlook.horizon is None:
        if any(part is not None for part in outlook):
            raise ModelError("Scenarios and forecasts need a horizon: a number of steps, or a date.")
        return
    scenarios = outlook.scenarios
    if not isinstance(scenarios, Mapping):
        scenarios = {"baseline": Scenario()} if scenarios is None else {"scenario": scenarios}
    options: dict[str, Any] = {
        "draws": draws,
        "alpha": alpha,
        "seed": contents.seed,
        "inputs": outlook.inputs,
        "variables": list(fit.model.observed) if outlook.variables is None else outlook.variables,
        # The report has its own warning of this.
        "uncertainty": [source for source in _SOURCES if source != "parameter" or draws is not None],
    }
    table = fit.forecast(outlook.horizon, scenario=scenarios, **options)
    if table.empty:
        raise ModelError("No whole period of the totals ends within the horizon. Forecast further ahead.")
    comparison = fit.compare(scenarios, outlook.horizon, **options)
    names, several = list(table["variable"].unique()), len(scenarios) > 1

    carried = joined([_SOURCES[source] for source in table.attrs["uncertainty"]])
    text = f"What the model implies if it stays right. The bands carry the uncertainty of {carried}."
    if several:
        text += " All scenarios use the same random numbers, so their differences are sharper than their bands."
    report.add_section("Scenarios" if several else "Forecast", text)
    if any(scenario and scenario._changes for scenario in scenarios.values()):
        report.add_list({name: _changes(scenario) for name, scenario in scenarios.items()})
    history = max(_LEAST_HISTORY, 3 * table["date"].nunique())
    axes = plot.forecast(table, names, fit=fit, history=history)
    report.add_figure(axes, "forecast", f"Medians and {level(alpha)} bands of {table.attrs['n']:,} simulated paths.")
    report.add_table(table, "forecast", show=False)
    report.add_table(comparison, "scenarios", show=False)
    for name in names:
        span = table["date"][table["variable"] == name]
        caption = f"{name}, from {day(span.min())} to {day(span.max())}: medians with {level(alpha)} intervals."
        report.add_table(_readable(fit, comparison, name), caption=caption)
    report.add_text("The files forecast.csv and scenarios.csv have these figures unrounded.")
    ends = {name: table["date"][table["variable"] == name].max() for name in names[:_MOST_IN_FINDINGS]}
    _add_findings(report, fit, comparison, ends, alpha)


def _changes(scenario: Scenario | None) -> str:
    changes = [repr(change).replace("(None", "(every input") for change in (scenario._changes if scenario else ())]
    return "; then ".join(changes) or "No change."


def _is_count(fit: Fit, name: str) -> bool:
    return any(series.name == name and series.distribution.discrete for series in fit.model._structure.observed)


def _shown(row: pd.Series, difference: bool, whole: bool) -> str:
    median, lower, upper = (row[f"difference_{end}" if difference else end] for end in ("median", "lower", "upper"))
    sign = "+" if difference and median > (0.5 if whole else 0) else ""
    return sign + with_interval(median, lower, upper, whole=whole)


def _readable(fit: Fit, comparison: pd.DataFrame, name: str) -> pd.DataFrame:
    """Only counts are added up: the sum of a running total or of a rate means nothing."""
    whole, baseline, records = _is_count(fit, name), comparison.attrs["baseline"], []
    measures = {"final": "at the end", "peak": "at its highest"} | ({"total": "summed"} if whole else {})
    for scenario, group in comparison[comparison["variable"] == name].groupby("scenario", sort=False):
        rows = group.set_index("statistic")
        for difference in (False,) if scenario == baseline else (False, True):
            cells = {title: _shown(rows.loc[statistic], difference, whole) for statistic, title in measures.items()}
            records.append({"scenario": f"… minus {baseline}" if difference else scenario, **cells})
    return pd.DataFrame(records)


def _add_findings(report: Builder, fit: Fit, comparison: pd.DataFrame, ends: dict[str, When], alpha: float) -> None:
    final = comparison[comparison["statistic"] == "final"].set_index(["scenario", "variable"])
    baseline, scenarios = comparison.attrs["baseline"], comparison["scenario"].unique()
    for scenario in scenarios:
        for end in dict.fromkeys(ends.values()):
            listed = joined(
                [
                    f"{name} {_shown(final.loc[scenario, name], scenario != baseline, _is_count(fit, name))}"
                    for name in ends
                    if ends[name] == end
                ]
            )
            if scenario == baseline:
                under = "" if baseline == "baseline" else f" under “{baseline}”"
                report.add_finding(f"The forecast for {day(end)}{under}, with {level(alpha)} intervals: {listed}.")
            else:
                report.add_finding(f"“{scenario}” changes that forecast for {day(end)} by: {listed}.")
