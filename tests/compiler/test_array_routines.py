import ctypes
import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se
from ssmepi.compiler.routines import routine

COUNTS = pd.DataFrame({"y": [8.0, 4.0, 2.0]})
KEPT = 0.5
FUNCTIONS = {
    "transition": lambda x, p, u: KEPT * x,
    "observation": lambda x, p, u: x,
    "initial_mean": lambda p: np.full(1, 8.0),
}


def decay(**changes):
    return se.StateSpaceModel.from_arrays(["x"], {}, observed={"y": "poisson"}, **FUNCTIONS | changes)


def test_a_model_keeps_the_globals_of_its_first_use_and_the_next_model_reads_them_again(monkeypatch):
    def step(model, name):
        x, out = np.ones(1), np.zeros(3)
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(routine(model, name))(*[x.ctypes.data] * 3, out.ctypes.data)
        return out[0]

    first = decay()
    assert step(first, "step") == 0.5
    monkeypatch.setitem(globals(), "KEPT", 0.9)
    assert (step(first, "moments"), step(decay(), "step")) == (0.5, 0.9)


@pytest.mark.parametrize(
    "function",
    [
        lambda p: np.array([[2.0, 1], [1, 1]])[0, :1],
        lambda p: stats.norm.cdf(np.ones(1)),
        functools.partial(lambda size, p: np.ones(size), 1),
    ],
)
def test_whatever_numba_cannot_compile_is_named_with_a_remedy(function):
    with pytest.raises(se.ModelError, match=r"cannot compile initial_mean\. Give plain functions"):
        se.Likelihood(decay(initial_mean=function), COUNTS)({})


def test_a_derived_quantity_must_be_one_number():
    with pytest.raises(se.ModelError, match="one number for a derived quantity"):
        routine(decay(derived={"twice": lambda x, p, u: 2 * x}), "derived")
