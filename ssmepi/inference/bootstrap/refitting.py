"""Refitting a model to data sets made from its fit."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ssmepi.core.arguments import whole_number
from ssmepi.core.seeds import resolved_seed, seed_sequence
from ssmepi.errors import ModelError, NumericalError, SsmepiWarning
from ssmepi.estimators.problem import Problem
from ssmepi.estimators.protocol import Panel
from ssmepi.inference.bootstrap.resampling import chosen_method, resampler
from ssmepi.inference.bootstrap.result import Bootstrap, Replicates
from ssmepi.inference.fit.result import Fit, require_estimated
from ssmepi.inference.optimise.optimum import Optima
from ssmepi.inference.optimise.search import maximise
from ssmepi.inference.parallel.checkpoint import require_seed
from ssmepi.inference.parallel.tasks import run_tasks

# Replicates in a task. It must not depend on the number of workers.
_VECTORISED_TASK, _PLAIN_TASK = 128, 8


def bootstrap(
    fit: Fit,
    n: int = 999,
    method: str | None = None,
    *,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: Any = None,
) -> Bootstrap:
    """Refit the model to `n` data sets made from the fit.

    Parameters
    ----------
    fit : Fit
    n : int
    method : {"stoffer-wall", "parametric", "residual"}, optional
        Resample the filter's standardised innovations, which assumes no shape for them; simulate from the model; or,
        under `Trajectory`, resample the residuals. By default the first where it applies, and else the second.
    seed : int or None
        The same seed gives the same draws for any `n_jobs`, and the same first draws for a larger `n`.
    n_jobs : int, optional
        The number of workers; -1 for all cores. `joblib.parallel_config` chooses the back end.
    progress : bool, optional
        Show a progress bar; by default only on a terminal.
    checkpoint : path, optional
        A file or a folder that keeps the finished replicates. The same call resumes from it.

    Returns
    -------
    Bootstrap
        Replicates that fail are counted, kept with their reasons, and warned about.
    """
    require_seed(checkpoint, seed)
    problem, n, seed = require_estimated(fit)._problem, whole_number(n, "n", 2), resolved_seed(seed)
    if not problem.space.names:
        raise ModelError("The fit has no free parameter to bootstrap.")
    method, vectorised = chosen_method(problem, method), problem.evaluator().exact_gradient
    resampler(problem, fit._values, method)  # compiles, and refuses, before any worker starts
    size = _VECTORISED_TASK if vectorised else _PLAIN_TASK
    batches = [range(first, min(first + size, n)) for first in range(0, n, size)]
    parts = run_tasks(
        _replicate,
        [(problem, fit._optimum, method, seed, batch) for batch in batches],
        sizes=list(map(len, batches)),
        n_jobs=n_jobs,
        threads=vectorised,
        progress=progress,
        what="replicates",
        checkpoint=checkpoint,
    )
    result = Bootstrap(fit, method, seed, Replicates(*map(np.concatenate, zip(*parts, strict=True))))
    if result.n_failed > n - 2:
        raise NumericalError(result._troubles()[0])
    for doubt in result._troubles():
        warnings.warn(doubt, SsmepiWarning, stacklevel=2)
    return result


def _replicate(problem: Problem, optimum: Optima, method: str, seed: int, numbers: range) -> Replicates:
    found: list[str] = []
    rows_of, tables = resampler(problem, optimum.values, method, found), {}
    failures, doubts = np.full((2, len(numbers)), "", dtype=object)
    for position, number in enumerate(numbers):
        try:
            tables[position] = rows_of(np.random.default_rng(seed_sequence(seed, number)))
        except NumericalError as error:
            failures[position] = f"its data could not be made. {str(error).splitlines()[0]}"
        doubts[position] = " ".join(found)
        found.clear()
    estimates, errors = np.full((2, len(numbers), len(problem.space.free)), np.nan)
    if tables:
        made, starts = np.array(list(tables)), np.tile(optimum.values, (len(tables), 1))
        refits = maximise(problem, starts, panel=Panel.of(list(tables.values())), near=optimum, seed=seed + numbers[0])
        estimates[made] = refits.values[:, problem.space.free]
        errors[made] = np.where(
            refits.on_bound | refits.flat, np.nan, np.sqrt(np.diagonal(refits.cov, axis1=1, axis2=2))
        )
        failures[made[~refits.converged]] = "its refit did not converge"
    return Replicates(estimates, errors, failures, doubts)
