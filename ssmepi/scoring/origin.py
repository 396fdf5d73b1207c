"""One origin: clean its rows, build the model, fit, forecast and score. Only the scoring meets a later row."""

from __future__ import annotations

import inspect
import threading
import warnings
import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssmepi.core import timeline
from ssmepi.core.dataset import numeric_column
from ssmepi.core.model import require_model
from ssmepi.core.seeds import seed_sequence
from ssmepi.errors import DataError, ModelError, SsmepiWarning
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import Estimator
from ssmepi.inference.doubts import inherited, warn_of, why_not_converged
from ssmepi.inference.fit.fitting import fit_problem
from ssmepi.inference.regions.fitting import MACHINE_FAULTS, reason_of
from ssmepi.scoring.scores import scored
from ssmepi.simulation.hubverse import LEVELS, quantiles_of
from ssmepi.simulation.scenario import Scenario
from ssmepi.simulation.targets import Target
from ssmepi.simulation.variables import NOISES

# `catch_warnings` changes the whole process: two threads in it would swap their warnings, and swallow all later ones.
_CATCHING = threading.RLock()


@dataclass(frozen=True)
class Recipe:
    """How a forecast is made from the rows that an origin sees."""

    model: Any
    target: Target
    prepare: Callable[[pd.DataFrame], pd.DataFrame] | None
    estimator: Estimator
    starts: Any
    scenario: Scenario | None
    n: int
    seed: int


class Attempt(NamedTuple):
    """`status` is "ok", "not converged" or "failed". The arrays have a row a horizon, and are NaN after a failure."""

    status: str
    message: str
    quantiles: np.ndarray
    scores: dict[str, np.ndarray]


def attempt(
    recipe: Recipe, region: Hashable, origin: Any, rows: pd.DataFrame, fixed: dict[str, float], outcomes: np.ndarray
) -> Attempt:
    # The luck of a forecast does not depend on which other origins and regions are run.
    stream = zlib.crc32(f"{region}|{timeline.label(origin)}".encode(errors="replace"))
    for_paths, for_baseline = seed_sequence(recipe.seed, stream).generate_state(2).tolist()
    draws = baseline = np.full((1, recipe.target.horizons), np.nan)
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SsmepiWarning)
        try:
            if not len(rows) or rows.index[-1] != origin:
                raise DataError(f"The data have no step on {timeline.label(origin)}: they begin later or end earlier.")
            past = numeric_column(rows, recipe.target.name)
            baseline = recipe.target.baseline(past, np.random.default_rng(for_baseline))
            draws, doubt = _forecast(recipe, region, rows, fixed, for_paths)
            status = "not converged" if doubt else "ok"
        except MACHINE_FAULTS:
            raise
        except Exception as error:
            status, doubt = "failed", reason_of(error)
    messages = dict.fromkeys([doubt, *(str(warning.message) for warning in caught)])
    scores = scored(draws, outcomes) | {
        f"baseline_{name}": values for name, values in scored(baseline, outcomes).items()
    }
    quantiles = quantiles_of(draws).reshape(-1, len(LEVELS))
    return Attempt(status, " ".join(" ".join(messages).split()), quantiles, scores)


def _forecast(
    recipe: Recipe, region: Hashable, rows: pd.DataFrame, fixed: dict[str, float], seed: int
) -> tuple[np.ndarray, str]:
    """The draws, and why the fit did not converge if it did not."""
    given = rows
    if recipe.prepare is not None:
        rows = recipe.prepare(rows.copy())
        if not isinstance(rows, pd.DataFrame):
            raise ModelError(f"prepare must return a DataFrame, not {type(rows).__name__}.")
    model = require_model(_built(recipe.model, region, rows.copy()) if callable(recipe.model) else recipe.model)
    problem = Problem.of(model, rows, recipe.estimator, fixed)
    if any(one.name == recipe.target.name and one.distribution.censored for one in model._structure.observed):
        raise ModelError(f"{recipe.target.name!r} is censored, so it has no outcome to score. Choose another target.")
    target = _as_fitted(recipe.target, problem.dataset.table, given)
    fit = fit_problem(problem, recipe.starts, recipe.seed)
    scenario = Scenario().hold() if recipe.scenario is None and model.inputs else recipe.scenario
    draws = target.draws(problem, fit._values, scenario, uncertainty=NOISES, n=recipe.n, seed=seed)
    warn_of(inherited(fit, "The forecast") if fit.converged else ())
    return draws, "" if fit.converged else why_not_converged(fit)


def _built(builder: Callable, region: Hashable, rows: pd.DataFrame) -> Any:
    try:
        inspect.signature(builder).bind(rows)
    except TypeError:
        return builder(region, rows)
    return builder(rows)


def _as_fitted(target: Target, table: pd.DataFrame, given: pd.DataFrame) -> Target:
    """The target as the model's `table` holds it. What would be scored against other dates or quantities is refused."""
    shared = min(len(table), len(given), 2)
    if not table.index[-shared:].equals(given.index[-shared:]):
        raise DataError(
            f"The rows that the model sees must end on the origin, {timeline.label(given.index[-1])}, and keep the "
            "step of the data. Let prepare set values to NaN, and not drop or merge rows."
        )
    if target.name not in table:
        return target
    seen = table[target.name].dropna()
    if not len(seen):
        raise DataError(f"{target.name!r} has no observed value up to the origin.")
    if target.kind != "cumulative":
        return target
    totals = pd.Series(numeric_column(given, target.name), given.index).reindex(table.index)
    # Cleaning may change single values, so it is the sums that tell totals from their differences.
    as_totals, as_rises = totals[seen.index].sum(), totals.interpolate().diff()[seen.index].clip(lower=0).sum()
    return target if abs(seen.sum() - as_totals) < abs(seen.sum() - as_rises) else replace(target, kind="count")
