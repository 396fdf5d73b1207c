"""A study's figures beside the published ones: comparison.csv, and its table in the report."""

import math
from collections.abc import Iterable
from fnmatch import fnmatchcase
from importlib import resources

import pandas as pd

import ssmepi as se

_REPRODUCED = ["reproduced", "reproduced_lower", "reproduced_upper"]
Reproduced = float | Iterable[float]  # a value, or a value with the two ends of its interval


class Comparison:
    """`published` has the columns published, lower and upper, by quantity and region. `study` is one of `NAMES`."""

    def __init__(self, study: str) -> None:
        with (resources.files("ssmepi.studies") / "published" / f"{study}.csv").open(encoding="utf-8") as file:
            table = pd.read_csv(file, keep_default_na=False, na_values=[""], index_col=["quantity", "region"])
        self.published = table.astype(float)
        self._rows = {key: {**row, "note": ""} for key, row in self.published.to_dict("index").items()}

    def set(self, quantity: str, region: str, ours: Reproduced, *, note: str = "") -> None:
        """Give the reproduced value of a published row, with its interval if it has one."""
        if (quantity, region) not in self.published.index:
            raise se.ModelError(f"{quantity!r} is not published for {region!r}. A row of your own needs add().")
        self._rows[quantity, region].update(_reproduced(quantity, region, ours), note=note)

    def add(self, quantity: str, region: str, ours: Reproduced, *, note: str = "", like: str | None = None) -> None:
        """Add a row that the paper does not have. It repeats the published figures of the quantity `like`."""
        if (quantity, region) in self._rows:
            raise se.ModelError(f"There is a row {quantity!r} for {region!r} already. A published row needs set().")
        if like is not None and (like, region) not in self.published.index:
            raise se.ModelError(f"like={like!r} is not published for {region!r}.")
        published = {} if like is None else self.published.loc[like, region].to_dict()
        self._rows[quantity, region] = {**published, **_reproduced(quantity, region, ours), "note": note}

    def skip(self, quantity: str, region: str, reason: str) -> None:
        """Say why rows have no reproduced value. `quantity` and `region` may hold the wildcard *."""
        for key in self._matching(quantity, region):
            if "reproduced" not in self._rows[key]:
                self._rows[key]["note"] = reason

    def table(self) -> pd.DataFrame:
        """The contents of comparison.csv. Every published row needs a value or a reason by now."""
        if silent := [key for key, row in self._rows.items() if "reproduced" not in row and not row["note"].strip()]:
            first = "; ".join(", ".join(key) for key in silent[:5])
            raise se.ModelError(f"{len(silent)} published rows have no value and no reason (see skip): {first}.")
        return self._frame(self._rows)

    def readable(self, quantity: str = "*", region: str = "*") -> pd.DataFrame:
        """The matching rows as text, with each interval beside its value and the difference in per cent."""
        table = self._frame(self._matching(quantity, region))
        difference = 100 * (table.reproduced - table.published) / table.published.abs()
        shown = table[["quantity", "region"]].assign(
            published=list(map(_with_interval, table.published, table.lower, table.upper)),
            reproduced=[_with_interval(*row) for row in table[_REPRODUCED].to_numpy()],
            difference=[f"{round(share, 1) + 0.0:+,.1f}%" if math.isfinite(share) else "" for share in difference],
        )
        return shown.assign(note=table.note) if table.note.str.len().any() else shown

    def add_to(self, report: se.Report, *, show: bool = True) -> None:
        """Give `report` comparison.csv to write, and show all rows unless `show` is false."""
        report.add_table(self.table(), "comparison", show=False)
        if show:
            table, notes = self.readable(), []
            if "note" in table:
                # A note is often shared by dozens of rows, so each is printed once, under the table.
                notes = list(dict.fromkeys(filter(None, table.note)))
                table["note"] = [f"[{notes.index(note) + 1}]" if note else "" for note in table.note]
            report.add_table(table, caption="Published and reproduced figures. They are unrounded in comparison.csv.")
            report.add_text("\n\n".join(f"[{number}] {note}" for number, note in enumerate(notes, 1)))

    def __str__(self) -> str:
        return self.readable().drop(columns="note", errors="ignore").to_string(index=False)

    def _matching(self, quantity: str, region: str) -> list[tuple[str, str]]:
        keys = [key for key in self._rows if fnmatchcase(key[0], quantity) and fnmatchcase(key[1], region)]
        if not keys:
            raise se.ModelError(f"No row matches the quantity {quantity!r} and the region {region!r}.")
        return keys

    def _frame(self, keys: Iterable[tuple[str, str]]) -> pd.DataFrame:
        rows = [{"quantity": key[0], "region": key[1], **self._rows[key]} for key in keys]
        numbers = [*self.published.columns, *_REPRODUCED]
        table = pd.DataFrame(rows, columns=["quantity", "region", *numbers, "note"])
        return table.astype(dict.fromkeys(numbers, float))


def _reproduced(quantity: str, region: str, ours: Reproduced) -> dict[str, float]:
    value, lower, upper = map(float, ours if isinstance(ours, Iterable) else (ours, math.nan, math.nan))
    if not math.isfinite(value):
        raise se.NumericalError(f"{quantity!r} for {region!r} came out as {value}. Give the reason with skip().")
    if lower > upper:
        raise se.NumericalError(f"The interval of {quantity!r} for {region!r} runs backwards, from {lower} to {upper}.")
    return dict(zip(_REPRODUCED, (value, lower, upper), strict=True))


def _with_interval(value: float, lower: float, upper: float) -> str:
    show = lambda number: "?" if math.isnan(number) else f"{number:,.0f}" if abs(number) >= 999.5 else f"{number:.3g}"
    if math.isnan(value):
        return ""
    return show(value) + ("" if math.isnan(lower) and math.isnan(upper) else f" ({show(lower)} to {show(upper)})")
