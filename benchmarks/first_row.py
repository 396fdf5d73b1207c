"""Three ways to treat a first count, on epidemics simulated in numpy under both conventions for the initial state.

Run it with ``python -m benchmarks.first_row``. It prints the bias of the transmission rate, in per cent.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import ssmepi as se

BETA, GAMMA, SIZE, INFECTIOUS, DAYS, REPLICATES = 0.5, 0.2, 1e6, 200.0, 21, 30


def sir(*, first_count: bool = False) -> se.CompartmentalModel:
    return se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": se.Positive(0.4), "I0": se.Positive(100.0), "N": SIZE},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): GAMMA * x.I},
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {"cases": se.Poisson(x.new)},
        initial_mean=lambda p: {"I": p.I0} | ({"new": p.beta * p.I0} if first_count else {}),
        population="N",
    )


def infections(*, on_first_row: bool) -> np.ndarray:
    """The infectious number INFECTIOUS on the first row, or else one step before it."""
    infectious = INFECTIOUS / (1 + BETA - GAMMA) if on_first_row else INFECTIOUS
    susceptible, new = SIZE - infectious, []
    for _ in range(DAYS):
        new.append(BETA * susceptible * infectious / SIZE)
        susceptible, infectious = susceptible - new[-1], infectious + new[-1] - GAMMA * infectious
    return np.array(new)


def main() -> None:
    warnings.simplefilter("ignore", se.SsmepiWarning)
    designs = {
        "left out": (sir(), 0),
        "flow of the initial state": (sir(first_count=True), 0),
        "an empty row first": (sir(), -1),
    }
    print(f"{'Initial state':16}{'Size':7}" + "".join(f"{name:>28}" for name in designs))
    for on_first_row, fixed in product((True, False), ({}, {"I0": INFECTIOUS})):
        means, line = infections(on_first_row=on_first_row), ""
        for model, first in designs.values():
            tables = [pd.DataFrame({"cases": np.random.default_rng(k).poisson(means)}) for k in range(REPLICATES)]
            fits = [se.fit(model, t.reindex(range(first, DAYS)), se.Trajectory(), fixed=fixed) for t in tables]
            line += f"{100 * (np.mean([fit.params.beta for fit in fits]) / BETA - 1):28.2f}"
        print(f"{'first row' if on_first_row else 'a step before':16}{'fixed' if fixed else 'free':7}{line}")


if __name__ == "__main__":
    main()
