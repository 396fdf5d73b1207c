"""Gives a model of array functions the same routines as a traced one (see `routines`)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from ssmepi.core.arrays import ArrayFunctions
from ssmepi.core.structure import Structure
from ssmepi.errors import ModelError

_POINTER = numba.types.CPointer(numba.float64)
_VECTOR = numba.float64[::1]
_STEP = np.finfo(float).eps ** (1 / 3)
_callbacks: list[Any] = []  # kernels hold only their addresses


def _jitted(function: Callable | None, role: str, shape: tuple[int, ...], n_arguments: int = 3) -> Any:
    if function is None:
        return numba.njit(lambda *arguments: np.zeros(shape))
    plain = getattr(function, "py_func", function) if is_jitted(function) else function
    jitted = numba.njit(error_model="numpy", boundscheck=True)(plain)
    try:
        jitted.compile((_VECTOR,) * n_arguments)
    except NumbaError as error:
        reason = "\n".join(str(error).splitlines()[:6])
        raise ModelError(f"numba cannot compile {role}. Use only numpy and functions under @njit.\n{reason}") from None
    return jitted


def _jacobian(given: Callable | None, function: Any, role: str, shape: tuple[int, int]) -> Any:
    def central_differences(x: np.ndarray, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        result = np.empty(shape)
        # A state near 0 is added to larger ones, whose rounding a step of its own size would not clear.
        least = max(1e-3 * np.abs(x).max(), 1e-6) if x.any() else 1.0
        for j in range(len(x)):
            above, below = x.copy(), x.copy()
            above[j] += _STEP * max(abs(x[j]), least)
            below[j] -= _STEP * max(abs(x[j]), least)
            result[:, j] = (function(above, p, u) - function(below, p, u)) / (above[j] - below[j])
        return result

    return numba.njit(central_differences) if given is None else _jitted(given, role, shape)


@numba.njit
def _first_invalid(cov: np.ndarray) -> float:
    """As `core.symbolic.covariance.first_invalid`, and symmetry too."""
    rest = cov.astype(np.float64)
    for i in range(len(cov)):
        if not rest[i, i] >= -1e-8 * abs(cov[i, i]):
            return i + 1.0
        positive = rest[i, i] > 1e-12 * cov[i, i]
        for j in range(i + 1, len(cov)):
            slack = 1e-8 * cov[i, i] * abs(cov[j, j])
            if (cov[i, j] - cov[j, i]) ** 2 > 1e-8 * slack or not (positive or rest[i, j] ** 2 <= slack):
                return i + 1.0
            if positive and rest[i, j] != 0:
                for k in range(j, len(cov)):
                    rest[j, k] -= rest[i, j] * rest[i, k] / rest[i, i]
    return 0.0


def _filler(functions: ArrayFunctions, name: str, n: int, m: int, c: int) -> tuple[Callable, tuple[int, ...]]:
    """A function that fills the output of the routine `name`, and the shape of that output."""
    if name == "initial":
        mean, cov = (_jitted(getattr(functions, r), r, (n, n), 1) for r in ("initial_mean", "initial_cov"))

        def initial(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
            out[0], out[1:-1] = mean(p), cov(p)
            out[-1, 0] = _first_invalid(out[1:-1])

        return initial, (2 + n, n)

    if name == "derived":
        quantities = numba.njit(lambda x, p, u, out: None)
        for position, function in enumerate(functions.derived):
            quantities = _then(quantities, _jitted(function, "a derived quantity", ()), position)
        return quantities.py_func, (len(functions.derived),)

    role = {"step": "transition", "moments": "transition", "means": "observation"}.get(name, name)
    size = {"transition": n, "observation": m, "constraints": c}[role]
    value = _jitted(getattr(functions, role), role, (size,))
    if role == "transition":
        spread = _jitted(functions.process_cov, "process_cov", (n, n))
    else:
        spread = _jitted(functions.observation_var, "observation_var", (m,))
    slope = _jacobian(getattr(functions, f"{role}_jacobian"), value, f"{role}_jacobian", (size, n))

    def step(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        out[:] = value(x, p, u)

    def transition(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        out[0], out[1 : 1 + n], out[1 + n : -1] = value(x, p, u), slope(x, p, u), spread(x, p, u)
        out[-1, 0] = _first_invalid(out[1 + n : -1])

    def moments(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        """As "initial", for a step: what a random step needs, without the cost of a Jacobian."""
        out[0], out[1:-1] = value(x, p, u), spread(x, p, u)
        out[-1, 0] = _first_invalid(out[1:-1])

    def means(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        out[0], out[1] = value(x, p, u), spread(x, p, u)

    def observation(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        out[:, :n], out[:, n], out[:, n + 1] = slope(x, p, u), value(x, p, u), spread(x, p, u)

    def constraints(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        out[:, :n], out[:, n] = slope(x, p, u), value(x, p, u)

    return {
        "step": (step, (n,)), "transition": (transition, (2 + 2 * n, n)), "means": (means, (2, m)),
        "observation": (observation, (m, n + 2)), "constraints": (constraints, (c, n + 1)),
        "moments": (moments, (2 + n, n)),
    }[name]  # fmt: skip


def _then(earlier: Any, function: Any, position: int) -> Any:
    def both(x: np.ndarray, p: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        earlier(x, p, u, out)
        out[position] = function(x, p, u)

    return numba.njit(both)


def array_routine(functions: ArrayFunctions, structure: Structure, name: str) -> int:
    n, n_parameters, n_columns = len(structure.states), len(structure.parameters), len(structure.columns)
    plain, shape = _filler(functions, name, n, len(structure.observed), structure.n_constraints)
    fill = numba.njit(plain)

    def callback(x: Any, p: Any, u: Any, out: Any) -> None:
        result = numba.carray(out, shape)
        try:
            # Copies, so that a function that changes its argument in place does no harm.
            fill(
                numba.carray(x, n).copy(),
                numba.carray(p, n_parameters).copy(),
                numba.carray(u, n_columns).copy(),
                result,
            )
        except Exception:  # nothing can be raised through a C call; the NaN is reported with its date
            result.fill(np.nan)

    _callbacks.append(numba.cfunc(numba.void(_POINTER, _POINTER, _POINTER, _POINTER))(callback))
    return int(_callbacks[-1].address)
