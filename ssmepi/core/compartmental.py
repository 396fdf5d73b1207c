"""Models declared by compartments and the flows between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssmepi.core import integrator
from ssmepi.core.arguments import mapping, names, whole_number
from ssmepi.core.assembly import Dynamics, assemble
from ssmepi.core.drift import Drift
from ssmepi.core.model import Equation, StateSpaceModel
from ssmepi.core.structure import Flow
from ssmepi.core.tracing import Tracer
from ssmepi.errors import ModelError, suggest
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ZERO, Expr, as_expr, maximum, total, where

Route = tuple[str | None, str | None]


class CompartmentalModel(StateSpaceModel):
    """A `StateSpaceModel` declared by compartments and flows.

    The transition, the counts of flows and their demographic noise follow from the flows. Where nobody enters or
    leaves, the compartments are constrained to add up to the population.

    Parameters
    ----------
    compartments : list of str
    flows : function of (x, p, u)
        For each ``(source, target)``, the number of **persons** who move in a step, such as ``p.gamma * x.I``.
        A source of None is a birth, and a target of None an exit.
    initial_mean : function of (p) or (p, u)
        Absent compartments start empty, except that with `population` the first one holds the remainder.
    population : str, optional
        The parameter that holds the size of the population; by default, the size is the sum of `initial_mean`.
    counts : dict, optional
        Adds states that count who moved in the step into each row, to be observed: ``{"cases": ("S", "I")}``.
        A list of flows is summed. A count is 0 on the first row, unless `initial_mean` gives it.
    noise : {None, "binomial", "poisson"}
        Makes the flows random. The particle filter and simulations draw whole persons; the Kalman filters use the
        matching covariance, in which a negative flow counts as 0.
    continuous : bool
        Read the flows as rates in a differential equation, solved with `substeps` sub-steps.
    nonnegative : bool
        Project estimates onto compartments >= 0. Without it, negative compartments are reported.
    infected : list of str, optional
        The compartments that carry the infection, for the next-generation reproduction number.
    params, observation, substeps, initial_var, process_var, inputs, constraints, derived, drift, skip_first_row, step
        As for `StateSpaceModel`.
    """

    def __init__(
        self,
        compartments: Sequence[str],
        params: Mapping[str, Any],
        *,
        flows: Equation,
        observation: Equation,
        initial_mean: Equation,
        population: str | None = None,
        counts: Mapping[str, Route | Sequence[Route]] | None = None,
        noise: str | None = None,
        continuous: bool = False,
        substeps: int = 8,
        nonnegative: bool = False,
        infected: Sequence[str] = (),
        initial_var: Equation | None = None,
        process_var: Equation | None = None,
        inputs: Sequence[str] = (),
        constraints: Equation | None = None,
        derived: Equation | None = None,
        drift: Mapping[str, Drift] | None = None,
        skip_first_row: bool = False,
        step: str | None = None,
    ) -> None:
        compartments = names(compartments, "compartments")
        if noise not in (None, "binomial", "poisson"):
            raise ModelError(f"noise must be None, 'binomial' or 'poisson', not {noise!r}.")
        tracer = Tracer([*compartments, *mapping(counts, "counts")], params, inputs, drift)
        amounts = {route: as_expr(e) for route, e in mapping(tracer.call(flows, "flows"), "flows").items()}
        network = _network(compartments, list(amounts), counts or {})
        substeps = whole_number(substeps, "substeps") if continuous else 0
        moved = _Movement(tracer, len(compartments), network, list(amounts.values()))
        transition, rates, flow_cov = moved.continuously(substeps, noise) if continuous else moved.at_once(noise)
        closed = all(min(flow.source, flow.target) >= 0 for flow in network)
        first, size = _initial_state(tracer, compartments, initial_mean, population)
        conservation = [total(tracer.x[name] for name in compartments) - size] if closed and size is not None else []
        structure, equations = assemble(
            tracer,
            Dynamics(transition, first, rates, moved.amounts, flow_cov, conservation),
            observation=observation,
            process_var=process_var,
            initial_var=initial_var,
            constraints=constraints,
            derived=derived,
            bounds=dict.fromkeys(compartments, (0, None)) if nonnegative else None,
            step=step,
            skip_first_row=bool(skip_first_row),
            substeps=substeps,
            compartments=tuple(range(len(compartments))),
            infected=tuple(_position(name, compartments, "infected") for name in names(infected, "infected")),
            flows=network,
            flow_noise=noise,
        )
        self._define(structure, equations, tracer.params)


def _position(name: str | None, compartments: Sequence[str], role: str) -> int:
    if name is not None and name not in compartments:
        raise ModelError(f"{role} names {name!r}, which is not a compartment. {suggest(name, compartments)}")
    return -1 if name is None else compartments.index(name)


def _network(compartments: Sequence[str], routes: list[Any], counts: Mapping[str, Any]) -> tuple[Flow, ...]:
    for route in routes:
        if not isinstance(route, tuple) or len(route) != 2 or route[0] == route[1]:
            raise ModelError(f"The key of a flow must be two different compartments, (source, target), not {route!r}.")
    counters: dict[Route, list[int]] = {route: [] for route in routes}
    for state, (name, counted) in enumerate(counts.items(), len(compartments)):
        several = isinstance(counted, list | tuple) and all(isinstance(route, tuple) for route in counted)
        for route in counted if several else [counted]:
            if route not in routes:
                raise ModelError(f"The count {name!r} names {route!r}, which is not a flow. {suggest(route, routes)}")
            counters[route].append(state)
    return tuple(
        Flow(_position(source, compartments, "flows"), _position(target, compartments, "flows"), tuple(states))
        for (source, target), states in counters.items()
    )


def _initial_state(
    tracer: Tracer, compartments: Sequence[str], initial_mean: Any, population: str | None
) -> tuple[dict[str, Expr], Expr | None]:
    """The initial means, and the size of the population where the parameters settle it."""
    first = tracer.by_state(tracer.call_initial(initial_mean, "initial_mean"), "initial_mean")
    listed = total(first.get(name, ZERO) for name in compartments)
    if population is None:
        return first, None if graph.depends_on([listed], "u") else listed
    if not isinstance(population, str) or population not in tracer.params:
        raise ModelError(f"population must name a parameter, not {population!r}. {suggest(population, tracer.params)}")
    first.setdefault(compartments[0], tracer.first_p[population] - listed)
    return first, tracer.first_p[population]


class _Movement:
    """The transition, turnover rates and demographic covariance that a network of flows implies."""

    def __init__(self, tracer: Tracer, n_compartments: int, network: Sequence[Flow], amounts: list[Expr]) -> None:
        self.network, self.amounts = network, amounts
        self.stocks = [tracer.x[name] for name in tracer.states[:n_compartments]]
        self.start = {name: self.stocks[i] if i < n_compartments else ZERO for i, name in enumerate(tracer.states)}
        self.effect = np.zeros((len(self.start), len(network)))  # of one person in each flow, on each state
        for k, flow in enumerate(network):
            for state, change in ((flow.source, -1), (flow.target, 1), *((counter, 1) for counter in flow.counters)):
                if state >= 0:
                    self.effect[state, k] += change
        self.slopes = {name: total(self.effect[i] * np.array(amounts, object)) for i, name in enumerate(self.start)}

    def at_once(self, noise: str | None) -> tuple[Mapping[str, Expr], list[Expr], dict]:
        transition = {name: self.start[name] + slope for name, slope in self.slopes.items()}
        rates = [where(stock > 0, self._outflow(i, self.amounts) / stock, 0) for i, stock in enumerate(self.stocks)]
        return transition, rates, _upper(self._covariance(noise == "binomial")) if noise else {}

    def continuously(self, substeps: int, noise: str | None) -> tuple[Mapping[str, Expr], list[Expr], dict]:
        points = integrator.integrate(self.slopes, self.start, substeps)
        cov = _upper(integrator.accumulated_noise(self.slopes, self._covariance(False), points)) if noise else {}
        return points[-1], integrator.turnover_rates(self.slopes), cov

    def _outflow(self, source: int, amounts: Sequence[Expr]) -> Expr:
        return total(amount for flow, amount in zip(self.network, amounts, strict=True) if flow.source == source)

    def _covariance(self, multinomial: bool) -> np.ndarray:
        sizes = [maximum(amount, 0) for amount in self.amounts]
        between_flows = np.full((len(sizes), len(sizes)), ZERO, dtype=object)
        for k, flow in enumerate(self.network):
            between_flows[k, k] = sizes[k]
            if multinomial and flow.source >= 0:
                trials = maximum(self.stocks[flow.source], self._outflow(flow.source, sizes))
                for other, rival in enumerate(self.network):
                    if rival.source == flow.source:
                        between_flows[k, other] -= sizes[k] * sizes[other] * where(trials > 0, 1 / trials, 0)
        return self.effect @ between_flows @ self.effect.T


def _upper(cov: np.ndarray) -> dict[tuple[int, int], Expr]:
    return {(i, j): as_expr(cov[i, j]) for i in range(len(cov)) for j in range(i, len(cov))}
