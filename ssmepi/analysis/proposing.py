"""Proposes an analysis file for a data file."""

import inspect
import json
import os
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ssmepi import models
from ssmepi.analysis import columns, starter
from ssmepi.analysis.columns import ROLES, Guess
from ssmepi.data import read_table
from ssmepi.errors import DataError

_MEANINGS = ROLES | {"value": "the series to fit"}
_DELAYS = ("generation_time", "case_delay", "admission_delay", "death_delay")
_MOST_REPORTS = 30


class Proposal(NamedTuple):
    """The text of each file to write, and the guesses that the user should check."""

    files: dict[Path, str]
    guesses: list[str]


def toml(value: Any) -> str:
    """JSON's strings, numbers, truths and lists are TOML's too, but for one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(printable, 110, initial_indent="# ", subsequent_indent="# ")


def propose(data_file: Path, target: Path, read_options: dict[str, Any]) -> Proposal:
    table = read_table(data_file, **read_options)
    region = columns.region_column(table)
    roles = columns.guess_roles(table, region)
    steps = pd.Series(table.index.unique()).diff().dropna()
    daily = bool(len(steps)) and steps.min() == pd.Timedelta(days=1)
    files, model = {}, "Tracking"
    if not (roles and daily):
        column = next((guess.column for guess in roles.values()), None) or columns.other_series(table, region)
        if column is None:
            raise DataError(f"{data_file} has no column of numbers that change. `ssmepi inspect` shows how it is read.")
        counts = columns.is_count(table[column])
        roles = {"value": Guess(column, counts and columns.is_cumulative(table, column, region))}
        model_file = target.with_name(f"{target.stem}_model.py")
        files[model_file], model = starter.COUNTS if counts else starter.MEASUREMENTS, f"{model_file.name}:model"
    guesses = [
        f"{toml(guess.column)} is taken as {_MEANINGS[role]}{', as a running total' * guess.cumulative}."
        for role, guess in roles.items()
    ]
    if model == "Tracking":
        guesses.append("The model is Tracking, whose delays are round figures for COVID-19 in 2020.")
    else:
        reason = "no column is named like cases, deaths or hospital" if daily else "the rows are not a day apart"
        guesses.append(f"The model is a simple trend in {model.partition(':')[0]}, since {reason}.")
    if region:
        guesses.append(
            f"{toml(region)} is taken as the region. Each of the {table[region].nunique():,} is fitted alone."
        )
    cleaning, about_cleaning = _cleaning(table, roles, region)
    lines = _top(data_file, target, table, read_options) + _columns(table, roles, region) + cleaning
    lines += _model(model, roles) + _rest(table, region, model == "Tracking", daily)
    return Proposal({target: "\n".join(lines) + "\n"} | files, guesses + about_cleaning)


def write_proposal(proposal: Proposal, overwrite: bool) -> None:
    for path in proposal.files:
        if os.path.lexists(path) and not overwrite:
            raise DataError(f"{path} exists already. Give another name with --out, or replace it with --force.")
    for path, text in proposal.files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def _top(data_file: Path, target: Path, table: pd.DataFrame, read_options: dict[str, Any]) -> list[str]:
    try:
        path = Path(os.path.relpath(data_file.resolve(), target.resolve().parent))
    except ValueError:  # on another drive
        path = data_file.resolve()
    if path.parts[:3] == ("..",) * 3:  # too far away to move with the analysis
        path = data_file.resolve()
    given = {key: value for key, value in read_options.items() if key != "columns"}
    examples = {"sheet": "Sheet1", "separator": ";", "decimal": ",", "dayfirst": True, "missing": ["<5"]}
    return [
        *_comment(f"Run this with: ssmepi fit {target.name}"),
        "# A line that starts with # is a comment: remove the # to use it. Paths start from this file's folder.",
        "",
        f"title = {toml(data_file.stem)}",
        f"out = {toml('results' if target.stem == 'analysis' else f'{target.stem}-results')}",
        "seed = 0",
        "# level = 95  # of all intervals, in per cent",
        "",
        "[data]",
        f"file = {toml(path.as_posix())}",
        f"# start = {table.index[0]:%Y-%m-%d}",
        f"# end = {table.index[-1]:%Y-%m-%d}",
        "",
        "# The layout is found from the file. `ssmepi inspect` shows it, and its options can be given here.",
        "[read]",
        *(f"{key} = {toml(value)}" for key, value in given.items()),
        *(f"# {key} = {toml(value)}" for key, value in examples.items() if key not in given),
        "",
    ]


def _columns(table: pd.DataFrame, roles: dict[str, Guess], region: str | None) -> list[str]:
    others = [name for name in table.columns if name not in (region, *(guess.column for guess in roles.values()))]
    return [
        "# The name that the model uses = the column in the file. These are guesses: check them.",
        *(
            _comment(f"Other columns: {', '.join(map(toml, others[:30]))}{', ...' * (len(others) > 30)}")
            if others
            else []
        ),
        "[columns]",
        *(f"{role} = {toml(guess.column)}" for role, guess in roles.items()),
        "",
    ]


def _cleaning(table: pd.DataFrame, roles: dict[str, Guess], region: str | None) -> tuple[list[str], list[str]]:
    lines, guesses = ["# Cleaning steps run in order, and the report lists what they change."], []

    def step(name: str, used: bool, *options: str) -> None:
        lines.extend([*("# " * (not used) + line for line in ("[[clean]]", f'step = "{name}"', *options)), ""])

    used = table[list(dict.fromkeys([*filter(None, [region]), *(guess.column for guess in roles.values())]))]
    rows, keys = used.reset_index(names="\0"), ["\0", *filter(None, [region])]
    if rows.duplicated(keys).any():
        differ = rows.drop_duplicates().duplicated(keys).any()
        # Rows that differ may be corrections or parts of a whole. Only the user knows, so the fit will stop and ask.
        step("drop_duplicates", True, 'policy = "identical"  # or "first", "last", "sum"')
        guesses.append(
            "Some dates have rows that differ. Before fitting, choose the policy of drop_duplicates in the file."
            if differ
            else "Rows that are exact copies are dropped."
        )
    if totals := [role for role, guess in roles.items() if guess.cumulative]:
        step("cumulative_to_daily", True, f"columns = {toml(totals)}")
    counts = [role for role, guess in roles.items() if columns.is_count(table[guess.column])]
    values = lambda guess: columns.rises(table, guess.column, region) if guess.cumulative else table[guess.column]
    negative = [role for role in counts if (values(roles[role]) < 0).any()]
    step(
        "fix_negatives", bool(negative), f"columns = {toml(counts)}", 'policy = "missing"  # or "zero", "redistribute"'
    )
    guesses += [f"Negative counts of {' and '.join(negative)} are taken as missing."] * bool(negative)
    step("fix_spikes", False, 'policy = "missing"  # or "cap", "redistribute"')
    step("drop_incomplete", False, "days = 3")
    return lines, guesses


def _model(name: str, roles: dict[str, Guess]) -> list[str]:
    if name == "Tracking":
        defaults = inspect.signature(models.Tracking).parameters
        options = [
            "# Which of the columns above are new cases, patients in hospital, and deaths.",
            *(f'{"# " * (role not in roles)}{role} = "{role}"' for role in ROLES),
            "# The mean and standard deviation in days. The defaults suit COVID-19 in 2020: set your disease's.",
            *(f"# {key} = {toml(defaults[key].default)}" for key in _DELAYS),
        ]
    else:
        options = ['# For daily counts of cases, name = "Tracking" with cases = "value" here estimates R.']
    return [
        "[model]",
        *_comment(f'One of {", ".join(models.__all__)}; or your own, as "file.py:name".'),
        f"name = {toml(name)}",
        "",
        "[model.options]",
        *options,
        "",
        "[model.fixed]",
        "# Parameters to hold, as name = value. The report lists the parameters.",
        "",
    ]


def _rest(table: pd.DataFrame, region: str | None, tracking: bool, daily: bool) -> list[str]:
    lines = [
        "[fit]",
        'estimator = "EKF"  # or "UKF", "Trajectory", "ParticleFilter"',
        "# starts = 8",
        "# profiles = []  # parameters whose profile likelihoods to show",
        "",
    ]
    many = region is not None and table[region].nunique() > _MOST_REPORTS
    if region:
        lines += [
            "[regions]",
            f"column = {toml(region)}",
            f"# only = {toml(list(map(str, table[region].unique()[:2])))}",
        ]
        lines += [f"{'# ' * (not many)}reports = false  # one table of estimates, and no report for each region", ""]
    return [
        *lines,
        "# A bootstrap adds the uncertainty of the parameters to all bands. It refits the model for each replicate.",
        "[bootstrap]",
        "# replicates = 199",
        "",
        "[forecast]",
        f"{'# ' * many}horizon = {14 if daily else 4}  # steps of the data, or a date",
        '# inputs = "hold"  # a model\'s inputs keep their last values; "repeat" repeats their last week',
        "",
        "# Each scenario is a list of changes to parameters or inputs, and is compared with no change.",
        "[scenarios]",
        '# "20% less transmission" = [{ change = "scale", name = "R", factor = 0.8 }]'
        if tracking
        else '# "a fifth lower" = [{ change = "scale", name = "PARAMETER", factor = 0.8 }]',
    ]
