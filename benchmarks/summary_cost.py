"""What `summary()` costs beside the fit, for a model of one factor and 30 simulated series: 61 parameters."""

import numpy as np
import pandas as pd

import ssmepi as se
from benchmarks.harness import Result, duration, medians, table

SERIES, ROWS, ROUNDS = 30, 200, 5


def job() -> tuple[se.StateSpaceModel, pd.DataFrame]:
    rng, factor = np.random.default_rng(0), np.zeros(ROWS)
    for t in range(1, ROWS):
        factor[t] = 0.7 * factor[t - 1] + rng.normal()
    values = rng.normal(size=(ROWS, SERIES)) + np.outer(factor, rng.uniform(0.5, 1.5, SERIES))
    model = se.StateSpaceModel(
        ["factor"],
        {"loading[series]": se.Real(0.5), "phi": se.Bounded(-1, 1, start=0.5), "noise[series]": se.Positive()},
        index={"series": range(SERIES)},
        transition=lambda x, p, u: {"factor": p.phi * x.factor},
        observation=lambda x, p, u: {"y": se.Normal(p.loading * x.factor, var=p.noise)},
        process_var={"factor": 1},
        initial_mean={"factor": 0},
        initial_var=lambda p: {"factor": 1 / (1 - p.phi**2)},
    )
    return model, pd.DataFrame(values, columns=list(model.observed))


def run() -> list[Result]:
    model, data = job()
    fits: list[se.Fit] = []  # a fit keeps its checks, so each summary gets a new one
    fitting, summary = medians(lambda: fits.append(se.fit(model, data)), lambda: fits.pop().summary(), rounds=ROUNDS)
    detail = f"{duration(summary)} against {duration(fitting)}"
    return [Result("`summary()` at 61 parameters, in fits", summary / fitting, at_most=3, detail=detail)]


if __name__ == "__main__":
    print(table(run()))
