"""The rows of one sheet of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from itertools import islice, repeat
from typing import TYPE_CHECKING

from ssmepi.data.names import plain
from ssmepi.data.table.source import MAX_TABLE_BYTES, UNCOMPUTED, Cell, Row, Source
from ssmepi.errors import SsmepiError, suggest

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_TOP_ROWS = 200
# Says whether a sheet, by its name and its first rows, may be the one that a reader looks for.
SheetTest = Callable[[str, list[Row]], bool]


def sheet_rows(source: Source, is_wanted: SheetTest) -> list[Row]:
    """The filled rows, all of one width, of the sheet that the user chose, or else of the only one that fits."""
    if source.options.separator or source.options.encoding:
        raise source.error("this is a workbook, so separator= and encoding= do not apply. Leave them out.")
    with _opened(source, values=True) as book, _opened(source, values=False) as formulas:
        source.excel_epoch = book.epoch
        titles = [sheet.title for sheet in book.worksheets]
        if source.options.sheet is not None:
            title = _named(source, titles)
        else:
            visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
            title = _only_fitting(source, book, visible or titles, is_wanted)
        rows = _rows(source, book[title], formulas[title])
    source.sheet = title
    if not rows and len(titles) > 1:
        raise source.error(f"the sheet is empty. Choose one with sheet=: {', '.join(map(repr, titles))}.")
    others = f" (of {len(titles)} sheets)" if len(titles) > 1 else ""
    source.note("Format", f"Excel workbook, sheet {title!r}{others}")
    return rows


@contextmanager
def _opened(source: Source, *, values: bool) -> Iterator["Workbook"]:
    import openpyxl

    try:
        with source.path.open("rb") as file, warnings.catch_warnings():
            # They are about styles and drawings, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            _check_archive(source, zipfile.ZipFile(file))
            yield openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
    except SsmepiError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or anywhere in openpyxl
        raise source.error(f"it is damaged or no .xlsx workbook ({error}). Save it as one, or get it again.") from error


def _check_archive(source: Source, archive: zipfile.ZipFile) -> None:
    if "[Content_Types].xml" not in archive.namelist():
        raise source.error("this is a zip archive or an .ods file, not an .xlsx workbook. Unpack it, or save as .xlsx.")
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise source.error(f"unpacked, the workbook is over the limit of {MAX_TABLE_BYTES / 1e6:.0f} MB. Save as CSV.")


def _named(source: Source, titles: list[str]) -> str:
    wanted = source.options.sheet
    for key in (str, plain):
        if len(found := [title for title in titles if key(title) == key(str(wanted))]) == 1:
            return found[0]
    if isinstance(wanted, int) and 0 <= wanted < len(titles):
        return titles[wanted]
    raise source.error(f"there is no sheet {wanted!r}. {suggest(wanted, titles)}")


def _only_fitting(source: Source, book: "Workbook", titles: list[str], is_wanted: SheetTest) -> str:
    if len(titles) == 1:
        return titles[0]
    tops = {title: rows for title in titles if (rows := _rows(source, book[title], last=_TOP_ROWS))}
    fitting = [title for title, rows in tops.items() if is_wanted(title, rows)]
    candidates = fitting or list(tops) or titles[:1]
    if len(candidates) == 1:
        return candidates[0]
    problem = "several sheets hold a table" if fitting else "no sheet seems to hold the table"
    raise source.error(f"{problem}. Choose one with sheet=: {', '.join(map(repr, candidates))}.")


def _cells(source: Source, sheet: "Worksheet", last: int | None) -> Iterator[tuple]:
    sheet.reset_dimensions()  # some programs write a wrong size, and rows beyond it would be lost
    seen = 0
    for number, cells in enumerate(islice(sheet.iter_rows(), last), 1):
        seen += len(cells)
        source.check_size(number, seen // number)
        yield cells


def _rows(
    source: Source, sheet: "Worksheet", formulas: "Worksheet | None" = None, last: int | None = None
) -> list[Row]:
    rows, width = [], 0
    typed_rows = repeat(()) if formulas is None else _cells(source, formulas, last)
    for number, (cells, typed) in enumerate(zip(_cells(source, sheet, last), typed_rows, strict=False), 1):
        row = [_as_cell(cell.value) for cell in cells]
        # Scripts save formulas without their results, which would pass for blanks.
        for position, cell in enumerate(typed):
            if cell.data_type == "f" and row[position] == "" and cells[position].data_type == "n":
                row[position] = UNCOMPUTED
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append((number, row))
            width = max(width, len(row))
            source.check_size(len(rows), width)
    return [(number, row + [""] * (width - len(row))) for number, row in rows]


def _as_cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(timespec="seconds")
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    return str(value)
