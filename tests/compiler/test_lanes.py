import numpy as np
import pytest

import ssmepi as se
from ssmepi.compiler import machine, routines, scan
from tests.examples import local_level, nile


@pytest.mark.parametrize(
    ("features", "width"), [("+avx,+avx2,+avx512f", 8), ("+avx,+avx2,-avx512f", 4), ("-avx,+sse2", 2), ("+neon", 2)]
)
def test_the_width_follows_the_processor(features, width, monkeypatch):
    monkeypatch.setattr(machine, "_processor", lambda: ("any", features))
    assert machine.vector_width() == width


@pytest.mark.parametrize("width", [2, 4])
def test_likelihoods_do_not_depend_on_the_lanes(width, monkeypatch):
    monkeypatch.setattr(routines, "_built", type(routines._built)())
    monkeypatch.setattr(scan, "vector_width", lambda: width)
    monkeypatch.setattr(scan, "_SHORT_ROW", 0)
    likelihood = se.Likelihood(local_level(), nile())
    thetas = np.random.default_rng(0).uniform(1e3, 2e4, (11, len(likelihood.names)))
    values, gradients = likelihood.value_and_gradient(thetas)
    assert likelihood._evaluator(True).scan.program(scan.LANES, gradient=True)[0] == width
    alone = [likelihood.value_and_gradient(theta) for theta in thetas]
    np.testing.assert_allclose(values, [value for value, _ in alone], rtol=1e-13)
    np.testing.assert_allclose(gradients, [gradient for _, gradient in alone], rtol=1e-9)
    np.testing.assert_array_equal(likelihood(thetas[3:]), values[3:])
