"""What the studies' figures share."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def grid(rows: int, columns: int, height: float, **shared: bool) -> tuple[Figure, np.ndarray]:
    """A figure `height` inches tall, and its axes by row and column."""
    figure = Figure(figsize=(9.5 if columns > 1 else 7.5, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def band(ax: Axes, rows: pd.DataFrame, color: str, alpha: float = 0.18, **line: str | float) -> None:
    """The column "estimate" as a line, in a band from "lower" to "upper"."""
    ax.plot(rows["estimate"], color=color, **line)
    ax.fill_between(rows.index, rows["lower"], rows["upper"], color=color, alpha=alpha, linewidth=0)


def legend_below(axes: Axes | np.ndarray, columns: int = 4) -> Figure:
    """Their figure, with one legend under it in place of those of `axes`."""
    entries: dict[str, object] = {}
    for ax in np.ravel(axes):
        entries |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if ax.get_legend():
            ax.get_legend().remove()
    look = {"loc": "outside lower center", "ncols": columns, "frameon": False, "fontsize": "small"}
    return ax.figure.legend(entries.values(), entries, **look).figure
