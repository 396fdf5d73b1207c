"""Random draws as nodes of the graph.

A draw's operands are the symbol draw[k], which stands for its random number, and then the arguments of its
distribution. The symbol keeps two draws with equal arguments apart, and `graph.depends_on(outputs, "draw")` finds them.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import DRAWS, ONE, Expr, apply, symbol

# By how much rounding may take a count below 0, or a probability out of [0, 1].
_ROUNDING = 1e-9
# Far above the numbers that `numbered` gives, so that a new draw never repeats one of those.
_unused_numbers = itertools.count(2**32)


def draw(distribution: str, *arguments: Expr) -> Expr:
    """A draw that is independent of every other."""
    return apply(distribution, symbol("draw", next(_unused_numbers)), *arguments)


def number_of(node: Expr) -> int:
    return node.args[0].value[1]


def draws_in(outputs: Iterable[Expr]) -> list[Expr]:
    """The draws that `outputs` depend on, in the order in which they were made. So each follows those it depends on."""
    return sorted((node for node in graph.ordered(outputs) if node.op in DRAWS), key=number_of)


def numbered(outputs: Sequence[Expr]) -> list[Expr]:
    """`outputs` with their draws numbered from 0, so that the same equations always give the same graph."""
    numbers = dict.fromkeys(map(number_of, draws_in(outputs)))
    return graph.substitute(outputs, draw={old: symbol("draw", new) for new, old in enumerate(numbers)})


def is_valid(node: Expr) -> Expr:
    """Whether the arguments of a draw are those of a distribution."""

    def between(value: Expr, low: float) -> Expr:
        return (value >= low) & (value < np.inf)

    match node.op, node.args[1:]:
        case "normal", (mean, sd):
            return (abs(mean) < np.inf) & between(sd, 0)
        case "gamma", (shape, scale):
            return between(shape, 0) & between(scale, 0)
        case "poisson", (mean,):
            return between(mean, -_ROUNDING)
        case "binomial", (n, p):
            return between(n, -_ROUNDING) & (p >= -_ROUNDING) & (p <= 1 + _ROUNDING)
    return ONE


def requirement(distribution: str) -> str:
    """What `is_valid` asks, in words."""
    needs = {
        "normal": "(mean, sd) needs a finite mean, and a finite sd that is not negative",
        "gamma": "(shape, scale) needs a shape and a scale that are finite and not negative",
        "poisson": "(mean) needs a mean that is finite and not negative",
        "binomial": "(n, p) needs an n that is finite and not negative, and a p between 0 and 1",
    }
    return f"se.random.{distribution}{needs[distribution]}"
