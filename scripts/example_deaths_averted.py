"""How many deaths would a lockdown one week earlier have averted? The data are simulated weekly deaths."""

import numpy as np
import pandas as pd

import ssmepi as se

to_death = se.Delay.gamma(mean=20, sd=8)
model = se.CompartmentalModel(
    ["S", "I", "R"],
    params={"R_before": se.Positive(2.0), "R_after": se.Positive(1.0), "I0": se.Positive(100), "ifr": 0.01, "N": 5e6},
    inputs=["lockdown"],
    flows=lambda x, p, u: {
        ("S", "I"): np.where(u.lockdown, p.R_after, p.R_before) / 6 * x.S * x.I / p.N,
        ("I", "R"): x.I / 6,
    },
    counts={"infections": ("S", "I")},
    observation=lambda x, p, u: {"deaths": se.Poisson(p.ifr * to_death(x.infections), period=7)},
    initial_mean=lambda p: {"I": p.I0},
    population="N",
)
days = pd.date_range("2020-02-10", periods=112)
inputs = pd.DataFrame({"lockdown": days >= "2020-03-10"}, days)
data = se.simulate(model, {"R_before": 2.4, "R_after": 0.7, "I0": 200}, inputs, seed=0)[["deaths", "lockdown"]]

fit = se.fit(model, data, se.Trajectory())
boot = se.bootstrap(fit, n=199, seed=0)
print(boot.summary())

earlier = se.Scenario().set("lockdown", 1, start="2020-03-03")
scenarios = {"as it was": se.Scenario(), "a week earlier": earlier}
table = fit.compare(scenarios, days[-1], draws=boot, variables=["deaths"], seed=0)
row = table[(table.scenario == "a week earlier") & (table.statistic == "total")].iloc[0]
print(f"Deaths averted: {-row.difference_median:,.0f} ({-row.difference_upper:,.0f} to {-row.difference_lower:,.0f})")
