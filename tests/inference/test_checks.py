"""Which checks a summary makes, what it says of the others, and its tests of residuals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import ssmepi as se
from ssmepi.inference.fit import identifiability, p_values
from ssmepi.inference.optimise.search import held_maxima
from ssmepi.inference.profile import walk
from tests.examples import local_level, sir, sir_data


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(8, 300), st.integers(0, 1000))
def test_the_tests_of_residuals_are_those_of_scipy_and_statsmodels(n, seed):
    values, lags = np.random.default_rng(seed).standard_t(6, n) + 0.1, min(10, n // 5)
    assert p_values.mean_zero(values) == pytest.approx(stats.ttest_1samp(values, 0).pvalue)
    assert p_values.no_autocorrelation(values, lags) == pytest.approx(acorr_ljungbox(values, [lags]).iloc[0, 1])
    assert p_values.normal(values) == pytest.approx(stats.jarque_bera(values).pvalue)
    assert p_values.constant_variance(values) == pytest.approx(tuple(breakvar_heteroskedasticity_test(values))[1])


@pytest.fixture
def refits(monkeypatch):
    made, usual = [], walk.refit
    monkeypatch.setattr(walk, "refit", lambda fit, held, *a, **k: made.extend(held) or usual(fit, held, *a, **k))
    return made


def test_quick_refits_are_the_profile_likelihood():
    fit = se.fit(sir(), sir_data(), fixed={"q": 10})
    held = np.array([0, 0, 1, 2])
    targets = fit.params.to_numpy()[held] + np.array([-4, 4, 3, 2]) * fit.bse.to_numpy()[held]
    full = [
        se.fit(fit.model, fit.data, fixed={"q": 10, fit.params.index[k]: value}).llf
        for k, value in zip(held, targets, strict=True)
    ]
    np.testing.assert_allclose(held_maxima(fit._problem, fit._optimum, held, targets), full, atol=0.01)


def test_a_large_model_is_refitted_only_where_there_is_a_sign_of_trouble(monkeypatch, refits):
    monkeypatch.setattr(identifiability, "_MANY", 2)
    fit = se.fit(sir(), sir_data(), fixed={"q": 10})
    assert fit.bse.r / fit.params.r < 0.25
    (note,) = [note for note in fit.summary().notes if note.startswith("Not checked")]
    assert not refits and "whether the standard errors rest on r. Use summary(refit=True)" in note
    assert not any("Not checked" in note for note in fit.summary(refit=True).notes)
    assert {*refits} == {"beta", "gamma", "r"}
    assert note in fit.summary().notes  # whatever was asked for before


def test_weak_identification_is_found_in_a_large_model_too(monkeypatch):
    noisy = sir_data().iloc[:20]
    monkeypatch.setattr(identifiability, "_MANY", 1)
    brief, whole = (se.fit(sir(), noisy, fixed={"q": 10, "r": 100}).summary(refit=refit) for refit in (None, True))
    assert any("weakly identified" in doubt for doubt in brief.warnings) and brief.warnings == whole.warnings


def test_refits_can_be_switched_off_and_show_progress(refits, capsys):
    fit = se.fit(local_level(), pd.DataFrame({"y": np.resize([1.0, -1.0], 40) + np.sin(np.arange(40) ** 2)}))
    (on_bound,) = fit.on_bound
    summary = fit.summary(refit=False)
    assert not refits and np.isnan(summary.tables["Parameters"].loc[on_bound, "97.5%"])
    assert f"the profile interval of {on_bound}. Use summary(refit=True)" in summary.notes[0]
    assert "no interval is shown" in summary.warnings[0]
    assert fit.summary(progress=True).tables["Parameters"].loc[on_bound, "97.5%"] > 0
    assert "profile intervals" in capsys.readouterr().err
    with pytest.raises(se.ModelError, match="refit must be"):
        fit.summary(refit="no")
