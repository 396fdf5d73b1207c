"""US spending, measured with error, under the accounting identity Y = C + I + G + rest.

The data are statsmodels' `macrodata`: quarterly, 1959 to 2009, from the Federal Reserve Bank of St. Louis. They lack
the rest (net exports, and state and local government), so only the constraint identifies it.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

import ssmepi as se

SERIES = {"Y": "realgdp", "C": "realcons", "I": "realinv", "G": "realgovt"}
PARTS = ["C", "I", "G", "rest"]

table = macrodata.load_pandas().data
data = table.set_index(pd.date_range("1959-01-01", periods=len(table), freq="QS")).loc["1985":]

model = se.StateSpaceModel(
    states=["Y", *PARTS],
    params={f"sd_{name}": se.Positive(30.0) for name in ["Y", *PARTS]}
    | {"growth": se.Real(0.005), "error": se.Positive(10.0)},
    transition=lambda x, p, u: {name: x[name] * (1 + p.growth) for name in ["Y", *PARTS]},
    process_var=lambda x, p, u: {name: p[f"sd_{name}"] ** 2 for name in ["Y", *PARTS]},
    observation=lambda x, p, u: {column: se.Normal(x[name], var=p.error**2) for name, column in SERIES.items()},
    constraints=lambda x, p, u: [x.Y - sum(x[name] for name in PARTS)],
    initial_mean=dict.fromkeys(["Y", *PARTS], 0),
    initial_var=dict.fromkeys(["Y", *PARTS], np.inf),
    derived=lambda x, p, u: {"investment_share": x.I / x.Y},
)

# Given the identity, output's own shock is nearly the sum of the others, so its size is held.
fit = se.fit(model, data, fixed={"sd_Y": 1000.0})
print(fit.summary())
states = fit.states.smoothed
print(states.tail(4).round(1))
print(f"Largest breach of the identity: {(states.Y - states[PARTS].sum(axis=1)).abs().max():.1e} billion dollars")
