"""ISTAT's daily all-cause deaths, summed over areas and ages while the file is read."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from itertools import islice

import numpy as np
import pandas as pd

from ssmepi.data.names import plain
from ssmepi.data.publishers.istat_filters import AgeFilter, Area, AreaFilter, Names
from ssmepi.data.publishers.known_columns import Records, publisher_source
from ssmepi.data.table.cells import Cells
from ssmepi.data.table.numbers import is_number, missing_numbers, readings
from ssmepi.data.table.source import MAX_STREAMED_BYTES, Cell, FilePath, Option, Row
from ssmepi.errors import SsmepiWarning

_SERIES = {"deaths": "t|totale", "male": "m|maschi", "female": "f|femmine"}
_NOT_AVAILABLE = 9999
_BATCH_ROWS = 2_000  # few enough to stay in the processor's cache
_LAST_DAY = 1231


def read_istat_deaths(
    path: FilePath,
    region: Names = None,
    province: Names = None,
    municipality: Names = None,
    *,
    ages: Names = None,
    reporting_only: bool = False,
    **options: Option,
) -> pd.DataFrame:
    """Read ISTAT's daily deaths from all causes, summed over the chosen areas and ages.

    The file is filtered while it is read, so the national file needs little memory.

    Parameters
    ----------
    path : str or path
        The raw file by municipality, in either layout (``TOTALE_20`` or ``T_20``), or a file of its sums by
        province, region or country.
    region, province, municipality : str or list of str, optional
        The areas to sum. By default, all that the file holds.
    ages : str or list of str, optional
        Years of age, such as "65-74" or "70+". They must not split a class of the file.
    reporting_only : bool
        Leave out, in all years, the municipalities that have no data for the last year.
    **options
        As for `read_table`.

    Returns
    -------
    DataFrame
        The columns "deaths", "male" and "female", with one row a day from the file's first year to its last. A day is
        NaN if the file does not cover it, or if it is not available for one of the chosen municipalities.
    """

    def start() -> _Scan:
        source = publisher_source(path, options, MAX_STREAMED_BYTES)
        records = Records.open(source, ["CL_ETA", "GE"], "a file of ISTAT's daily deaths")
        levels = {
            "region": ("NOME_REGIONE", region),
            "province": ("NOME_PROVINCIA", province),
            "municipality": ("NOME_COMUNE", municipality),
        }
        return _Scan(records, AreaFilter(records, levels), AgeFilter(source, ages))

    scan = start()
    scan.run(left_out=set())
    chosen = {area for area, wanted in scan.areas.verdicts.items() if wanted}
    silent = {area for area in chosen if area not in scan.last_known}
    if silent and reporting_only:
        if silent == chosen:
            raise scan.records.source.error(f"none of the chosen areas has data for {max(scan.years)}.")
        scan = start()
        scan.run(left_out=silent)
    elif silent:
        problem = f"{len(silent)} of the {len(chosen)} chosen areas have no data for {max(scan.years)}"
        remedy = "" if silent == chosen else " Give reporting_only=True to leave them out of all years."
        warnings.warn(f"{problem}, so that year's sum is missing.{remedy}", SsmepiWarning, stacklevel=2)
    return scan.table(chosen - silent if reporting_only else chosen)


@lru_cache(maxsize=2**12)
def _month_day(cell: Cell) -> int:
    """The number MMDD, which a spreadsheet writes without its leading zero, or 0 if the cell is no such day."""
    number = readings(cell).get(".", 0.0)
    try:
        date(2020, *divmod(int(number), 100))
    except (ValueError, OverflowError):
        return 0
    return int(number) if number.is_integer() else 0


def _year_columns(records: Records) -> dict[tuple[str, int], str]:
    columns = {
        (series, 2000 + int(found[1])): name
        for series, prefixes in _SERIES.items()
        for name in records.names
        if (found := re.fullmatch(rf"(?:{prefixes})(\d\d)", plain(name)))
    }
    if not any(series == "deaths" for series, _ in columns):
        raise records.source.error("no column holds a year's deaths, as T_20 or TOTALE_20 would.")
    return columns


@dataclass
class _Scan:
    """One pass over the file. An absent row means no death, so it matters up to which day each area has reported."""

    records: Records
    areas: AreaFilter
    ages: AgeFilter
    days: set[int] = field(default_factory=set)
    # In the last year, the last day of each area that has a count, and the last that is marked as not available.
    last_known: dict[Area, int] = field(default_factory=dict)
    last_unknown: dict[Area, int] = field(default_factory=dict)
    # For each area, the first day marked as not available. With `last_known`, it brackets the end of its data.
    first_unknown: dict[Area, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns = _year_columns(self.records)
        self.years = sorted({year for series, year in self.columns if series == "deaths"})
        self.sums = {key: np.zeros(_LAST_DAY + 1) for key in self.columns}
        self.is_raw = self.records.has("NOME_COMUNE") or self.records.has("COD_PROVCOM")

    def run(self, left_out: set[Area]) -> None:
        rows = self._chosen_rows(left_out)
        while batch := list(islice(rows, _BATCH_ROWS)):
            self._add(Cells(self.records.source, self.records.names, batch))
        self.areas.check()
        self.ages.check()

    def _chosen_rows(self, left_out: set[Area]) -> Iterator[Row]:
        day_at, age_at = self.records.position("GE"), self.records.position("CL_ETA")
        latest_at = self.records.position(self.columns["deaths", self.years[-1]])
        unknown = missing_numbers(self.records.source) | ({_NOT_AVAILABLE} if self.is_raw else set())
        is_known = lru_cache(2**12)(lambda cell: is_number(cell) and unknown.isdisjoint(readings(cell).values()))
        for row in self.records.rows("GE", lambda cell: _month_day(cell) > 0):
            line, cells = row
            area, day = self.areas.area_of(cells), _month_day(cells[day_at])
            self.days.add(day)
            if not is_known(cells[latest_at]):
                self.last_unknown[area] = max(day, self.last_unknown.get(area, 0))
                self.first_unknown[area] = min(day, self.first_unknown.get(area, day))
            elif day > self.last_known.get(area, 0):
                self.last_known[area] = day
            if self.areas.wants(area) & self.ages.wants(cells[age_at], line) and area not in left_out:
                yield row

    def _add(self, batch: Cells) -> None:
        days = np.array([_month_day(cell) for cell in batch.cells(self.records.position("GE"))])
        values = batch.counts(self.columns.values())
        for (series, year), name in self.columns.items():
            counts = values[name].to_numpy(float)
            if self.is_raw:
                counts = np.where(counts == _NOT_AVAILABLE, np.nan, counts)
            impossible = (counts < 0) | (counts % 1 > 0) | ((days == 229) & (counts > 0) & (year % 4 != 0))
            if impossible.any():
                row = int(impossible.argmax())
                problem = f"{counts[row]:g} deaths in {name!r} on day {days[row]:04} cannot be. Correct the cell."
                raise batch.source.error(problem, batch.lines[row])
            self.sums[series, year] += np.bincount(days, counts, _LAST_DAY + 1)

    def _covered_until(self, chosen: set[Area]) -> int:
        """The last day of the last year on which an absent row is known to mean 0 in all the `chosen` areas."""
        release_end = max(self.last_known.values(), default=0)
        stopped = {area: known for area, known in self.last_known.items() if self.last_unknown.get(area, 0) > known}
        # Some releases cover one group of municipalities for longer than the rest.
        early_end = max(
            (known for area, known in stopped.items() if self.first_unknown[area] <= release_end), default=0
        )

        def end(area: Area) -> int:
            if area not in stopped:
                return release_end if area in self.last_known else 0
            ends = [day for day in (early_end, release_end) if stopped[area] <= day < self.first_unknown[area]]
            return min(ends, default=stopped[area])

        return min(map(end, chosen))

    def table(self, chosen: set[Area]) -> pd.DataFrame:
        last = pd.Timestamp(self.years[-1], 12, 31)
        index = pd.date_range(pd.Timestamp(self.years[0], 1, 1), last, name="date")
        days, years = (index.month * 100 + index.day).to_numpy(), index.year.to_numpy()
        covered = (days >= min(self.days)) & (
            days <= np.where(years == last.year, self._covered_until(chosen), max(self.days))
        )
        table = pd.DataFrame(np.nan, index=index, columns=list(dict.fromkeys(series for series, _ in self.columns)))
        for (series, year), sums in self.sums.items():
            table.loc[covered & (years == year), series] = sums[days[covered & (years == year)]]
        return table
