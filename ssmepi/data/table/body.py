"""Tells the rows of data under a header from units, totals and footnotes."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

from ssmepi.data.names import words
from ssmepi.data.table.dates import resembles_date
from ssmepi.data.table.numbers import MISSING, is_number
from ssmepi.data.table.source import Cell, Row, Source, brief, tidy
from ssmepi.errors import DataError, SsmepiWarning

_TOTAL = re.compile(r"((grand|sub) ?)?(tot|total[eis]?|sum|somma|summe|gesamt|insgesamt|mean|average|media|overall)\b")
_NOTE = re.compile(
    r"#(?!n/[ad]|[a-z/0]+[!?]|#+$)|[*†©(\[]"
    r"|(sources?|fonte|fonti|quelle|fuente|notes?|nota|footnotes?|n\.?b|copyright|(last )?updated)\b",
    re.I,
)


def filled(cells: Iterable[Cell]) -> list[str]:
    return [text for cell in cells if (text := tidy(cell))]


def cell_at(cells: Sequence[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else ""


def is_total(cells: Sequence[Cell]) -> bool:
    return any(_TOTAL.match(words(text)) for text in filled(cells))


def is_note(cells: Sequence[Cell]) -> bool:
    first = next(iter(filled(cells)), "")
    return _NOTE.match(first) is not None and first.casefold() not in MISSING


def leave_out(source: Source, row: Row, kind: str) -> None:
    if text := filled(row[1]):
        source.note("Left out", f"row {row[0]} ({kind}): {brief(' | '.join(text[:12]))}")


def data_rows(
    source: Source, header: Row, rows: Iterable[Row], *, key: int, is_key: Callable[[Cell], bool], needed: int
) -> Iterator[Row]:
    """The rows whose cell at `key` marks them as data, each as wide as the header.

    Every other row is either recorded as left out or refused. A row of fewer than `needed` cells has lost a value.
    """
    names = header[1]
    width, usual_width = len(names), None
    waiting: list[Row] = []
    for row in rows:
        cells = row[1]
        if key < len(cells) and is_key(cells[key]):
            if waiting:
                for other in waiting:
                    _judge(source, header, other, key, "within" if usual_width else "above")
                waiting.clear()
            usual_width = usual_width or len(cells)
            yield row if len(cells) == width else _fitted(source, row, width, needed, usual_width)
        elif any(map(tidy, cells)):
            waiting.append(row)
            if len(waiting) > 1000:  # too many for footnotes, and they must not pile up in memory
                raise _unreadable(source, header, waiting[0], key)
    for other in waiting:
        _judge(source, header, other, key, "below" if usual_width else "above")
    if usual_width is None:
        raise source.error("there are no rows of data under the header.", header[0])


def _fitted(source: Source, row: Row, width: int, needed: int, usual_width: int) -> Row:
    line, cells = row
    if len(cells) < needed:
        raise source.error(
            f"the row has {len(cells)} fields and the header has {width}. The file may be cut short, or a separator "
            "is lacking. Correct the row, or leave it out with skip_rows=.",
            line,
        )
    # One row with a spare comma may hold 1,234 without quotes, and all its later values would be shifted.
    if filled(cells[width:]) or (len(cells) > max(width, usual_width) and source.separator == ","):
        raise source.error(
            f"the row has {len(cells)} fields and the header has {width}. If a number or a text holds the separator "
            f"{source.separator!r}, put it in quotation marks; or give separator= or header_row=.",
            line,
        )
    return line, [*cells[:width], *[""] * (width - len(cells))]


def _judge(source: Source, header: Row, row: Row, key: int, place: str) -> None:
    line, cells = row
    label, text = tidy(cell_at(cells, key)), filled(cells)
    has_numbers = any(is_number(cell) for position, cell in enumerate(cells) if position != key)
    mistyped = resembles_date(label) or resembles_date(text[0]) or (is_number(label) and has_numbers)
    if [name.casefold() for name in text] == [name.casefold() for name in filled(header[1])]:
        return leave_out(source, row, "the header again")
    if all(cell.casefold() in MISSING or set(cell) <= set("-=_`") for cell in text):
        return None
    if not resembles_date(label) and has_numbers and is_total(cells):
        return leave_out(source, row, "a total")
    if not mistyped:
        if is_note(cells) and (place == "below" or not has_numbers or text[0].startswith("#")):
            return leave_out(source, row, "a note")
        if not has_numbers and place != "within":
            return leave_out(source, row, "a footnote" if place == "below" else "units or a heading")
        is_heading = place == "within" and len(text) == 1 and not has_numbers
        if is_heading or (place == "below" and label.casefold() not in MISSING and not label.startswith("#")):
            warnings.warn(
                f"{source.where(line)}: the row {brief(label or text[0])} is not data and is left out. "
                f"Give skip_rows=[{line}] to confirm that.",
                SsmepiWarning,
                stacklevel=2,
            )
            return leave_out(source, row, "not data")
    raise _unreadable(source, header, row, key)


def _unreadable(source: Source, header: Row, row: Row, key: int) -> DataError:
    line, name, label = row[0], tidy(cell_at(header[1], key)), tidy(cell_at(row[1], key))
    problem = f"{brief(label)} in {name!r} cannot be read" if label else f"the row has nothing in {name!r}"
    return source.error(f"{problem}. Correct it, or leave the row out with skip_rows=[{line}].", line)
