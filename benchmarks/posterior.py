"""The posterior of Vollmer et al. (2020) against the same one in JAX: a gradient, and effective draws a second.

Needs the extras `bayes` and `bench`, and the study's data. Each side samples on one core, and its time includes tuning.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import ssmepi as se
from benchmarks.harness import Result, duration, seconds, table
from ssmepi.inference.bayes.chains import diagnose
from ssmepi.inference.bayes.log_posterior import Density
from ssmepi.inference.bayes.sample import prepared
from ssmepi.inference.bayes.starts import Starts
from ssmepi.studies.vollmer import inputs

TUNE, DRAWS, TARGET_ACCEPT = 500, 500, 0.9


def in_jax(data: pd.DataFrame, density: Density) -> tuple[Callable, Callable]:
    """The log-density, and the quantities, on the coordinates of `density`.

    All areas step together. Only the renewal itself is a loop, which carries the infectious pressure on the days
    ahead (quicker than a window of past days, or than unrolling). R_t and the densities are whole arrays, deaths are
    one matrix product, only observed days are scored, and the gamma function is taken once for each distinct count.
    """
    import jax
    import jax.numpy as jnp
    from jax.scipy import special, stats

    jax.config.update("jax_enable_x64", True)
    tables = [data[data["region"] == area] for area in inputs.AREAS.index]
    length, areas = max(map(len, tables)), len(tables)
    padded = lambda columns, fill: np.stack(
        [np.pad(t[columns].to_numpy(), ((0, length - len(t)), (0, 0)), constant_values=fill) for t in tables], axis=1
    )
    mobility, deaths = padded(list(inputs.COVARIATES), 0.0).transpose(2, 0, 1), padded(["deaths"], np.nan)[30:, :, 0]
    seen = np.flatnonzero(~np.isnan(deaths))
    counts = deaths.ravel()[seen]
    distinct, repeats = np.unique(counts, return_counts=True)
    factorials = float(special.gammaln(counts + 1).sum())
    generation = se.Delay.gamma(6.5, cv=0.62, min_lag=1, max_lag=45).mass[1:]
    fatal = (se.Delay.gamma(5.1, cv=0.86) + se.Delay.gamma(17.8, cv=0.45)).between(1, 80).mass
    lags = np.arange(30, length)[:, None] - np.arange(length)
    to_deaths = np.where((lags >= 0) & (lags < len(fatal)), fatal[np.clip(lags, 0, len(fatal) - 1)], 0)
    population, ifr = inputs.AREAS["N"].to_numpy(float), inputs.AREAS["ifr"].to_numpy()
    hierarchy = density.hierarchy
    own_names = [hierarchy.space.all_names[i] for i in hierarchy.own]

    def unpacked(u: Any) -> tuple[dict, dict, dict]:
        raw = dict(zip(hierarchy.position, u[: len(hierarchy.common)], strict=True))
        own = dict(zip(own_names, u[len(raw) :].reshape(areas, -1).T, strict=True))
        q = raw | {name: jnp.exp(raw[name]) for name in ("seeds_centre", "dispersion")}
        q |= {name: 0.1 * jax.nn.softplus(raw[name]) for name in ("R0_spread", "effect_spread")}
        q["R0"] = 3.28 + q["R0_spread"] * own["R0"]
        q["seeds"], q["ifr_factor"] = q["seeds_centre"] * jnp.exp(own["seeds"]), jnp.exp(own["ifr_factor"])
        for name in inputs.COVARIATES:
            q[name] = q[f"effect_{name}_centre"] + q["effect_spread"] * own[f"effect_{name}"]
        return raw, own, q

    def log_density(u: Any) -> Any:
        raw, own, q = unpacked(u)
        normal = stats.norm.logpdf
        prior = normal(q["dispersion"], 0, 5) + np.log(2) + raw["dispersion"]
        for name in ("R0_spread", "effect_spread"):
            prior += normal(q[name], 0, 0.5) + np.log(2 * 0.1) + jax.nn.log_sigmoid(raw[name])
        prior += np.log(0.03) - 0.03 * q["seeds_centre"] + raw["seeds_centre"]
        by_area = normal(own["R0"]) + own["seeds"] - jnp.exp(own["seeds"])
        by_area += normal(q["ifr_factor"], 1, 0.1) + own["ifr_factor"]
        for name in inputs.COVARIATES:
            prior += normal(q[f"effect_{name}_centre"], 0, 0.5)
            by_area += normal(own[f"effect_{name}"])
        linear = sum(q[name] * mobility[k, 6:] for k, name in enumerate(inputs.COVARIATES))
        rates = q["R0"] * 2 / population / (1 + jnp.exp(linear))

        def step(carry: tuple, rate: Any) -> tuple:
            pressure, infected = carry
            new = (population - infected) * jnp.minimum(rate * pressure[0], 1)
            return (jnp.pad(pressure[1:], ((0, 1), (0, 0))) + generation[:, None] * new, infected + new), new

        seeded = jnp.broadcast_to(q["seeds"], (6, areas))
        pressure = np.convolve(generation, np.ones(6))[5:, None] * q["seeds"]
        infections = jnp.concatenate([seeded, jax.lax.scan(step, (pressure, 6 * q["seeds"]), rates)[1]])
        mean, k = (ifr * q["ifr_factor"] * (to_deaths @ infections)).ravel()[seen], q["dispersion"]
        gammas = repeats @ special.gammaln(distinct + k) - len(counts) * special.gammaln(k) - factorials
        terms = counts * jnp.log(mean) - (counts + k) * jnp.log(mean + k)
        return prior + by_area.sum() + gammas + len(counts) * k * jnp.log(k) + terms.sum()

    return log_density, lambda u: jnp.concatenate([jnp.atleast_1d(value) for value in unpacked(u)[2].values()])


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The lesser of the wall and the processor's time, which counts neither other programs nor idle threads."""
    wall, processor = time.perf_counter(), time.process_time()
    result = work()
    return result, min(time.perf_counter() - wall, time.process_time() - processor)


