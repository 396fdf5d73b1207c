"""scipy's special functions in equations: compiled values against scipy, and derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ssmepi as se

CALLS = {
    "gammaln": lambda a, b, c: special.gammaln(a),
    "betaln": lambda a, b, c: special.betaln(a, b),
    "xlogy": lambda a, b, c: special.xlogy(a, b),
    "xlog1py": lambda a, b, c: special.xlog1py(a, -c),
    "erf": lambda a, b, c: special.erf(c),
    "erfc": lambda a, b, c: special.erfc(c),
    "ndtr": lambda a, b, c: special.ndtr(c - 1),
    "log_ndtr": lambda a, b, c: special.log_ndtr(b - a),
    "gammainc": lambda a, b, c: special.gammainc(a, b),
    "gammaincc": lambda a, b, c: special.gammaincc(a, b),
    "betainc": lambda a, b, c: special.betainc(a, b, c),
}
MODEL = se.StateSpaceModel(
    ["x"],
    {"a": se.Positive(), "b": se.Positive(), "c": se.Bounded(0, 1)},
    transition={"x": 0},
    initial_mean={"x": 0},
    observation=lambda x, p, u: {name: se.Normal(call(p.a, p.b, p.c), 1.0) for name, call in CALLS.items()},
)


@pytest.mark.parametrize("point", [(0.3, 2.0, 0.2), (7.5, 9.0, 0.5), (80.0, 30.0, 0.7)])
def test_values_and_derivatives(point):
    point, exact = np.array(point), lambda at: np.array([call(*at) for call in CALLS.values()])
    data = pd.DataFrame([exact(point) + 1], columns=list(CALLS))
    assert se.smooth(MODEL, data, point, se.Trajectory()).fitted.iloc[0].to_numpy() == pytest.approx(
        exact(point), 1e-12
    )
    slopes = [(exact(point + step) - exact(point - step)).sum() / 2e-5 for step in 1e-5 * np.eye(3)]
    likelihood = se.Likelihood(MODEL, data, se.Trajectory())
    assert likelihood.gradient(point) == pytest.approx(slopes, 1e-7)
    assert likelihood.gradient(np.array([point, point]))[1] == pytest.approx(slopes, 1e-7)
