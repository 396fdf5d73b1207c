"""Bands and forecasts of compartments lie between nobody and the whole population. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se

pytestmark = pytest.mark.filterwarnings("ignore::ssmepi.SsmepiWarning")
NOISE = ["state", "process", "observation"]


def sir(nonnegative):
    return se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": se.Bounded(0.2, 1, 0.4), "N": 1000},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): 0.2 * x.I},
        observation=lambda x, p, u: {"y": se.Normal(x.I, 100)},
        process_var={"S": 25, "I": 25, "R": 25},
        derived=lambda x, p, u: {"everyone": x.S + x.I + x.R},
        initial_mean={"I": 5},
        population="N",
        nonnegative=nonnegative,
    )


DATA = pd.DataFrame({"y": 5 * 1.2 ** np.arange(12) + np.random.default_rng(0).uniform(0, 3, 12)})


def assert_possible(table):
    people = table[table.variable.isin(["S", "I", "R"])]
    assert people.lower.min() >= 0 and people.upper.max() <= 1000 + 1e-6


@pytest.mark.parametrize("nonnegative", [False, True])
def test_every_band_stays_within_the_population(nonnegative):
    fit = se.fit(sir(nonnegative), DATA)
    boot = se.bootstrap(fit, 20, "parametric", seed=0)
    assert_possible(boot.bands(method="basic"))
    assert_possible(boot.bands(state_uncertainty=False))
    for table in (fit.bands(), fit.bands(filtered=True), fit.bands(draws=boot), boot.bands()):
        assert_possible(table)
        np.testing.assert_allclose(table.query("variable == 'everyone'")[["lower", "upper"]], 1000)
    last, sd = fit.bands().query("variable == 'I'").iloc[-1], np.sqrt(fit.states.smoothed_cov[-1, 1, 1])
    assert last.upper - last.estimate == pytest.approx(1.96 * sd, rel=0.15)  # far from the edge, nothing is cut


def test_a_forecast_that_goes_negative_names_a_remedy_that_works():
    with pytest.warns(se.SsmepiWarning, match="negative.*nonnegative=True"):
        se.fit(sir(False), DATA[:3]).forecast(5, uncertainty=NOISE)
    assert_possible(se.fit(sir(True), DATA[:3]).forecast(5, uncertainty=NOISE))


def test_a_negative_estimate_is_shown_and_warned_of():
    fit = se.fit(sir(False), -DATA)
    last = fit.bands().query("variable == 'I'").iloc[-1]
    assert last.lower < last.estimate < 0 and "nonnegative=True" in " ".join(fit.warnings)
