"""Says what to write where numpy or scipy fails on the symbols of an equation."""

from __future__ import annotations

import re
import traceback
from types import FrameType

import numpy as np

from ssmepi.errors import ModelError
from ssmepi.symbolic.expr import Expr

_ARRAYS = "StateSpaceModel.from_arrays, whose functions run on numbers"
_WRITE_OUT = (
    "A matrix that holds only numbers can be treated outside the equation, and applied with @. Otherwise write the "
    f"formula out, as b / a or (d * e - b * f) / (a * d - b * c), or use {_ARRAYS} and may call np.linalg."
)
_GENERAL = (
    "Write it one element at a time, with arithmetic, np.exp, np.log, np.sqrt, np.sin, np.cos, np.minimum, np.maximum "
    f"and np.where. Give an array of expressions dtype=object, never float. Or use {_ARRAYS}."
)
# By a pattern in the full name of the function.
_ADVICE = {
    "discrete_lyapunov": "The stationary variance of one state is q / (1 - a**2). For several, begin with P = Q "
    "and repeat P, A = P + A @ P @ A.T, A @ A twenty times.",
    "expm": "A step of expm(A) @ x is the differential equation with the slopes A @ x: give those as derivative=.",
    "cholesky|sqrtm": "Give the covariance itself in process_var or initial_var, with a key (a, b) for each pair.",
    "eig": "For a reproduction number, build a CompartmentalModel with infected= and use se.epi. Otherwise write the "
    f"formula out, or use {_ARRAYS} and may call np.linalg.",
    "linalg": _WRITE_OUT,
    "interp": "Put a known path in an input column. Otherwise add to the first value a term "
    "slope * np.clip(z - a, 0, b - a) for each segment from a to b.",
    r"scipy\.stats": "Write the formula out. scipy.special's ndtr, log_ndtr, erf, gammaln, gammainc, betainc and expit "
    "can be traced, one element at a time.",
}
# How numpy's compiled code words a refusal of objects.
_REFUSES_OBJECTS = re.compile(r"\bufunc (?!.*of type (NoneType|str))|Cannot cast .*dtype\('O'\)|with a sequence")


def explained(error: Exception) -> ModelError | None:
    """The error to raise in place of one that symbols caused in a library. None for any other, such as a user's bug."""
    inside: list[FrameType] = []  # the frames of the library call that the equation made last
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").split(".")[0]
        inside = [*inside, frame] if package in ("numpy", "scipy") else inside if package == "ssmepi" else []
    name = _public_name(inside)
    advice = next((advice for pattern, advice in _ADVICE.items() if re.search(pattern, name)), None)
    if not inside:
        by_symbols: object = isinstance(error, TypeError | ValueError) and _REFUSES_OBJECTS.search(str(error))
    elif not any(_holds_symbols(value) for frame in inside for value in frame.f_locals.values()):
        by_symbols = False
    elif isinstance(error, ModelError):
        by_symbols = advice or name.startswith("scipy")
    elif isinstance(error, ValueError):
        by_symbols = advice or re.search("object|dtype|sequence", str(error))
    else:
        by_symbols = isinstance(error, TypeError | AttributeError | NotImplementedError)
    if not by_symbols:
        return None
    return ModelError(
        f"{name or 'A function of numpy or scipy'} needs numbers, and states, parameters and inputs are symbols when "
        f"the model is built. {advice or _GENERAL}"
    )


def _public_name(frames: list[FrameType]) -> str:
    """Of the outermost function, such as scipy.linalg.expm."""
    for frame in frames:
        wrapped = frame.f_locals.get("f", frame.f_locals.get("func")) if frame.f_code.co_name == "wrapper" else None
        module = getattr(wrapped, "__module__", frame.f_globals["__name__"])
        function = getattr(wrapped, "__name__", frame.f_code.co_name)
        if not function.startswith("_"):
            public = [part for part in module.split(".")[:2] if not part.startswith("_") and part != "lib"]
            return ".".join([*public, function])
    return ""


def _holds_symbols(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(element, Expr) for element in value.flat)
    if isinstance(value, list | tuple | dict):
        return any(map(_holds_symbols, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Expr)
