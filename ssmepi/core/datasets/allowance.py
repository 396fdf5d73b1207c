"""The memory and the time that a result from a file may ask for.

A small file can name sizes whose products are vast. Each place that multiplies them asks here before it allocates.
A model that was built in this process, or loaded with trusted=True, has no such limit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from ssmepi.core.equations.arrays import ArrayFunctions
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.structure import Equations, Observed
from ssmepi.errors import DataError

MOST_BYTES, MOST_OPERATIONS = 4 * 2**30, 10**12
_NODE = 25  # the memory of one node of an expression, in floats


class Demand(NamedTuple):
    """Rough counts of the floats that are held at once and of the arithmetic, and the sizes that they follow from."""

    sizes: str
    floats: int
    operations: int = 0


def require_allowed(model: StateSpaceModel, task: str, demand: Demand) -> None:
    if not model._structure.untrusted:
        return
    if 8 * demand.floats > MOST_BYTES:
        asked, most = f"{8 * demand.floats / 2**30:,.1f} GiB of memory", f"{MOST_BYTES / 2**30:g} GiB"
    elif demand.operations > MOST_OPERATIONS:
        asked, most = f"{demand.operations:.1e} operations", f"{MOST_OPERATIONS:.0e}"
    else:
        return
    raise DataError(
        f"{task} with {demand.sizes} would take about {asked}, and a result from a file may ask for at most {most}. "
        "If you expect these sizes and the machine can bear them, open the file with se.load(path, trusted=True)."
    )


def step_operations(model: StateSpaceModel, *, random: bool = False) -> int:
    """Of one row of one path. The equations of the mean hold all the sub-steps, which a random step loops over."""
    structure = model._structure
    substeps = max(structure.substeps, structure.discrete_substeps, 1) if random else 1
    return (_nodes(structure.observed, model._equations) + len(structure.states) + len(structure.flows)) * substeps


def require_paths_allowed(model: StateSpaceModel, paths: int, rows: int, kept: int) -> None:
    """For paths over `rows` rows, each of which keeps `kept` numbers."""
    if (structure := model._structure).untrusted:
        n, k = len(structure.states), len(structure.parameters)
        floats, operations = paths * (kept + n + k) + 2 * rows * k, paths * rows * step_operations(model, random=True)
        sizes = f"{paths:,} paths of {kept:,} values, {rows:,} rows and {k:,} parameters"
        require_allowed(model, "Simulating", Demand(sizes, floats, operations))


def require_compilable(model: StateSpaceModel) -> None:
    """Jacobians and Cholesky factors are built as expressions, which can far outnumber those of the equations."""
    structure, equations = model._structure, model._equations
    if structure.untrusted and isinstance(equations, Equations):
        n, m, flows = len(structure.states), len(structure.observed), len(structure.flows)
        covariances = equations.initial_cov, equations.process_cov, structure.correlated
        nodes = _nodes(structure.observed, equations)
        built = n * (nodes + n + m + structure.n_constraints) + flows**2 + sum(map(_elimination, covariances))
        sizes = f"{n:,} states, {m:,} series, {flows:,} flows and {nodes:,} nodes"
        require_allowed(model, "Compiling", Demand(sizes, _NODE * built))


def require_substeps_allowed(model: StateSpaceModel, *, written_out: bool) -> None:
    """For a step that is derived from the flows. Its loop keeps five matrices for each sub-step, and their adjoints."""
    if (structure := model._structure).untrusted:
        n, substeps = len(structure.states), max(structure.substeps, structure.discrete_substeps)
        nodes = _nodes(structure.observed, model._equations)
        each = _NODE * (4 * n**3 + n * len(structure.flows) ** 2) if written_out else 10 * n * n + 3 * _NODE * n
        demand = Demand(f"{n:,} states and {substeps:,} sub-steps", substeps * (each + nodes))
        require_allowed(model, "Compiling", demand)


@lru_cache(maxsize=8)
def _nodes(observed: tuple[Observed, ...], equations: Equations | ArrayFunctions) -> int:
    families = sum(len(series.distribution.describe()["nodes"]) for series in observed)
    return families + (len(equations.describe()["nodes"]) if isinstance(equations, Equations) else 0)


def _elimination(cov: Collection[tuple[int, int]]) -> int:
    """The operations of a sparse Cholesky factor. Each column passes its entries on to the first of them."""
    below, count = defaultdict[int, set[int]](set), 0
    for i, j in cov:
        below[i] |= {j} - {i}
    for i in range(max((j for _, j in cov), default=0)):
        if entries := below.pop(i, None):
            count, first = count + len(entries) ** 2, min(entries)
            below[first] |= entries - {first}
    return count
