"""What is asked of a standard report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pandas as pd

from ssmepi.report.aliases import Draws
from ssmepi.simulation.scenario import Scenario

Horizon = int | str | date
Scenarios = Scenario | Mapping[str, Scenario]


class Outlook(NamedTuple):
    horizon: Horizon | None = None
    scenarios: Scenarios | None = None
    variables: Sequence[str] | None = None
    inputs: pd.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The options of `Report.from_fit`."""

    draws: Draws | None
    outlook: Outlook
    profiles: Iterable[str]
    alpha: float
    seed: int
