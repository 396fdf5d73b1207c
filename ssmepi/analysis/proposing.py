"""Proposes an analysis file for a data file."""

import inspect
import os
import shlex
import textwrap
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from ssmepi import models
from ssmepi.analysis import columns
from ssmepi.analysis.advice import toml
from ssmepi.analysis.columns import ROLES, Guess
from ssmepi.analysis.settings import Arguments
from ssmepi.data import read_table
from ssmepi.errors import DataError

_MEANINGS = ROLES | {"value": "the series to fit"}


class Proposal(NamedTuple):
    """The text of each file to write, and the guesses that the user should check."""

    files: dict[Path, str]
    guesses: list[str]


def propose(data_file: Path, target: Path, read_options: Arguments) -> Proposal:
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
        is_count = columns.is_count(table[column])
        roles = {"value": Guess(column, is_count and columns.is_cumulative(table, column, region))}
        model_file = target.with_name(f"{target.stem}_model.py")
        files[model_file] = _filled("counts.py.txt" if is_count else "measurements.py.txt")
        model = f"{model_file.name}:model"
    guesses = [
        f"{toml(guess.column)} is taken as {_MEANINGS[role]}{', as a running total' if guess.cumulative else ''}."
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
    used = [guess.column for guess in roles.values()]
    repeats = _about_repeats(table, used, region)
    counts = [role for role, guess in roles.items() if columns.is_count(table[guess.column])]
    values = lambda guess: columns.rises(table, guess.column, region) if guess.cumulative else table[guess.column]
    if negative := [role for role in counts if (values(roles[role]) < 0).any()]:
        guesses.append(f"Negative counts of {' and '.join(negative)} are taken as missing.")
    totals = [role for role, guess in roles.items() if guess.cumulative]
    unclear = [
        role
        for role in counts
        if role not in (*totals, "hospital") and columns.may_be_cumulative(table, roles[role].column, region)
    ]
    for role in unclear:
        guesses.append(
            f"{toml(roles[role].column)} hardly ever falls, but is taken as separate counts. If it is a running total, "
            "remove the # before its step cumulative_to_daily in the file."
        )
    text = _filled(
        "analysis.toml",
        command=shlex.join(["ssmepi", "fit", target.name]),
        file=_path_from(target, data_file),
        out="results" if target.stem == "analysis" else f"{target.stem}-results",
        dates=table.index,
        daily=daily,
        read=read_options,
        roles=roles,
        others=[name for name in table.columns if name not in (region, *used)],
        region=region,
        regions=list(table[region].unique()) if region else [],
        repeats=repeats,
        totals=totals,
        unclear=unclear,
        counts=counts,
        negative=negative,
        model=model,
        ready_made=models.__all__,
        tracking=inspect.signature(models.Tracking).parameters,
    )
    return Proposal({target: text} | files, guesses + repeats)


def write_proposal(proposal: Proposal, overwrite: bool) -> None:
    for path in proposal.files:
        if os.path.lexists(path) and not overwrite:
            raise DataError(f"{path} exists already. Give another name with --out, or replace it with --force.")
    for path, text in proposal.files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def _filled(template: str, **values: object) -> str:
    loader, strict = jinja2.PackageLoader("ssmepi.analysis"), jinja2.StrictUndefined
    environment = jinja2.Environment(loader=loader, undefined=strict, trim_blocks=True, keep_trailing_newline=True)
    environment.filters |= {"toml": toml, "comment": _comment}
    return environment.get_template(template).render(values)


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, 110, initial_indent="# ", subsequent_indent="# ")


def _path_from(target: Path, data_file: Path) -> Path:
    data_file = data_file.parent.resolve() / data_file.name
    try:
        path = Path(os.path.relpath(data_file, target.resolve().parent))
    except ValueError:  # on another drive
        return data_file
    return data_file if path.parts[:3] == ("..",) * 3 else path  # too far away to move with the analysis


def _about_repeats(table: pd.DataFrame, used: list[str], region: str | None) -> list[str]:
    keys = ["\0", region] if region else ["\0"]
    rows = table.reset_index(names="\0")
    if not rows.duplicated(keys).any():
        return []
    if not rows.drop_duplicates([*keys, *used]).duplicated(keys).any():
        return ["Rows that are exact copies are dropped."]
    # Rows that differ may be corrections or parts of a whole. Only the user knows, so the fit will stop and ask.
    labels = rows.drop(columns=used).groupby(keys).agg(frozenset)
    groups = [toml(name) for name, sets in labels.items() if sets.nunique() == 1 and len(sets.iloc[0]) > 1]
    if not groups:
        return ["Some dates have rows that differ. Before fitting, choose the policy of drop_duplicates in the file."]
    if len(groups) == 1 and not region:
        return [f"Each date has a row for every {groups[0]}. To fit each, add [regions] with column = {groups[0]}."]
    return [
        f"Each date has a row for every {' and '.join(groups)}, but only one column can name regions. Keep the rows of "
        'one group in the data file, and run this again with --force. policy = "sum" would add the rows up, which is '
        "right only if none is a total."
    ]
