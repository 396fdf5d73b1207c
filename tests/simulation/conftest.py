import numpy as np
import pandas as pd
import pytest

import ssmepi as se


@pytest.fixture(scope="session")
def regression():
    """An AR(1) state that an input drives, seen with noise."""
    return se.StateSpaceModel(
        ["x"],
        {"phi": se.Bounded(-1, 1, 0.8), "b": se.Real(2.0), "q": se.Positive(1.0), "r": se.Positive(0.5)},
        inputs=["m"],
        transition=lambda x, p, u: {"x": p.phi * x.x + p.b * u.m},
        observation=lambda x, p, u: {"y": se.Normal(x.x, p.r)},
        process_var=lambda x, p, u: {"x": p.q},
        initial_mean={"x": 0},
        initial_var={"x": 3},
        derived=lambda x, p, u: {"m_now": u.m, "b_now": p.b},
    )


@pytest.fixture(scope="session")
def truth():
    return {"phi": 0.8, "b": 2.0, "q": 1.0, "r": 0.5}


@pytest.fixture(scope="session")
def known(regression, truth):
    """A fit with every parameter held, to 40 simulated days that end on 9 February 2020."""
    inputs = pd.DataFrame({"m": np.arange(40) / 40}, pd.date_range("2020-01-01", periods=40))
    return se.fit(regression, se.simulate(regression, truth, inputs, seed=0), fixed=truth)


@pytest.fixture(scope="session")
def sir():
    def build(beta=0.5, gamma=0.25, size=1000, infected=10, **options):
        return se.CompartmentalModel(
            ["S", "I", "R"],
            {"beta": beta, "gamma": gamma, "N": size, "I0": infected},
            flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): p.gamma * x.I},
            counts={"cases": ("S", "I")},
            observation=lambda x, p, u: {"cases": se.Poisson(x.cases)},
            initial_mean=lambda p: {"I": p.I0},
            population="N",
            **options,
        )

    return build
