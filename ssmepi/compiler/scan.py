"""A sum over the rows of a table, with state carried from row to row: the shape of every likelihood here.

From the one-row algebra this derives the routines that `scan_kernels` loops over, forwards for the value and
backwards for its exact gradient. What depends on the parameters alone is computed once, ahead of the loop.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssmepi.compiler.machine import compiled, lock
from ssmepi.compiler.printer import Routine
from ssmepi.core.symbolic import graph
from ssmepi.core.symbolic.derivatives import weighted_gradient
from ssmepi.core.symbolic.expr import ONE, Expr, symbol, symbols

LANES = 8


@dataclass(frozen=True)
class Scan:
    """`first` is of the symbols p and row; `value` and `following` also of carry, and the latter of next_row."""

    first: Sequence[Expr]
    value: Expr
    following: Sequence[Expr]
    n_parameters: int


class CompiledScan:
    """Compiles each variant of a scan when it is first asked for."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._invariants, (self._value, *self._following) = _hoisted([scan.value, *scan.following])
        self._programs: dict[tuple[int, bool], np.ndarray] = {}

    def forward_routines(self) -> list[Routine]:
        return [
            Routine(["p", "row", "k", "out"], _stored("k", self._invariants) | _stored("out", self._scan.first)),
            Routine(
                ["carry", "k", "row", "next_row", "out", "value"],
                _stored("value", [self._value]) | _stored("out", self._following),
            ),
        ]

    def backward_routines(self) -> list[Routine]:
        n, n_invariants = len(self._following), len(self._invariants)
        later, running = symbols("later", n), symbols("dk", n_invariants)
        of_row = weighted_gradient(
            [(self._value, ONE), *zip(self._following, later, strict=True)],
            [*symbols("carry", n), *symbols("k", n_invariants)],
        )
        updated = [before + added for before, added in zip(running, of_row[n:], strict=True)]
        of_start = weighted_gradient(
            [*zip(self._scan.first, later, strict=True), *zip(self._invariants, running, strict=True)],
            symbols("p", self._scan.n_parameters),
        )
        return [
            Routine(
                ["carry", "k", "row", "next_row", "later", "out", "dk"],
                _stored("out", of_row[:n]) | _stored("dk", updated),
            ),
            Routine(["p", "row", "later", "dk", "out"], _stored("out", of_start)),
        ]

    def program(self, lanes: int, *, gradient: bool) -> np.ndarray:
        """The lanes, the sizes of the carry and of the invariants, and the addresses of the routines."""
        program = self._programs.get((lanes, gradient))
        if program is None:
            with lock:
                if gradient:
                    head, routines = list(self.program(lanes, gradient=False)), self.backward_routines()
                else:
                    head, routines = [lanes, len(self._following), len(self._invariants)], self.forward_routines()
                program = np.array([*head, *(compiled(routine, lanes) for routine in routines)], dtype=np.int64)
            self._programs[lanes, gradient] = program
        return program


def _stored(kind: str, values: Sequence[Expr]) -> dict[tuple[str, int], Expr]:
    return {(kind, position): value for position, value in enumerate(values)}


def _hoisted(outputs: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The largest subexpressions of the parameters alone, and `outputs` with symbols k in their place."""
    order = graph.ordered(outputs)
    varying: set[Expr] = set()
    for node in order:
        if (node.op == "symbol" and node.value[0] != "p") or any(arg in varying for arg in node.args):
            varying.add(node)
    used = [*(arg for node in order if node in varying for arg in node.args), *outputs]
    invariants = list(dict.fromkeys(node for node in used if node not in varying and node.op != "const"))
    replacements = {node: symbol("k", position) for position, node in enumerate(invariants)}
    return invariants, graph.rewrite(outputs, replacements.get)
