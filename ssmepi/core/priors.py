"""Priors: frozen scipy.stats distributions, reduced to a name and numbers so that they can be compiled and saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ssmepi.errors import ModelError

# The scipy.stats names that can be priors, with the names of their shape arguments.
SHAPES: dict[str, tuple[str, ...]] = {
    "norm": (), "halfnorm": (), "truncnorm": ("a", "b"), "lognorm": ("s",), "expon": (), "gamma": ("a",),
    "invgamma": ("a",), "beta": ("a", "b"), "uniform": (), "t": ("df",), "cauchy": (), "halfcauchy": (),
}  # fmt: skip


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
        low, high = distribution.support()
        if not low < high:
            raise ModelError(f"The prior {name} has arguments that scipy.stats does not accept: {given}.")
        shapes = tuple(float(given[shape]) for shape in SHAPES[name])
        return cls(name, shapes, float(given.get("loc", 0)), float(given.get("scale", 1)))

    def frozen(self) -> Any:
        """The scipy.stats distribution."""
        from scipy import stats

        return getattr(stats, self.name)(*self.shapes, loc=self.loc, scale=self.scale)
