"""Warnings stay quiet on true models and fire on wrong ones, and no stand-in is shown as an estimate.

All data are simulated in numpy. benchmarks/false_warnings.py is the larger study.
"""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se

MEANS = 300 * 0.9 ** np.arange(120)  # the last third are all but 0
DECAY = se.CompartmentalModel(
    ["I", "R"],
    {"rate": se.Bounded(0, 1, start=0.2), "size": se.Positive(1000.0)},
    flows=lambda x, p, u: {("I", "R"): p.rate * x.I},
    counts={"new": ("I", "R")},
    observation=lambda x, p, u: {"y": se.Poisson(x.new)},
    initial_mean=lambda p: {"I": p.size},
    derived=lambda x, p, u: {"share": x.new / p.size, "left": x.I / p.size},
)


def fitted(counts):
    return se.fit(DECAY, pd.DataFrame({"y": counts}), se.Trajectory(), starts=1)


def test_counts_that_die_out_do_not_fail_the_residual_tests():
    fits = [fitted(np.random.default_rng(seed).poisson(MEANS)) for seed in range(20)]
    assert sum(any("residuals" in doubt for doubt in fit.warnings) for fit in fits) <= 1


def test_overdispersed_counts_that_die_out_still_do():
    rng = np.random.default_rng(0)
    doubts = " ".join(fitted(rng.poisson(MEANS * rng.gamma(5, 1 / 5, len(MEANS)))).warnings)
    assert "variance is too small" in doubts and "change in variance" in doubts


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame({"y": np.random.default_rng(0).poisson(MEANS[:30])})


def test_a_flow_into_the_first_row_is_unknown_and_not_0(data):
    fit = fitted(data.y)
    states, bands = fit.states, fit.bands()
    for table, unknown in ((states.smoothed, "new"), (states.derived, "share"), (states.fitted, "y")):
        assert table.isna().stack().loc[lambda missing: missing].index.tolist() == [(0, unknown)]
    missing = bands[bands[["estimate", "lower", "upper"]].isna().all(axis=1)]
    assert missing.variable.tolist() == ["new", "share", "y"] and not missing.date.any()
    assert bands.isna().to_numpy().sum() == 9


def test_smooth_says_that_a_first_count_was_left_out_and_its_advice_uses_it(data):
    states = se.smooth(DECAY, data, {"rate": 0.1, "size": 3000}, se.Trajectory())
    assert "not used" in repr(states) and "data.reindex(range(-1, 30))" in states.notes[0]
    mended = se.smooth(DECAY, data.reindex(range(-1, 30)), {"rate": 0.1, "size": 3000}, se.Trajectory())
    assert mended.notes == () and mended.fitted.y[0] == pytest.approx(300) and mended.smoothed.new[-1] == 0


def test_regions_say_that_a_first_count_was_left_out(data):
    regions = pd.concat({"North": data, "South": data.reindex(range(-1, 30))}, names=["region"])
    table = se.fit_regions(DECAY, regions, se.Trajectory(), starts=1, n_jobs=1)
    assert table.notes["North"].startswith("Not used: 'y' on row 0") and table.notes["South"] == ""
