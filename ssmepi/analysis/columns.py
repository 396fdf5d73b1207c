"""Guesses what a table's columns hold, from their names and their values."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmepi.core.datasets.running_totals import is_running_total, seldom_falls

ROLES = {"cases": "new cases", "hospital": "patients in hospital", "deaths": "deaths"}
# In English, Italian, Spanish, Portuguese, French and German. A column takes the first role that its name fits.
_PATTERNS = {
    "deaths": r"death|dead|died|deces|deced|\bmort[ie]|muert|fallec|defunc|obito|todes|verstorb|\btote|fatalit",
    "hospital": r"hospit|\bhosp\b|ospedal|ricover|inpatient|krankenhaus|\binternad",
    "cases": r"\bcases?\b|\bcas[io]s?\b|\bcas\b|positiv|confirm|contag|infect|infett|infekt|falle\b|fallzahl",
}
_NOT_A_COUNT = (
    r"\brates?\b|%|\bper (?!day)|percent|\bpct\b|\btass[oi]\b|averag|\bavg\b|\bmedia\b|smooth|excess|variazion|change"
    r"|\bicu\b|intensiv|\bcode?\b|codice|\bid\b|\blat\b|\blong?\b|\byear\b|\bweek\b|population"
)
# People who are ill now are not new cases, and admissions are not patients in hospital.
_OTHER_MEANING = {
    "cases": r"activ|attiv|attual|current|aktiv|totale positivi|\btest|sospett|suspect|screening|recover|guarit",
    "hospital": r"admi[st]|ingress|ingreso|\bnew\b|nuov|nuev|nouve|\bneu|\bcum|dimess|discharg",
    "deaths": r"$^",
}
_NEW = r"\bnew\b|nuov|nuev|\bnov[oa]s\b|nouve|\bneu|daily|giornalier|diari"
_TOTAL = r"\bcum|acumul|kumul|\btotal|gesamt"
_REGION = r"region|provin|area|county|country|state|district|comune|land|name|nome"


class Guess(NamedTuple):
    column: str
    cumulative: bool


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", name)
    return unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()


def region_column(table: pd.DataFrame) -> str | None:
    """The column that tells apart the rows of one date, if dates repeat. Names are preferred to codes."""
    distinct = table.reset_index(names="\0").drop_duplicates()
    if not distinct["\0"].duplicated().any():
        return None
    is_text = lambda name: table[name].dtype.kind not in "iuf"
    named = lambda name: bool(re.search(_REGION, _words(name)))
    candidates = [
        name
        for name in table.columns
        if (is_text(name) or named(name))
        and table[name].notna().all()
        and 1 < table[name].nunique() <= len(table) / 2
        and distinct.duplicated(["\0", name]).mean() < 0.05
    ]
    return max(candidates, key=lambda name: (is_text(name), named(name)), default=None)


def is_count(series: pd.Series) -> bool:
    values = series.dropna()
    return bool(
        series.dtype.kind in "iuf" and values.nunique() > 1 and (values % 1 == 0).all() and (values < 0).mean() < 0.2
    )


def rises(table: pd.DataFrame, column: str, region: str | None) -> pd.Series:
    seen = table.dropna(subset=column)
    return (seen.groupby(region)[column] if region else seen[column]).diff().dropna()


def is_cumulative(table: pd.DataFrame, column: str, region: str | None) -> bool:
    """By its name, or else by its values: counts that grow steeply never fall either."""
    changes, words = rises(table, column, region).to_numpy(), _words(column)
    if re.search(_NEW, words):
        return False
    if re.search(_TOTAL, words):
        return seldom_falls(changes, revised=0.15)
    parts = [values for _, values in table.groupby(region)[column]] if region else [table[column]]
    return seldom_falls(changes) and any(_has_total(values.dropna().to_numpy()) for values in parts)


def _has_total(values: np.ndarray) -> bool:
    """One large revision would pass for noise, so the stretches between falls are judged too."""
    stretches = np.split(values, np.flatnonzero(np.diff(values) < 0) + 1)
    return is_running_total(values) or any(is_running_total(stretch[1:]) for stretch in stretches)


def may_be_cumulative(table: pd.DataFrame, column: str, region: str | None) -> bool:
    """Whether the name allows a running total, and the values do not rule one out."""
    return not re.search(_NEW, _words(column)) and seldom_falls(rises(table, column, region).to_numpy())


def guess_roles(table: pd.DataFrame, region: str | None) -> dict[str, Guess]:
    """The column for each of cases, hospital and deaths that the table seems to have."""
    found: dict[str, list[Guess]] = {}
    for column in table.columns:
        words = _words(column)
        role = next((role for role, pattern in _PATTERNS.items() if re.search(pattern, words)), None)
        if role and is_count(table[column]) and not re.search(f"{_NOT_A_COUNT}|{_OTHER_MEANING[role]}", words):
            cumulative = role != "hospital" and is_cumulative(table, column, region)
            found.setdefault(role, []).append(Guess(column, cumulative))
    # Daily counts need no cleaning, and of several alike the largest is the whole and not a part.
    rank = lambda guess: (not guess.cumulative, table[guess.column].sum())
    return {role: max(found[role], key=rank) for role in ROLES if role in found}


def other_series(table: pd.DataFrame, region: str | None) -> str | None:
    """The first column of numbers that vary in time."""
    varying = [name for name in table.select_dtypes("number") if name != region and rises(table, name, region).any()]
    return min(varying, key=lambda name: bool(re.search(_NOT_A_COUNT, _words(name))), default=None)
