"""The models that `ssmepi init` writes out for data that no ready-made model suits."""

_START = '''"""A first model, to edit. `ssmepi fit` calls this function with the cleaned data."""

import numpy as np

import ssmepi as se


def model(data):
'''

COUNTS = (
    _START
    + '''    """Counts whose logarithm has a level and a growth rate, which drifts."""
    first = np.log(data["value"].dropna().iloc[0] + 1)
    return se.StateSpaceModel(
        states=["log_level"],
        params={"growth": se.Real(0), "noise": se.Bounded(0.01, 2, start=0.2)},
        drift={"growth": se.Drift(se.Positive(0.05), initial_sd=0.5)},
        transition=lambda x, p, u: {"log_level": x.log_level + p.growth},
        observation=lambda x, p, u: {"value": se.NegativeBinomial(np.exp(x.log_level), dispersion=p.noise**-2)},
        initial_mean=lambda p: {"log_level": first},
        initial_var=lambda p: {"log_level": 1.0},
    ).with_params({"growth": 0})  # the filter learns the first growth rate
'''
)

MEASUREMENTS = (
    _START
    + '''    """A level that drifts, seen with noise."""
    scale = float(data["value"].dropna().diff().std())
    return se.StateSpaceModel(
        states=["level"],
        params={"level_var": se.Positive(scale**2 / 2), "noise_var": se.Positive(scale**2 / 2)},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"value": se.Normal(x.level, var=p.noise_var)},
        process_var=lambda x, p, u: {"level": p.level_var},
        initial_mean=lambda p: {"level": 0},
        initial_var=lambda p: {"level": np.inf},
    )
'''
)
