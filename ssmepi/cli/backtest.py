"""`ssmepi backtest`."""

import shlex
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from ssmepi.cli.messages import announce, reworded
from ssmepi.cli.options import FOLDER, file_argument, jobs_option, read_options, reading_options, seed_option

_ROLES = ("cases", "hospital", "deaths")
_DISEASE = ("generation_time", "case_delay", "admission_delay", "death_delay", "hospital_stay")
_DATE: dict[str, Any] = {"type": click.DateTime(["%Y-%m-%d"]), "metavar": "YYYY-MM-DD"}


def _delay(flag: str, meaning: str) -> Callable:
    return click.option(flag, type=(float, float), metavar="MEAN SD", help=f"Days from infection to {meaning}.")


@click.command()
@file_argument
@click.option("--target", default="deaths", show_default=True, help="cases, hospital or deaths, or a column's name.")
@click.option("--from", "start", required=True, help="The first origin. The others follow every 7 days.", **_DATE)
@click.option("--to", "end", help="The latest that an origin may be. By default, the end of the file.", **_DATE)
@click.option("--out", required=True, type=FOLDER, help="The folder for results.")
@click.option("--cases", metavar="COLUMN", help="The column of cases, if its name does not tell.")
@click.option("--hospital", metavar="COLUMN", help="The column of patients in hospital.")
@click.option("--deaths", metavar="COLUMN", help="The column of deaths.")
@click.option("--without", type=click.Choice(_ROLES), multiple=True, help="A series to leave out. May be repeated.")
@click.option("--cumulative", metavar="COLUMN", multiple=True, help="A column of running totals. May be repeated.")
@click.option("--daily", metavar="COLUMN", multiple=True, help="A column of each day's counts. May be repeated.")
@click.option("--region-column", metavar="COLUMN", help="The column that names the regions.")
@click.option("--region", "regions", metavar="NAME", multiple=True, help="Only this region. May be repeated.")
@_delay("--generation-time", "the infections that it causes. This and the next four default to COVID-19's")
@_delay("--case-delay", "the report of the case")
@_delay("--admission-delay", "admission to hospital")
@_delay("--death-delay", "the report of the death")
@click.option("--hospital-stay", type=float, metavar="MEAN", help="Days in hospital.")
@click.option("--model", metavar="FILE.py:NAME", help="Your own model of the daily cases, hospital or deaths.")
@seed_option
@jobs_option
@reading_options
def backtest(out: Path, **given: Any) -> None:
    """Forecast four weeks from past dates, and score the forecasts.

    FILE is a regional file of the Protezione Civile, or a table of daily rows. Each origin sees the rows up to and
    including its own date. Writes forecasts.csv, scores.csv and report.html.
    """
    from ssmepi.analysis.backtest.roles import Choices
    from ssmepi.analysis.backtest.running import run
    from ssmepi.report.folder import check_writable
    from ssmepi.report.standard.report import Report
    from ssmepi.report.standard.sections import collecting_warnings

    check_writable(out)
    disease, named = (
        {name: value for name in names if (value := given.pop(name)) is not None} for names in (_DISEASE, _ROLES)
    )
    flags = {field.name: given.pop(field.name) for field in fields(Choices) if field.name in given}
    choices = Choices(**flags, disease=disease, named=named, read_options=read_options(given))
    model = choices.model or "the tracking model"
    lead = f"Forecasts of weekly {choices.target} by {model}, each from the rows up to its own date."
    command = shlex.join(["ssmepi", *sys.argv[1:]])
    report = Report(f"Backtest of {choices.file.name}", lead, seed=choices.seed, command=command)
    report._reword = reworded
    with collecting_warnings(report):
        result, notes = run(report, choices)
    click.echo("\n".join([*notes, "", result.summary()._with(warnings=()), ""]))
    announce(report.warnings, report.write(out))
