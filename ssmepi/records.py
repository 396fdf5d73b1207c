"""Where searches for a maximum ended, whichever method made them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Optima(NamedTuple):
    """A row for each problem. `llf` is -inf where the search could not begin.

    `cov` is the inverse of the observed information, over the free parameters on their natural scale, with those
    `on_bound` held there and without the directions that are `flat`.
    """

    values: np.ndarray  # all the parameters
    llf: np.ndarray
    converged: np.ndarray
    cov: np.ndarray
    on_bound: np.ndarray
    flat: np.ndarray

    def row(self, position: int) -> Optima:
        return Optima(*(field[position] for field in self))

    def best(self) -> Optima:
        """The highest; among equals, one that converged."""
        return self.row(int(np.argmax(self.llf + 1e-4 * self.converged)))
