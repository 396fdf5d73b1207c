"""The data of an analysis: read, selected and cleaned as its file says."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ssmepi import data
from ssmepi.analysis.settings import Arguments, Settings
from ssmepi.data.cleaning.changes import Cleaned
from ssmepi.data.table.source import listed
from ssmepi.errors import DataError, suggest
from ssmepi.report.builder import Builder

# Each step, and what a report says that it treated.
_STEPS: dict[str, tuple[Callable[..., Cleaned], str]] = {
    "drop_duplicates": (data.drop_duplicates, "Repeated dates"),
    "cumulative_to_daily": (data.cumulative_to_daily, "Running totals"),
    "fix_negatives": (data.fix_negatives, "Negative counts"),
    "fix_spikes": (data.fix_spikes, "Backlog spikes"),
    "drop_incomplete": (data.drop_incomplete, "Incomplete last days"),
}


class Prepared(NamedTuple):
    """The table to fit, how its file was read, and what cleaning did: in sentences, and value by value."""

    table: pd.DataFrame
    description: str
    cleaning: list[str]
    changes: pd.DataFrame


def prepare(settings: Settings) -> Prepared:
    region, only = (settings.regions.column, settings.regions.only) if settings.regions else (None, None)
    table, description = _read(settings, region)
    if only is not None:
        known = list(table[region].dropna().unique())
        for name in only:
            if name not in known:
                raise settings.error(f"the data have no region {name!r}. {suggest(name, known)}")
        table = table[table[region].isin(only)]
    # Later rows must not inform the cleaning. Earlier ones may: they give the first day's rise in a total.
    table = _within(settings, table, "end")
    sentences, changes = [], []
    for step in settings.clean:
        table, changed = _clean(settings, table, step, region)
        changes.append(changed.assign(step=step["step"]))
        sentences += _sentences(step, changed)
    table = _within(settings, table, "start")
    if region is None and table.index.has_duplicates:
        raise settings.error(
            f"the data have several rows for {table.index[table.index.duplicated()][0]:%Y-%m-%d}. Name the column of "
            'regions under [regions], or add a [[clean]] with step = "drop_duplicates".'
        )
    changed = pd.concat(changes, ignore_index=True) if changes else pd.DataFrame()
    return Prepared(table, description, sentences, changed if region or not changes else changed.drop(columns="region"))


def _read(settings: Settings, region: str | None) -> tuple[pd.DataFrame, str]:
    options, columns = dict(settings.read), settings.columns
    if region is not None:
        # Codes such as 001 stay as typed.
        options["text_columns"] = [*listed(options.get("text_columns")), columns.get(region, region)]
        columns = columns and {region: region} | columns
    wanted = list(dict.fromkeys(columns.values()))
    table, description = data.inspect_table(settings.file(settings.data.file), columns=wanted, **options)
    for column in (*columns.values(), *([columns.get(region, region)] if region else [])):
        if column not in table:
            raise settings.error(f"{column!r} is not a column of values in the data. {suggest(column, table.columns)}")
    return (table[list(columns.values())].set_axis(list(columns), axis=1) if columns else table), description


def _within(settings: Settings, table: pd.DataFrame, side: str) -> pd.DataFrame:
    if getattr(settings.data, side) is None or table.empty:
        return table
    limit, days = pd.Timestamp(getattr(settings.data, side)), pd.DatetimeIndex(table.index).normalize()
    kept = days >= limit if side == "start" else days <= limit
    if not kept.any():
        raise settings.error(
            f"{side} = {limit:%Y-%m-%d} leaves no rows: the data run from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}."
        )
    return table[kept]


def _clean(settings: Settings, table: pd.DataFrame, step: Arguments, region: str | None) -> Cleaned:
    options = {key: value for key, value in step.items() if key != "step"}
    if (name := str(step.get("step", ""))) not in _STEPS:
        raise settings.error(f"each [[clean]] needs a known 'step', not {name!r}. {suggest(name, _STEPS)}")
    function, _ = _STEPS[name]
    parameters = dict(inspect.signature(function).parameters)
    del parameters["data"], parameters["by"]
    for key in options:
        if key not in parameters:
            raise settings.error(f"unknown key {key!r} in the [[clean]] step {name}. {suggest(key, parameters)}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in options:
            raise settings.error(f"the [[clean]] step {name} needs the key {key!r}.")
    try:
        return function(table, by=region, **options)
    except DataError as error:
        raise DataError(f"{settings.path.name}, in the [[clean]] step {name}: {error}") from error


def _sentences(step: Arguments, changes: pd.DataFrame) -> list[str]:
    if changes.empty:
        return []
    if step["step"] == "cumulative_to_daily":
        text = f"Running totals were turned into the counts of each step: {', '.join(changes['column'].unique())}."
        lost = int((changes["after"].isna() & changes["reason"].str.contains("gap")).sum())
        return [
            f"{text} Rises that follow a gap cover several steps, so {lost:,} are taken as missing." if lost else text
        ]
    _, what = _STEPS[step["step"]]
    counts = ", ".join(f"{count:,} of {column}" for column, count in changes["column"].value_counts(sort=False).items())
    policy = f" (policy “{step['policy']}”)" if "policy" in step else ""
    return [f"{what} were treated{policy}. Values changed: {counts}."]


def add_data(report: Builder, settings: Settings, prepared: Prepared) -> None:
    """The section that tells how the data were read and cleaned, and holds the analysis file."""
    report.add_section("Data and settings")
    report.add_text(prepared.description, verbatim=True)
    if renamed := [f"{name} is “{column}”" for name, column in settings.columns.items() if name != column]:
        report.add_text(f"In terms of the file's columns, {'; '.join(renamed)}.")
    for sentence in prepared.cleaning:
        report.add_finding(sentence, "Changes to the data")
    if len(prepared.changes):
        report.add_table(prepared.changes, "cleaning", show=False)
        shown = f"The first 15 of {len(prepared.changes):,} changes" if len(prepared.changes) > 15 else "The changes"
        report.add_table(prepared.changes.head(15), caption=f"{shown} that cleaning made (cleaning.csv).")
    lines = [line for line in settings.text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    report.add_text(f"The settings in {settings.path.name}:")
    report.add_text("\n".join(lines), verbatim=True)
