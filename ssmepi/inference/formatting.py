"""Numbers and tables as text and as HTML."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.core.datasets.timeline import label


def formatted(value: object) -> str:
    """One value in running text: four significant digits, and all the digits of a number of people."""
    if isinstance(value, pd.Timestamp):
        return label(value)
    if not isinstance(value, float | np.floating):
        return "-" if value is None or value is pd.NaT or value is pd.NA else str(value)
    value = float(value)
    return "-" if np.isnan(value) else f"{value:,.0f}" if 999.95 <= abs(value) < 1e10 else f"{value + 0.0:.4g}"


def formatted_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text. A column whose name starts with "p(" or "p-value" holds p-values."""
    columns = {position: _column(table.iloc[:, position]) for position in range(table.shape[1])}
    return pd.DataFrame(columns, index=table.index, dtype=object).set_axis(table.columns, axis=1)


def _column(column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        # Years and row numbers read wrongly with a separator.
        large = column.dtype.kind in "iu" and not column.hasnans and (column.abs() >= 10_000).any()
        return [f"{value:,}" if large else formatted(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if str(column.name).startswith(("p(", "p-value")):
        return ["-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in values]
    # A column that was rounded keeps its decimals. Any other keeps four digits, trailing zeros too.
    usual = np.isfinite(values) & (np.abs(values) < 1e10)
    decimals = next((k for k in range(4) if (values[usual].round(k) == values[usual]).all()), None)

    def shown(value: float) -> str:
        if decimals is not None:
            return f"{value + 0.0:,.{decimals}f}"
        return f"{value:#.4g}" if 0 < abs(value) < 999.95 else formatted(value)

    return [shown(value) if is_usual else formatted(value) for value, is_usual in zip(values, usual, strict=True)]


def heading(name: object) -> str:
    if isinstance(name, tuple):
        return ", ".join(map(heading, name))
    return "" if name is None else label(name) if isinstance(name, pd.Timestamp) else str(name)


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """The header, and then each row after its label."""
    rows = [[heading(index), *row] for index, *row in formatted_table(table).itertuples(name=None)]
    return [["", *map(heading, table.columns)], *rows]


def text_table(table: pd.DataFrame) -> str:
    rows = text_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows
    )


def _html_rows(table: pd.DataFrame, index: bool) -> Iterator[tuple[Iterable[str], Iterable[tuple[str, str]]]]:
    """For the header and then each row: its labels, and each cell after its CSS class."""
    cells, levels = formatted_table(table), table.index.nlevels if index else 0
    kinds = [
        "number" if dtype.kind in "iuf" else "prose" if max(map(len, cells.iloc[:, i]), default=0) > 40 else "text"
        for i, dtype in enumerate(table.dtypes)
    ]
    yield map(heading, table.index.names[:levels]), zip(kinds, map(heading, table.columns), strict=True)
    for name, *values in cells.itertuples(name=None):
        yield map(heading, name if levels > 1 else [name][:levels]), zip(kinds, values, strict=True)


@functools.cache
def macros(template: str) -> Any:
    """The macros of one of the package's templates, as functions that return HTML. They escape all text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ssmepi", "."), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    # Jinja would trust a user's object that has an `__html__` method, but not its plain text.
    environment.filters["text"] = str
    environment.globals["html_rows"] = _html_rows
    return environment.get_template(template).module
