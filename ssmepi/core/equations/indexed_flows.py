"""What a `CompartmentalModel` says of whole arrays (counts, noise and populations), member by member."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ssmepi.core.equations.indices import Indices
from ssmepi.errors import ModelError, suggest

Route = tuple[str | None, str | None]


def routes_in(counted: Any) -> list[Any]:
    """A count names one flow, or a list of them."""
    several = isinstance(counted, list | tuple) and all(isinstance(route, tuple) for route in counted)
    return list(counted) if several else [counted]


def named_counts(index: Any, compartments: Sequence[str], counts: Mapping[str, Any]) -> dict[str, Any]:
    """A count that names no index takes those of the compartments that it counts."""
    indices, named = Indices(index), {}
    indices.listed("states", compartments)
    for name, counted in counts.items():
        ends = [end for route in routes_in(counted) if isinstance(route, tuple) for end in route[::-1]]
        axes = max((indices.find("states", end).axes for end in ends), key=len, default=())
        bare = axes and isinstance(name, str) and not name.endswith("]")
        named[f"{name}[{', '.join(axis.name for axis in axes)}]" if bare else name] = counted
    return named


def _flows_under(indices: Indices, route: Any, routes: Sequence[Route]) -> list[Any]:
    """The flows that `route` stands for. One that stands for none is kept, to be refused by name."""
    if not isinstance(route, tuple) or len(route) != 2 or not indices.axes:
        return [route]
    sources, targets = ({*indices.find("states", end).members} for end in route)
    return [(source, target) for source, target in routes if source in sources and target in targets] or [route]


def counts_by_member(indices: Indices, counts: Mapping[str, Any], routes: Sequence[Route]) -> dict[str, list[Any]]:
    """A flow between two labels is counted where it arrives."""
    by_member: dict[str, list[Any]] = {}
    for name, counted in counts.items():
        array = indices.find("states", name)
        by_member |= {member: [] for member in array.members}
        for route in (one for given in routes_in(counted) for one in _flows_under(indices, given, routes)):
            if route not in routes:
                raise ModelError(f"The count {name!r} names {route!r}, which is not a flow. {suggest(route, routes)}")
            if (member := indices.matching(array, *route)) is None:
                raise ModelError(f"The count {name!r} has an index that its flow {route!r} lacks.")
            by_member[member].append(route)
    return by_member


def noise_by_member(indices: Indices, noise: Any, routes: Sequence[Route]) -> Any:
    if not isinstance(noise, Mapping):
        return noise
    under = sorted(
        ((_flows_under(indices, key, routes), kind) for key, kind in noise.items()), key=lambda e: -len(e[0])
    )
    return {route: kind for found, kind in under for route in found}


def groups(indices: Indices, population: str, compartments: Sequence[str]) -> dict[str | None, list[str]]:
    """The compartments that each member of `population` holds. Those without its index come under None."""
    array = indices.find("parameters", population)
    held: dict[str | None, list[str]] = {member: [] for member in array.members}
    for name in compartments:
        held.setdefault(indices.matching(array, name), []).append(name)
    if not all(held.values()):
        raise ModelError(f"The population {population!r} has an index that no compartment has.")
    return held
