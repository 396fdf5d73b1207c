"""Whatever a file holds, loading it gives a result or an SsmepiError, and a result is safe to compile."""

import contextlib
import copy
import pickle
import tracemalloc

import numpy as np
import pytest

import ssmepi as se
from ssmepi.inference.bootstrap.result import Bootstrap
from ssmepi.records import Replicates
from ssmepi.symbolic.graph import symbols_in
from tests.storage.saved.examples import (
    DECLARATIONS,
    made_up_fit,
    mutants,
    opened,
    places,
    rich_data,
    rich_model,
    sealed,
)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    fit = made_up_fit(rich_model(declaration=DECLARATIONS[7], step="D", nonnegative=True), rich_data(), None, {"k": 2})
    draws = np.tile(fit.params, (3, 1))
    path = tmp_path_factory.mktemp("saved") / "good"
    Bootstrap(fit, "parametric", 0, Replicates(draws, draws, *np.array([["", "why", ""]] * 2, dtype=object))).save(path)
    return path


def load(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    return se.load(tmp_path / "file")


def test_a_file_cut_anywhere_is_called_truncated(good, tmp_path):
    whole = good.read_bytes()
    for size in (*range(120), *range(120, len(whole), 97), len(whole) - 1):
        with pytest.raises(se.DataError, match="truncated"):
            load(tmp_path, whole[:size])


def test_any_changed_byte_is_noticed(good, tmp_path):
    whole = good.read_bytes()
    for at in (*range(120), *range(120, len(whole), 53)):
        with pytest.raises(se.DataError):
            load(tmp_path, whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])


def test_each_kind_of_wrong_file_is_named(good, tmp_path):
    whole = good.read_bytes()
    for content, message in (
        (whole.replace(b"format 2", b"format 3", 1), "newer ssmepi, in format 3.*Upgrade"),
        (whole + b"\n", "corrupt"),
        (whole.replace(b"\n", b"\r\n"), "corrupt.*binary"),
        (b"ssmepi format 1 10 999999999999 " + b"0" * 64 + b"\n", "too large"),
        (pickle.dumps({"a": 1}), "not a file that ssmepi saved"),
        (sealed(b"[" * 100_000, b""), "not valid JSON"),
        (sealed(b"\xff", b""), "not valid JSON"),
        (sealed([], b""), "the field 'kind'"),
    ):
        with pytest.raises(se.DataError, match=message):
            load(tmp_path, content)
    for absent in (tmp_path / "absent", tmp_path):
        with pytest.raises(se.DataError, match="There is no file"):
            se.load(absent)


@pytest.mark.parametrize(
    ("block", "node", "message"),
    [
        ("transition", ["symbol", "x", 99], r"nodes\[\d+\]\[2\] must be a whole number from 0 to"),
        ("transition", ["symbol", "p", -1], "whole number from 0"),
        ("transition", ["symbol", "out", 0], "must be one of"),
        ("transition", ["symbol", "time", 0], "transition must be of x, p, u alone"),
        ("initial_mean", ["symbol", "x", 0], "initial_mean must be of p, u alone"),
        ("derived", ["symbol", "x", 0], "of p alone where it is constant"),
        ("transition", ["neg", -1], "whole number from 0"),
        ("transition", ["add", 0], "a whole 'add'"),
        ("transition", ["const", "ret void"], "a number"),
        ("transition", ["system", 0], "must be one of"),
    ],
)
def test_equations_cannot_reach_outside_their_arrays(good, tmp_path, block, node, message):
    document, numbers = opened(good)
    equations = document["bootstrap"]["fit"]["model"]["equations"]
    equations[block][-1] = len(equations["nodes"])
    equations["nodes"].append(node)
    with pytest.raises(se.DataError, match=message):
        load(tmp_path, sealed(document, numbers))


def test_a_very_deep_equation_needs_no_deep_stack(good, tmp_path):
    document, numbers = opened(good)
    equations = document["bootstrap"]["fit"]["model"]["equations"]
    first = len(equations["nodes"])
    equations["nodes"] += [["symbol", "x", 0], *(["sin", first + i] for i in range(20_000))]
    equations["transition"][0] = first + 20_000
    assert load(tmp_path, sealed(document, numbers)).fit.model._equations.transition[0].op == "sin"


def assert_safe_to_compile(model):
    structure, equations = model._structure, model._equations
    sizes = {"x": len(structure.states), "p": len(structure.parameters), "u": len(structure.columns)}
    covariances = (equations.initial_cov, equations.process_cov, equations.flow_cov)
    expressions = [*equations.initial_mean, *equations.transition, *equations.means, *equations.scales]
    expressions += [*equations.constraints, *equations.derived, *(e for cov in covariances for e in cov.values())]
    assert all(0 <= position < sizes[kind] for kind, position in symbols_in(expressions))
    assert len(equations.initial_mean) == len(equations.transition) == sizes["x"]
    assert len(equations.means) == len(equations.scales) == len(structure.observed)
    assert (len(equations.flows), len(equations.constraints)) == (len(structure.flows), structure.n_constraints)
    states = [*structure.diffuse, *structure.infected, *(bound[0] for bound in structure.bounds)]
    states += [i for cov in covariances for at in cov for i in at]
    states += [i for flow in structure.flows for i in (max(flow.source, 0), max(flow.target, 0), *flow.counters)]
    assert all(0 <= state < sizes["x"] for state in states)


def test_any_mutation_gives_a_sound_result_or_our_error(good, tmp_path):
    loaded = 0
    for content in mutants(*opened(good), 400):
        with contextlib.suppress(se.SsmepiError):
            result = load(tmp_path, content)
            assert_safe_to_compile(result.fit.model)
            assert result.draws.shape[1] == len(result.fit.params) == len(result.fit.bse)
            loaded += 1
    assert 20 < loaded < 300


def test_memory_is_bounded_by_the_size_of_the_file(good, tmp_path):
    document, numbers = opened(good)
    sizes = [
        place
        for place in places(document)
        if "shape" in place[-2:-1] or place[-1] in ("n_constraints", "n_compartments")
    ]
    tracemalloc.start()
    try:
        for *trail, last in sizes:
            parent = changed = copy.deepcopy(document)
            for key in trail:
                parent = parent[key]
            parent[last] = 10**8
            with pytest.raises(se.DataError):
                load(tmp_path, sealed(changed, numbers))
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()
