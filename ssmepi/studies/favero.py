"""Favero (2020): can a shortage of intensive care explain Lombardy's deaths?"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import AGREES, ASSUMED, DIFFERS, Comparison, start_report

POPULATION, R_BEFORE, BEDS_BEFORE = 10_000_000, 2.2, 400
LOCKDOWN, TWO_WEEKS_LATER = pd.Timestamp("2020-03-08"), pd.Timestamp("2020-03-22")
SAMPLE_END, LAST_DAY = pd.Timestamp("2020-04-08"), pd.Timestamp("2020-05-31")
_ROWS_BEFORE_LOCKDOWN = 150
_LIMITED, _UNLIMITED = "With the constraint", "Without the constraint"


def run(data: Path | None, out: Path, *, quick: bool = False, seed: int = 0, n_jobs: int = -1) -> None:
    """Replicate the study into the folder `out`. Nothing in it is random or long, so `quick` changes no figure."""
    files = se.data.locate(["dpc/dpc-covid19-ita-regioni.csv"], data)
    lombardy, veneto = (_region(files[0], name) for name in ("Lombardy", "Veneto"))
    comparison = Comparison("favero")
    published_r = comparison.published.published["R_after_lockdown", "Lombardy"]

    limited = _table(lombardy)
    tables = {_LIMITED: limited, _UNLIMITED: limited.assign(icu_capacity=POPULATION)}
    in_hospital = lambda day: {("hospitalised", day): limited.hospitalised[day]}
    dated = se.calibrate(_run(tables[_UNLIMITED], 50, published_r), "seed_row", in_hospital(LOCKDOWN))
    exact_day = _ROWS_BEFORE_LOCKDOWN - dated.fixed.seed_row
    day = round(exact_day)
    given = {name: _run(table, _ROWS_BEFORE_LOCKDOWN - day, published_r) for name, table in tables.items()}
    by_rule = {name: se.calibrate(fit, "R_after", in_hospital(TWO_WEEKS_LATER)) for name, fit in given.items()}
    by_deaths = se.calibrate(given[_LIMITED], "R_after", {("dead", SAMPLE_END): lombardy.deceduti[SAMPLE_END]})

    runs = {f"{name}, published R": fit for name, fit in given.items()}
    runs |= {f"{name}, R by the paper's rule": fit for name, fit in by_rule.items()}
    runs[f"{_LIMITED}, R from deaths by 8 April"] = by_deaths
    results = _results(runs, lombardy, veneto)
    comparison.set("lockdown_day", "Lombardy", day, note=f"{exact_day:.2f} before rounding. The first case is day 0.")
    _compare(comparison, given, by_rule, by_deaths)

    report = start_report(
        "favero",
        "Favero (2020): intensive care and mortality in Lombardy",
        "The paper adds hospital stays and a limit on intensive care to an SEIR model, and argues that the limit "
        "explains why Lombardy had so many more deaths than Veneto. Nothing is estimated: two numbers are calibrated.",
        seed=seed, quick=quick, files=files,
    )  # fmt: skip
    _add_findings(report, comparison, results, exact_day)
    report.add_section("Against the paper")
    comparison.add_to(report)
    report.add_table(results, "runs", "Each run, and what was observed. Observed recoveries are of known cases only.")
    report.add_section("With and without the constraint")
    report.add_figure(_deaths_figure(given, lombardy, veneto), "deaths", "Daily deaths, at the published R.")
    report.add_figure(
        _hospital_figure(given, by_rule, lombardy, veneto),
        "hospital",
        "Left: dotted lines mark the two dates of the calibration. Right: the share of patients in intensive care, "
        "which the model takes to be 20% where there is room.",
    )
    report.add_figure(_recovered_figure(given[_LIMITED], lombardy), "recovered", "Lombardy, at the published R.")
    print(comparison)
    report.write(out)


def _region(file: Path, name: str) -> pd.DataFrame:
    region = se.data.read_dpc(file, name)
    if region.index[0] > LOCKDOWN or region.index[-1] < LAST_DAY:
        raise se.DataError(
            f"{file} runs from {region.index[0].date()} to {region.index[-1].date()}, and the study needs "
            f"{LOCKDOWN.date()} to {LAST_DAY.date()}. Download the Protezione Civile's current file."
        )
    return region.loc[:LAST_DAY]


def _table(region: pd.DataFrame) -> pd.DataFrame:
    days = pd.date_range(LOCKDOWN - pd.Timedelta(days=_ROWS_BEFORE_LOCKDOWN), LAST_DAY, name="date")
    capacity = region.terapia_intensiva.cummax().reindex(days).mask(days <= LOCKDOWN, BEDS_BEFORE)
    columns = {"icu_capacity": capacity, "hospitalised": region.totale_ospedalizzati, "deaths": region.deceduti.diff()}
    return pd.DataFrame(columns, days)


def _run(table: pd.DataFrame, seed_row: float, r_after: float) -> Any:
    """A fit with nothing free. The dispersions only score the path, and do not change it."""
    model = se.models.SEIHCR(POPULATION, LOCKDOWN + pd.Timedelta(days=1))
    fixed = {"R_before": R_BEFORE, "R_after": r_after, "seed_row": seed_row}
    return se.fit(model, table, se.Trajectory(), fixed=fixed | {"dispersion_hospitalised": 10, "dispersion_deaths": 10})


def _results(runs: dict[str, Any], lombardy: pd.DataFrame, veneto: pd.DataFrame) -> pd.DataFrame:
    def row(hospitalised: pd.Series, dead: pd.Series, recovered: pd.Series) -> dict[str, float]:
        return {
            "in hospital, 8 March": hospitalised[LOCKDOWN],
            "in hospital, 22 March": hospitalised[TWO_WEEKS_LATER],
            "deaths by 8 April": dead[SAMPLE_END],
            "recovered by 31 May": recovered[LAST_DAY],
        }

    rows = {}
    for name, fit in runs.items():
        totals = fit.states.derived
        rows[name] = {"R": fit.fixed.R_after, **row(fit.states.fitted.hospitalised, totals.dead, totals.recovered)}
    for name, region in (("Lombardy", lombardy), ("Veneto", veneto)):
        rows[f"{name}, observed"] = row(region.totale_ospedalizzati, region.deceduti, region.dimessi_guariti)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")


def _compare(comparison: Comparison, given: dict[str, Any], by_rule: dict[str, Any], by_deaths: Any) -> None:
    r, rule = "R_after_lockdown", "Matches the patients in hospital on 22 March, as the paper prescribes."
    comparison.set(r, "Lombardy", by_rule[_LIMITED].fixed.R_after, note=rule)
    comparison.add(f"unconstrained.{r}", "Lombardy", by_rule[_UNLIMITED].fixed.R_after, note=rule, like=r)
    note = "Matches the deaths by 8 April, which is not the paper's rule."
    comparison.add(f"from_deaths.{r}", "Lombardy", by_deaths.fixed.R_after, note=note, like=r)
    for quantity, name, day in (("deaths_8_april", "dead", SAMPLE_END), ("recovered_31_may", "recovered", LAST_DAY)):
        value = lambda fit, name=name, day=day: fit.states.derived[name][day]
        note = "Simulated with the published R after the lockdown."
        comparison.set(quantity, "Lombardy", value(given[_LIMITED]), note=note)
        comparison.add(f"unconstrained.{quantity}", "Lombardy", value(given[_UNLIMITED]), note=note)
        note = "Simulated with the R that the paper's rule returns."
        comparison.add(f"calibrated.{quantity}", "Lombardy", value(by_rule[_LIMITED]), note=note, like=quantity)


def _add_findings(report: se.Report, comparison: Comparison, results: pd.DataFrame, exact_day: float) -> None:
    limited, unlimited, by_rule, by_rule_unlimited, by_deaths, lombardy, veneto = (row for _, row in results.iterrows())
    published = comparison.published.published.droplevel("region")
    deaths, beds, recovered = "deaths by 8 April", "in hospital, 22 March", "recovered by 31 May"
    near = lambda value, target, share: AGREES if abs(value / target - 1) <= share else DIFFERS
    findings = {
        f"The patients in hospital on 8 March date the lockdown to day {exact_day:.1f} of the simulated epidemic; the "
        f"paper has day {published.lockdown_day:.0f}.": near(exact_day, published.lockdown_day, 0.01),
        f"At the published R of {limited.R:g}, the model has {limited[deaths]:,.0f} deaths by 8 April with the "
        f"constraint and {unlimited[deaths]:,.0f} without. Lombardy had {lombardy[deaths]:,.0f}.": near(
            limited[deaths], lombardy[deaths], 0.15
        ),
        f"At that R, {limited[recovered]:,.0f} have recovered by 31 May; the paper says about half a million.": near(
            limited[recovered], published.recovered_31_may, 0.15
        ),
        f"The paper's rule for R, to match the {lombardy[beds]:,.0f} patients of 22 March, returns {by_rule.R:.2f} "
        f"({by_rule_unlimited.R:.2f} without the constraint), against the published {limited.R:g}. At the published R "
        f"the model has {limited[beds]:,.0f} patients. A change in R needs over a week to reach the hospitals, and the "
        "constraint removes patients as they arrive, so only a large R closes that gap. It then gives "
        f"{by_rule[deaths]:,.0f} deaths by 8 April. Matching the deaths instead gives R = {by_deaths.R:.2f}.": near(
            by_rule.R, limited.R, 0.15
        ),
        f"The paper finds the run without the constraint very close to Veneto. It has {unlimited[deaths]:,.0f} deaths "
        f"by 8 April and Veneto had {veneto[deaths]:,.0f}, with about half the population.": near(
            unlimited[deaths], veneto[deaths], 0.15
        ),
    }
    for heading in (AGREES, DIFFERS):
        for text in (text for text, verdict in findings.items() if verdict == heading):
            report.add_finding(text, heading)
    for text in (
        "The paper's deaths for want of a bed depend on the stock that they reduce. Here the hospital stocks step "
        "first, and the excess is then removed.",
        f"Capacity is {BEDS_BEFORE} beds to 8 March, and then the most that were occupied on any day so far.",
        "The first infectious person appears on day 0, and the lower R acts from 9 March. The lockdown is dated "
        "without the constraint, which the paper takes to be irrelevant until then.",
    ):
        report.add_finding(text, ASSUMED)


def _panels(count: int) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(9.5 if count > 1 else 7.5, 3.8), layout="constrained").subplots(1, count)


def _finish(ax: Any, title: str | None, unit: str, log: bool = False) -> Any:
    se.plot.style(ax, title, unit, log=log).legend(frameon=False, fontsize="small")
    return ax


def _deaths_figure(given: dict[str, Any], lombardy: pd.DataFrame, veneto: pd.DataFrame) -> Any:
    ax, colors = _panels(1), se.plot.COLORS
    for (name, fit), color in zip(given.items(), colors, strict=False):
        ax.plot(fit.states.fitted.deaths[lombardy.index], color=color, label=name)
    ax.plot(lombardy.deceduti.diff(), "o", color="black", markersize=3, label="Lombardy")
    ax.plot(veneto.deceduti.diff(), "^", color=colors[2], markersize=3, label="Veneto")
    ax.axvline(SAMPLE_END, color="grey", linestyle=":", label="End of the paper's data")
    return _finish(ax, None, "Deaths a day")


def _hospital_figure(given: dict, by_rule: dict, lombardy: pd.DataFrame, veneto: pd.DataFrame) -> Any:
    (beds, shares), colors, days = _panels(2), se.plot.COLORS, lombardy.loc[:SAMPLE_END].index
    for name, color in zip(given, colors, strict=False):
        for fit, dashes in ((given[name], "-"), (by_rule[name], "--")):
            label = f"{name}, R = {fit.fixed.R_after:.2f}"
            beds.plot(fit.states.fitted.hospitalised[days], dashes, color=color, label=label)
    beds.plot(lombardy.totale_ospedalizzati[days], "o", color="black", markersize=3, label="Lombardy")
    for day in (LOCKDOWN, TWO_WEEKS_LATER):
        beds.axvline(day, color="grey", linestyle=":")
    for name, region, marker, color in (("Lombardy", lombardy, "o", "black"), ("Veneto", veneto, "^", colors[2])):
        share = 100 * region.terapia_intensiva / region.totale_ospedalizzati
        shares.plot(share[days], marker, color=color, markersize=3, label=name)
    shares.axhline(100 * given[_LIMITED].fixed.p_ic, color="grey", linewidth=1)
    shares.set_ylim(bottom=0)
    _finish(shares, "In intensive care", "% of patients")
    legend = {"loc": "lower right", "fontsize": "small", "framealpha": 1, "edgecolor": "white"}
    return se.plot.style(beds, "In hospital", "Patients", log=True).legend(**legend)


def _recovered_figure(fit: Any, lombardy: pd.DataFrame) -> Any:
    ax, days = _panels(1), lombardy.index
    ax.plot(fit.states.derived.recovered[days], color=se.plot.COLORS[0], label="Model: all")
    ax.plot(fit.states.smoothed.REC_SEV[days], color=se.plot.COLORS[1], label="Model: from hospital")
    ax.plot(lombardy.dimessi_guariti.where(lambda n: n > 0), "o", color="black", markersize=3, label="Reported")
    return _finish(ax, None, "Recovered so far", log=True)
