"""The London measles model of He, Ionides and King (2010), as scripts/example_measles.py writes it."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ssmepi as se

SCRIPT = Path(__file__).parents[2] / "scripts" / "example_measles.py"


def test_the_likelihood_at_the_published_estimates(real_data):
    example = runpy.run_path(str(SCRIPT))
    data = example["london"](real_data / "classic")
    assert len(data) == 731 and set(np.diff(data.index).astype("timedelta64[D]").astype(int)) == {7}
    loglike = se.Likelihood(example["model"], data, se.ParticleFilter(3000))({})
    assert loglike == pytest.approx(-3804.9, abs=5)  # one pass has a standard deviation of about 2
