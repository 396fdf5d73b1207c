"""Dates that are spread over a column of years and columns of months, days or weeks."""

from ssmepi.data.names import plain
from ssmepi.data.table.cells import Cells
from ssmepi.data.table.dates import DAY_WORDS, MONTH_WORDS, WEEK_WORDS, YEAR_WORDS, is_date, names_dates
from ssmepi.data.table.source import Cell, brief, tidy


def date_cells(table: Cells, position: int) -> tuple[list[Cell], set[int]]:
    """A cell for each row that holds its whole date, and the columns that it was made from."""
    source = table.source
    others = {other: name for other, name in enumerate(table.names) if other != position and names_dates(name) > 1}
    if plain(table.names[position]) not in YEAR_WORDS or not others or source.options.date_column:
        return table.cells(position), {position}
    month, day, week = (
        next((other for other, name in others.items() if plain(name) in kind), None)
        for kind in (MONTH_WORDS, DAY_WORDS, WEEK_WORDS)
    )
    if month is not None and (day is not None or week is None):
        parts, form = [position, month, *([] if day is None else [day])], "{}-{}-{}"
    elif week is not None and day is None:
        parts, form = [position, week], "{}-W{}"
    else:
        raise source.error(
            f"{brief(table.names[position])} holds years, and {brief(next(iter(others.values())))} holds no whole "
            "dates. Put the whole date in one column, or take the years alone with date_column=."
        )
    cells: list[Cell] = [form.format(*(tidy(row[part]) for part in parts), 1) for _, row in table.rows]
    for cell, line in zip(cells, table.lines, strict=True):
        if not is_date(cell):
            raise source.error(f"the year and its parts make {brief(cell)}, which is not a date. Correct it.", line)
    source.note("Date format", f"joined from {', '.join(brief(table.names[part]) for part in parts)}")
    return cells, set(parts)
