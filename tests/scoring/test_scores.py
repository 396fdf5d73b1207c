import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st

from ssmepi.scoring.scores import crps, scored, wis
from ssmepi.simulation.hubverse import LEVELS, quantiles_of
from ssmepi.simulation.targets import Target

WEEKLY = Target("y", "count", 7, 4)


@given(st.integers(0, 1000), st.integers(-5, 60))
def test_the_scores_match_scoringrules_and_the_definition(seed, outcome):
    draws, outcomes = np.random.default_rng(seed).poisson([3, 30], (200, 2)).astype(float), np.full(2, float(outcome))
    quantiles, alphas = quantiles_of(draws), 2 * LEVELS[:11]
    expected = scoringrules.crps_ensemble(outcomes, draws.T, estimator="nrg", backend="numpy")
    assert crps(draws, outcomes) == pytest.approx(expected)
    for row, score in zip(quantiles, wis(quantiles, outcomes), strict=True):
        intervals = scoringrules.interval_score(float(outcome), row[:11], row[:11:-1], alphas, backend="numpy")
        assert score == pytest.approx((abs(outcome - row[11]) / 2 + np.ravel(intervals) @ alphas / 2) / 11.5)


def test_coverage_includes_the_ends_and_an_unknown_outcome_has_no_score():
    scores = scored(np.tile(np.arange(1.0, 201)[:, None], 4), np.array([195, 196, 0, np.nan]))
    assert scores["covered_95"] == pytest.approx([1, 0, 0, np.nan], nan_ok=True)
    assert scores["ape"] == pytest.approx([100 * 95 / 195, 100 * 96 / 196, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(("kind", "expected"), [("count", [42, 91]), ("level", [9, 16]), ("cumulative", [7, 7])])
def test_a_period_ends_a_whole_number_of_weeks_after_the_origin(kind, expected):
    outcomes = Target("y", kind, 7, 3).outcomes(np.arange(20.0), 2)
    assert outcomes == pytest.approx([*expected, np.nan], nan_ok=True)


def test_the_baseline_is_a_symmetric_walk_from_the_last_week():
    days = np.r_[999, 999, np.repeat([90, 100, 90, 100], 7)].astype(float)
    quantiles = quantiles_of(WEEKLY.baseline(days, np.random.default_rng(0)))
    assert quantiles[:, 11].tolist() == [700] * 4
    assert (quantiles[:, 0] - 700).tolist() == [-70, -140, -210, -280]
    assert quantiles + quantiles[:, ::-1] == pytest.approx(1400)


def test_the_baseline_of_counts_stops_at_zero_and_needs_a_past_change():
    rng = np.random.default_rng(0)
    assert WEEKLY.baseline(np.repeat([50.0, 1], 7), rng).min() == 0
    assert WEEKLY.baseline(np.repeat([-50.0, 1], 7), rng).min() < 0
    assert np.isnan(WEEKLY.baseline(np.ones(13), rng)).all()
    assert np.isnan(WEEKLY.baseline(np.ones(3), rng)).all()
