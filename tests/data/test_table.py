"""One made-up series, saved in every way that people save it, must read the same."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssmepi.data import inspect_table, read_table

DAYS = pd.date_range("2021-02-25", periods=6, name="date")
EXPECTED = pd.DataFrame(
    {"cases": [85, 640, 1234, 15300, 99000, 1250000], "città": [0.5, 1.25, np.nan, -2.5, 1234.5, 3.125]}, index=DAYS
)


def grid(date="%Y-%m-%d", decimal=".", thousands="", missing="", header=("date", "cases", "città")):
    def number(value):
        text = missing if np.isnan(value) else f"{value:,}".removesuffix(".0")
        return text if text == missing else text.translate({ord(","): thousands, ord("."): decimal})

    write_date = date if callable(date) else lambda day: day.strftime(date)
    return [list(header), *([write_date(day), *map(number, row)] for day, *row in EXPECTED.itertuples())]


def text(rows, separator=",", end="\n"):
    return "".join(separator.join(f'"{c}"' if separator in c else c for c in row) + end for row in rows)


def across(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def check(table):
    pd.testing.assert_frame_equal(table, EXPECTED, check_freq=False, check_index_type=False, check_exact=True)
    assert isinstance(table.index, pd.DatetimeIndex)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_encodings_separators_and_line_ends(write, encoding, separator, end):
    check(read_table(write(text(grid(), separator, end), encoding=encoding)))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(("decimal", "thousands"), [(".", ","), (",", "."), (",", ""), (",", "\u202f"), (".", "'")])
def test_decimal_marks_and_thousands(write, separator, decimal, thousands):
    check(read_table(write(text(grid(decimal=decimal, thousands=thousands), separator))))


@pytest.mark.parametrize("missing", ["", " ", "n.d.", "-", "–", "NA", "NaN", "#N/A", "..", "n/a"])
def test_missing_marks(write, missing):
    check(read_table(write(text(grid(missing=missing)))))


DATE_FORMS = [
    *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y"],
    *["%d-%b-%y", "%a %d %B %Y", "%d%b%Y", "%Y-%m-%dT17:00:00", "%Y-%m-%d 23:30:00+01:00", "%d/%m/%Y 6:05 PM"],
    *["%G-W%V-%u", "%d/%m/%Y 18.00"],
    lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    lambda day: f"{day.day} {['febbraio', 'marzo'][day.month - 2]} {day.year}",
]


@pytest.mark.parametrize("date", DATE_FORMS)
@pytest.mark.parametrize("turn", [list, across])
def test_forms_of_dates_down_and_across(write, date, turn):
    check(read_table(write(text(turn(grid(date)), ";"))))


HEADER, *BODY = grid()
LAYOUTS = {
    "newest first": [HEADER, *BODY[::-1]],
    "titles": [["Cases in the valley, 2021"], ["Exported", "2021-04-01"], ["2021-04-02"], [], HEADER, *BODY],
    "footnotes": [HEADER, *BODY, [], ["Source: the council", "2021"], ["1 Provisional"], ["* 2021-03-02 is late"]],
    "totals": [HEADER, ["Total", "9", "9"], *BODY, ["Totale", "1366259", ""]],
    "units": [HEADER, ["", "persons", "%"], *BODY],
    "groups": [["", "Reported", "Reported"], HEADER, *BODY],
    "empty rows and columns": [["", a, "", b, c, ""] for a, b, c in [HEADER, *BODY[:2], ["", "", ""], *BODY[2:]]],
    "stray spaces": [[f" {cell}\u00a0 " for cell in row] for row in [HEADER, *BODY]],
    "joined files": [HEADER, *BODY[:3], HEADER, *BODY[3:]],
    "row numbers": [["", *HEADER], *([str(number), *row] for number, row in enumerate(BODY))],
    "dates last": [[b, c, a] for a, b, c in [HEADER, *BODY]],
    "any name for the dates": [["A title"], ["when", *HEADER[1:]], *BODY],
    "across, with notes": [["A title"], *([*row, "Total" if row[0] == "date" else "7"] for row in across(grid()))],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("separator", ",;")
def test_layouts(write, layout, separator):
    check(read_table(write(text(LAYOUTS[layout], separator))))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_in_a_workbook(workbook, layout):
    check(read_table(workbook({"Notes": [["Read me"], ["Published", "2021-04-01"]], "Data": LAYOUTS[layout]})))


@pytest.mark.parametrize("epoch", [dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)])
@pytest.mark.parametrize("as_serial", [False, True])
def test_a_workbooks_own_dates_and_numbers(tmp_path, epoch, as_serial):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(HEADER)
    for day, cases, rate in EXPECTED.itertuples():
        book.active.append([(day - epoch).days if as_serial else day, cases, None if np.isnan(rate) else rate])
    book.save(tmp_path / "misnamed.csv")
    check(read_table(tmp_path / "misnamed.csv"))


def test_names_stay_as_typed_and_can_be_asked_for_in_any_case(write):
    path = write(text(grid(header=("DATE ", " Cases", "CITTÀ"))))
    assert list(read_table(path).columns) == ["Cases", "CITTÀ"]
    check(read_table(path, columns=["cases", "città"]))


def test_a_long_table_keeps_its_rows_and_naples(write):
    table = read_table(write("date,province,n\n2021-03-02,NA,3\n2021-03-01,NA,NA\n2021-03-01,MI,2\n2021-03-02,MI,4\n"))
    assert list(table["province"]) == ["NA", "MI", "NA", "MI"]
    np.testing.assert_array_equal(table["n"], [np.nan, 2, 3, 4])
    assert list(read_table(write("date,province,n\n2021-03-02,NA,3\n"))["province"]) == ["NA"]


@pytest.mark.parametrize(
    ("header", "written", "expected"),
    [
        ("week", ["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        ("year_week", ["2021-09", "2021-10"], ["2021-03-01", "2021-03-08"]),
        ("month", ["2021-09", "2021-10"], ["2021-09-01", "2021-10-01"]),
        ("month", ["Sep 2021", "Oct 2021"], ["2021-09-01", "2021-10-01"]),
        ("year", ["1871", "1872"], ["1871-01-01", "1872-01-01"]),
        ("date", ["2021-03-01 06:00", "2021-03-01 18:00"], ["2021-03-01 06:00", "2021-03-01 18:00"]),
    ],
)
def test_other_steps_than_days(write, header, written, expected):
    table = read_table(write(f"{header},n\n{written[0]},1\n{written[1]},2\n"))
    assert list(table.index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("header", "parts", "expected"),
    [
        ("day,month,year", "2,3,2021", "2021-03-02"),
        ("anno,mese", "2021,marzo", "2021-03-01"),
        ("Year,Week", "2021,10", "2021-03-08"),
    ],
)
def test_dates_in_several_columns(write, header, parts, expected):
    assert read_table(write(f"{header},n\n{parts},7\n")).to_dict() == {"n": {pd.Timestamp(expected): 7}}


def test_counts_of_five_digits_are_not_taken_for_dates(write):
    assert list(read_table(write("when,data\n2021-03-01,44000\n2021-03-02,44001\n"))["data"]) == [44000, 44001]


def test_a_header_of_two_rows_is_joined(write):
    table = read_table(write("Date,Cases,,Deaths,\n,men,women,men,women\n2021-03-01,1,2,3,4\n"))
    assert table.iloc[0].to_dict() == {"Cases men": 1, "Cases women": 2, "Deaths men": 3, "Deaths women": 4}


def test_headers_may_be_numbers_and_values_percentages(write):
    table = read_table(write("Deaths\nday,2019,2020\n2021-03-01,5%,12.5 %\n2021-03-02,0,50%\n"))
    assert table.to_dict("list") == {"2019": [0.05, 0], "2020": [0.125, 0.5]}


def test_the_description_tells_how_the_file_was_read(write):
    rows = grid("%d/%m/%Y", ",", ".", "n.d.")
    saved = text([["Bollettino"], rows[0], *rows[:0:-1], ["Fonte: il comune"]], ";")
    table, description = inspect_table(write(saved, encoding="cp1252"))
    check(table)
    for fact in ["cp1252", "semicolon", "comma (1.234,5)", "row 2", "day/month/year", "'n.d.'", "newest first"]:
        assert fact in description
    assert "row 1 (above the header): 'Bollettino'" in description
    assert "row 9 (a note): 'Fonte: il comune'" in description


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_byte_order_mark_is_no_text_when_the_encoding_is_given(write, encoding):
    table = read_table(write('\ufeff"cases, all","date"\n7,2021-03-01\n', encoding=encoding), encoding=encoding)
    assert table.to_dict("list") == {"cases, all": [7]}
