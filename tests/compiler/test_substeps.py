"""The loop over sub-steps against the step written out, which is evaluated by numpy."""

import copy
import ctypes
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.compiler import printer, routines
from ssmepi.compiler.machine import compiled
from ssmepi.compiler.printer import Routine, stored
from ssmepi.core.equations import integrator
from ssmepi.symbolic import graph
from ssmepi.symbolic.derivatives import weighted_gradient
from ssmepi.symbolic.expr import ZERO, symbol, symbols, where


def seir(continuous, noise, gusts=False):
    def flows(x, p, u):
        season = 1 + 0.3 * np.sin(u.time) * u.contact
        force = p.beta * season * (se.random.gamma(1 / p.v, p.v) if gusts else 1)
        return {
            ("S", "E"): force * x.S * x.I / 1000,
            ("E", "I"): x.E / 3,
            ("I", None): p.gamma * x.I,
            ("I", "R"): x.I / 9,
        }

    return se.CompartmentalModel(
        ["S", "E", "I", "R"],
        {"beta": se.Positive(0.9), "gamma": se.Positive(0.2), "v": se.Positive(0.1)},
        flows=flows,
        inputs=["contact"],
        counts={"onsets": ("E", "I")},
        continuous=continuous,
        substeps=2,
        noise=noise,
        drift={"beta": se.Drift(sd=0.1)},
        process_var=lambda x, p, u: {"R": p.v},
        observation=lambda x, p, u: {"y": se.Poisson(se.Delay([0.5, 0.5])(x.onsets))},
        initial_mean={"S": 900, "I": 100},
    )


def run(address, *arrays):
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)(*(array.ctypes.data for array in arrays))


@pytest.mark.parametrize("kind", [(True, "binomial", True), (True, None), ("euler", "binomial")], ids=str)
def test_the_loop_gives_the_moments_and_the_derivatives_of_the_step_written_out(kind, monkeypatch):
    monkeypatch.setattr(routines, "_built", type(routines._built)())
    expected = routines.symbolic_output(seir(*kind), "transition")
    routines._built.clear()
    monkeypatch.setattr(integrator, "_LONGEST_JACOBIAN", 0)
    model, rng = seir(*kind), np.random.default_rng(0)
    assert routines.substep_loop(model) and not model._equations.flow_cov
    n, structure = expected.shape[1], model._structure
    x = np.r_[700, 80, 120, 50, 30, rng.uniform(0.2, 0.9, n - 5)]
    p, u = rng.uniform(0.2, 0.9, len(structure.parameters)), rng.uniform(1, 2, len(structure.columns))

    def values(expressions):
        return np.array(graph.evaluate(list(expressions), {"x": x, "p": p, "u": u}))

    out = np.zeros(expected.size)
    run(routines.routine(model, "transition"), x, p, u, out)
    np.testing.assert_allclose(out, values(expected.flat), rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(values(routines.symbolic_output(model, "transition").flat), out, rtol=1e-11, atol=1e-13)

    for true, outlined in zip(expected.flat, routines.outline(model, "transition").flat, strict=True):
        assert set(graph.symbols_in([true])) <= set(graph.symbols_in([outlined]))
        assert outlined.op != "const" or outlined is true

    weights, (output, compile_) = rng.normal(size=expected.size), routines.staged_output(model, "transition")
    read = [at for at in graph.symbols_in(output.flat) if at[0] != "u"]
    slopes = weighted_gradient(zip(output.flat, symbols("w", len(weights)), strict=True), [symbol(*at) for at in read])
    dx, dp = np.zeros_like(x), np.zeros_like(p)
    adjoints = {(f"d{kind}", at): slope for (kind, at), slope in zip(read, slopes, strict=True)}
    run(compile_(Routine(["x", "p", "u", "w", "dx", "dp"], adjoints)), x, p, u, weights, dx, dp)
    weighted = [(entry, ZERO + weight) for entry, weight in zip(expected.flat, weights, strict=True)]
    true_slopes = values(weighted_gradient(weighted, [*symbols("x", n), *symbols("p", len(p))]))
    np.testing.assert_allclose(np.r_[dx, dp], true_slopes, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("lanes", [1, 2])
def test_a_routine_in_pieces_computes_the_same_also_where_it_overwrites_what_it_reads(lanes, monkeypatch):
    monkeypatch.setattr(printer, "_LONGEST_FUNCTION", 0)
    monkeypatch.setattr(printer, "_PIECE", 3)
    rng = np.random.default_rng(1)
    nodes = [*symbols("x", 4), *symbols("out", 4)]
    for _ in range(60):
        a, b, c = (nodes[i] for i in rng.integers(len(nodes), size=3))
        nodes.append([a * b + 0.5, a - c, where(a < b, c, 0.25), a < c, np.log1p(np.exp(-a * a))][rng.integers(5)])
    outputs = [sum(nodes[4:8]), *nodes[-4:], *nodes[10:30]]  # all is read before the first store
    x, out = rng.uniform(-1, 1, (4, lanes)), rng.uniform(-1, 1, (len(outputs), lanes))
    expected = [np.broadcast_to(one, lanes).copy() for one in graph.evaluate(outputs, {"x": x, "out": out})]
    run(compiled(Routine(["x", "out"], stored(out=outputs)), lanes), x, out)
    np.testing.assert_allclose(out, expected, rtol=1e-12)


def test_a_model_whose_covariance_is_left_to_the_loop_is_saved_whole_and_is_limited_once_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(routines, "_built", type(routines._built)())
    data = pd.DataFrame({"y": [30.0, 41, 52, 66, 70], "contact": 1.0})
    fixed = {"beta": 0.9, "gamma": 0.2, "v": 0.1}
    expected = se.Likelihood(seir("euler", "binomial"), data, se.EKF("loop"))(fixed)
    with monkeypatch.context() as patch:
        patch.setattr(integrator, "_LONGEST_JACOBIAN", 0)
        model = seir("euler", "binomial")
    se.fit(model, data, se.EKF("loop"), fixed=fixed).save(tmp_path / "fit")
    loaded = se.load(tmp_path / "fit")
    assert not loaded.model._equations.flow_cov
    assert loaded.states.llf == pytest.approx(expected, rel=1e-12)

    crafted = copy.copy(loaded.model)
    vars(crafted)["_structure"] = replace(crafted._structure, discrete_substeps=10**7)
    with pytest.raises(se.DataError, match="10,000,000 sub-steps"):
        routines.substep_loop(crafted)
