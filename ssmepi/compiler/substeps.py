"""The step of a large compartmental model as a loop over its sub-steps.

Written out, the Jacobian and the covariance have a copy of the flows' derivatives for each sub-step and each state.
Here one routine takes a sub-step and keeps those derivatives, and two others apply them to one column at a time.
The numbers are those of `core.integrator`, which writes the step out.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ssmepi.compiler.chain import LINK, WORK, Call, Chain
from ssmepi.compiler.printer import Routine, stored
from ssmepi.core.equations import integrator
from ssmepi.core.equations.movement import Movement
from ssmepi.core.structure import Equations, Structure
from ssmepi.symbolic import graph
from ssmepi.symbolic.covariance import Covariance
from ssmepi.symbolic.derivatives import jacobian
from ssmepi.symbolic.expr import ONE, ZERO, Expr, symbol, symbols, total

_BEGIN, _SUBSTEP, _TANGENT, _PROPAGATE = range(4)


def takes_loop(structure: Structure, equations: Equations) -> bool:
    """A model that was too large to write out has no `flow_cov`, however random its flows are."""
    if not (structure.flows and (structure.substeps or structure.discrete_substeps)):
        return False
    left_out = has_random_flows(structure, equations) and not equations.flow_cov
    return left_out or integrator.too_long_to_write_out(equations.transition[: _n_moving(structure)])


def has_random_flows(structure: Structure, equations: Equations) -> bool:
    return bool(equations.random_flows) or any(flow.noise for flow in structure.flows)


def _n_moving(structure: Structure) -> int:
    """The compartments and the counts, which come first. The other states stand still during the sub-steps."""
    return 1 + max(*structure.compartments, -1, *(counter for flow in structure.flows for counter in flow.counters))


class Substeps:
    """With n states, of which k move."""

    def __init__(self, structure: Structure, equations: Equations) -> None:
        self.n, self.k = len(structure.states), _n_moving(structure)
        self.count, self.differential = structure.substeps or structure.discrete_substeps, bool(structure.substeps)
        flows = list(equations.random_flows or equations.flows)
        self.movement = Movement(range(self.k), len(structure.compartments), structure.flows, flows)
        self.slopes = list(self.movement.slopes.values())
        self.J = np.array(jacobian(self.slopes, symbols("x", self.n)), dtype=object)
        self.noise = self.movement.noise(self.count, differential=self.differential)
        self.kept_through = np.array([start is not ZERO for start in self.movement.start.values()])
        self._kept: dict[Expr, Expr] = {}

    def written_out_cov(self) -> Covariance:
        cov = self.movement.written_out_cov(self.count, differential=self.differential)
        return {(i, j): entry for (i, j), entry in np.ndenumerate(cov) if i <= j and entry is not ZERO}

    def _keep(self, J: np.ndarray) -> np.ndarray:
        """J as the routines for a column read it, from where the sub-step leaves it."""

        def kept(entry: Expr) -> Expr:
            return entry if entry.op == "const" else self._kept.setdefault(entry, symbol("slopes", len(self._kept)))

        return np.frompyfunc(kept, 1, 1)(J)

    def _links(self) -> list[Routine]:
        n, k, width = self.n, self.k, 1 / self.count
        x, number = symbols("source", n), symbol("source", n)
        start = dict(enumerate(x))

        def at(entries: np.ndarray, moved: Sequence[Expr], share: float) -> np.ndarray:
            values = integrator.at(list(entries.flat), start | dict(enumerate(moved)), (number + share) / self.count)
            return np.array(values, dtype=object).reshape(entries.shape)

        stages: list[np.ndarray] = []

        def slopes_at(moved: list[Expr], share: float) -> list[Expr]:
            stages.append(self._keep(at(self.J, moved, share)))
            return list(at(np.array(self.slopes, dtype=object), moved, share))

        # A column is read from the same place as the state is, so it has the same symbols.
        if self.differential:
            end = integrator.runge_kutta(slopes_at, x[:k], width)
            each = iter(stages)
            tangent = integrator.runge_kutta(lambda moved, _: _times(next(each), [*moved, *x[k:]]), x[:k], width)
            first, last = stages[0], self._keep(at(self.J, end, 1))
            before, after = (at(self.noise, *point) * (width / 2) for point in ((x[:k], 0), (end, 1)))
        else:
            end = [state + slope for state, slope in zip(x, slopes_at(x[:k], 0), strict=False)]
            tangent = [entry + change for entry, change in zip(x, _times(stages[0], x), strict=False)]
            before, after = np.empty(0), at(self.noise, x[:k], 0)

        column = np.array(x[:k], dtype=object) + symbols("before", k) + symbols("after", k)
        if self.differential:
            early = np.array(_times(first[:, :k], column), dtype=object) * width
            propagated = column + (early + np.array(_times(last[:, :k], column + early), dtype=object) * width) / 2
        else:
            propagated = column + _times(stages[0][:, :k], column)

        begun = [*self.movement.start.values(), *symbols("x", n)[k:]]
        outputs = [
            stored(target=begun) | {("slopes", n - 1): ONE},
            stored(target=[*end, *x[k:], number + 1], slopes=list(self._kept), before=before.flat, after=after.flat),
            stored(target=[*tangent, *x[k:]]),
            {("target", i * k): entry for i, entry in enumerate(propagated)},
        ]
        return [Routine(LINK, {at: entry for at, entry in one.items() if entry is not ZERO}) for one in outputs]

    @cached_property
    def _plan(self) -> tuple[Chain, np.ndarray, np.ndarray, np.ndarray]:
        n, k, links, size = self.n, self.k, self._links(), 0

        def room(length: int) -> int:
            nonlocal size
            size += length
            return size - length

        # Each window of n on `units` is a column of the identity.
        zeros, units, state = room(k * k), room(2 * n), room(n + 1)
        calls = [Call(_BEGIN, target=state, slopes=units)]
        read = _nonzero(self.J).any(axis=0) & np.r_[self.kept_through, np.ones(n - k, bool)]
        columns = {j: units + n - 1 - j for j in np.flatnonzero(read).tolist()}
        cov = after = zeros
        for _ in range(self.count):
            earlier = after
            target, slopes, before, after = room(n + 1), room(len(self._kept)), room(k * k), room(k * k)
            calls.append(Call(_SUBSTEP, state, target, slopes, before, after))
            state = target
            for j, source in columns.items():
                columns[j] = room(n)
                calls.append(Call(_TANGENT, source, columns[j], slopes))
            # Each pass reads rows and writes columns, so two of them multiply from both sides.
            for first, second in ((before, earlier), (zeros, zeros)) if _nonzero(self.noise).any() else ():
                source, cov = cov, room(k * k)
                calls += [
                    Call(_PROPAGATE, source + j * k, cov + j, slopes, first + j * k, second + j * k) for j in range(k)
                ]

        def found(first: int, length: int) -> np.ndarray:
            return np.array([symbol(WORK, first + i) for i in range(length)], dtype=object)

        J = _only(np.eye(k, n, dtype=bool) & self.kept_through[:, None], np.array(ONE, dtype=object))
        for j, column in columns.items():
            J[:, j] = _only(self._reach[:k, j], found(column, k))
        reach = self._reach[:k, :k]
        random = reach @ _nonzero(self.noise) @ reach.T
        total_cov = (found(cov, k * k) + found(after, k * k)).reshape(k, k)
        return Chain(links, calls, size), found(state, k), J, _only(random, total_cov)

    @property
    def chain(self) -> Chain:
        return self._plan[0]

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean (k,), its Jacobian (k, n) and the covariance (k, k), of the work that the chain leaves."""
        return self._plan[1:]

    @cached_property
    def _reach(self) -> np.ndarray:
        """Whether state j can move state i, at [i, j], in any number of sub-steps."""
        reach = np.eye(self.n, dtype=bool)
        reach[: self.k] |= _nonzero(self.J)
        while ((further := reach @ reach) != reach).any():
            reach = further
        return reach

    def outlined(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `moments`, with a sum of all the symbols that each may depend on in place of its value."""

        def sums(own: list[list[Expr]]) -> np.ndarray:
            leaves = [{node for node in graph.ordered(one) if node.op == "symbol"} for one in own]
            leaves += [{symbol("x", i)} for i in range(self.k, self.n)]
            fresh = {symbol("x", i) for i in np.flatnonzero(~self.kept_through).tolist()}
            reached = (set().union(*(leaves[i] for i in np.flatnonzero(row))) - fresh for row in self._reach[: self.k])
            return np.array([total(sorted(one, key=lambda leaf: leaf.digest)) for one in reached], dtype=object)

        moved = [[symbol("x", i), slope] for i, slope in enumerate(self.slopes)]
        means, noises = sums(moved), sums([[*one, *row] for one, row in zip(moved, self.noise, strict=True)])
        _, J, cov = self.moments
        computed = np.vectorize(lambda entry: entry.op != "const", otypes=[bool])
        unknown = symbol(WORK, 0)  # so that an entry that depends on nothing does not pass for a 0
        return (
            means + unknown,
            np.where(computed(J), means[:, None] + unknown, J),
            np.where(computed(cov), noises[:, None] + noises + unknown, cov),
        )


def _nonzero(matrix: np.ndarray) -> np.ndarray:
    return np.array([entry is not ZERO for entry in matrix.flat]).reshape(matrix.shape)


def _only(mask: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return np.where(mask, entries, np.array(ZERO, dtype=object))


def _times(matrix: np.ndarray, vector: Sequence[Expr] | np.ndarray) -> list[Expr]:
    return [total(a * b for a, b in zip(row, vector, strict=True) if a is not ZERO) for row in matrix]
