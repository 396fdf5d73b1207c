import errno
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import ssmepi as se
from ssmepi.inference.bootstrap.result import Bootstrap
from ssmepi.records import Replicates
from tests.examples import local_level, nile, sir, sir_data
from tests.storage.saved.examples import made_up_fit, opened, random_fits, rich_data, rich_model


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "result.ssmepi"


@pytest.fixture(scope="module")
def fit():
    return se.fit(sir(), sir_data(), fixed={"q": 10.0})


@settings(max_examples=40)
@given(fit=random_fits())
def test_save_then_load_is_the_identity(path, fit):
    fit.save(path)
    loaded, first_bytes = se.load(path), path.read_bytes()
    assert loaded.model._structure == fit.model._structure
    assert loaded.model._equations.fingerprint == fit.model._equations.fingerprint
    assert list(loaded.model.params.items()) == list(fit.model.params.items())
    np.testing.assert_array_equal(loaded._problem.dataset.rows, fit._problem.dataset.rows, strict=True)
    np.testing.assert_array_equal(loaded._values, fit._values, strict=True)
    for table in (lambda f: f.data, lambda f: f.starts, lambda f: f.cov_params(), lambda f: f.fixed.to_frame()):
        pd.testing.assert_frame_equal(table(loaded), table(fit), check_exact=True, check_index_type=True)
    for name in ("estimator", "llf", "converged", "on_bound", "nobs", "seed", "_notes"):
        assert getattr(loaded, name) == getattr(fit, name)
    loaded.save(path)
    assert path.read_bytes() == first_bytes


def test_a_loaded_fit_reports_and_forecasts_as_the_original(fit, path):
    fit.save(path)
    loaded = se.load(str(path))
    assert loaded.summary() == fit.summary()
    options = {
        "scenario": se.Scenario().hold("mobility"),
        "uncertainty": ["state", "process", "observation"],
        "seed": 0,
    }
    pd.testing.assert_frame_equal(loaded.forecast(10, **options), fit.forecast(10, **options), check_exact=True)


def test_a_calibrated_fit_keeps_its_note_and_a_fit_with_nothing_free_loads(fit, path):
    for result in (se.calibrate(fit, "gamma", {"R": 9000.0}), se.fit(sir(), sir_data(), fixed=dict(fit.params, q=10))):
        result.save(path)
        assert se.load(path).summary() == result.summary()


def test_a_bootstrap_keeps_its_failed_replicates(fit, path):
    made = se.bootstrap(fit, 6, seed=3)._replicates
    estimates, failures = made.estimates.copy(), made.failures.copy()
    estimates[2], failures[2] = np.nan, "its refit did not converge"
    bootstrap = Bootstrap(fit, "stoffer-wall", 3, Replicates(estimates, made.errors, failures, failures[::-1]))
    bootstrap.save(path)
    loaded = se.load(path)
    pd.testing.assert_frame_equal(loaded.draws, bootstrap.draws, check_exact=True)
    pd.testing.assert_series_equal(loaded.failures, bootstrap.failures)
    np.testing.assert_array_equal(loaded._replicates.errors, made.errors)
    assert loaded.summary() == bootstrap.summary()


def array_model(late=0.9, state="level"):
    return se.StateSpaceModel.from_arrays(
        [state],
        {"q": se.Positive(1.0), "r": se.Positive(1.0)},
        observed=["y"],
        initial_mean=lambda p: np.zeros(1),
        transition=lambda x, p, u: x * (late if u[0] > 90 else 1.0),
        observation=lambda x, p, u: x,
        observation_var=lambda x, p, u: p[1:],
        process_cov=lambda x, p, u: p[:1].reshape(1, 1),
    )


def test_a_model_of_array_functions_is_passed_in_again_and_checked(path):
    fit = made_up_fit(array_model(), nile())
    fit.save(path)
    given_again = array_model().with_params({"q": 5.0})
    loaded = se.load(path, model=given_again)
    assert loaded.model._equations is given_again._equations and loaded.model.params == fit.model.params
    for model, message in (
        (None, r"array functions.*model=\.\.\."),
        (array_model(late=0.8), "differ in what transition returns"),
        (array_model(state="other"), "differ in states"),
        (local_level(), "not the model"),
        ("sir", "Expected a"),
    ):
        with pytest.raises(se.ModelError, match=message):
            se.load(path, model=model)


def test_a_traced_model_that_is_passed_in_must_be_the_saved_one(fit, path):
    fit.save(path)
    assert se.load(path, model=sir()).params.equals(fit.params)
    with pytest.raises(se.ModelError, match="differ in equations"):
        se.load(path, model=sir(initial_mean=lambda p: {"S": p.N - 60, "I": 60, "R": 0}))


def test_the_file_reads_as_the_manual_says(fit, path):
    fit.save(path)
    document, numbers = opened(path)
    place = document["fit"]["estimates"]
    estimates = np.frombuffer(numbers, "<f8")[place["offset"] :][: place["shape"][0]]
    assert dict(zip(document["fit"]["free"], estimates, strict=True)) == fit.params.to_dict()


def test_a_save_that_fails_leaves_the_earlier_file_and_nothing_else(fit, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    fit.save(tmp_path / "fit")
    before, other = (tmp_path / "fit").read_bytes(), made_up_fit(rich_model(), rich_data())
    for place, message in ((tmp_path, "is a folder"), (tmp_path / "fit/below", "cannot be written"), (None, "path")):
        with pytest.raises(se.DataError, match=message):
            other.save(place)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(se.DataError, match="No space left"):
        other.save(tmp_path / "fit")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    class Mine(se.EKF):
        def settings(self):
            return {"function": print}

    with pytest.raises(se.ModelError, match="settings of Mine cannot be saved"):
        made_up_fit(local_level(1.0), nile(), Mine()).save(tmp_path / "fit")
    with pytest.raises(se.ModelError, match="format cannot hold"):
        made_up_fit(local_level(1.0), nile().set_axis(pd.RangeIndex(2**62, 2**62 + 100))).save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())
