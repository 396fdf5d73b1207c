"""A linear model, a long series, a hundred parameters and 64 states."""

import tracemalloc

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssmepi as se
from benchmarks.harness import Result, duration, seconds, table, versus
from benchmarks.start_up import timed_process


def linear() -> list[Result]:
    """Eight states with a full transition matrix, three series, 46 rows: the SEIRD's size."""
    rng, names = np.random.default_rng(0), list("abcdefgh")
    F, long = 0.3 * rng.normal(size=(8, 8)), pd.DataFrame(rng.normal(size=(46_000, 3)), columns=list("abc"))
    model = se.StateSpaceModel(
        names,
        {"q": se.Positive(), "r": se.Positive()},
        transition=lambda x, p, u: dict(zip(names, F @ np.array([x[name] for name in names]), strict=True)),
        observation=lambda x, p, u: {name: se.Normal(x[name], var=p.r) for name in "abc"},
        process_var=lambda x, p, u: dict.fromkeys(names, p.q),
        initial_mean=dict.fromkeys(names, 0),
        initial_var=dict.fromkeys(names, 1),
    )

    class Peer(MLEModel):
        def update(self, params, **options):
            self["state_cov"], self["obs_cov"] = params[0] * np.eye(8), params[1] * np.eye(3)

    peer, theta = Peer(long[:46].to_numpy(), 8), np.array([0.5, 2.0])
    peer["transition"], peer["design"], peer["selection"] = F, np.eye(8)[:3], np.eye(8)
    peer.ssm.initialize_known(np.zeros(8), np.eye(8))
    short, medium, longest = (se.Likelihood(model, long[:rows]) for rows in (46, 4_600, 46_000))
    np.testing.assert_allclose(peer.loglike(theta), short(theta), rtol=1e-9)
    ours, theirs, once, tenfold = seconds(
        lambda: short(theta), lambda: peer.loglike(theta), lambda: medium(theta), lambda: longest(theta)
    )
    memory = [_peak_bytes(lambda lik=lik: lik(theta)) for lik in (short, longest)]
    return [
        versus("A linear model of 8 states, against statsmodels", ours, theirs, 10),
        Result("Time for 10x the days", tenfold / once, at_most=11, detail=f"{duration(tenfold)} for 46,000"),
        Result(
            "Memory of a likelihood for 1,000x the days", memory[1] / memory[0], at_most=1, detail=f"{memory[1]} bytes"
        ),
    ]


def _peak_bytes(function) -> int:
    tracemalloc.start()  # numba allocates through Python, so this sees its arrays too
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def trajectory_gradient() -> list[Result]:
    """An SEIR whose transmission takes 100 values over 300 days."""
    rates = [f"beta_{i}" for i in range(100)]
    model = se.CompartmentalModel(
        ["S", "E", "I", "R"],
        dict.fromkeys(rates, se.Positive(0.3)) | {"N": 1e7},
        population="N",
        initial_mean={"I": 100},
        flows=lambda x, p, u: {
            ("S", "E"): se.piecewise(u.t, [p[name] for name in rates], range(3, 300, 3)) * x.S * x.I / p.N,
            ("E", "I"): x.E / 3,
            ("I", "R"): x.I / 4,
        },
        observation=lambda x, p, u: {"cases": se.Poisson(x.I / 4)},
    )
    lik = se.Likelihood(model, pd.DataFrame({"cases": np.random.default_rng(0).poisson(200, 300)}), se.Trajectory())
    theta = np.full(100, 0.3)
    value, gradient = seconds(lambda: lik(theta), lambda: lik.gradient(theta))
    detail = f"{duration(gradient)} against {duration(value)}"
    return [
        Result("A trajectory's gradient in 100 parameters, in likelihoods", gradient / value, at_most=5, detail=detail)
    ]


def cold_large_model() -> list[Result]:
    cold = timed_process("from benchmarks.age_job import age_job; age_job()[0]([0.4, 10, 400])", cold=True)
    return [Result("A model of 64 states, from the start of a process with an empty cache", cold, " s", at_most=60)]


def run() -> list[Result]:
    return [*linear(), *trajectory_gradient(), *cold_large_model()]


if __name__ == "__main__":
    print(table(run()))
