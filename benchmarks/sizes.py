"""The cost of a likelihood and of its gradient from 2 states to 200, and two large models. All data are simulated.

    python -m benchmarks.sizes

also redraws docs/sizes.png.
"""

import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssmepi as se
from benchmarks import dynamax_peer
from benchmarks.age_job import AGES, age_job, age_step
from benchmarks.harness import Result, duration, medians, table, versus

SIZES = (2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128, 200)
ROWS = 100
PLOT = Path(__file__).parents[1] / "docs" / "sizes.png"
COLOURS = {"ssmepi": "#0072B2", "dynamax": "#D55E00", "statsmodels": "#009E73"}


def median_seconds(*functions: Callable[[], object]) -> list[float]:
    """Of seven warm runs, each of which repeats a short call for 10 ms."""
    counts = [1 + int(0.01 / once) for once in medians(*functions, rounds=1)]
    repeated = [
        lambda f=f, count=count: [f() for _ in range(count)] for f, count in zip(functions, counts, strict=True)
    ]
    return [total / count for total, count in zip(medians(*repeated, rounds=7), counts, strict=True)]


def jitted(loglike: Callable, theta: np.ndarray, lik: se.Likelihood) -> list[Callable[[], object]]:
    """Calls of a peer's likelihood and gradient, once they are seen to equal ours."""
    value, both = jax.jit(loglike), jax.jit(jax.value_and_grad(loglike))
    np.testing.assert_allclose(np.hstack(both(theta)), np.hstack(lik.value_and_gradient(theta)), rtol=1e-5)
    return [lambda: value(theta).block_until_ready(), lambda: both(theta)[1].block_until_ready()]


def ring_model(n: int) -> tuple[se.StateSpaceModel, pd.DataFrame]:
    """Places in a ring, each drawn to its two neighbours, with every fourth observed. It is linear, for statsmodels."""
    names, rng = [f"x{i}" for i in range(n)], np.random.default_rng(n)
    data = pd.DataFrame({name: rng.normal(size=ROWS) for name in names[::4]})
    model = se.StateSpaceModel(
        names,
        {"own": se.Real(0.5), "near": se.Real(0.2), "q": se.Positive(), "r": se.Positive()},
        transition=lambda x, p, u: {
            name: p.own * x[name] + p.near * (x[names[i - 1]] + x[names[(i + 1) % n]]) for i, name in enumerate(names)
        },
        observation=lambda x, p, u: {name: se.Normal(x[name], var=p.r) for name in data},
        process_var=lambda x, p, u: dict.fromkeys(names, p.q),
        initial_mean=dict.fromkeys(names, 0),
        initial_var=dict.fromkeys(names, 1),
    )
    return model, data


def ring_costs(n: int) -> np.ndarray:
    """Seconds for each library, in the order of `COLOURS`: a likelihood, and a gradient."""
    model, data = ring_model(n)
    lik, y, theta, eye = se.Likelihood(model, data), data.to_numpy(), np.array([0.5, 0.2, 0.6, 0.4]), np.eye(n)
    neighbours = np.roll(eye, 1, axis=0) + np.roll(eye, -1, axis=0)

    class Peer(MLEModel):
        def update(self, params, **options):
            self["transition"] = params[0] * eye + params[1] * neighbours
            self["state_cov"], self["obs_cov"] = params[2] * eye, params[3] * np.eye(y.shape[1])

    # statsmodels keeps its shortcut for a covariance that has converged, which needs a linear model and no gaps.
    peer = Peer(y, n)
    peer["design"], peer["selection"] = eye[::4], eye
    peer.ssm.initialize_known(np.zeros(n), eye)
    np.testing.assert_allclose(
        [peer.loglike(theta), *peer.score(theta)], np.hstack(lik.value_and_gradient(theta)), 1e-5
    )

    def in_dynamax(theta):
        F = theta[0] * eye + theta[1] * neighbours
        return dynamax_peer.linear_loglike(F, theta[2] * eye, eye[::4], theta[3] * np.eye(y.shape[1]), eye, y)

    calls = [lambda: lik(theta), lambda: lik.gradient(theta), *jitted(in_dynamax, theta, lik)]
    return np.reshape(median_seconds(*calls, lambda: peer.loglike(theta), lambda: peer.score(theta)), (3, 2))


def draw(costs: np.ndarray) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(
        f"A linear model with a sparse transition, {ROWS} rows, 4 parameters and a series for every 4 states"
    )
    for which, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for library, (name, colour) in enumerate(COLOURS.items()):
            axes.loglog(SIZES, 1e3 * costs[:, library, which], "o-", color=colour, label=name, markersize=4)
        axes.set(title=("A log-likelihood", "With its gradient")[which], xlabel="States")
        axes.set_xticks(ticks := [2, 5, 10, 20, 50, 100, 200], ticks)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Milliseconds")
    figure.axes[0].legend()
    figure.savefig(PLOT, dpi=110)


