"""Picchiotti et al. (2020): a mobility-dependent SEIR model with undetected cases, in 26 areas."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import AGREES, ASSUMED, DIFFERS, Comparison, start_report
from ssmepi.studies.picchiotti import figures, fits, hubei
from ssmepi.studies.picchiotti.areas import COUNTRIES, FILES, REGIONS, WEEK, Area, read_areas, undetected_share
from ssmepi.studies.picchiotti.fits import ADJUSTED_CFR, LAST_FITTED_DAY, Outcome, Settings, Task

_LAST_DAY = LAST_FITTED_DAY + WEEK
_GROUPS = {"Italian regions": list(REGIONS), "Countries": list(COUNTRIES)}
# Hidden per official deaths in the paper's Table 1, for the areas whose row can be read without doubt.
_PUBLISHED_RATIOS = {"Emilia-Romagna": 0.65, "Lombardy": 0.58, "Veneto": 0.57} | dict.fromkeys(COUNTRIES, 0.53)
_BAND = "The band spans refits at the ends of the intervals of the adjusted CFR and the odds ratios."


def run(data: Path | None, out: Path, *, quick: bool = False, seed: int = 0, n_jobs: int = -1) -> None:
    """Replicate the study into the folder `out`. `quick` starts each fit from fewer points; one core is used."""
    files = dict(zip(FILES, se.data.locate(list(FILES.values()), data), strict=True))
    areas, province, starts = read_areas(files), hubei.read_hubei(files), 1 if quick else 4
    # Only the scores and the figures see a row after 17 April.
    known = [area.until(LAST_FITTED_DAY) for area in areas]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did not converge", se.SsmepiWarning)  # the report counts them
        validation = fits.validate(known, starts, seed)
        settings = Settings(*validation.index[0])
        tasks = {area.name: Task(area, area.curve, settings, starts, seed) for area in known}
        tasks["Hubei"] = hubei.task_like(tasks["Italy"], province)
        outcomes = {name: task.outcome() for name, task in tasks.items()}
    results = pd.DataFrame([_row(tasks[area.name], outcomes[area.name], area) for area in areas]).set_index("area")
    comparison = _compare(known, outcomes, results)
    reopenings = hubei.reopenings(outcomes["Hubei"].fit)

    report = start_report(
        "picchiotti",
        "Picchiotti et al. (2020): mobility and undetected cases in Italy, Europe and the US",
        "The paper fits nine compartments to each area up to 17 April 2020. Transmission follows Google's mobility, "
        "and deaths set the undetected share. Its test is the error in cumulative cases (MAPE) on 18-24 April.",
        seed=seed, quick=quick, files=files.values(),
    )  # fmt: skip
    _add_findings(report, comparison.table().set_index(["quantity", "region"]), results, settings)
    if (beaten := results["no model, %"] < results["MAPE, %"]).mean() > 0.5:
        report.add_warning(
            "A small error in cumulative cases is easy to reach. Repeating the last week's new cases, with no model, "
            f"has a median MAPE of {results['no model, %'].median():.1f}% and beats the model in {beaten.sum()} of "
            f"{len(beaten)} areas."
        )
    if failed := [name for name, outcome in outcomes.items() if not outcome.converged]:
        report.add_warning(f"A fit, or a refit for the band, did not converge in: {', '.join(failed)}.")
    report.add_section(
        "The held-out week",
        f"{_BAND} For cases it is too narrow to see in most panels, since each refit follows the same data. "
        "It is not a forecast interval.",
    )
    report.add_figure(figures.cases(areas[: len(REGIONS)], outcomes, 4), "regions", "The Italian regions, in persons.")
    report.add_figure(figures.cases(areas[len(REGIONS) :], outcomes, 3), "countries", "The countries, in persons.")
    report.add_table(results, "areas", "'No model' is the MAPE of repeating the last week's new cases.")
    report.add_section("What the paper leaves open", "Each choice is fitted up to 10 April and scored on 11-17 April.")
    report.add_table(validation, "validation", "MAPE in per cent. The first row has the lowest mean, and is used.")
    shown = [area for area in areas if area.name in ("Lombardy", "Sicily", *COUNTRIES)]
    report.add_figure(figures.transmission(shown, outcomes), "transmission", "As shares of the level before.")
    report.add_section("Reopening Hubei", "Over two weeks, half or all of the lost mobility returns.")
    report.add_figure(figures.hubei(province, outcomes["Hubei"], reopenings), "hubei", "The fit, and five scenarios.")
    report.add_table(hubei.summary(reopenings, province.population), "hubei", "From 7 April 2020, for a year.")
    report.add_section("Against the paper")
    report.add_figure(figures.against_paper(comparison.table()), "against_paper", "Table 1 of the paper.")
    comparison.add_to(report)
    print(results[["undetected, %", "β0", "R0", "MAPE, %", "Lewis"]].round(2).to_string(), end="\n\n")
    print(comparison.readable("median_*").drop(columns="note").to_string(index=False))
    report.write(out)


def _row(task: Task, outcome: Outcome, whole: Area) -> dict[str, Any]:
    fit, cases = outcome.fit, whole.counts.cases
    error = fits.mape(fit.states.derived.detected, cases)
    return {
        "area": whole.name,
        "hidden / official deaths": whole.hidden_per_official_death,
        "undetected, %": 100 * fit.fixed.p_h,
        "β0": fit.params.beta_0,
        "R0": se.epi.r0(fit),
        "R, 24 April": fit.states.derived.R_effective[_LAST_DAY],
        "days to recover": 1 / fit.params.gamma_2 if fit.params.gamma_2 else math.inf,
        "MAPE, %": error,
        "Lewis": fits.lewis_class(error),
        "no model, %": fits.mape(fits.last_week_repeated(task.area.counts.cases), cases),
    }


def _compare(known: list[Area], outcomes: dict[str, Outcome], results: pd.DataFrame) -> Comparison:
    comparison = Comparison("picchiotti")
    readers = {
        "undetected_pct": lambda fit: 100 * fit.fixed.p_h,
        "beta0": lambda fit: fit.params.beta_0,
        "infected_pct": lambda fit: 100 * fit.states.derived.ever_infected[_LAST_DAY] / fit.fixed.N,
    }
    for area in known:
        for quantity, read in readers.items():
            comparison.set(quantity, area.name, *outcomes[area.name].band(read), _BAND)
        comparison.set("mape_pct", area.name, results["MAPE, %"][area.name], note="Cumulative cases, 18-24 April.")
        if area.name in _PUBLISHED_RATIOS:
            share = 100 * undetected_share(area.naive_cfr, _PUBLISHED_RATIOS[area.name], ADJUSTED_CFR.value)
            note = "With the paper's ratio of hidden to official deaths, in place of that from ISTAT's full release."
            comparison.add("from_published.undetected_pct", area.name, share, note=note, like="undetected_pct")
    for group, names in _GROUPS.items():
        note = "Every choice was made on data up to 17 April."
        comparison.set("median_mape_pct", group, results["MAPE, %"][names].median(), note=note)
    infectious = outcomes["Hubei"].band(lambda fit: fit.states.derived.infectious[hubei.REOPENING])
    comparison.set("infectious_7_april", "Hubei", *infectious, f"Mobility is assumed to fall as in Italy. {_BAND}")
    return comparison


def _add_findings(report: se.Report, table: pd.DataFrame, results: pd.DataFrame, settings: Settings) -> None:
    findings: dict[str, list[str]] = {AGREES: [], DIFFERS: []}
    for group in _GROUPS:
        row = table.loc["median_mape_pct", group]
        findings[AGREES if row.reproduced <= row.published else DIFFERS].append(
            f"{group}: the median held-out MAPE is {row.reproduced:.1f}%, against the published {row.published:g}%."
        )
    count = lambda errors: ", ".join(f"{n} {name}" for name, n in errors.map(fits.lewis_class).value_counts().items())
    scores = table.loc["mape_pct"]
    findings[AGREES if scores.reproduced.max() < 50 else DIFFERS].append(
        f"By Lewis's classes the forecasts are: {count(scores.reproduced)}. The paper's: {count(scores.published)}."
    )
    gaps = lambda quantity: table.loc[quantity].reproduced - table.loc[quantity].published
    ratios = lambda quantity: table.loc[quantity].reproduced / table.loc[quantity].published
    given, close = gaps("from_published.undetected_pct").abs() <= 0.5, gaps("undetected_pct").abs() <= 3
    findings[AGREES if given.mean() > 0.5 else DIFFERS].append(
        "Given the paper's ratio of hidden to official deaths, the undetected share rounds to the published one in "
        f"{given.sum()} of {len(given)} areas."
    )
    if not given.all():
        findings[DIFFERS].append(
            f"Even with the paper's ratio, the undetected share differs in: {', '.join(given.index[~given])}. The "
            "likely cause is that Johns Hopkins revised these series after the paper's download."
        )
    findings[AGREES if close.all() else DIFFERS].append(
        f"With the ratio from ISTAT's full release, the undetected share is within 3 points in {close.sum()} of "
        f"{len(close)} areas. The paper had an early release, which gave 0.53 for Italy; this one gives "
        f"{results['hidden / official deaths']['Italy']:.2f}."
    )
    for quantity, subject, cause in (
        ("infected_pct", "The share infected by 24 April", "It moves with the undetected share."),
        ("beta0", "β0", "It rests on the start date and the first infectious, which the paper does not give."),
    ):
        ratio = ratios(quantity)
        findings[AGREES if ratio.between(0.8, 1.25).all() else DIFFERS].append(
            f"{subject} is {ratio.min():.2f} to {ratio.max():.2f} times the published one (median "
            f"{ratio.median():.2f}). {cause}"
        )
    row = table.loc["infectious_7_april", "Hubei"]
    findings[AGREES if row.lower <= row.reproduced <= row.upper else DIFFERS].append(
        f"Hubei has {row.reproduced:,.0f} infectious on 7 April ({row.reproduced_lower:,.0f} to "
        f"{row.reproduced_upper:,.0f}); the paper has {row.published:,.0f}, and does not give its path of mobility."
    )
    odds = fits.ODDS_RATIOS[settings.protection].value
    findings[ASSUMED] = [
        f"Chosen on 11-17 April: the positives in the 80/20 fit are the '{settings.positive}' series; protection is "
        f"{settings.protection}, which multiplies the plateau by {odds:.3g}; the first infectious are "
        f"{settings.first_infectious}. The paper fits only β0 and the rate of recovery; the validation table shows "
        "how much a third parameter gains.",
        f"R0 has a median of {results.R0.median():.0f} (the paper's mean is 15). It is this high because it must "
        "offset the assumed protection. Do not read it as a property of the virus.",
        "Fits begin on 24 February, with nobody exposed or positive. The midpoint and steepness of mobility are fitted "
        "to Google's data; the paper takes the steepness from the dates of measures.",
        "The probability of death is the naive CFR of 10 April for the detected, and what gives the hidden deaths for "
        "the others. Hidden deaths are the excess of 1 February to 28 March beyond the official ones, and at least 0. "
        "Trento and Bolzano are one area. The United Kingdom's recoveries are missing from 13 April.",
        "Google has no data for China, so Hubei's mobility falls as Italy's, from 23 January. Its hidden deaths are "
        "those added to the record on 17 April.",
    ]
    for heading, texts in findings.items():
        for text in texts:
            report.add_finding(text, heading)
