"""Parameters that drift over time, as hidden states on their unconstrained scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ssmepi.core.arguments import number
from ssmepi.core.parameters.declarations import Declaration, Parameter, Positive
from ssmepi.core.structure import Equations, Structure
from ssmepi.errors import ModelError
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import Expr, symbol


@dataclass(frozen=True)
class Drift:
    """Lets a parameter drift, in a model's ``drift={"beta": se.Drift(...)}``.

    The parameter's own value becomes its value on the first row. From there it moves on its unconstrained scale
    (log if positive, logit if bounded) by a hidden state ``NAME_drift``. Its path is the derived quantity ``NAME_t``.
    Like any state, the step into a row sees the drift of the row before. The parameter must be declared with `Real`,
    `Positive` or `Bounded`, which sets that scale.

    Parameters
    ----------
    sd : float or parameter
        The standard deviation of a step of the random walk; with `damping`, of a step of its slope. It becomes the
        parameter ``NAME_sd``.
    damping : float or parameter, optional
        Makes the drift a damped trend: the slope ``NAME_slope`` keeps this share of itself each step. It becomes the
        parameter ``NAME_damping``.
    initial_sd : float
        The uncertainty of the drift on the first row. With it, the parameter itself can be fixed at a guess.
    initial_slope_sd : float
        The uncertainty of the slope on the first row.
    reversion : float or parameter, optional
        The share of the drift that is lost each step, which draws the path back to the parameter's own value. It
        becomes the parameter ``NAME_reversion``.
    """

    sd: Any = Positive(0.05)  # noqa: RUF009 (immutable)
    damping: Any = None
    initial_sd: float = 0.0
    initial_slope_sd: float = 0.0
    reversion: Any = None

    def __post_init__(self) -> None:
        for name in ("sd", "initial_sd", "initial_slope_sd"):
            value = getattr(self, name)
            if name == "sd" and isinstance(value, Parameter):
                continue
            if number(value, f"A drift's {name}", infinite=name != "sd") < 0:
                raise ModelError(f"A drift's {name} is a standard deviation, so it cannot be {value}.")
        for name in ("damping", "reversion"):
            value = getattr(self, name)
            if not (value is None or isinstance(value, Parameter) or 0 <= number(value, f"A drift's {name}") <= 1):
                raise ModelError(f"A drift's {name} is a share, so it must lie between 0 and 1, not {value}.")
        if self.initial_slope_sd and self.damping is None:
            raise ModelError("A random walk has no slope for initial_slope_sd. Give damping= too, such as 0.9.")

    def _parameters(self, name: str) -> dict[str, Any]:
        given = {"sd": self.sd, "damping": self.damping, "reversion": self.reversion}
        return {f"{name}_{role}": value for role, value in given.items() if value is not None}

    def _states(self, name: str) -> dict[str, tuple[Expr, Any, float]]:
        """Each added state's next value, process variance and initial variance."""
        level, slope, sd = symbol("x", f"{name}_drift"), symbol("x", f"{name}_slope"), symbol("p", f"{name}_sd")
        if self.reversion is not None:
            level = (1 - symbol("p", f"{name}_reversion")) * level
        if self.damping is None:
            return {f"{name}_drift": (level, sd * sd, self.initial_sd**2)}
        return {
            f"{name}_drift": (level + slope, 0.0, self.initial_sd**2),
            f"{name}_slope": (symbol("p", f"{name}_damping") * slope, sd * sd, self.initial_slope_sd**2),
        }


def drifted(name: str, declaration: Declaration) -> Expr:
    """The value of the parameter `name` after its drift."""
    if not isinstance(declaration, Parameter):
        raise ModelError(
            f"{name!r} drifts, so its scale must be known: declare it with se.Real, se.Positive or se.Bounded. "
            "Its first value can still be held with fixed=."
        )
    value, drift = symbol("p", name), symbol("x", f"{name}_drift")
    low, high = (symbol("p", b) if isinstance(b, str) else b for b in (declaration.low, declaration.high))
    has_low, has_high = (isinstance(bound, Expr) or math.isfinite(bound) for bound in (low, high))
    if has_low and has_high:
        return low + (high - low) * (value - low) / ((value - low) + (high - value) * (-drift).exp())
    if has_low:
        return low + (value - low) * drift.exp()
    return high - (high - value) * (-drift).exp() if has_high else value + drift


def drifting_parameters(structure: Structure) -> list[str]:
    return [
        name
        for name in structure.parameters
        if f"{name}_drift" in structure.states and f"{name}_t" in structure.derived
    ]


def require_same_drift(name: str, declaration: Any, structure: Structure, equations: Any) -> None:
    """The bounds of a drifting parameter are part of the traced equations, so others would not hold on its path."""
    drifts = name in drifting_parameters(structure)
    if not (drifts and isinstance(declaration, Parameter) and isinstance(equations, Equations)):
        return
    (path,) = graph.substitute(
        [equations.derived[structure.derived.index(f"{name}_t")]],
        x=[symbol("x", state) for state in structure.states],
        p=[symbol("p", parameter) for parameter in structure.parameters],
    )
    if path is not drifted(name, declaration):
        raise ModelError(
            f"{name!r} drifts on the scale that its bounds set, so with_params cannot change them. Keep the bounds, "
            "or build the model again with the new ones."
        )
