"""Invalid arguments of draws, under the estimators that use only the draws' moments."""

from collections.abc import Iterator

import numpy as np

from ssmepi.core import failures
from ssmepi.core.datasets.dataset import Dataset
from ssmepi.core.datasets.timeline import label
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.randomness import random_equations
from ssmepi.core.remedies import keep_positive
from ssmepi.errors import NumericalError
from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.draw_moments import at_means


def invalid_draw_error(model: StateSpaceModel, values: np.ndarray, dataset: Dataset) -> NumericalError | None:
    """After a pass has failed: the error for a draw that the parameters and the inputs alone make invalid, if any."""
    structure, found = model._structure, []
    count = structure.substeps or structure.discrete_substeps
    elapsed = np.arange(count)[:, None] / count if count else np.ones((1, 1))
    arguments = {"p": values, "u": dataset.rows[1:-1].T, "time": [elapsed]}
    for node in draws.draws_in(random_equations(model._equations)):
        conditions = [one for one in draws.conditions(node) if not graph.depends_on([one], "x", "draw")]
        for holds in graph.evaluate(conditions, arguments):
            rows = np.flatnonzero(~np.broadcast_to(holds, (len(elapsed), len(dataset) - 1)).all(axis=0))
            found += [(row + 1, list(draws.REQUIREMENTS).index(node.op)) for row in rows[:1]]
    if not found:
        return None
    row, kind = min(found)
    return failures.explain(failures.Failure(failures.INVALID_DRAW, kind, row, np.empty(0)), structure, values, dataset)


def invalid_draw_doubts(model: StateSpaceModel, values: np.ndarray, dataset: Dataset, x: np.ndarray) -> Iterator[str]:
    """About draws that are invalid at the estimated states `x`, from which the filter went on."""
    if not (equations := random_equations(model._equations)):
        return
    fault = at_means([draws.first_invalid_draw(equations)])
    elapsed = 0.0 if model._structure.substeps or model._structure.discrete_substeps else 1.0
    (kinds,) = graph.evaluate(fault, {"x": x[:-1].T, "p": values, "u": dataset.rows[1:-1].T, "time": [elapsed]})
    for kind, requirement in enumerate(draws.REQUIREMENTS.values(), 1):
        if (rows := np.broadcast_to(kinds == kind, len(x) - 1)).any():
            yield (
                f"At the estimated states a draw has invalid arguments on {rows.sum()} rows, first on "
                f"{label(dataset.index[rows.argmax() + 1])}: {requirement}. Its mean was used as it is, and its "
                "variance kept from being negative. Write a probability as 1 - np.exp(-rate). "
                f"{keep_positive(model._structure)}."
            )
