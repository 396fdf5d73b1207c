"""A fit and a bootstrap, field by field."""

from __future__ import annotations

from typing import Any

import numpy as np

from ssmepi.core.space import ParameterSpace
from ssmepi.estimators.problem import Problem
from ssmepi.inference.bootstrap.resampling import chosen_method
from ssmepi.inference.bootstrap.result import Bootstrap, Replicates
from ssmepi.inference.fit.append import AppendedFit
from ssmepi.inference.fit.result import Fit
from ssmepi.records import Optima
from ssmepi.storage.fields import Field
from ssmepi.storage.problems import Given, read_setting, read_space, write_fixed, write_setting
from ssmepi.storage.tables import read_dataset, write_dataset

_MOST_CELLS = 50_000_000  # starts times parameters, the fixed ones included


def write_fit(fit: Fit) -> dict[str, Any]:
    if isinstance(fit, AppendedFit):
        return write_fit(fit.original) | {"appended": write_dataset(fit._problem.dataset)}
    problem, optimum, searches = fit._problem, fit._optimum, fit._searches
    free = problem.space.free
    return {
        **write_setting(problem.model, problem.estimator, optimum.values, problem.dataset.rows),
        "data": write_dataset(problem.dataset),
        "fixed": write_fixed(problem.space.fixed),
        "free": problem.space.names,
        "estimates": optimum.values[free],
        "cov": optimum.cov,
        "on_bound": optimum.on_bound.tolist(),
        "flat": optimum.flat.tolist(),
        "llf": fit.llf,
        "converged": fit.converged,
        "starts": {"ends": searches.values[:, free], "llf": searches.llf, "converged": searches.converged.tolist()},
        "seed": fit.seed,
        "notes": fit._notes,
    }


def read_fit(saved: Field, given: Given) -> Fit:
    model, estimator = read_setting(saved, given)
    space = read_space(saved["fixed"], model)
    problem, k = Problem(model, read_dataset(saved["data"], model._structure), estimator, space), len(space.free)
    saved["free"].require(saved["free"].names() == space.names, "the parameters that are not fixed, in order")
    optimum = Optima(
        values=_with_fixed(space, saved["estimates"].array(k, finite=True)),
        llf=np.array(saved["llf"].number())[()],
        converged=np.array(saved["converged"].flag())[()],
        cov=saved["cov"].array(k, k),
        on_bound=saved["on_bound"].flags(k),
        flat=saved["flat"].flags(k),
    )
    fit = Fit(problem, optimum, _searches(saved["starts"], space), saved["seed"].seed(), saved["notes"].texts())
    return AppendedFit(fit, read_dataset(saved["appended"], model._structure)) if "appended" in saved.value else fit


def _searches(saved: Field, space: ParameterSpace) -> Optima:
    """Only where each search ended is kept. Nothing reads the curvature there."""
    llf, k = saved["llf"].array(None), len(space.free)
    count = len(llf)
    saved.require(1 <= count <= _MOST_CELLS // max(len(space.values), 1), "at least one search, and not millions")
    unknown = np.broadcast_to(False, (count, k))
    return Optima(
        values=_with_fixed(space, saved["ends"].array(count, k)),
        llf=llf,
        converged=saved["converged"].flags(count),
        cov=np.broadcast_to(np.nan, (count, k, k)),
        on_bound=unknown,
        flat=unknown,
    )


def _with_fixed(space: ParameterSpace, free_values: np.ndarray) -> np.ndarray:
    values = np.tile(space.values, (*free_values.shape[:-1], 1))
    values[..., space.free] = free_values
    return values


def write_bootstrap(bootstrap: Bootstrap) -> dict[str, Any]:
    replicates = bootstrap._replicates
    return {
        "fit": write_fit(bootstrap.fit),
        "method": bootstrap.method,
        "seed": bootstrap.seed,
        "estimates": replicates.estimates,
        "standard_errors": replicates.errors,
        "failures": _write_reasons(replicates.failures),
        "doubts": _write_reasons(replicates.doubts),
    }


def _write_reasons(reasons: np.ndarray) -> list[dict[str, Any]]:
    return [{"replicate": number, "reason": reason} for number, reason in enumerate(reasons) if reason]


def _read_reasons(saved: Field, count: int) -> np.ndarray:
    reasons = np.full(count, "", dtype=object)
    for entry in saved.items(most=count):
        reasons[entry["replicate"].whole(0, count - 1)] = entry["reason"].name()
    return reasons


def read_bootstrap(saved: Field, given: Given) -> Bootstrap:
    fit = read_fit(saved["fit"], given)
    k = len(fit._problem.space.free)
    estimates = saved["estimates"].array(None, k)
    saved["estimates"].require(k, "of at least one parameter")
    failures, doubts = (_read_reasons(saved[name], len(estimates)) for name in ("failures", "doubts"))
    draws = estimates[failures == ""]
    saved["estimates"].require(len(draws) >= 2 and np.isfinite(draws).all(), "at least two replicates, all finite")
    replicates = Replicates(
        estimates=estimates, errors=saved["standard_errors"].array(len(estimates), k), failures=failures, doubts=doubts
    )
    return Bootstrap(fit, chosen_method(fit._problem, saved["method"].name()), saved["seed"].seed(), replicates)
