"""A rectangle of cells under named columns, and its conversion to a DataFrame."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ssmepi.data.names import plain
from ssmepi.data.table.date_column import parse_dates, without_times
from ssmepi.data.table.delimited import text_rows
from ssmepi.data.table.encoding import is_workbook
from ssmepi.data.table.numbers import Column, parse_numbers
from ssmepi.data.table.source import Cell, Row, Source, tidy
from ssmepi.data.table.workbook import SheetTest, sheet_rows
from ssmepi.errors import suggest


def file_rows(source: Source, is_wanted: SheetTest) -> Iterator[Row]:
    """The rows of a text file or a workbook, less those that the user leaves out."""
    rows = iter(sheet_rows(source, is_wanted)) if is_workbook(source) else text_rows(source)
    if not (skipped := set(source.options.skip_rows)):
        return rows
    source.note("Left out", f"rows {', '.join(map(str, sorted(skipped)))} (skip_rows)")
    return (row for row in rows if row[0] not in skipped)


def collect(source: Source, rows: Iterable[Row]) -> list[Row]:
    """The rows that hold anything, in memory, within the limits."""
    kept: list[Row] = []
    seen: dict[Cell, Cell] = {}
    width = 0
    for count, row in enumerate(rows, 1):
        width = max(width, len(row[1]))
        source.check_size(count, 0)
        if any(map(tidy, row[1])):
            # Most cells repeat, and one copy of each saves half the memory.
            kept.append((row[0], tuple(map(seen.setdefault, row[1], row[1]))))
            source.check_size(len(kept), width)
    return kept


def find_column(source: Source, name: str, names: Sequence[str]) -> int:
    """The position of a column, whatever its case and spacing."""
    for key in (str, str.casefold, plain):
        found = [position for position, known in enumerate(names) if known and key(known) == key(tidy(name))]
        if len(found) == 1:
            return found[0]
        if found:
            raise source.error(f"columns {found[0] + 1} and {found[1] + 1} both match {name!r}. Rename one of them.")
    raise source.error(f"there is no column {name!r}. {suggest(name, filter(None, names))}")


@dataclass
class Cells:
    """Rows of one width, still as they are written."""

    source: Source
    names: list[str]
    rows: list[Row]

    @cached_property
    def lines(self) -> list[int]:
        return [line for line, _ in self.rows]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names) if name}

    def position(self, name: str) -> int:
        return self._positions[name] if name in self._positions else find_column(self.source, name, self.names)

    def cells(self, position: int) -> list[Cell]:
        return [cells[position] for _, cells in self.rows]

    def column(self, name: str) -> Column:
        return Column(self.source, name, self.cells(self.position(name)), self.lines)

    def text(self, name: str) -> list[str]:
        return [tidy(cell) for cell in self.cells(self.position(name))]

    def dates(self, name: str) -> pd.DatetimeIndex:
        cells = self.cells(self.position(name))
        return without_times(self.source, parse_dates(self.source, name, cells, self.lines))

    def numbers(self, names: Iterable[str]) -> pd.DataFrame:
        """These columns, which must hold numbers."""
        return pd.DataFrame(parse_numbers(self.source, [self.column(name) for name in names]))

    def counts(self, names: Iterable[str]) -> pd.DataFrame:
        """These columns, which hold counts of people."""
        return pd.DataFrame(parse_numbers(self.source, [self.column(name) for name in names], counts=True))

    def typed(self, names: Iterable[str], text: Iterable[str] = ()) -> pd.DataFrame:
        """These columns, as numbers where they hold numbers and are not listed in `text`."""
        as_text = {plain(name) for name in text}
        columns = [self.column(name) for name in names]
        numeric = [column for column in columns if plain(column.name) not in as_text and column.is_numeric()]
        numbers = parse_numbers(self.source, numeric)
        values = {c.name: numbers[c.name] if c.name in numbers else c.as_text() for c in columns}
        return pd.DataFrame(values, index=range(len(self.rows)))


def distinct_names(source: Source, header: Row, names: list[str]) -> list[str]:
    first: dict[str, int] = {}
    for position, name in enumerate(names, 1):
        if name and first.setdefault(name, position) != position:
            raise source.error(f"columns {first[name]} and {position} are both named {name!r}. Rename one.", header[0])
    return names


def is_row_count(cells: Sequence[Cell]) -> bool:
    """Whether an unnamed column is the row labels that pandas and R write."""
    text = [tidy(cell) for cell in cells]
    return all(number.isdecimal() for number in text) and len(set(text)) == len(text)
