"""What a summary says about how the data were read: the step that was taken, and the values that were not used."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ssmepi.core import timeline
from ssmepi.core.dataset import Dataset
from ssmepi.core.steps import lacks_weekends
from ssmepi.core.structure import Structure
from ssmepi.core.timeline import label


def notes_on_data(structure: Structure, dataset: Dataset) -> Iterator[str]:
    table, names = dataset.table, list(structure.observed_names)
    if structure.step is None and lacks_weekends(table) and all(one.period is None for one in structure.observed):
        yield (
            "No weekend has a value. Weekends are taken as missing days, so every rate is per day. For steps of one "
            "business day, use data.asfreq('B')."
        )
    unused = table[names].notna().to_numpy() & np.isnan(dataset.observations)
    if structure.skip_first_row and unused[0].any():
        yield f"The observations on {label(table.index[0])} are not used, as the model has skip_first_row=True."
        unused[0] = False
    listed = []
    for name, left_out in zip(names, unused.T, strict=True):
        if left_out.any():
            ends = dict.fromkeys(label(when) for when in table.index[left_out][[0, -1]])
            listed.append(f"{name!r} {'on' if len(ends) == 1 else 'from'} {' to '.join(ends)}")
    if listed:
        earlier = timeline.extended(table.index, before=1)
        yield (
            f"Not used: {', '.join(listed)}. The initial state is that of {label(table.index[0])}, so the model counts "
            f"no flow in the step into that row and shows 0 there. If the initial state is meant for "
            f"{label(earlier[0])}, begin with an empty row: {timeline.reindexing(earlier)}."
        )
