"""The filter as a general loop: for large models, array functions, bounds and the UKF, and to record a pass."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import kernel, shared
from ssmepi.compiler.machine import compiled
from ssmepi.compiler.printer import Routine, stored
from ssmepi.compiler.projection import limits_of, project
from ssmepi.compiler.reference import by_reference
from ssmepi.compiler.routines import routine
from ssmepi.core import failures
from ssmepi.core.failures import Failure
from ssmepi.core.model import StateSpaceModel
from ssmepi.estimators.kalman import row
from ssmepi.estimators.kalman.counts import count_terms
from ssmepi.estimators.kalman.dependence import forgetting_values
from ssmepi.estimators.kalman.marginal import propagate_marginal
from ssmepi.estimators.kalman.quadrature import Quadrature, new_quadrature, observe_by_quadrature
from ssmepi.estimators.kalman.unscented import regress
from ssmepi.estimators.kalman.updates import mirror, propagate
from ssmepi.estimators.kalman.work import CULPRIT, FAILURE, SOUND, FilterArrays, Functions, new_arrays, require
from ssmepi.families.distribution import NEGATIVE_BINOMIAL, POISSON, Distribution


class Record(NamedTuple):
    """A pass, row by row: the filtered moments, the step into the row, and the updates on it (see `FilterArrays`).

    The step into the first row has no Jacobian, and the initial covariance as its noise.
    """

    x: np.ndarray
    P: np.ndarray
    A: np.ndarray
    transition: np.ndarray
    basis: np.ndarray
    Z: np.ndarray
    M: np.ndarray
    M_diffuse: np.ndarray
    terms: np.ndarray


@shared
def _copy(source: np.ndarray, into: np.ndarray) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            into[i, j] = source[i, j]


@shared
def _require_finite(w: FilterArrays) -> None:
    for i in range(len(w.x)):
        require(w.flags, abs(w.x[i]) < np.inf, failures.STATE_NOT_FINITE, i)
    for i in range(len(w.x)):
        require(w.flags, abs(w.P[i, i]) < np.inf, failures.STATE_NOT_FINITE, i)


@kernel
def _filter(
    fn: Functions,
    work: FilterArrays,
    p: np.ndarray,
    rows: np.ndarray,
    loglikes: np.ndarray,
    shocks: np.ndarray,
    limits: np.ndarray | None,
    tuning: np.ndarray | None,
    quadrature: Quadrature | None,
    record: Record,
) -> int:
    """Fill `loglikes`, and `record` unless it is empty. Returns the row that failed, or -1.

    numba drops the branches of an argument that is None, so a plain EKF waits for none of them to compile.
    """
    w = by_reference(work)
    n = len(w.x)
    row.start(fn, w, p, rows[0])
    for t in range(len(loglikes)):
        if t:
            if tuning is not None:
                w.transition.fill(0.0)
            row.linearise_step(fn, w, p, rows[t])
            if tuning is not None:
                regress(
                    fn.step,
                    w.x,
                    w.P,
                    w.magnitude,
                    p,
                    rows[t],
                    tuning,
                    w.transition[0],
                    w.transition[1:],
                    w.transition[1 + n :],
                )
            for i in range(n):  # before the state is overwritten, so that the message shows its last finite values
                require(w.flags, abs(w.transition[0, i]) < np.inf, failures.STATE_NOT_FINITE, i)
            if not w.flags[SOUND]:
                return t
            if len(w.pending):
                propagate_marginal(w)
            else:
                propagate(w)
        _require_finite(w)
        row.impose_constraints(fn, w, p, rows[t])
        row.linearise_observations(fn, w, p, rows[t])
        if tuning is not None:
            regress(
                fn.means, w.x, w.P, w.magnitude, p, rows[t], tuning, w.observation[:, n], w.observation, w.error_cov
            )
        if not w.flags[SOUND]:
            return t
        loglikes[t] = row.observe(fn, w, p, rows[t], shocks[t])
        if quadrature is not None:
            for s in range(len(quadrature.routines)):
                loglikes[t] += observe_by_quadrature(fn, w, quadrature, s, p, rows[t])
        mirror(w.P)
        _require_finite(w)
        require(w.flags, loglikes[t] < np.inf, failures.DENSITY_NOT_FINITE, 0)
        if limits is not None:
            stuck = project(w.x, w.P, limits)
            require(w.flags, stuck < 0, failures.BOUNDS, stuck)
        if not w.flags[SOUND]:
            return t
        if len(record.x):
            for i in range(n):
                record.x[t, i] = w.x[i]
            _copy(w.P, record.P[t])
            _copy(w.A, record.A[t])
            _copy(w.transition, record.transition[t])
            _copy(w.basis, record.basis[t])
            _copy(w.Z, record.Z[t])
            _copy(w.M, record.M[t])
            _copy(w.M_diffuse, record.M_diffuse[t])
            _copy(w.terms, record.terms[t])
    return -1


@cache
def _count_routine(distribution: Distribution) -> int:
    if distribution.update not in (POISSON, NEGATIVE_BINOMIAL):
        return 0
    return compiled(Routine(["x", "p", "u", "out"], stored(out=count_terms(distribution))))


class FilterLoop:
    """`tuning` is empty for the extended filter, and (alpha, beta, kappa) for the unscented one. Serves one thread."""

    def __init__(self, model: StateSpaceModel, tuning: tuple[float, ...] = (), *, marginal: bool = False) -> None:
        self._marginal, self._forgetting = marginal, forgetting_values(model) if marginal else []
        self._model, self._tuning = model, np.array(tuning, dtype=float) if tuning else None
        self._limits = limits_of(model._structure) if model._structure.bounds else None
        needed = {"initial", "transition", "observation"} | ({"step", "means"} if tuning else set())
        needed |= {"constraints"} if model._structure.n_constraints else set()
        needed |= {"error_cov"} if model._structure.correlated else set()
        addresses = {name: routine(model, name) if name in needed else 0 for name in Functions._fields}
        del addresses["counts"]
        counts = np.array([_count_routine(series.distribution) for series in model._structure.observed], np.int64)
        self._functions, self._quadrature = Functions(counts=counts, **addresses), new_quadrature(model, with_cdf=False)
        # Allocating the workspace takes as long as a small model's pass, so passes that keep no record share one.
        self._work = new_arrays(model, marginal=marginal, unscented=bool(tuning))
        self._first_A, self._first_flags, self._no_record = (
            self._work.A.copy(),
            self._work.flags.copy(),
            self._record(0),
        )

    def _record(self, length: int) -> Record:
        return Record(*(np.empty((length, *getattr(self._work, name).shape)) for name in Record._fields))

    def run(
        self, p: np.ndarray, rows: np.ndarray, *, record: bool = False, shocks: np.ndarray | None = None
    ) -> tuple[np.ndarray, Record, Failure | None]:
        """Each row's log-likelihood. With `shocks`, the observations in `rows` are rebuilt in place as it goes."""
        length, p = len(rows) - 1, np.array(p)
        for i, value, near in self._forgetting:
            p[i] = near if p[i] == value else p[i]
        w, kept, quadrature = self._work, self._no_record, self._quadrature
        if record:
            w, kept = (
                new_arrays(self._model, marginal=self._marginal, unscented=self._tuning is not None),
                self._record(length),
            )
            quadrature = new_quadrature(self._model, with_cdf=True)
        elif self._marginal:
            w.B[:], w.pending[:] = 0, 1
        w.A[:], w.flags[:] = self._first_A, self._first_flags
        loglikes = np.full(length, np.nan)
        shocks = np.empty((length, 0)) if shocks is None else np.ascontiguousarray(shocks)
        failed = _filter(self._functions, w, p, rows, loglikes, shocks, self._limits, self._tuning, quadrature, kept)
        kept.transition[:1, 1 + len(w.x) :] = w.initial[1:]
        if failed < 0:
            return loglikes, kept, None
        loglikes[failed] = np.nan
        return loglikes, kept, Failure(int(w.flags[FAILURE]), int(w.flags[CULPRIT]), failed, w.x.copy())
