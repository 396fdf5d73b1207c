"""New rows for a fit, without estimating anything again."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssmepi.core import timeline
from ssmepi.core.dataset import Dataset, numeric_column, prepare
from ssmepi.core.timeline import label
from ssmepi.errors import DataError, SsmepiWarning
from ssmepi.inference.fit import diagnostics
from ssmepi.inference.fit.result import Fit
from ssmepi.inference.fit.summarising import summarise_fit
from ssmepi.inference.profile.result import Profile
from ssmepi.inference.summary import Summary


class AppendedFit(Fit):
    """A fit with later rows.

    `states`, `bands`, `llf`, the residuals and forecasts are of all the rows. The estimates, their standard errors
    and their intervals are those of `original`.

    Attributes
    ----------
    original : Fit
        The fit that the estimates came from. Bootstrap, profile or calibrate that one.
    """

    original: Fit

    def __init__(self, original: Fit, dataset: Dataset) -> None:
        problem = replace(original._problem, dataset=dataset)
        super().__init__(problem, original._optimum, original._searches, original.seed, original._notes)
        self._set(original=original)

    def __reduce__(self) -> tuple:
        return AppendedFit, (self.original, self._problem.dataset)

    @property
    def llf(self) -> float:
        return self.states.llf

    @cached_property
    def _sandwich(self) -> np.ndarray:
        return self.original._sandwich

    def _profile(self, name: str, alpha: float) -> Profile:
        return self.original._profile(name, alpha)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return diagnostics.doubts_about(self, self.original)

    def summary(self, alpha: float = 0.05) -> Summary:
        """As for a fit, and which rows the estimates came from."""
        whole, fitted = summarise_fit(self, alpha), self.original._problem.dataset.index
        added = len(self._problem.dataset) - len(fitted)
        facts = whole.facts | {
            "Log-likelihood": f"{self.llf:.3f} on all rows; {self.original.llf:.3f} on those fitted",
            "Converged": "yes" if self.converged else "NO",
            "Estimated from": f"{label(fitted[0])} to {label(fitted[-1])}; the {added} later row{'s' * (added != 1)} "
            "changed only the states",
        }
        return Summary(f"{whole.title}, with rows appended", facts, whole.tables, whole.notes, whole.warnings)


def append(fit: Fit, new_rows: Any) -> AppendedFit:
    known = fit._problem.dataset
    table = _as_table(new_rows, known.table)
    if len(table):
        table = table.set_axis(_labels(table, known.index))
        table = pd.DataFrame({name: numeric_column(table, name) for name in known.table}, table.index)
        whole = pd.concat([known.table, table])
        whole = whole.reindex(_steps(known.index, table.index))
        dataset = prepare(fit.model, whole, warn=False, regular=True)
    else:
        dataset = known
    result = AppendedFit(fit.original if isinstance(fit, AppendedFit) else fit, dataset)
    for doubt in (*(note for note in dataset.notes if note not in known.notes), *result.states.warnings):
        warnings.warn(doubt, SsmepiWarning, stacklevel=3)
    return result


def _as_table(new_rows: Any, known: pd.DataFrame) -> pd.DataFrame:
    if isinstance(new_rows, pd.Series):
        if known.columns.isin(new_rows.index).all():  # one row, as from data.iloc[-1]
            return new_rows.to_frame().T.infer_objects()
        if known.shape[1] == 1:
            return new_rows.to_frame(known.columns[0] if new_rows.name is None else new_rows.name)
    if not isinstance(new_rows, pd.DataFrame):
        raise DataError(
            f"new_rows must be a DataFrame with the columns {', '.join(map(repr, known.columns))}, not "
            f"{type(new_rows).__name__}."
        )
    return new_rows


def _labels(table: pd.DataFrame, known: pd.Index) -> pd.Index:
    labels, dated = timeline.time_index(table, getattr(known, "freq", None)), isinstance(known, pd.DatetimeIndex)
    if isinstance(labels, pd.DatetimeIndex) != dated:
        raise DataError(f"The fit's rows are {'dated' if dated else 'numbered'}, so the new rows must be too.")
    if labels.hasnans:
        raise DataError(f"New row {int(np.argmax(labels.isna()))} has no date. Give it one, or drop it.")
    if labels.has_duplicates:
        raise DataError(f"{label(labels[labels.duplicated()][0])} stands more than once in the new rows. Keep one.")
    if labels.min() <= known[-1]:
        raise DataError(
            f"The new rows begin on {label(labels.min())}, but the fit already runs to {label(known[-1])}. Give only "
            f"later rows{'' if dated else ', numbered on from there'}. For revised data, use se.smooth or fit again."
        )
    return labels


def _steps(known: pd.Index, new: pd.Index) -> pd.Index:
    """The fit's steps, continued to the last new row. A step that is absent is not observed."""
    if isinstance(known, pd.DatetimeIndex):
        steps = pd.date_range(known[0], new.max(), freq=known.freq, name=known.name, unit=known.unit)
    else:
        steps = pd.RangeIndex(known.start, new.max() + 1, known.step, name=known.name)
    if not new.isin(steps).all():
        raise DataError(
            f"{label(new[~new.isin(steps)][0])} is not a whole number of the fit's steps after {label(known[-1])}. "
            "Correct it, or fit again with another step=."
        )
    return steps
