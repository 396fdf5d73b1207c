"""A compartmental model's infected compartments, linearised: they change by (F - V) times their sizes.

F holds the new infections, which are the flows into the infected compartments from anywhere else. V holds every
other way in or out. See van den Driessche and Watmough (2002), and Allen and van den Driessche (2008) for discrete
time, where the same matrices give the same reproduction number.
"""

from collections.abc import Sequence

import numpy as np

from ssmepi.core.datasets.allowance import require_compilable
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.randomness import require_linearisable
from ssmepi.core.structure import Equations
from ssmepi.errors import ModelError, NumericalError
from ssmepi.symbolic import graph
from ssmepi.symbolic.derivatives import jacobian
from ssmepi.symbolic.expr import ZERO, Expr, apply, symbol, symbols


class Linearisation:
    """Arrays have any leading axes, and then the states (x), all the parameters (p) or the known columns (u)."""

    def __init__(self, model: StateSpaceModel) -> None:
        structure = self.structure = model._structure
        if not structure.infected or not isinstance(model._equations, Equations):
            remedy = 'Name them, as in infected=["E", "I"]'
            if "R_t" in model.derived and not structure.compartments:
                remedy = "This model has its own reproduction number, in fit.states.derived['R_t']"
            raise ModelError(f"This needs a CompartmentalModel that names its infected compartments. {remedy}.")
        require_linearisable(structure, "The next-generation matrix")
        require_compilable(model)
        self.equations, self.infected = model._equations, list(structure.infected)
        self.names = [structure.states[i] for i in self.infected]
        relevant = [
            (flow, amount)
            for flow, amount in zip(structure.flows, self.equations.flows, strict=True)
            if flow.source in self.infected or flow.target in self.infected
        ]
        self._refuse_memory([amount for _, amount in relevant])
        slopes = _per_infected([amount for _, amount in relevant], self.infected, len(structure.states))
        self.slopes = [slope for row in slopes for slope in row]
        self.columns = {i for kind, i in graph.symbols_in([*self.slopes, *self.equations.initial_mean]) if kind == "u"}

        enters, leaves = (
            np.array([[getattr(flow, end) == i for flow, _ in relevant] for i in self.infected], dtype=float)
            for end in ("target", "source")
        )
        is_new = np.array([flow.source not in self.infected for flow, _ in relevant], dtype=bool)
        self.to_f, self.to_v = enters * is_new, leaves - enters * ~is_new
        sources = [(flow.source, row) for (flow, _), row, new in zip(relevant, slopes, is_new, strict=True) if new]
        contagious = {source for source, row in sources if any(slope is not ZERO for slope in row)}
        if not contagious:
            raise ModelError(
                f"No flow into {', '.join(self.names)} from another compartment grows in proportion to them, so the "
                "model has no new infections to count. Check that infected= lists every infectious compartment."
            )
        self.susceptible = sorted(contagious - {-1})
        self.origins = self._origins()
        for source in sorted({source for source, _ in sources} & set(self.origins)):
            raise ModelError(
                f"People return from {structure.states[source]!r} to the infected without being infected anew, so "
                "it carries the infection. Add it to infected=."
            )

    def _refuse_memory(self, amounts: Sequence[Expr]) -> None:
        counters = {counter for flow in self.structure.flows for counter in flow.counters}
        for kind, i in graph.symbols_in(amounts):
            if kind == "x" and (i in counters or i >= self.structure.n_visible):
                raise ModelError(
                    "A flow of the infected depends on a delay or a count, so the flows have no next-generation "
                    "matrix. Write the delay as a chain of compartments, or give the reproduction number in derived=."
                )

    def _origins(self) -> dict[int, list[int]]:
        """For each compartment that infection leads to, the susceptible groups that its people can have come from."""
        flows, origins = self.structure.flows, dict[int, list[int]]()
        for group in self.susceptible:
            reached = {flow.target for flow in flows if flow.source == group and flow.target in self.infected}
            while more := {flow.target for flow in flows if flow.source in reached} - {-1, *reached, *self.susceptible}:
                reached |= more
            for compartment in reached:
                origins.setdefault(compartment, []).append(group)
        return origins

    def initial_state(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        return _evaluate(self.equations.initial_mean, p=p, u=u)

    def without_infection(self, x: np.ndarray, first: np.ndarray) -> np.ndarray:
        """`x` with the compartments of the state `first`, after all who were ever infected are susceptible again."""
        free = np.array(first, dtype=float)
        free[..., [*self.infected, *self.origins]] = 0
        for compartment, groups in self.origins.items():
            sizes = np.maximum(first[..., groups], 0)
            sizes = np.where(sizes.sum(axis=-1, keepdims=True) > 0, sizes, 1)
            free[..., groups] += first[..., [compartment]] * sizes / sizes.sum(axis=-1, keepdims=True)
        return np.where(np.isin(np.arange(x.shape[-1]), self.structure.compartments), free, x)

    def matrices(self, x: np.ndarray, p: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and V."""
        slopes = _evaluate(self.slopes, x=x, p=p, u=u)
        slopes = slopes.reshape(*slopes.shape[:-1], -1, len(self.infected))
        if not np.isfinite(slopes).all():
            name = self.names[np.argwhere(~np.isfinite(slopes))[0, -1]]
            raise NumericalError(
                f"The flows have no finite slope in {name!r} where nobody is infected, as with a power of it below 1 "
                "or an empty population. Such a model has no next-generation matrix."
            )
        return self.to_f @ slopes, self.to_v @ slopes

    def next_generation(self, x: np.ndarray, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        new, transfers = self.matrices(x, p, u)
        rates = np.diagonal(transfers, axis1=-2, axis2=-1)
        # The rounding error of a rate that is 0, as in a loop of compartments that has no exit.
        stuck = np.linalg.eigvals(transfers).real.min(axis=-1) <= 1e-14 * rates.max(axis=-1)
        if stuck.any():
            name = self.names[rates[stuck][0].argmin()]
            raise NumericalError(
                f"People who reach {name!r} never stop being infected, so the reproduction number is not defined. "
                "Give it an outflow at a positive rate, or leave it out of infected= if it infects nobody."
            )
        return new @ np.linalg.inv(transfers)

    def reproduction_number(self, x: np.ndarray, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        # The spectral radius of a matrix without negative entries; unlike a modulus, it does not hide a negative one.
        return np.linalg.eigvals(self.next_generation(x, p, u)).real.max(axis=-1)

    def growth_rate(self, x: np.ndarray, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        new, transfers = self.matrices(x, p, u)
        keep = _transmitting(new, transfers)
        roots = np.linalg.eigvals((new - transfers)[..., keep[:, None], keep])
        if self.structure.substeps:
            return roots.real.max(axis=-1)
        with np.errstate(divide="ignore"):
            return np.log(np.abs(1 + roots).max(axis=-1)) * (self.structure.discrete_substeps or 1)


def _transmitting(new: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    """The compartments that lead to new infections. A ward that empties slowly does not set the epidemic's decline."""
    causes, moves = ((matrix != 0).reshape(-1, *new.shape[-2:]).any(axis=0) for matrix in (new, transfers))
    keep = causes.any(axis=0)
    for _ in keep:
        keep = keep | moves[keep].any(axis=0)
    return np.flatnonzero(keep) if keep.any() else np.arange(len(keep))


def _per_infected(amounts: Sequence[Expr], infected: Sequence[int], n_states: int) -> list[list[Expr]]:
    """What one more person in each infected compartment adds to each flow.

    A plain derivative of beta S I / (S + I + R) is beta S / (S + R) at I = 0, and has a second term elsewhere. So a
    factor that does not vanish with the infected is held at its present value, and the rest is differentiated at 0.
    """
    x = symbols("x", n_states)
    few = [symbol("few", i) if i in infected else x[i] for i in range(n_states)]
    nodes = graph.ordered(amounts)
    emptied = graph.substitute(nodes, x=[ZERO if i in infected else x[i] for i in range(n_states)])
    vanishes = {node for node, value in zip(nodes, emptied, strict=True) if value is ZERO}
    split = dict(zip(x, few, strict=True))
    for node in nodes:
        if node.op in ("mul", "div") and node in vanishes:
            split[node] = apply(node.op, *(split[arg] if arg in vanishes else arg for arg in node.args))
        else:
            split.setdefault(node, apply(node.op, *(split[arg] for arg in node.args)) if node.args else node)
    rows = jacobian([split[amount] for amount in amounts], [few[i] for i in infected])
    return [graph.substitute(row, few=dict.fromkeys(infected, ZERO)) for row in rows]


def _evaluate(outputs: Sequence[Expr], **arrays: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays.values()))
    arguments = {kind: np.moveaxis(array, -1, 0) for kind, array in arrays.items()}
    values = graph.evaluate(outputs, arguments | {"time": np.ones(1)})
    return np.stack([np.broadcast_to(value, shape) for value in values], axis=-1)
