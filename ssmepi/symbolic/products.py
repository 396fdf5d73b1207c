"""Products in which factors cancel. Elsewhere expressions stay as they were written."""

import math

from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import ONE, Expr, apply


def cancelled(a: Expr, b: Expr) -> Expr:
    """a × b, without the factors that multiply one and divide the other. So (t / v) × v is t, also at v = 0."""
    nodes = graph.ordered([a, b])
    powers = _powers(nodes)
    common = {f: power + powers[b][f] for f, power in powers[a].items() if power * powers[b].get(f, 0) < 0}
    rest: dict[Expr, Expr] = {}
    for node in nodes:
        if node in common:
            rest[node] = ONE
        else:
            rest[node] = apply(node.op, *(rest[arg] for arg in node.args)) if _is_product(node) else node
    return math.prod((factor**power for factor, power in common.items()), start=rest[a] * rest[b])


def factors(product: Expr) -> list[Expr]:
    """What `product` is proportional to."""
    return [factor for factor, power in _powers(graph.ordered([product]))[product].items() if power == 1]


def _is_product(node: Expr) -> bool:
    is_power = node.op == "pow" and node.args[1].op == "const" and node.args[1].value.is_integer()
    return is_power or node.op in ("mul", "div")


def _powers(nodes: list[Expr]) -> dict[Expr, dict[Expr, float]]:
    """For each node, the power of each of its factors that is not a constant."""
    powers: dict[Expr, dict[Expr, float]] = {}
    for node in nodes:
        found = powers.setdefault(node, {})
        if _is_product(node):
            weights = {"mul": (1, 1), "div": (1, -1), "pow": (node.args[1].value, 0)}[node.op]
            for arg, weight in zip(node.args, weights, strict=True):
                for factor, power in powers[arg].items():
                    found[factor] = found.get(factor, 0) + weight * power
        elif node.op != "const":
            found[node] = 1.0
    return powers
