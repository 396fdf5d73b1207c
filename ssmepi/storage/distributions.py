"""An observed series' distribution: a graph, or in format 1 the name of a family."""

from __future__ import annotations

from ssmepi.core.equations.arrays import NAMED_FAMILIES
from ssmepi.families.distribution import EXPRESSIONS, QUADRATURE, REQUIRED, UPDATES, Distribution, Exclusion
from ssmepi.storage.equations import read_nodes
from ssmepi.storage.fields import Field
from ssmepi.symbolic import graph
from ssmepi.symbolic.expr import Expr

_MOST_ARGUMENTS, _MOST_DRAWS, _MOST_EXCLUSIONS = 1_000, 1_000, 100


def read_distribution(saved: Field) -> Distribution:
    if saved.version < 2:
        return NAMED_FAMILIES[saved.choice(NAMED_FAMILIES)]()
    update = saved["update"].choice(UPDATES)
    count = saved["n_arguments"].whole(*((1, _MOST_ARGUMENTS) if update == QUADRATURE else (2, 2)))
    nodes = read_nodes(saved["nodes"], {"y": 1, "argument": count, "draw": _MOST_DRAWS})

    def expression(position: Field, without: tuple[str, ...] = ("draw",)) -> Expr:
        node = nodes[position.whole(0, len(nodes) - 1)]
        position.require(not graph.depends_on([node], *without), f"without {' or '.join(without)}")
        return node

    barred = {"draw": ("y",), "mean": ("y", "draw"), "valid": ("y", "draw"), "variance": ("y", "draw")}
    present = [name for name in EXPRESSIONS if name in REQUIRED or not saved[name].is_null]
    expressions = {name: expression(saved[name], barred.get(name, ("draw",))) for name in present}
    saved["draw"].require("draw" not in present or graph.depends_on([expressions["draw"]], "draw"), "random")
    outliers = saved["outliers"].items(most=3)
    saved["outliers"].require(len(outliers) in (0, 3), "empty, or three expressions")
    exclusions = [item.exactly(3) for item in saved["exclusions"].items(most=_MOST_EXCLUSIONS)]
    return Distribution(
        name=saved["name"].name(),
        n_arguments=count,
        discrete=saved["discrete"].flag(),
        kinked=saved["kinked"].flag(),
        exclusions=tuple(Exclusion(expression(one), fault.text(), remedy.text()) for one, fault, remedy in exclusions),
        invalid_reason=saved["invalid_reason"].text(),
        mean_fault=saved["mean_fault"].text(),
        update=update,
        outliers=tuple(map(expression, outliers)),
        **expressions,
    )
