import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import ssmepi as se

PARAMS = {"R0": 3.0, "effect_mobility": -2.5, "seeds": 40.0, "ifr_factor": 0.9, "dispersion": 7.0}
DATES = pd.date_range("2020-02-01", periods=80)
INPUTS = pd.DataFrame({"mobility": np.where(np.arange(80) < 35, 0.0, -0.8)}, DATES)


@pytest.fixture(scope="module")
def model():
    return se.models.Renewal(["mobility"], population=2e5, ifr=0.01)


def by_the_paper(days=80):
    """Infections and expected deaths, with delays that are not cut."""
    gamma = lambda mean, cv: stats.gamma(cv**-2, scale=mean * cv**2)
    edges, grid = np.arange(1, days) + 0.5, np.linspace(0, 90, 9001)
    onset = gamma(5.1, 0.86).pdf(grid)
    both = integrate.simpson(onset * gamma(17.8, 0.45).cdf(edges[:, None] - grid), x=grid)
    g, pi = (np.r_[0, np.diff(cdf, prepend=0)] for cdf in (gamma(6.5, 0.62).cdf(edges), both))
    c = np.full(days, 40.0)
    for t in range(6, days):
        R = 3.0 * 2 * special.expit(2.5 * INPUTS["mobility"].iloc[t])
        c[t] = (1 - c[:t].sum() / 2e5) * R * (c[:t] @ g[t:0:-1])
    return c, 0.009 * np.convolve(c, pi)[:days]


def test_it_follows_the_papers_equations(model):
    path, (infections, deaths) = se.simulate(model, PARAMS, INPUTS, uncertainty=[]), by_the_paper()
    np.testing.assert_allclose(path["infections"], infections, rtol=0.002)
    np.testing.assert_allclose(path["expected_deaths"], deaths, rtol=0.002, atol=1e-5)
    np.testing.assert_allclose(path["attack_rate"], path["infections"].cumsum() / 2e5)


def test_an_absurd_reproduction_number_infects_nobody_twice(model):
    path = se.simulate(model, PARAMS | {"R0": 500.0}, INPUTS, uncertainty=[])
    assert (path["infections"] >= 0).all() and path["attack_rate"].max() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::ssmepi.SsmepiWarning")
def test_its_hierarchy_finds_the_attack_rates_of_simulated_regions():
    pytest.importorskip("nutpie")
    model, values = se.models.Renewal(["mobility"]), pd.DataFrame({"N": [2e5, 1e6], "ifr": [0.01, 0.02]}, ["a", "b"])
    tables = [
        se.simulate(model, PARAMS | dict(own), INPUTS, seed=k).assign(region=region)
        for k, (region, own) in enumerate(values.iterrows())
    ]
    data = pd.concat(tables)
    with pytest.raises(se.ModelError, match="'N', 'ifr'"):
        se.sample(model, data, region="region")
    posterior = se.sample(model, data, region="region", values=values, chains=1, tune=200, draws=200)
    assert set(posterior.hyperparameters) == {"R0_spread", "effect_mobility_centre", "effect_spread", "seeds_centre"}
    assert "dispersion" in posterior.draws and "ifr_factor[a]" in posterior.draws
    last = posterior.bands(0.01).query("variable == 'attack_rate'").groupby("region").last()
    assert data.groupby("region")["attack_rate"].last().between(last["lower"], last["upper"]).all()
    assert (last["upper"] < 2.5 * last["lower"]).all()

    future = pd.DataFrame({"region": ["b", "a"], "date": DATES[-1] + DATES.freq, "mobility": [0.0, -5.0]})
    R = posterior.forecast(1, inputs=future, variables="R_t", n=200).set_index("region")["mean"]
    assert R["a"] < 0.1 and R["b"] == pytest.approx(posterior.params["R0[b]"])


@pytest.mark.parametrize("options", [{"ifr": 1.1}, {"population": 0}, {"covariates": "one"}, {"generation_time": 6.5}])
def test_refusals(options):
    with pytest.raises(se.ModelError):
        se.models.Renewal(**options)
