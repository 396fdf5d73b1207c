"""From what the equation `observation` returns to each series' distribution and its arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ssmepi.core.arguments import mapping, names
from ssmepi.core.equations.memory import Memory
from ssmepi.core.equations.tracing import refuse_draws
from ssmepi.core.structure import Equations, Observed, Structure
from ssmepi.errors import ModelError, suggest
from ssmepi.families.family import Family
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO, Expr, as_expr


class Observations(NamedTuple):
    """The fields of the same names in `Structure` and `Equations`."""

    observed: tuple[Observed, ...]
    correlated: tuple[tuple[int, int], ...]
    means: list[Expr]
    scales: list[Expr]


def locations_of(returned: object) -> list[Expr]:
    """What each series measures in one step, before delays and totals become states."""
    return [one._location for one in _families(mapping(returned, "observation")).values()]


def observations_of(returned: object, memory: Memory) -> Observations:
    """`memory` gains the states that delays and totals need."""
    entries = mapping(returned, "observation")
    families = _families(entries)
    observed = tuple(Observed(name, family._distribution(), family._period) for name, family in families.items())
    covariances = _covariances({key: value for key, value in entries.items() if isinstance(key, tuple)}, observed)
    locations, arguments = locations_of(entries), [one._arguments() for one in families.values()]
    refuse_draws([*locations, *(e for own in arguments for e in own), *covariances.values()], "observation")

    means, scales = [], []
    for series, location, own in zip(observed, memory.on_row(locations), arguments, strict=True):
        total = location if series.period is None else memory.total(series.name, location)
        mean, *others = graph.substitute(own, total=[total])
        means.append(mean)
        scales += others
    scales += covariances.values()
    return Observations(observed, tuple(covariances), memory.on_row(means), memory.on_row(scales))


def _families(entries: Mapping[str, object]) -> dict[str, Family]:
    entries = {key: value for key, value in entries.items() if not isinstance(key, tuple)}
    if not names(entries, "observed columns"):
        raise ModelError("observation must name at least one column of the data.")
    families = {name: family for name, family in entries.items() if isinstance(family, Family)}
    for name in entries:
        if name not in families:
            raise ModelError(
                f"The observation of {name!r} must be se.Normal(mean, var=...), se.Poisson(mean) or another family. "
                "se.Density takes a log density of your own."
            )
    return families


def _covariances(entries: Mapping[tuple, object], observed: tuple[Observed, ...]) -> dict[tuple[int, int], Expr]:
    known, covariances = [series.name for series in observed], dict[tuple[int, int], Expr]()
    for key, value in entries.items():
        if len(key) != 2 or key[0] == key[1] or isinstance(value, Family):
            raise ModelError(f"In observation, the key {key!r} must name two different series, and give a covariance.")
        for name in key:
            if name not in known:
                raise ModelError(f"A covariance names {name!r}, which is not observed. {suggest(name, known)}")
            if not observed[known.index(name)].distribution.gaussian:
                raise ModelError(
                    f"Only se.Normal errors can have a covariance, and those of {name!r} are not. To correlate other "
                    "families, add a state without memory that enters both means."
                )
        i, j = sorted(map(known.index, key))
        if covariances.setdefault((i, j), as_expr(value)) is not as_expr(value):
            raise ModelError(f"observation gives {key!r} twice, with different values. Give each pair once.")
    return {pair: covariances[pair] for pair in sorted(covariances) if covariances[pair] is not ZERO}


def with_optional_inputs(structure: Structure, equations: Equations) -> Structure:
    """Find the inputs that only observations use, such as the size of a sample."""

    def inputs_of(expressions: list[Expr]) -> set[str]:
        columns = [structure.columns[key] for kind, key in graph.symbols_in(expressions) if kind == "u"]
        return {column.name for column in columns if column.kind == "input"}

    if not structure.inputs:
        return structure
    arguments = equations.arguments
    own = [[arguments[i] for i in positions] for positions in structure.argument_positions]
    elsewhere = inputs_of([*equations.of_states(), *arguments[len(arguments) - len(structure.correlated) :]])
    observed = tuple(
        series._replace(own_inputs=tuple(sorted(inputs_of(expressions) - elsewhere)))
        for series, expressions in zip(structure.observed, own, strict=True)
    )
    return replace(structure, observed=observed)
