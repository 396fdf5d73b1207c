"""Options that several commands share."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from ssmepi.errors import DataError

_READING = (
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", help="The text's encoding, if not UTF-8, UTF-16 or cp1252."),
    click.option("--separator", metavar="CHARACTER", help="The character between fields, or 'tab'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--header-row", type=int, metavar="ROW", help="The row that names the columns, counted from 1."),
    click.option("--skip-rows", type=int, metavar="ROW", multiple=True, help="A row to leave out. May be repeated."),
    click.option("--date-column", metavar="COLUMN", help="The column of dates."),
    click.option("--dayfirst/--monthfirst", default=None, help="Whether 01/02/2020 is 1 February or 2 January."),
    click.option("--date-format", metavar="FORMAT", help="A strptime format, such as %d.%m.%y."),
    click.option("--missing", metavar="MARK", multiple=True, help="Another mark of a missing value. May be repeated."),
    click.option("--columns", metavar="COLUMN", multiple=True, help="Read only this column. May be repeated."),
    click.option("--text-columns", metavar="COLUMN", multiple=True, help="Keep this column as text. May be repeated."),
)
_KEYWORD = re.compile(
    r"\b(sheet|encoding|separator|decimal|header_row|skip_rows|date_column|dayfirst|date_format|missing|columns"
    r"|text_columns)=(?:\[([^\]]*)\]|(True|False))?"
)

seed = click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The random seed.")
jobs = click.option("--jobs", type=int, default=-1, help="The number of workers. By default, one for each core.")


def reading(command: Callable) -> Callable:
    """Give a command the options of `read_table`."""
    for option in reversed(_READING):
        command = option(command)
    return command


def _as_flag(match: re.Match) -> str:
    keyword, items, truth = match.groups()
    flag = "--monthfirst" if truth == "False" else "--" + keyword.replace("_", "-")
    if items is not None:
        return " ".join(f"{flag} {item}" for item in items.split(", "))
    return flag + " " * bool(not truth and re.match(r"[\w'\"]", match.string[match.end() :]))


@contextmanager
def read_options(given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options that were given, for `read_table`. Its errors inside the block name flags, not keywords."""
    options = {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}
    if options.get("separator") in ("tab", r"\t"):
        options["separator"] = "\t"
    try:
        yield {name: value for name, value in options.items() if value is not None and value != []}
    except DataError as error:
        raise DataError(_KEYWORD.sub(_as_flag, str(error))) from error
