"""Choosing areas and ages in ISTAT's files."""

import math
import re
from collections.abc import Iterable, Sequence
from operator import itemgetter

from ssmepi.data.names import find_name, place_key
from ssmepi.data.publishers.known_columns import Records
from ssmepi.data.table.numbers import readings
from ssmepi.data.table.source import MAX_AREAS, Cell, Source, brief, listed, tidy
from ssmepi.errors import DataError

_OLDEST_CLASS = 21
# First and last year of age.
Band = tuple[float, float]
Area = tuple[Cell, ...]  # its names, from the widest level
Names = str | Sequence[str] | None


def _class_band(code: Cell) -> Band | None:
    """Class 0 is age 0, class 1 is 1-4, class 2 is 5-9 and so on to 100+. "11_14" joins the classes 11 to 14."""
    ends = [readings(end).get(".", -1.0) for end in tidy(code).split("_")]
    if len(ends) > 2 or ends != sorted(ends) or not all(end in range(_OLDEST_CLASS + 1) for end in ends):
        return None
    first, last = ends[0], ends[-1]
    return first if first < 2 else 5 * (first - 1), math.inf if last == _OLDEST_CLASS else max(5 * last - 1, 0)


def _age_band(text: object) -> Band:
    found = re.fullmatch(r"(\d{1,3}) ?(?:(\+)|[-–] ?(\d{1,3}))?", tidy(text)) if isinstance(text, str) else None
    if not found or int(found[3] or found[1]) < int(found[1]):
        raise DataError(f"ages= takes years of age such as '65-74' or '75+', not {text!r}.")
    return int(found[1]), math.inf if found[2] else int(found[3] or found[1])


def _written(band: Band) -> str:
    return f"{band[0]:.0f}+" if band[1] == math.inf else f"{band[0]:.0f}-{band[1]:.0f}"


class AgeFilter:
    """Says which age classes are wanted, and afterwards whether the file could give exactly those ages."""

    def __init__(self, source: Source, ages: Names) -> None:
        bands = [_age_band(text) for text in listed(ages)]
        if not bands and ages is not None:
            raise DataError("The list of ages is empty. Leave it out to take all ages.")
        self.source = source
        self.years = {age for age in range(200) if not bands or any(low <= age <= high for low, high in bands)}
        self.verdicts: dict[Cell, bool] = {}
        self.bands: set[Band] = set()

    def wants(self, code: Cell, line: int) -> bool:
        if (verdict := self.verdicts.get(code)) is None:
            if (band := _class_band(code)) is None:
                raise self.source.error(f"{brief(code)} is not one of ISTAT's age classes 0 to 21. Correct it.", line)
            self.bands.add(band)
            verdict = self.verdicts[code] = band[0] in self.years
        return verdict

    def check(self) -> None:
        for band in sorted(self.bands):
            if len({age in self.years for age in range(int(band[0]), int(min(band[1], 199)) + 1)}) > 1:
                raise self.source.error(
                    f"the ages asked for split the file's class {_written(band)}. "
                    f"Its classes are {', '.join(map(_written, sorted(self.bands)))}."
                )
        if not any(self.verdicts.values()):
            raise self.source.error(f"it has only the ages {', '.join(map(_written, sorted(self.bands)))}.")


class AreaFilter:
    """Says which rows lie in the wanted areas, and afterwards whether every name was found."""

    def __init__(self, records: Records, levels: dict[str, tuple[str, Names]]) -> None:
        """`levels` maps "region", "province" and so on to the column that names it and the names wanted."""
        self.source = records.source
        self.wanted: dict[str, list[str]] = {}
        for level, (column, names) in levels.items():
            if names is not None and not records.has(column):
                raise self.source.error(f"the file is not split by {level}. Leave out {level}=, or use a finer file.")
            if names is not None and not (listed(names) and all(isinstance(name, str) for name in listed(names))):
                raise DataError(f"{level}= takes a name or a list of names, not {names!r}.")
            if records.has(column):
                self.wanted[level] = listed(names)
        positions = [records.position(levels[level][0]) for level in self.wanted]
        self.area_of = itemgetter(*positions, *positions[:1]) if positions else lambda cells: ()
        self.verdicts: dict[Area, bool] = {}

    def wants(self, area: Area) -> bool:
        if (verdict := self.verdicts.get(area)) is None:
            named = zip(self.wanted.values(), area, strict=False)
            verdict = self.verdicts[area] = all(_among(cell, names) for names, cell in named)
            if len(self.verdicts) > MAX_AREAS:
                raise self.source.error(f"the file has more than {MAX_AREAS:,} areas, which is the limit.")
        return verdict

    def check(self) -> None:
        areas = list(self.verdicts)
        for depth, (level, names) in enumerate(self.wanted.items()):
            for name in names:
                if level == "region" and place_key(name) in ("trento", "bolzano"):
                    remedy = "Give it as province=" if "province" in self.wanted else "Give that as region="
                    raise DataError(f"To ISTAT, {name} is a province of Trentino-Alto Adige. {remedy}.")
                find_name(name, (tidy(area[depth]) for area in areas), what=level)
                homes = {tidy(area[depth - 1]) for area in areas if depth and _among(area[depth], [name])}
                if len(homes) > 1:
                    outer = list(self.wanted)[depth - 1]
                    raise DataError(f"There is a {name} in each of {', '.join(sorted(homes))}. Choose with {outer}=.")
            areas = [area for area in areas if _among(area[depth], names)]


def _among(cell: Cell, names: Iterable[str]) -> bool:
    return not names or place_key(tidy(cell)) in map(place_key, names)
