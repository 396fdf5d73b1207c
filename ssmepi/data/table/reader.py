"""A user's own table, however it was saved."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ssmepi.data.table.across import find_date_row, read_across
from ssmepi.data.table.body import filled
from ssmepi.data.table.cells import Cells, collect, file_rows
from ssmepi.data.table.date_column import cell_dates, parse_dates, without_times
from ssmepi.data.table.date_parts import date_cells
from ssmepi.data.table.down import SAMPLE_ROWS, find_date_column, read_down
from ssmepi.data.table.numbers import is_number
from ssmepi.data.table.source import FilePath, Option, Row, Source, brief
from ssmepi.errors import DataError, suggest

_TOPICS = (
    *("Format", "Encoding", "Separator", "Header", "Dates", "Date format", "Date order", "Decimal mark"),
    *("Percentages", "Missing values", "Numbers", "Text", "Left out"),
)


class Inspection(NamedTuple):
    """A table, and a description in plain words of how its file was read."""

    table: pd.DataFrame
    description: str


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] = (),
    date_column: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: Sequence[str | float] = (),
    columns: Sequence[str] = (),
    text_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file of dated values.

    The encoding, separator, decimal mark, header and form of the dates are found from the file. Titles, totals,
    footnotes and empty rows are left out. What is ambiguous is refused, with the option that settles it.
    `inspect_table` tells what was found.

    Parameters
    ----------
    path : str or path
        The file. Its content counts, not its extension.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. Needed if several sheets hold dated values.
    encoding : str, optional
        The text's encoding, if it is not UTF-8, UTF-16 or cp1252.
    separator : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark. The other is then a thousands separator.
    header_row : int, optional
        The row that names the columns (or holds the dates, where they run across), counted from 1 as in an editor.
    skip_rows : list of int, optional
        Rows to leave out, counted likewise.
    date_column : str, optional
        The name of the column of dates.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February.
    date_format : str, optional
        A `strptime` format for dates in any other form.
    missing : list, optional
        More marks of a missing value, such as ``["<5", -999]``.
    columns : list of str, optional
        Read only these columns. They match whatever the file's letter case and spacing, and are named as given here.
    text_columns : list of str, optional
        Columns to keep as text, such as codes with leading zeros.

    Returns
    -------
    DataFrame
        Sorted by a `DatetimeIndex` named "date". Dates may repeat, as in a table of several regions, and absent days
        are not added. Columns are named as typed, less stray spaces.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in two ways.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return _read(Source.at(path, options))


def inspect_table(path: FilePath, **options: Option) -> Inspection:
    """Read a file as `read_table` does, and tell how it was read.

    Parameters
    ----------
    path : str or path
        The file.
    **options
        As for `read_table`.

    Returns
    -------
    Inspection
        The pair ``(table, description)``. The description has a line each for the encoding, separator, header,
        dates, decimal mark, missing values and columns, and one for each row that was left out.
    """
    source = Source.at(path, options)
    table = _read(source)
    numeric = table.select_dtypes("number").columns
    for name, absent in table.isna().sum().items():
        source.note("Numbers" if name in numeric else "Text", brief(name) + (f" ({absent} missing)" if absent else ""))
    source.note("Dates", _span(pd.DatetimeIndex(table.index)))
    source.notes.setdefault("Decimal mark", ["none needed"])
    source.notes.setdefault("Missing values", ["none"])
    source.notes.setdefault("Left out", ["nothing"])
    lines = [f"{'File:':16}{source.path.name}"]
    for topic in filter(source.notes.__contains__, _TOPICS):
        between = "\n" + " " * 16 if topic == "Left out" else "; " if topic.startswith("Date") else ", "
        lines.append(f"{topic + ':':16}{between.join(source.notes[topic])}")
    return Inspection(table, "\n".join(lines))


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _span(index: pd.DatetimeIndex) -> str:
    days = index.unique()
    text = f"{_counted(len(index), 'row')} from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
    steps = pd.Series(days).diff().dropna().dt.days
    if len(steps) and (step := int(steps.mode().iloc[0])) in (1, 7) and not (steps % step).any():
        absent = int((steps // step - 1).clip(lower=0).sum())
        text += ", daily" if step == 1 else ", weekly"
        text += f", with {_counted(absent, 'day' if step == 1 else 'week')} absent" if absent else ""
    return text + (f"; dates repeat ({len(days):,} are distinct)" if len(days) < len(index) else "")


def _read(source: Source) -> pd.DataFrame:
    rows = collect(source, file_rows(source, lambda _, top: _holds_dates(source, top)))
    table, position = find_table(source, rows)
    options, date_name = source.options, table.names[position]
    written, date_positions = date_cells(table, position)
    names = list(options.columns) or [name for name in table.names if name]
    names = [name for name in dict.fromkeys(names) if table.position(name) not in date_positions]
    if not names:
        remedy = "Name one in columns=" if options.columns else "If they run together in a text file, give separator="
        raise source.error(f"there are dates but no other columns. {remedy}.")
    for name in options.text_columns:
        table.position(name)
    moments = parse_dates(table.source, date_name, written, table.lines)
    frame = table.typed(names, options.text_columns)
    labels = frame.select_dtypes(exclude="number")
    # Times of day stay only where they alone tell rows apart.
    repeats = lambda dates: labels.assign(**{"": dates}).duplicated().sum()
    if repeats(moments) < repeats(moments.normalize()):
        source.note("Date format", "times of day are kept, since a day has several")
    else:
        moments = without_times(source, moments)
    source.note("Dates", f"in {brief(date_name)}")
    if not moments.is_monotonic_increasing:
        source.note("Date order", "newest first, now sorted" if moments.is_monotonic_decreasing else "now sorted")
    frame = frame.set_axis(moments).sort_index(kind="stable")
    # pandas infers business days from dates that lack weekends, and a model would take that as the user's word.
    return frame.set_axis(pd.DatetimeIndex(frame.index, freq=None)) if frame.index.freqstr == "B" else frame


def find_table(source: Source, rows: list[Row]) -> tuple[Cells, int]:
    """The cells of the table among `rows`, with dates down, and the position of the dates."""
    if not rows:
        raise source.error("the file is empty.")
    header_row = source.options.header_row
    if header_row is not None and all(line != header_row for line, _ in rows):
        raise source.error(f"header_row={header_row} is an empty row, or beyond the end. Rows are counted from 1.")
    skipped = sum(line < header_row for line, _ in rows) if header_row else 0
    top = rows[skipped : skipped + SAMPLE_ROWS]
    if (start := find_date_row(source, top)) is not None:
        across = read_across(source, rows, skipped + start)
        table = across.turned(across.named_rows())
        table.names[0] += " (header)" if table.names[0] in table.names[1:] else ""
        return table, 0
    if (found := find_date_column(source, top)) is None:
        raise _no_dates(source, top)
    return read_down(source, rows, *found)


def _holds_dates(source: Source, top: list[Row]) -> bool:
    """Whether a sheet has dates beside numbers, as a sheet of notes has not."""
    try:
        if find_date_row(source, top) is not None:
            return True
        found = find_date_column(source, top)
    except DataError:  # it has dates, and more than one way to take them
        return sum(any(map(is_number, cells)) for _, cells in top) > 1
    if found is None:
        return False
    dated = [cells for _, cells in top if cell_dates(source, cells[found[0]], found[1] or None)]
    return any(any(map(is_number, cells)) for cells in dated)


def _no_dates(source: Source, top: list[Row]) -> DataError:
    header = max((filled(cells) for _, cells in top[:30]), key=lambda cells: sum(not is_number(c) for c in cells))
    if (given := source.options.date_column) is not None:
        return source.error(f"there is no column {given!r}. {suggest(given, header)}")
    if len(top) == 1:
        return source.error("there is only one row, so no data under a header.")
    start = "; ".join(brief(" | ".join(filled(cells)[:12])) for _, cells in top[:3])
    fitting = f" that fit date_format={source.options.date_format!r}" if source.options.date_format else ""
    return source.error(
        f"no dates{fitting} were found. The file starts {start}. A date needs a year, as in 2020-03-01. Name their "
        "column with date_column=, or their form with date_format=. If fields of text run together, give separator=."
    )
