"""From a data file to a report of forecasts and their scores."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd

from ssmepi.analysis.backtest.page import add_backtest
from ssmepi.analysis.backtest.roles import Choices, Source, cleaned, read_source
from ssmepi.analysis.building import model_named, run_file
from ssmepi.analysis.columns import ROLES
from ssmepi.analysis.settings import Arguments
from ssmepi.core.model import StateSpaceModel
from ssmepi.errors import DataError, ModelError
from ssmepi.models import Tracking
from ssmepi.report.standard.report import Report
from ssmepi.scoring.result import Backtest
from ssmepi.scoring.rolling import backtest


@dataclass(frozen=True)
class _Cleaner:
    """Cleans the rows that an origin sees. `totals` has the running totals as they were judged on each origin."""

    totals: Mapping[pd.Timestamp, list[str]]

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        return cleaned(rows, self.totals[rows.index[-1]]).data


def run(report: Report, choices: Choices) -> tuple[Backtest, list[str]]:
    """Fills the report. Returns the backtest, and what was done to the data."""
    file, start, end, model = choices.file, choices.start, choices.end, choices.model
    if end is not None and end < start:
        raise ModelError(f"--to, {end:%Y-%m-%d}, lies before --from, {start:%Y-%m-%d}.")
    source = read_source(choices)
    table = _daily(source, file)
    origins = pd.date_range(start, table.index.max() if end is None else min(end, table.index.max()), freq="7D")
    cleaner, totals = _Cleaner({origin: source.totals(origin) for origin in origins}), source.totals()
    result = backtest(
        _model(model, source, choices.disease),
        table,
        source.target,
        start=start,
        end=end,
        period=7,
        region="region",
        kind="cumulative" if source.target in totals else "count",
        prepare=cleaner,
        seed=choices.seed,
        n_jobs=choices.jobs,
        starts=None if model else 1,  # the tracking model estimates only noise, which one search finds
    )

    changes = pd.concat(
        cleaned(rows.drop(columns="region").loc[: origins[-1]], totals).changes.assign(region=name)
        for name, rows in table.groupby("region", sort=False)
    ).reset_index(drop=True)
    notes = list(_notes(source, totals, changes))
    report.add_source(file)
    for doubt in _doubts(source, cleaner, totals, end):
        report.add_warning(doubt)
    add_backtest(report, result, choices.target)
    report.add_section("The data", "Each origin's rows were cleaned on their own. Outcomes are as in the file.")
    report.add_list(notes)
    report.add_table(changes, "cleaning", show=False)
    return result, notes


def _daily(source: Source, file: Path) -> pd.DataFrame:
    """A row for each region and each day from its first to its last."""
    if not (source.table.index.unique().diff() == pd.Timedelta(days=1)).any():
        raise DataError(f"The rows of {file.name} are not a day apart. For other steps, use se.backtest in Python.")
    if source.table["region"].hasnans:
        when = source.table.index[source.table["region"].isna()][0]
        raise DataError(f"A row of {when:%Y-%m-%d} in {file.name} names no region. Fill it in, or drop the row.")
    return pd.concat(rows.asfreq("D").assign(region=name) for name, rows in source.table.groupby("region", sort=False))


def _model(name: str | None, source: Source, disease: Arguments) -> StateSpaceModel | Callable:
    if name is None:
        options: Arguments = {role: role for role in source.columns}
        return Tracking(**options, **disease)
    for key in disease:
        raise ModelError(f"--{key.replace('_', '-')} is a setting of the tracking model, so it cannot go with --model.")
    file, _, attribute = name.rpartition(":")
    if not file:
        raise ModelError(f"--model takes a Python file and a name in it, as in my_model.py:model, not {name!r}.")
    return model_named(attribute, run_file(Path(file)), f"in {file}")


def _notes(source: Source, totals: list[str], changes: pd.DataFrame) -> Iterator[str]:
    for role, column in source.columns.items():
        how = "a running total, which is differenced" if role in totals else "a value for each day"
        guessed = "" if role in source.stated else " (judged from its values; --cumulative or --daily settles it)"
        yield f"The column {column!r} is taken as {ROLES[role]}: {how}{guessed}."
    if source.target == "hospital":
        yield "The target is the sum of the patients in hospital over 7 days, which is the week's bed-days."
    negative, spread = (changes["reason"].str.startswith(text).sum() for text in ("negative", "share of"))
    if negative:
        yield f"{negative} negative daily counts are missing for the model, but stay in the outcomes. See cleaning.csv."
    if spread:
        yield f"The rise of a total over missing days is shared evenly, on {spread} days in all. See cleaning.csv."


def _doubts(source: Source, cleaner: _Cleaner, totals: list[str], end: datetime | None) -> Iterator[str]:
    for role, column in source.columns.items():
        misjudged = [origin for origin, seen in cleaner.totals.items() if (role in seen) != (role in totals)]
        if misjudged:
            whole, early = ("a running total", "daily counts")[:: 1 if role in totals else -1]
            yield (
                f"Over the whole file {column!r} looks like {whole}, but {len(misjudged)} origins, from "
                f"{misjudged[0]:%Y-%m-%d}, took it for {early}. Say which it is with --cumulative or --daily."
            )
    last = source.table.index[-1]
    if end is not None and end - max(cleaner.totals) >= pd.Timedelta(days=7):
        yield f"The file ends on {last:%Y-%m-%d}, so the last origin is {max(cleaner.totals):%Y-%m-%d}."
