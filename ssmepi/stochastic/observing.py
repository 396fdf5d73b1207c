"""Draws a block of paths' observations from their distributions."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ssmepi.compiler.jit import aligned, shared
from ssmepi.compiler.routines import once_per_model
from ssmepi.core import failures
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.row_density import Check, error_covariances, first_failure
from ssmepi.core.structure import Structure
from ssmepi.errors import ModelError
from ssmepi.families.distribution import at
from ssmepi.stochastic import streams, tally
from ssmepi.stochastic.sampler import compile_sampler, sample, scratch_for
from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.covariance import cholesky, first_invalid
from ssmepi.symbolic.expr import ONE, ZERO, Expr, symbol, symbols, where

# A series' last draw has a stream of its own, and so has a single one before it. Several branch from the second.
_LAST, _ONLY_EARLIER = -2, -1


class Observer(NamedTuple):
    sampler: np.ndarray
    sources: np.ndarray  # (draws, 2): the series of each draw, and its stream or its branch
    words: np.ndarray
    scratch: np.ndarray
    arguments: np.ndarray  # (k, lanes), which the caller fills
    reported: np.ndarray  # (m, lanes)
    out: np.ndarray  # (2m + 2, lanes): the values; whether each mean was outside its range; a failure and its culprit


def observer(model: StateSpaceModel, lanes: int, drawn: Collection[int]) -> Observer:
    """The series that are not `drawn` are given as their means."""
    structure, m = model._structure, len(model.observed)
    for j in drawn:
        if structure.observed[j].distribution.draw is None:
            raise ModelError(
                f"{model.observed[j]!r} cannot be simulated, because its se.Density has no draw=. Give it one, such as "
                "draw=x.level + se.random.normal(0, p.sd). For a forecast of its mean alone, leave 'observation' out "
                "of uncertainty=."
            )

    def build() -> tuple[np.ndarray, np.ndarray]:
        outputs, sources = _outputs(structure, drawn)
        used = [sources[draws.number_of(node)] for node in draws.draws_in(outputs)]
        return compile_sampler(outputs, ["arguments", "reported"], lanes), np.array(used, np.int64).reshape(-1, 2)

    sampler, sources = once_per_model(model, ("observer", lanes, *drawn), build)
    blocks = (aligned(size, lanes) for size in (structure.n_arguments, m, 2 * m + 2))
    return Observer(sampler, sources, *scratch_for([sampler], lanes), *blocks)


def _outputs(structure: Structure, drawn: Collection[int]) -> tuple[list[Expr], list[tuple[int, int]]]:
    arguments, reported = symbols("arguments", structure.n_arguments), symbols("reported", len(structure.observed))
    values, outside, checks, sources = [], [], [], list[tuple[int, int]]()
    shocks, cov = {}, error_covariances(structure, arguments) if drawn else {}
    for j, (series, positions) in enumerate(zip(structure.observed, structure.argument_positions, strict=True)):
        distribution, own, absent = series.distribution, [arguments[i] for i in positions], reported[j] == 0
        value = mean = at(distribution.mean, values=own)
        outside.append(ZERO if mean is own[0] else ~absent & (mean != own[0]))
        checks.append(Check(abs(own[0]) < math.inf, failures.MEAN_NOT_FINITE, j))
        if any(j in pair for pair in cov):
            cov[j, j], shocks[j] = own[1], _renumbered(draws.numbered([draws.draw("normal", ZERO, ONE)])[0], j, sources)
        elif j in drawn and distribution.draw is not None:
            value = at(_renumbered(distribution.draw, j, sources), values=own)
            checks.append(Check(absent | at(distribution.valid, values=own), failures.OBSERVATION_ARGUMENT, j))
            checks.append(Check(absent | (value == value), failures.OBSERVATION_DRAW, j))
        values.append(value)
    for shock, column in zip(shocks.values(), cholesky(cov), strict=True):
        for j, loading in column.items():
            values[j] += loading * shock
    checks += [
        Check((reported[j] == 0) | (first_invalid(cov) != j + 1), failures.OBSERVATION_ARGUMENT, j) for j in shocks
    ]
    shown = [where(flag, value, math.nan) for flag, value in zip(reported, values, strict=True)]
    return [*shown, *outside, *first_failure(checks)], sources


def _renumbered(draw: Expr, series: int, sources: list[tuple[int, int]]) -> Expr:
    """With its draws numbered on from those in `sources`, to which theirs are added."""
    first, count = len(sources), len(draws.draws_in([draw]))
    sources += [(series, one) for one in ([_ONLY_EARLIER] if count == 2 else range(count - 1))] + [(series, _LAST)]
    return graph.substitute([draw], draw=[symbol("draw", first + k) for k in range(count)])[0]


@shared
def observe(
    o: Observer, reported: np.ndarray, key: np.uint64, t: int, first_path: int, live: int, counts: np.ndarray
) -> None:
    """Fill `o.out` from `o.arguments`, and add to the tally `counts`."""
    m, lanes = o.reported.shape
    for j in range(m):
        for lane in range(lanes):
            o.reported[j, lane] = reported[j]
    for k in range(len(o.sources)):
        series, source = o.sources[k, 0], o.sources[k, 1]
        stream = streams.branch(streams.branch(key, streams.OBSERVATION if source == _LAST else streams.MIXING), series)
        for lane in range(lanes):
            word = streams.branch(stream, first_path + lane)
            o.words[k, lane] = word if source < 0 else streams.branch(word, source)
    sample(o.sampler, (o.arguments, o.reported), o.words, o.scratch, o.out)
    for j in range(m):
        for lane in range(live):
            if o.out[m + j, lane]:
                tally.count(counts, tally.MEAN_OUTSIDE, j, t)