def by_size(costs: np.ndarray) -> list[Result]:
    ours, sizes = costs[:, 0], np.array(SIZES)
    ratios, powers = ours[:, 1] / ours[:, 0], np.diff(np.log(ours), axis=0) / np.diff(np.log(sizes))[:, None]
    worst, steepest = ratios.argmax(), powers.max(axis=1).argmax()
    return [
        Result(
            "An EKF gradient from 2 states to 200, in likelihoods",
            ratios[worst],
            at_most=5,
            detail=f"at most, at {sizes[worst]} states",
        ),
        Result(
            "The power of the states by which their cost rises",
            powers.max(),
            "",
            detail=f"at most, from {sizes[steepest]} to {sizes[steepest + 1]} states",
        ),
    ]


def age_structured() -> list[Result]:
    (lik, y, first, contacts), theta = age_job(), np.array([0.4, 10.0, 400.0])

    def in_dynamax(theta):
        return dynamax_peer.filter_loglike(
            lambda x, u: age_step(jnp, x, theta[0], contacts),
            lambda x, u: x[2 * AGES : 3 * AGES],
            first,
            theta[1] * jnp.eye(4 * AGES),
            theta[2] * jnp.eye(AGES),
            y,
            jnp.zeros((46, 1)),
        )

    value, gradient, *theirs = median_seconds(
        lambda: lik(theta), lambda: lik.gradient(theta), *jitted(in_dynamax, theta, lik)
    )
    detail = f"{duration(gradient)} against {duration(value)}"
    return [
        versus("An age-structured model of 64 states, against dynamax", value, theirs[0], 5),
        versus("Its gradient, against dynamax", gradient, theirs[1], 5),
        Result("Its gradient, in likelihoods", gradient / value, at_most=5, detail=detail),
    ]


def factor_model(count: int) -> tuple[se.StateSpaceModel, pd.DataFrame]:
    """One factor and `count` series with AR(1) errors, on 200 rows."""
    rng, each = np.random.default_rng(0), range(count)
    factor, errors = rng.normal(size=200), rng.normal(size=(200, count))
    for t in range(1, 200):
        factor[t], errors[t] = factor[t] + 0.7 * factor[t - 1], errors[t] + 0.4 * errors[t - 1]
    params = {f"l{i}": se.Real(0.5) for i in each} | {"phi": se.Bounded(-1, 1, start=0.5)}
    params |= {f"r{i}": se.Bounded(-1, 1) for i in each} | {f"s{i}": se.Positive() for i in each}
    model = se.StateSpaceModel(
        states := ["f", *(f"e{i}" for i in each)],
        params,
        transition=lambda x, p, u: {"f": p.phi * x.f} | {f"e{i}": p[f"r{i}"] * x[f"e{i}"] for i in each},
        process_var=lambda x, p, u: {"f": 1} | {f"e{i}": p[f"s{i}"] for i in each},
        observation=lambda x, p, u: {f"y{i}": se.Normal(p[f"l{i}"] * x.f + x[f"e{i}"], var=0) for i in each},
        initial_mean=dict.fromkeys(states, 0),
        initial_var=lambda p: {"f": 1 / (1 - p.phi**2)} | {f"e{i}": p[f"s{i}"] / (1 - p[f"r{i}"] ** 2) for i in each},
    )
    return model, pd.DataFrame(np.outer(factor, rng.uniform(0.5, 1.5, count)) + errors).add_prefix("y")


def factor_fits() -> list[Result]:
    model, data = factor_model(30)
    peer, fits = DynamicFactorMQ(data, standardize=False), {}
    ours, theirs = medians(
        lambda: fits.update(ours=se.fit(model, data)),
        lambda: fits.update(theirs=DynamicFactorMQ(data, standardize=False).fit(disp=False)),
    )
    # The peer also estimates the first state, so both estimates are scored from the stationary start.
    llf, behind = peer.loglike(np.insert(fits["ours"].params.to_numpy(), 31, 1.0)), peer.loglike(fits["theirs"].params)
    np.testing.assert_allclose(llf, fits["ours"].llf, rtol=1e-8)
    note = f"; ours has 8 starts and standard errors, and ends {llf - behind:.2f} higher"

    began, large = time.perf_counter(), se.fit(*factor_model(100))
    assert large.converged
    return [
        versus("A fit of a factor model of 30 series, against DynamicFactorMQ", ours, theirs, 1, note),
        Result("A fit of 100 series", time.perf_counter() - began, " s", detail="one run; 101 states, 301 parameters"),
    ]


def run(*, plot: bool = False) -> list[Result]:
    costs = np.array([ring_costs(n) for n in SIZES])
    if plot:
        draw(costs)
    return [*by_size(costs), *age_structured(), *factor_fits()]


if __name__ == "__main__":
    print(table(run(plot=True)))
