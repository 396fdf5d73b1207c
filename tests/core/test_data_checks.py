"""The warnings about data fire on the mistake, and not on data that merely resemble it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.core.datasets.dataset import prepare
from ssmepi.core.datasets.running_totals import is_running_total

DAYS = pd.date_range("2021-01-04", periods=70)
WEEK = se.Delay(np.full(7, 1 / 7))


def doubts(observe, values, index=DAYS):
    model = se.CompartmentalModel(
        ["S", "I", "R"],
        {"beta": 0.3},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / 1e6, ("I", "R"): 0.2 * x.I},
        counts={"new": ("S", "I")},
        observation=lambda x, p, u: {"y": observe(x)},
        initial_mean={"S": 1e6, "I": 100},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return " ".join(prepare(model, pd.DataFrame({"y": values}, index)).notes)


@pytest.mark.parametrize("growth", [1.05, 1.15, 1.3, 1.5])
def test_growing_counts_are_seldom_taken_for_totals(growth):
    series = np.random.default_rng(0).poisson(10 * growth ** np.arange(30), (200, 30))
    assert np.mean([is_running_total(values) for values in series]) <= 0.015


@pytest.mark.parametrize("means", [np.full(40, 3), np.full(40, 5000), 10 * 1.2 ** np.arange(30), 300 * np.hanning(60)])
def test_running_totals_are_caught(means):
    series = np.random.default_rng(0).poisson(means, (100, len(means))).cumsum(axis=1)
    assert np.mean([is_running_total(values) for values in series]) >= 0.9


def test_the_regions_running_totals_are_told_from_their_daily_cases(real_data):
    regions = pd.read_csv(real_data / "dpc" / "dpc-covid19-ita-regioni.csv").groupby("denominazione_regione")
    assert all(is_running_total(rows.totale_casi.to_numpy()) for _, rows in regions)
    assert not any(is_running_total(rows.nuovi_positivi.to_numpy().clip(0)[:40]) for _, rows in regions)


def test_a_total_is_doubted_as_what_the_model_observes():
    daily = np.random.default_rng(0).poisson(50, 70)
    for family in (se.Poisson, lambda mean: se.Normal(mean, 100)):
        assert "take differences" in doubts(lambda x, family=family: family(x.new), daily.cumsum())
        assert not doubts(lambda x, family=family: family(x.new), daily)
    assert not doubts(lambda x: se.Normal(x.R, 100), daily.cumsum())
    assert not doubts(lambda x: se.Poisson(x.I), (100 * 1.1 ** np.arange(70)).round())


def test_only_a_flow_that_is_read_as_one_days_is_told_of_periods():
    weekly = np.where(np.arange(70) % 7 == 6, np.random.default_rng(0).poisson(50, 70), np.nan)
    assert "period=7" in doubts(lambda x: se.Poisson(x.new), weekly)
    assert not doubts(lambda x: se.Poisson(x.new, period=7), weekly)
    assert not doubts(lambda x: se.Poisson(x.I), weekly)
    assert not doubts(lambda x: se.Poisson(7 * WEEK(x.new)), weekly)
    assert not doubts(lambda x: se.Poisson(x.new), weekly[6::7], DAYS[6::7])
    assert "set them to NaN" in doubts(lambda x: se.Poisson(x.new), np.nan_to_num(weekly))
