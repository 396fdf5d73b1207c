"""`ssmepi inspect`."""

from pathlib import Path
from typing import Any

import click

from ssmepi.cli.options import file_argument, read_options, reading_options


@click.command()
@file_argument
@click.option("--all", "everything", is_flag=True, help="Print every row, not only the first and last ten.")
@reading_options
def inspect(file: Path, everything: bool, **given: Any) -> None:
    """Show how a data file is read, and its table."""
    from ssmepi.data import inspect_table

    table, description = inspect_table(file, **read_options(given))
    click.echo(f"{description}\n")
    click.echo(table.to_string(max_rows=None if everything else 20, float_format="{:.12g}".format, na_rep="-"))
