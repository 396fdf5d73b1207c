"""The frame of the studies' figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure


def grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure `height` inches tall, and its axes by row and column."""
    figure = Figure(figsize=(9.5 if columns > 1 else 7.5, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_below(axes: Any, columns: int = 4) -> Figure:
    """Their figure, with one legend under it in place of those of `axes`."""
    entries: dict[str, Any] = {}
    for ax in np.ravel(axes):
        entries |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if ax.get_legend():
            ax.get_legend().remove()
    look = {"loc": "outside lower center", "ncols": columns, "frameon": False, "fontsize": "small"}
    return ax.figure.legend(entries.values(), entries, **look).figure
