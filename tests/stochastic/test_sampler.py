"""Draws as nodes of the graph, and their compiled samplers against scipy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

import ssmepi as se
from ssmepi.stochastic import sampler
from ssmepi.symbolic import draws, graph
from ssmepi.symbolic.expr import symbols

A, B = symbols("a", 2)


@numba.njit
def _blocks(code, a, words, scratch, out):
    for block in range(len(out)):
        sampler.sample(code, (a,), words[block], scratch, out[block])


def drawn(outputs, a, count=64_000, lanes=32):
    code = sampler.compile_sampler(outputs, ["a"], lanes)
    words, scratch = sampler.scratch_for([code], lanes)
    words = np.random.default_rng(0).integers(2**64, size=(count // lanes, *words.shape), dtype=np.uint64)
    out = np.zeros((count // lanes, len(outputs), lanes))
    _blocks(code, np.repeat(np.array(a, dtype=float)[:, None], lanes, axis=1), words, scratch, out)
    return out.transpose(1, 0, 2).reshape(len(outputs), -1)


def distance(sample, distribution):
    values, counts = np.unique(sample, return_counts=True)
    return np.abs(counts.cumsum() / len(sample) - distribution.cdf(values)).max() * np.sqrt(len(sample))


@pytest.mark.parametrize("lanes", [1, 32])
@pytest.mark.parametrize(("a", "b"), [(0.3, 0.2), (7.0, 0.9), (400.0, 0.45)])
def test_each_draw_has_scipys_distribution(a, b, lanes):
    expected = [
        (se.random.normal(A, B), stats.norm(a, b)),
        (se.random.gamma(A, B), stats.gamma(a, scale=b)),
        (se.random.poisson(A), stats.poisson(a)),
        (se.random.binomial(np.floor(A) + 1, B), stats.binom(int(a) + 1, b)),
        (se.random.uniform(), stats.uniform()),
        (se.random.poisson(A * se.random.gamma(B, 1 / B)), stats.nbinom(b, b / (a + b))),
        (se.random.binomial(se.random.poisson(A), B), stats.poisson(a * b)),
    ]
    samples = drawn([node for node, _ in expected], [a, b], lanes=lanes)
    assert max(distance(sample, law) for sample, (_, law) in zip(samples, expected, strict=True)) < 1.9
    assert np.abs(np.corrcoef(samples) - np.eye(len(samples))).max() < 0.02


def test_a_fraction_of_a_trial_keeps_the_mean_and_the_range():
    (sample,) = drawn([se.random.binomial(A, B)], [2.5, 0.3])
    assert set(sample) == {0, 0.5, 1, 1.5, 2, 2.5}
    assert sample.mean() == pytest.approx(0.75, abs=0.012)
    assert sample.var() == pytest.approx((2 + 0.25) * 0.21, rel=0.03)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_invalid_arguments_give_nan(bad):
    r = se.random
    nodes = [r.normal(B, A), r.gamma(A, B), r.gamma(B, A), r.poisson(A), r.binomial(A, B), r.binomial(B, A)]
    assert np.isnan(drawn(nodes, [bad, 0.5], count=32)).all()
    assert (drawn(nodes[1:], [0, 0.5], count=32) == 0).all()


def test_each_call_is_a_new_draw_and_numbering_is_canonical():
    def build():
        first, second = se.random.normal(0, 1), se.random.normal(0, 1)
        assert first is not second
        return draws.numbered([second * A + first * second, se.random.poisson(abs(first))])

    one, other = build(), build()
    assert all(a is b for a, b in zip(one, other, strict=True))
    rows, position = graph.encode(one)
    assert all(graph.decode(rows)[position[node]] is node for node in one)
    assert [draws.number_of(node) for node in draws.draws_in(one)] == [0, 1, 2]


def test_an_array_of_arguments_gives_independent_draws():
    assert len(draws.draws_in(se.random.normal(np.zeros(3), B))) == 3
