"""The rules that keep a random path going where the model asks the impossible. Each use is counted and reported."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssmepi.compiler.jit import shared
from ssmepi.core.datasets.timeline import label
from ssmepi.core.equations.integrator import FASTEST_SUBSTEP
from ssmepi.core.remedies import allows, finer_steps, keep_positive, remedies
from ssmepi.core.structure import Structure

MEAN_OUTSIDE, NEGATIVE_FLOW, OVERDRAWN, FORCED, NEGATIVE_COMPARTMENT, FAST = range(6)
# Rate times sub-step, above which a step is too coarse for random flows.
_FASTEST_RANDOM_SUBSTEP = 0.25

_MESSAGES = {
    MEAN_OUTSIDE: "The mean of the {series.noun} {series.name!r} was {series.distribution.mean_fault} {often}, and "
    "the nearest that its family allows was taken. {positive}.",
    NEGATIVE_FLOW: "The flow {flow} was negative {often}, and nobody moved. {opposite}.",
    OVERDRAWN: "More people were to leave {state!r} than it held {often}; all of them left, and no more. {overdrawn}.",
    FORCED: "The state {state!r} left its bounds with no noise by which to move it back {often}, and the nearest "
    "state within the bounds and constraints was taken. Look for a rate that is too large for the step, or a draw "
    "that can pass the bound.",
    NEGATIVE_COMPARTMENT: "The compartment {state!r} was negative {often}, and was left so. {positive}.",
    FAST: "The rate of {state!r} was too large for the step {often}. {finer}.",
}


def empty(structure: Structure) -> np.ndarray:
    """(rule, culprit, 2): how often the rule was used, and the first row on which it was."""
    width = max(len(structure.states), len(structure.observed), len(structure.flows))
    return np.zeros((len(_MESSAGES), width, 2), dtype=np.int64)


@shared
def count(tally: np.ndarray, rule: int, culprit: int, row: int) -> None:
    if tally[rule, culprit, 0] == 0 or row < tally[rule, culprit, 1]:
        tally[rule, culprit, 1] = row
    tally[rule, culprit, 0] += 1


def fastest_rate(structure: Structure, *, random: bool) -> float:
    if not structure.substeps:
        return 1 + 1e-9
    return structure.substeps * (_FASTEST_RANDOM_SUBSTEP if random and structure.flow_noise else FASTEST_SUBSTEP)


def reports(tally: np.ndarray, structure: Structure, index: pd.Index, steps: int) -> Iterator[str]:
    """A sentence for each rule and culprit. `steps` is the number of paths times the number of rows."""
    states = (*structure.states, None)  # so that -1 is outside the population
    advice = {"positive": keep_positive(structure), "finer": finer_steps(structure)}
    advice["opposite"] = remedies(
        structure, equations="declare the opposite flow too", otherwise="look for a negative input or parameter"
    )
    advice["overdrawn"] = advice["finer"]
    if allows(structure, "noise"):
        advice["overdrawn"] += ". Give a random flow noise='binomial', and cap a known one with np.minimum"
    for rule, culprit in np.argwhere(tally[..., 0]):
        if rule == FAST and not structure.substeps and tally[OVERDRAWN, culprit, 0]:
            continue
        times, row = tally[rule, culprit]
        yield _MESSAGES[rule].format(
            often=f"in {times:,} of {steps:,} simulated steps (first on {label(index[row])})",
            series=structure.observed[culprit] if rule == MEAN_OUTSIDE else None,
            flow=tuple(states[end] for end in structure.flows[culprit][:2]) if rule == NEGATIVE_FLOW else None,
            state=states[min(culprit, len(states) - 1)],
            **advice,
        )
