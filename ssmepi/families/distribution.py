"""What the engine knows of a family: expressions of the observed value `Y` and of the family's numbered arguments."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.expr import ONE, ZERO, Expr, symbol, symbols

Y = symbol("y", 0)
MEAN = symbol("argument", 0)  # the first argument of every family

# How a Kalman filter takes an observation in. The first three are closed forms, which read the second argument as
# a variance, not at all, and as a dispersion. Quadrature serves any density.
GAUSSIAN, POISSON, NEGATIVE_BINOMIAL, QUADRATURE = UPDATES = ("gaussian", "poisson", "negative_binomial", "quadrature")


def arguments(count: int) -> list[Expr]:
    return symbols("argument", count)


class Exclusion(NamedTuple):
    """Values outside the support: "The count 'cases' is FAULT on 2020-03-01: -2 (1 such in all). REMEDY." """

    condition: Expr
    fault: str
    remedy: str


@dataclass(frozen=True, eq=False)
class Distribution:
    name: str
    n_arguments: int
    log_density: Expr
    variance: Expr
    # How many widths of the density Y lies above the mean. Quadrature puts its nodes where this is near 0.
    standardised: Expr
    discrete: bool = False
    kinked: bool = False  # whether the log density may have a corner, at which a Hessian means nothing
    exclusions: tuple[Exclusion, ...] = ()
    valid: Expr = ONE  # whether the arguments after the mean are those of a distribution
    invalid_reason: str = ""  # in which {series} stands for the name of the column
    # A Gaussian state can take the mean of a count below 0. All the expressions here use this, the nearest mean that
    # the family allows, and whoever evaluates them reports that it differs from the first argument.
    mean: Expr = MEAN
    mean_fault: str = "negative"
    log_cdf: Expr | None = None  # of Y or less
    log_survival: Expr | None = None  # of more than Y
    atom: Expr = ZERO  # the probability of exactly Y
    draw: Expr | None = None
    recorded: Expr = Y  # under censoring, the one value that stands for all those that Y cannot be told from
    update: str = QUADRATURE
    # For a closed-form update of a mixture: the log density of the ordinary counts, the share of outliers, and that
    # share times an outlier's density.
    outliers: tuple[Expr, ...] = ()

    def __post_init__(self) -> None:
        if self.draw is not None:
            object.__setattr__(self, "draw", draws.numbered([self.draw])[0])

    @property
    def gaussian(self) -> bool:
        return self.update == GAUSSIAN

    @property
    def censored(self) -> bool:
        return self.recorded is not Y

    @property
    def has_quantile_residuals(self) -> bool:
        """Whether a residual is a normal score, and not an error over its standard deviation."""
        return self.update == QUADRATURE and self.log_cdf is not None

    def cdf_steps(self) -> list[Expr]:
        """The probabilities of less than Y, and of Y or less."""
        assert self.log_cdf is not None
        return [self.log_cdf.exp() - self.atom, self.log_cdf.exp()]

    def describe(self) -> dict[str, Any]:
        """As lists, numbers and strings. An expression is its position among the "nodes"."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        present = [values[name] for name in EXPRESSIONS if values[name] is not None]
        nodes, row = graph.encode([*present, *self.outliers, *(one.condition for one in self.exclusions)])
        return (
            values
            | {name: row.get(values[name]) for name in EXPRESSIONS}
            | {"nodes": nodes, "outliers": [row[part] for part in self.outliers]}
            | {"exclusions": [[row[condition], *texts] for condition, *texts in self.exclusions]}
        )

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Distribution:
        values = dict(description)
        nodes = graph.decode(values.pop("nodes"))
        values |= {name: None if values[name] is None else nodes[values[name]] for name in EXPRESSIONS}
        values["outliers"] = tuple(nodes[row] for row in values["outliers"])
        values["exclusions"] = tuple(Exclusion(nodes[row], *texts) for row, *texts in values["exclusions"])
        return cls(**values)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self.describe()).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __reduce__(self) -> tuple:
        return Distribution.from_description, (self.describe(),)

    def __repr__(self) -> str:
        return f"<Distribution: {self.name}>"


REQUIRED = ("log_density", "variance", "standardised", "valid", "mean", "atom", "recorded")
EXPRESSIONS = (*REQUIRED, "log_cdf", "log_survival", "draw")


def at(expression: Expr, y: Expr = Y, values: Sequence[Expr] | None = None) -> Expr:
    """One of a distribution's expressions at the observed value `y`, and with `values` for its arguments."""
    return graph.substitute([expression], y=[y], **({} if values is None else {"argument": values}))[0]
