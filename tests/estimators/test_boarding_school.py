"""One model, written once, under all four estimators."""

import pytest

import ssmepi as se
from benchmarks.estimators import BOARDING_SCHOOL


@pytest.mark.parametrize("estimator", [se.Trajectory(), se.EKF(), se.UKF(), se.ParticleFilter(500)], ids=repr)
def test_one_sir_fits_the_boarding_school_under_every_estimator(real_data, estimator):
    data = se.read_table(real_data / "classic" / "bsflu.csv")
    fit = se.fit(BOARDING_SCHOOL, data, estimator, fixed={"k": 20}, starts=2)
    assert fit.converged
    assert 1.6 < fit.params.beta < 2.2 and 0.45 < fit.params.gamma < 0.6
    assert (fit.states.fitted.B - data.B).abs().mean() < 25
    ahead = fit.forecast(3, variables=["B"], uncertainty=["state", "process", "observation"], seed=0)
    assert (ahead["median"] < 20).all()
