"""The two ways to evaluate a likelihood: by code generated for the model, or by a general loop."""

from collections.abc import Callable

import numpy as np

from ssmepi.compiler.scan import LANES, CompiledScan
from ssmepi.compiler.scan_kernels import scan_many, workspace
from ssmepi.core.space import ParameterSpace
from ssmepi.estimators.protocol import Evaluator, Panel

_NOTHING = np.empty((0, 0))
# Rows that one call into compiled code may work through, so that Ctrl-C is answered promptly.
_ROWS_A_CALL = 50_000


class ScanEvaluator(Evaluator):
    exact_gradient = True

    def __init__(self, scan: CompiledScan, panel: Panel, *, lanes: bool) -> None:
        super().__init__(panel)
        self.scan, self._lanes = scan, LANES if lanes else 1
        self._prepared: dict[bool, tuple[np.ndarray, np.ndarray]] = {}
        self._chunk = LANES * (1 + _ROWS_A_CALL // (LANES * panel.rows.shape[1]))

    def _run(self, thetas: np.ndarray, which: np.ndarray, by_row: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        gradient = gradients is not _NOTHING
        if gradient not in self._prepared:
            program = self.scan.program(self._lanes, gradient=gradient)
            self._prepared[gradient] = program, workspace(program, thetas.shape[1], self.panel.rows, gradient=gradient)
        (program, work), (rows, lengths), totals = self._prepared[gradient], self.panel, np.empty(len(thetas))
        thetas = np.ascontiguousarray(thetas)
        for first in range(0, len(thetas), self._chunk):
            at = slice(first, first + self._chunk)
            scan_many(program, work, thetas[at], rows, lengths, which[at], totals[at], by_row[at], gradients[at])
        return totals

    def values(self, thetas: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self._run(thetas, which, _NOTHING, _NOTHING)

    def by_row(self, thetas: np.ndarray, which: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(thetas), self.panel.rows.shape[1] - 1))
        self._run(thetas, which, shares, _NOTHING)
        return shares

    def gradients(self, thetas: np.ndarray, which: np.ndarray, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
        gradients = np.empty(thetas.shape)
        return self._run(thetas, which, _NOTHING, gradients), gradients


class LoopEvaluator(Evaluator):
    """`run(p, rows)` gives one problem's log-likelihood by row."""

    def __init__(self, run: Callable[[np.ndarray, np.ndarray], np.ndarray], panel: Panel) -> None:
        super().__init__(panel)
        self._run = run

    def by_row(self, thetas: np.ndarray, which: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(thetas), self.panel.rows.shape[1] - 1))
        for share, p, dataset in zip(shares, thetas, which, strict=True):
            length = self.panel.lengths[dataset]
            share[:length] = self._run(p, self.panel.rows[dataset, : length + 1])
        return shares
