"""One likelihood, a batch, and a gradient of the Lombardy SEIRD, beside filterpy and dynamax."""

import jax
import numpy as np

import ssmepi as se
from benchmarks import dynamax_peer, filterpy_peer
from benchmarks.harness import Result, seconds, table, versus
from benchmarks.seird_job import SERIES, THETA, job
from ssmepi.compiler.scan import LANES, CompiledScan, Scan
from ssmepi.estimators.evaluators import Panel, ScanEvaluator
from ssmepi.symbolic.expr import symbols, total
from ssmepi.symbolic.graph import ordered

BATCH = 256


def run() -> list[Result]:
    model, data = job()
    y, inputs = data[SERIES].to_numpy(float), data[["mobility", "detection"]].to_numpy(float)
    lik, batch = se.Likelihood(model, data), THETA * np.linspace(0.9, 1.1, BATCH)[:, None]
    bound = lambda theta: dynamax_peer.loglike(theta, y, inputs)
    one, many, both = jax.jit(bound), jax.jit(jax.vmap(bound)), jax.jit(jax.value_and_grad(bound))
    theta, thetas = jax.device_put(THETA), jax.device_put(batch)

    np.testing.assert_allclose([filterpy_peer.loglike(THETA, y, inputs), one(theta)], lik(THETA), rtol=1e-10)
    np.testing.assert_allclose(many(thetas), lik(batch), rtol=1e-10)
    np.testing.assert_allclose(both(theta)[1], lik.gradient(THETA), rtol=1e-6)
    ours, ours_many, ours_both, filterpy, dynamax, dynamax_many, dynamax_both = seconds(
        lambda: lik(THETA),
        lambda: lik(batch),
        lambda: lik.value_and_gradient(THETA),
        lambda: filterpy_peer.loglike(THETA, y, inputs),
        lambda: one(theta).block_until_ready(),
        lambda: many(thetas).block_until_ready(),
        lambda: jax.block_until_ready(both(theta)),
    )
    each = ours_many / BATCH
    rate, peak = _operations(lik._evaluator(True).scan) * len(data) / each, _peak_rate()
    return [
        versus("One log-likelihood, against filterpy", ours, filterpy, 250),
        versus("One log-likelihood, against dynamax", ours, dynamax, 30),
        versus(f"Each of a batch of {BATCH}, against filterpy", each, filterpy, 1000),
        versus(f"Each of a batch of {BATCH}, against dynamax under vmap", each, dynamax_many / BATCH, 20),
        versus("Log-likelihood and gradient, against dynamax", ours_both, dynamax_both, 20),
        Result(
            "The batch's share of one core's peak",
            100 * rate / peak,
            "%",
            detail=f"{rate / 1e9:.3g} of {peak / 1e9:.3g} GFLOP/s",
        ),
    ]


def _operations(scan: CompiledScan) -> int:
    """The additions, multiplications and divisions in a row."""
    return sum(node.op in ("add", "sub", "mul", "div") for node in ordered(scan.forward_routines()[1].outputs.values()))


def _peak_rate() -> float:
    """Of independent chains of fused multiply-adds that stay in registers, through the same compiler."""
    carry, (factor, shift) = symbols("carry", 12), symbols("p", 2)
    following = carry
    for _ in range(60):
        following = [value * factor + shift for value in following]
    scan = CompiledScan(Scan([shift + i for i in range(12)], total(carry), following, 2))
    evaluator = ScanEvaluator(scan, Panel.of([np.zeros((1001, 1))]), lanes=True)
    (elapsed,) = seconds(lambda: evaluator.values(np.full((LANES, 2), 0.5), np.zeros(LANES, dtype=np.int64)))
    return _operations(scan) * 1000 * LANES / elapsed


if __name__ == "__main__":
    print(table(run()))
