"""What is made from a doubtful fit says so, and a replicate's poor refit is tried again. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.inference.bootstrap import refitting
from tests.examples import local_level, nile, sir, sir_data

PRODUCT = se.StateSpaceModel(
    ["I"],
    {"share": se.Positive(1), "seeds": se.Positive(2), "growth": se.Positive(1.0)},
    transition=lambda x, p, u: {"I": x.I * p.growth},
    observation=lambda x, p, u: {"y": se.Poisson(p.share * x.I)},
    initial_mean=lambda p: {"I": p.seeds},
    derived=lambda x, p, u: {"first": p.share * p.seeds, "hidden": 1 / p.share},
)
COUNTS = pd.DataFrame({"y": np.random.default_rng(1).poisson(20 * 1.05 ** np.arange(40))})
DOORS = {
    "bootstrap": lambda fit: se.bootstrap(fit, 5),
    "bands": lambda fit: fit.bands(),
    "forecast": lambda fit: fit.forecast(3, uncertainty=[]),
    "simulate": lambda fit: fit.simulate(3, n=5, uncertainty=[]),
    "compare": lambda fit: fit.compare({"a": se.Scenario(), "b": se.Scenario()}, 3, n=5, uncertainty=[]),
    "hubverse": lambda fit: fit.hubverse("y", "here", horizons=1, period=1, n=50, uncertainty=["observation"]),
    "appended": lambda fit: fit.append(pd.DataFrame({"y": [np.nan]}, [len(fit.data)])).forecast(3, uncertainty=[]),
}


@pytest.fixture(scope="module")
def flat():
    return se.fit(PRODUCT, COUNTS, se.Trajectory())


@pytest.fixture(scope="module")
def spike():
    with pytest.warns(se.SsmepiWarning, match="unbounded"):
        return se.fit(local_level(series=("y", "copy")), nile().assign(copy=nile().y))


@pytest.mark.parametrize("door", DOORS)
def test_what_is_not_identified_is_doubted_at_every_door_until_it_is_fixed(flat, door, recwarn):
    DOORS[door](se.fit(PRODUCT, COUNTS, se.Trajectory(), fixed={"share": 0.5}))
    assert not recwarn.list
    with pytest.warns(se.SsmepiWarning, match="in doubt. Not identified.* share and seeds"):
        DOORS[door](flat)


@pytest.mark.parametrize("door", ["bands", "forecast", "simulate", "compare", "hubverse"])
def test_an_unbounded_likelihood_is_doubted_at_every_door(spike, door):
    with pytest.warns(se.SsmepiWarning, match="in doubt.*unbounded"):
        DOORS[door](spike)


def test_doubts_outlive_saving(spike, tmp_path):
    spike.save(tmp_path / "fit")
    assert se.load(tmp_path / "fit").warnings == spike.warnings


def test_the_bootstrap_of_a_flat_parameter_is_as_wide_as_the_fit(flat):
    with pytest.warns(se.SsmepiWarning, match="Not identified"):
        boot = se.bootstrap(flat, 99)
        for method in ("percentile", "basic", "studentised"):
            assert boot.conf_int(method=method).loc["share"].tolist() == [0, np.inf]
        growth, derived = boot.conf_int().loc["growth"], boot.conf_int(derived=True)
    assert 1.04 < growth.lower < growth.upper < 1.06 and boot.bse.share == np.inf
    assert 15 < derived.lower["first"] < derived.upper["first"] < 25
    assert derived.lower.hidden < 1e-4 and derived.upper.hidden > 1e4
    assert "Not identified" in boot.warnings[0] and "Not identified" in boot.summary()
    with pytest.warns(se.SsmepiWarning, match="Not identified"):
        boot.bands()


@pytest.mark.parametrize("converged", [True, False])
def test_a_replicate_whose_refit_goes_astray_is_tried_again(monkeypatch, converged):
    fit = se.fit(sir(), sir_data(), fixed={"q": 10})
    right, genuine = se.bootstrap(fit, 12), refitting.maximise

    def maximise(problem, starts, **options):
        found = genuine(problem, starts, **options)
        if "near" in options:
            found.values[3, 0], found.llf[3], found.converged[3] = 5.0, found.llf[3] - 100, converged
        return found

    monkeypatch.setattr(refitting, "maximise", maximise)
    boot = se.bootstrap(fit, 12)
    np.testing.assert_allclose(boot.draws, right.draws, rtol=1e-4)
    pd.testing.assert_frame_equal(se.bootstrap(fit, 6).draws, boot.draws[:6], check_exact=True)


def test_the_bootstrap_of_a_drifting_model_warns():
    model = se.StateSpaceModel(
        ["x"],
        {"level": se.Positive(1000.0), "r": se.Positive(1e4)},
        drift={"level": se.Drift(0.03)},
        initial_mean={"x": 1},
        transition=lambda x, p, u: {"x": x.x},
        observation=lambda x, p, u: {"y": se.Normal(x.x * p.level, p.r)},
    )
    with pytest.warns(se.SsmepiWarning, match="lets level drift.*profile intervals"):
        assert "drift" in se.bootstrap(se.fit(model, nile()), 5).warnings[0]
