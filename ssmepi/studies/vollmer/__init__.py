"""Vollmer et al. (2020), Imperial College's Report 20: mobility and transmission in the 21 areas of Italy."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import Comparison, start_report
from ssmepi.studies.vollmer import inputs, outcomes, writeup

# The authors' released code (github.com/ImperialCollegeLondon/covid19model, folder Italy) has 18.8 days from onset to
# death where the paper has 17.8, and counts deaths from the day of the tenth where the paper has the day after.
_RELEASED_ONSET_TO_DEATH, _RELEASED_WAIT = 18.8, 0


def run(data: Path | None, out: Path, *, quick: bool = False, seed: int = 0, n_jobs: int = -1) -> None:
    """Fit all areas jointly, run the scenarios, and write comparison.csv, the figures and report.html into `out`."""
    paths = se.data.locate([inputs.DEATHS, inputs.MOBILITY], data)
    totals, mobility = inputs.read_totals(paths[0]), inputs.read_mobility(paths[1])
    revision = None
    if se.data.is_available(inputs.EARLY_MOBILITY, data):
        paths += se.data.locate([inputs.EARLY_MOBILITY], data)
        early = inputs.read_mobility(paths[-1])
        revision = max((early[area] - mobility[area]).abs().max(axis=None) for area in mobility)
    report = start_report(
        "vollmer", "Vollmer et al. (2020): mobility and transmission in Italy", writeup.LEAD, seed=seed, quick=quick,
        files=paths,
    )  # fmt: skip

    def sampled(model: se.StateSpaceModel, table: pd.DataFrame, **size: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", se.SsmepiWarning)  # they are printed below, and in the report
            return se.sample(model, table, region="region", values=inputs.AREAS, seed=seed, n_jobs=n_jobs, **size)

    few, n = {"chains": 2, "tune": 120, "draws": 100}, 200 if quick else 2000
    size = few if quick else {"chains": 4, "tune": 500, "draws": 1000, "target_accept": 0.95}
    posterior = sampled(se.models.Renewal(inputs.COVARIATES), inputs.long_table(totals, mobility), **size)
    delay = (se.Delay.gamma(5.1, cv=0.86) + se.Delay.gamma(_RELEASED_ONSET_TO_DEATH, cv=0.45)).between(max_lag=80)
    as_released = sampled(
        se.models.Renewal(inputs.COVARIATES, death_delay=delay),
        inputs.long_table(totals, mobility, wait=_RELEASED_WAIT),
        **(few | {"chains": 1} if quick else {"chains": 2, "tune": 400, "draws": 1000}),
    )  # fmt: skip

    found = outcomes.Outcomes.of(posterior, as_released, n)
    comparison = Comparison("vollmer")
    found.fill(comparison)
    writeup.write(report, comparison, found, totals, revision)
    print(comparison.readable("attack_rate_pct").to_string(index=False), end="\n\n")
    print(found.gap(comparison).round().to_string(), end="\n\n")
    print(posterior.summary().facts["Diagnostics"], *posterior.warnings, sep="\n")
    print(f"The report is {report.write(out)}")