def by_numpyro(log_density: Callable, quantities: Callable, start: np.ndarray) -> tuple[float, np.ndarray, int]:
    """The seconds of one chain without compilation, its quantities, and its divergences."""
    import jax
    from numpyro.infer.hmc import hmc

    initialise, step = hmc(lambda u: -log_density(u), algo="NUTS")
    state = initialise(start, TUNE, target_accept_prob=TARGET_ACCEPT, rng_key=jax.random.PRNGKey(0))

    def transition(state: Any, _: None) -> tuple:
        state = step(state)
        return state, (state.z, state.diverging)

    chain = jax.jit(lambda state: jax.lax.scan(transition, state, length=TUNE + DRAWS)[1]).lower(state).compile()
    (points, diverging), taken = timed(lambda: jax.block_until_ready(chain(state)))
    return taken, np.asarray(jax.vmap(quantities)(points[TUNE:])), int(diverging[TUNE:].sum())


def run(*, sampling: bool = True) -> list[Result]:
    import jax

    deaths, mobility = se.data.locate([inputs.DEATHS, inputs.MOBILITY])
    data = inputs.long_table(inputs.read_totals(deaths), inputs.read_mobility(mobility))
    model = se.models.Renewal(inputs.COVARIATES)
    regions, density = prepared(model, data, region="region", values=inputs.AREAS)
    log_density, quantities = in_jax(data, density)
    ours, theirs, starts = density.function(), jax.jit(jax.value_and_grad(log_density)), Starts(density, regions)
    for point in map(starts, range(5)):
        for mine, other in zip(ours(point), theirs(point), strict=True):
            np.testing.assert_allclose(mine, other, rtol=1e-9, atol=1e-7)
    on_device = jax.numpy.asarray(point)
    mine, other = seconds(
        lambda: ours(point), lambda: jax.block_until_ready(theirs(on_device)), rounds=200, least=0.001
    )
    detail = f"{duration(mine)} against {duration(other)}; 21 areas, {len(point)} parameters"
    results = [Result("Vollmer's gradient, against jitted JAX", other / mine, at_least=3, detail=detail)]
    if not sampling:
        return results

    options: dict[str, Any] = {"region": "region", "values": inputs.AREAS, "chains": 1, "n_jobs": 1, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SsmepiWarning)  # one short chain
        se.sample(model, data, tune=20, draws=10, max_depth=2, **options)
        options |= {"tune": TUNE, "draws": DRAWS, "target_accept": TARGET_ACCEPT}
        posterior, taken = timed(lambda: se.sample(model, data, **options))
    other_taken, other_draws, other_divergent = by_numpyro(log_density, quantities, starts(0))
    ess, other_ess = posterior.diagnostics["ess_bulk"].to_numpy(), diagnose(other_draws[None])[:, 1]
    for name, statistic in (("least", np.min), ("median", np.median)):
        mine, other = statistic(ess), statistic(other_ess)
        detail = (
            f"{mine:.0f} in {duration(taken)} against {other:.0f} in {duration(other_taken)}; one chain of {TUNE} + "
            f"{DRAWS}; {posterior.n_divergent} and {other_divergent} divergences"
        )
        ratio = mine / taken / (other / other_taken)
        results.append(Result(f"Vollmer's {name} bulk ESS a second, against NumPyro", ratio, at_least=3, detail=detail))
    return results


if __name__ == "__main__":
    print(table(run()))
