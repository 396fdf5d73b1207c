"""Models given as functions on arrays."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssmepi.core.arguments import names
from ssmepi.core.equations.assembly import checked_step, state_bounds
from ssmepi.core.equations.frozen_draws import names_a_generator
from ssmepi.core.parameters.declarations import Declaration, Parameter
from ssmepi.core.structure import Column, Observed, Structure
from ssmepi.errors import ModelError, suggest
from ssmepi.families.negative_binomial import negative_binomial, robust_negative_binomial
from ssmepi.families.normal import normal
from ssmepi.families.poisson import poisson

# The families that have a name, in array models and in files of format 1. Each has two arguments.
NAMED_FAMILIES = {one.__name__: one for one in (normal, poisson, negative_binomial, robust_negative_binomial)}


# The same functions may read other globals in the next model, so no two models count as equal and share code.
@dataclass(frozen=True, eq=False)
class ArrayFunctions:
    initial_mean: Callable
    initial_cov: Callable | None
    transition: Callable
    transition_jacobian: Callable | None
    process_cov: Callable | None
    observation: Callable
    observation_jacobian: Callable | None
    observation_var: Callable | None
    constraints: Callable | None
    constraints_jacobian: Callable | None
    derived: tuple[Callable, ...]

    def __reduce__(self) -> tuple:
        return _arrived, (_labels.setdefault(self, uuid.uuid4().hex), dict(vars(self)))


# Each copy of a function that a worker is sent is a new function, which it would compile again. So copies carry a
# label, and the first to arrive stands for them all.
_labels: dict[ArrayFunctions, str] = {}
_by_label: dict[str, ArrayFunctions] = {}


def _arrived(label: str, functions: dict[str, Any]) -> ArrayFunctions:
    return _by_label.setdefault(label, ArrayFunctions(**functions))


def structure_of(
    functions: ArrayFunctions,
    states: Sequence[str],
    params: Mapping[str, Declaration],
    *,
    observed: Any,
    inputs: Sequence[str],
    diffuse: Sequence[str],
    bounds: Any,
    derived: Mapping[str, Callable],
    skip_first_row: bool,
    step: str | None,
) -> Structure:
    """The structure of a model of array functions, whose shapes are checked by calling each once."""
    states, inputs = names(states, "states"), names(inputs, "inputs")
    families = observed if isinstance(observed, Mapping) else dict.fromkeys(names(observed, "observed"), "normal")
    for name, family in families.items():
        if family not in NAMED_FAMILIES:
            raise ModelError(
                f"The family of {name!r} is {family!r}. {suggest(family, NAMED_FAMILIES)} "
                "Other families need traced equations."
            )
    if functions.observation_var is None and set(families.values()) != {"poisson"}:
        raise ModelError("Give observation_var: a function that returns each series' variance or dispersion.")
    for name in names(diffuse, "diffuse"):
        if name not in states:
            raise ModelError(f"diffuse names {name!r}, which is not a state. {suggest(name, states)}")
    names([*states, *derived], "states and derived quantities")
    for role, function in [*vars(functions).items(), *derived.items()]:
        if names_a_generator(function):
            raise ModelError(
                f"{role} uses np.random or random. An array function gives a mean or a variance, which may not change "
                "from call to call. Put the noise in process_cov, or write a StateSpaceModel with se.random."
            )
    p = np.array([value.start if isinstance(value, Parameter) else value for value in params.values()])
    return Structure(
        states=states,
        n_visible=len(states),
        parameters=names(params, "parameters"),
        columns=(*(Column("input", name) for name in inputs), Column("row")),
        observed=tuple(Observed(name, NAMED_FAMILIES[family]()) for name, family in families.items()),
        n_constraints=_check_shapes(functions, len(states), len(families), p, np.ones(len(inputs) + 1)),
        diffuse=tuple(sorted(states.index(name) for name in diffuse)),
        bounds=state_bounds(bounds, states),
        derived=tuple(derived),
        skip_first_row=skip_first_row,
        step=checked_step(step),
    )


def _check_shapes(functions: ArrayFunctions, n: int, m: int, p: np.ndarray, u: np.ndarray) -> int:
    """Returns the number of constraints."""

    def call(role: str, shape: tuple[int, ...] | None, *arguments: np.ndarray) -> np.ndarray:
        function = getattr(functions, role)
        if function is None:
            return np.empty(0)
        try:
            with np.errstate(all="ignore"):
                value = getattr(function, "py_func", function)(*(argument.copy() for argument in arguments))
        except (IndexError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"{role} failed on arrays of {[len(a) for a in arguments]} values: {error}") from error
        if not isinstance(value, np.ndarray) or value.shape != (shape or (value.size,)):
            found = f"shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__
            raise ModelError(f"{role} must return a numpy array of shape {shape or '(c,)'}, not {found}.")
        return value

    x = call("initial_mean", (n,), p).astype(float)
    if np.isinf(call("initial_cov", (n, n), p)).any():
        raise ModelError("initial_cov is infinite. Put 0 there, and name the state in diffuse=.")
    c = len(call("constraints", None, x, p, u))
    for role, shape in {
        "transition": (n,),
        "transition_jacobian": (n, n),
        "process_cov": (n, n),
        "observation": (m,),
        "observation_jacobian": (m, n),
        "observation_var": (m,),
        "constraints_jacobian": (c, n),
    }.items():
        call(role, shape, x, p, u)
    return c
