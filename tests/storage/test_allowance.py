"""A file opens whatever sizes it names, and using it is refused before much is allocated."""

import pickle
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.core.datasets import allowance
from ssmepi.inference.bootstrap.result import Bootstrap
from ssmepi.records import Replicates
from tests.storage.saved.examples import made_up_fit, opened, sealed

RELEASED = Path(__file__).parents[1] / "released" / "saved-0.1.0"
NOISE = ["state", "process", "observation"]
pytestmark = pytest.mark.filterwarnings("ignore::ssmepi.SsmepiWarning")


def walks(states=1, derived=0, period=None, initial_var=1.0, linked=False):
    names = [f"x{i}" for i in range(states)]
    return se.StateSpaceModel(
        names,
        {"q": se.Positive(1.0)},
        transition=lambda x, p, u: {name: x[name] for name in names},
        observation=lambda x, p, u: {"y": se.Normal(x.x0, var=1.0, period=period)},
        process_var=lambda x, p, u: {"x0": p.q} | {("x0", name): 1e-3 for name in names[1:] if linked},
        initial_mean=dict.fromkeys(names, 0),
        initial_var={"x0": initial_var},
        derived=lambda x, p, u: {f"d{i}": p.q for i in range(derived)},
    )


def rows(count):
    return pd.DataFrame({"y": np.ones(count)})


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(result, **options):
        result.save(tmp_path / "file")
        return se.load(tmp_path / "file", **options)

    return through_a_file


@contextmanager
def refused(sizes):
    tracemalloc.start()
    try:
        with pytest.raises(se.DataError, match=f"{sizes}.*trusted=True"):
            yield
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


USES = {
    "states": lambda fit: fit.states,
    "summary": lambda fit: fit.summary(),
    "bands": lambda fit: fit.bands(),
    "forecast": lambda fit: fit.forecast(1, uncertainty=NOISE, n=10, scenario=se.Scenario().hold()),
    "error": lambda fit: fit.llf_error,
    "profile": lambda fit: se.profile(fit, "beta"),
    "bootstrap": lambda fit: se.bootstrap(fit, 2, n_jobs=1),
    "refit": lambda fit: se.fit(fit.model, fit.data, fit.estimator),
    "likelihood": lambda fit: se.Likelihood(fit.model.with_params({"N": 1e4}), fit.data, fit.estimator)(fit.params),
    "in a worker": lambda fit: pickle.loads(pickle.dumps(fit)).states,
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_hundred_million_particles_open_but_do_not_run(use, tmp_path):
    document, numbers = opened(RELEASED / "fit-particles.ssmepi")
    document["fit"]["estimator"]["n"] = 10**8
    (tmp_path / "file").write_bytes(sealed(document, numbers, version=1))
    fit = se.load(tmp_path / "file")
    assert fit.estimator.n == 10**8 and fit.params.equals(se.load(RELEASED / "fit-particles.ssmepi").params)
    with refused("100,000,000 particles"):
        use(fit)


def test_particles_that_can_be_filtered_may_be_too_many_to_keep(reloaded, monkeypatch):
    monkeypatch.setattr(allowance, "MOST_BYTES", 10**6)
    states = reloaded(made_up_fit(walks(), rows(100), se.ParticleFilter(1000))).states
    assert np.isfinite(states.llf)
    with refused("Smoothing with 1,000 particles.*100 rows"):
        _ = states.smoothed


def test_substeps_times_particles_are_limited_in_time(tmp_path):
    document, numbers = opened(RELEASED / "fit-continuous-particles.ssmepi")
    document["fit"]["estimator"]["n"], document["fit"]["model"]["substeps"] = 10**6, 10_000
    (tmp_path / "file").write_bytes(sealed(document, numbers, version=1))
    with refused("1,000,000 particles.*operations"):
        _ = se.load(tmp_path / "file").states


@pytest.mark.parametrize(
    ("model", "length", "estimator", "use", "sizes"),
    [
        ({"states": 300}, 5000, se.EKF(), "states", "300 states.*5,000 rows"),
        ({"states": 300}, 5000, se.UKF(), "refit", "300 states.*5,000 rows"),
        ({"states": 600, "linked": True}, 2, se.ParticleFilter(2), "states", "Compiling with 600 states"),
        ({"derived": 5000}, 200_000, se.Trajectory(), "states", "5,000 derived.*200,000 rows"),
        ({"derived": 1000}, 1000, se.EKF(), "bands", "2,000 draws.*1,000 rows"),
    ],
)
def test_products_of_sizes(reloaded, model, length, estimator, use, sizes):
    fit = reloaded(made_up_fit(walks(**model), rows(length), estimator))
    with refused(sizes):
        USES[use](fit)


def test_a_large_diffuse_model_of_format_1_opens(tmp_path):
    document, numbers = opened(RELEASED / "calendar-years.ssmepi")
    model = document["fit"]["model"]
    model["memory_states"] = [f"m{i}" for i in range(4999)]
    for block in ("initial_mean", "transition"):
        model["equations"][block] *= 5000
    (tmp_path / "file").write_bytes(sealed(document, numbers, version=1))
    with refused("5,000 states"):
        fit = se.load(tmp_path / "file")
        assert len(fit.model._structure.states) == 5000
        _ = fit.states


def test_a_long_period_cannot_make_up_too_many_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "MOST_BYTES", 10**6)
    series = [f"y{i}" for i in range(3)]
    model = se.StateSpaceModel(
        ["x"],
        {"q": se.Positive(1.0)},
        transition=lambda x, p, u: {"x": x.x},
        observation=lambda x, p, u: {name: se.Normal(x.x, var=p.q, period=2) for name in series},
        initial_mean={"x": 0},
    )
    made_up_fit(model, pd.DataFrame([[np.nan] * 3, [1.0] * 3], columns=series)).save(tmp_path / "file")
    document, numbers = opened(tmp_path / "file")
    document["fit"]["model"]["observed"][0]["period"] = 999_999
    (tmp_path / "file").write_bytes(sealed(document, numbers))
    with refused("999,999 rows"):
        USES["refit"](se.load(tmp_path / "file"))


def test_draws_and_paths(reloaded, monkeypatch):
    draws = np.random.default_rng(0).uniform(1, 2, (5000, 1))
    replicates = Replicates(draws, draws, *np.full((2, len(draws)), "", dtype=object))
    bootstrap = reloaded(Bootstrap(made_up_fit(walks(derived=2), rows(10)), "parametric", 0, replicates))
    monkeypatch.setattr(allowance, "MOST_BYTES", 100_000)
    with refused("5,000 draws"):
        bootstrap.fit.bands(draws=bootstrap)
    with refused("5,000 draws"):
        bootstrap.summary()
    with refused("2,000 paths"):
        bootstrap.fit.forecast(100, uncertainty=NOISE, n=2000)


def test_a_posteriors_replications(monkeypatch):
    monkeypatch.setattr(allowance, "MOST_BYTES", 100_000)
    with refused("1,000 paths"):
        se.load(RELEASED / "posterior.ssmepi").predictive(1000)


def test_trust_lifts_the_limit_and_other_results_have_none(monkeypatch, reloaded):
    fit = se.fit(walks(), rows(50), se.ParticleFilter(1000), fixed={"q": 1.0})
    monkeypatch.setattr(allowance, "MOST_BYTES", 1000)
    with refused("1,000 particles"):
        reloaded(fit).bands()
    with refused("1,000 particles"):
        reloaded(fit, model=fit.model).bands()
    assert reloaded(fit, trusted=True).bands().equals(fit.bands())
