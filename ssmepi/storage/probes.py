"""Array functions cannot be written down, so they are recognised by what they return at a few points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ssmepi.core.equations.arrays import ArrayFunctions
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters.space import ParameterSpace

_POINTS = 8


def probes_of(model: StateSpaceModel, p: np.ndarray | None = None, rows: np.ndarray | None = None) -> list[dict]:
    """Points near the initial state, with inputs from rows all through the data, and the outputs there."""
    n, width = len(model._structure.states), len(model._structure.columns)
    p = ParameterSpace(model._params).values if p is None else p
    inputs = np.outer(3.0 ** np.arange(_POINTS), np.ones(width)) if rows is None else rows[:, :width]
    first = outputs_at(model, np.zeros(n), p, inputs[0])["initial_mean"]
    first = np.nan_to_num(first, posinf=0, neginf=0) if len(first) == n else np.zeros(n)
    probes = []
    for k, row in enumerate(np.linspace(0, len(inputs) - 1, _POINTS).astype(int)):
        # Every state is moved, each by its own amount, since a state of 0 would hide the terms that it multiplies.
        x = first + (1 + 0.01 * np.abs(first)) * (k + 1 + np.arange(n) / n) / _POINTS
        probes.append({"x": x, "p": p, "u": inputs[row], "outputs": outputs_at(model, x, p, inputs[row])})
    return probes


def outputs_at(model: StateSpaceModel, x: np.ndarray, p: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    """What each function returns, flattened: nothing if the model lacks it, and one NaN if it raises."""
    functions = model._equations
    assert isinstance(functions, ArrayFunctions)
    return {
        "initial_mean": _output(functions.initial_mean, p),
        "initial_cov": _output(functions.initial_cov, p),
        "transition": _output(functions.transition, x, p, u),
        "process_cov": _output(functions.process_cov, x, p, u),
        "observation": _output(functions.observation, x, p, u),
        "observation_var": _output(functions.observation_var, x, p, u),
        "constraints": _output(functions.constraints, x, p, u),
        "derived": np.concatenate([[], *(_output(function, x, p, u) for function in functions.derived)]),
    }


def _output(function: Callable | None, *arguments: np.ndarray) -> np.ndarray:
    if function is None:
        return np.empty(0)
    plain: Any = getattr(function, "py_func", function)
    try:
        with np.errstate(all="ignore"):
            return np.array(plain(*(argument.copy() for argument in arguments)), dtype=float).ravel()
    except Exception:  # as in compiled code, where a function that raises gives NaN
        return np.array([np.nan])
