"""Priors: frozen scipy.stats distributions, reduced to a name and numbers so that they can be compiled and saved."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssmepi.errors import ModelError

# The scipy.stats names that can be priors, with the names of their shape arguments.
SHAPES: dict[str, tuple[str, ...]] = {
    "norm": (),
    "halfnorm": (),
    "truncnorm": ("a", "b"),
    "lognorm": ("s",),
    "expon": (),
    "gamma": ("a",),
    "invgamma": ("a",),
    "beta": ("a", "b"),
    "uniform": (),
    "t": ("df",),
    "cauchy": (),
    "halfcauchy": (),
}


@dataclass(frozen=True)
class Prior:
    """`scipy.stats.<name>(*shapes, loc=loc, scale=scale)`."""

    name: str
    shapes: tuple[float, ...]
    loc: float
    scale: float

    @classmethod
    def of(cls, distribution: Any) -> Prior:
        if isinstance(distribution, Prior):
            return distribution
        name = getattr(getattr(distribution, "dist", None), "name", None)
        if name not in SHAPES:
            raise ModelError(
                f"The prior {name or distribution!r} is not supported. Give a frozen scipy.stats distribution, such "
                f"as scipy.stats.norm(0, 1), from: {', '.join(SHAPES)}."
            )
        given = dict(zip((*SHAPES[name], "loc", "scale"), distribution.args, strict=False)) | distribution.kwds
        if any(np.ndim(value) for value in given.values()):
            raise ModelError(f"The prior {name} must be that of one number, and has arrays as arguments: {given}.")
        low, high = distribution.support()
        if not low < high:
            raise ModelError(f"The prior {name} has arguments that scipy.stats does not accept: {given}.")
        shapes = tuple(float(given[shape]) for shape in SHAPES[name])
        return cls(name, shapes, float(given.get("loc", 0)), float(given.get("scale", 1)))

    def frozen(self) -> Any:
        """The scipy.stats distribution."""
        from scipy import stats

        return getattr(stats, self.name)(*self.shapes, loc=self.loc, scale=self.scale)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen().support()
        return float(low), float(high)

    def log_density(self, x: Any) -> Any:
        """At numbers or a traced expression inside `support`, which is not checked."""
        frozen = self.frozen()
        # scipy gives the constant. The median of a very skewed law can round to its edge.
        inside = float(frozen.median()) if self.name == "truncnorm" else self.loc + self.scale / 2
        return self._kernel(x) + float(frozen.logpdf(inside) - self._kernel(inside))

    def _kernel(self, x: Any) -> Any:
        z, (a, b, *_) = (x - self.loc) * (1 / self.scale), (*self.shapes, math.nan, math.nan)
        match self.name:
            case "norm" | "halfnorm" | "truncnorm":
                return -0.5 * z * z
            case "lognorm":
                return -np.log(z) * (1 + np.log(z) / (2 * a * a))
            case "expon":
                return -z
            case "gamma":
                return (a - 1) * np.log(z) - z
            case "invgamma":
                return -(a + 1) * np.log(z) - 1 / z
            case "beta":
                return (a - 1) * np.log(z) + (b - 1) * np.log1p(-z)
            case "t":
                return -0.5 * z * z if math.isinf(a) else -(a + 1) / 2 * np.log1p(z * z / a)
            case "cauchy" | "halfcauchy":
                return -np.log1p(z * z)
        return 0 * z

    def __str__(self) -> str:
        arguments = [*(f"{shape:g}" for shape in self.shapes), f"loc={self.loc:g}", f"scale={self.scale:g}"]
        return f"{self.name}({', '.join(arguments)})"
