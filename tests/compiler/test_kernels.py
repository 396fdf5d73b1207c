"""Our shortened pipeline must compute what Python does, and compile a branch only when it is reached."""

import gc
import logging
import threading

import numpy as np
import pytest

from ssmepi.compiler import on_demand as demands
from ssmepi.compiler.jit import kernel, on_demand, shared
from ssmepi.core import waiting


@shared
def _shuffle(table, counts, i, j):
    table[i, j] = table[j, i] + counts[i] * len(table) + table.shape[1]
    table[-1, 0] += table[i][j] + table[:, j][i]
    counts[j] = counts[-1] + (i < j)


@kernel
def _allocating(count):
    return len(np.zeros(count))


@on_demand
def _rare(table) -> tuple[float, int]:
    return table[0, 1] / 2, _allocating(len(table))


@on_demand
def _rarer(table) -> None:
    table[0, 0] = -1


@kernel
def _run(table, counts, i, j, branch):
    _shuffle(table, counts, i, j)
    if branch == 2:
        _rarer(table)
    return _rare(table) if branch == 1 else (0.0, 0)


def arrays():
    return np.arange(12.0).reshape(3, 4), np.array([5, 7, 11])


@pytest.mark.parametrize(("i", "j"), [(0, 2), (2, 1), (-1, 0), (1, -3), (-2, -1)])
def test_elements_are_those_that_numpy_takes(i, j):
    compiled, interpreted = arrays(), arrays()
    _run(*compiled, i, j, 0)
    _run.py_func(*interpreted, i, j, 0)
    for ours, theirs in zip(compiled, interpreted, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_branch_is_compiled_when_it_is_reached():
    _run(*arrays(), 2, 2, 0)
    assert not demands._dispatchers[_rare].overloads
    assert _run(*arrays(), 2, 2, 1) == (0.5, 3)


def test_a_branch_that_is_interrupted_or_fails_stops_the_kernel_and_is_tried_again(monkeypatch, caplog):
    for raised, seen in ((KeyboardInterrupt, KeyboardInterrupt), (MemoryError, RuntimeError), (KeyboardInterrupt,) * 2):

        def fail(signature, raised=raised):
            raise raised

        with monkeypatch.context() as patch, pytest.raises(seen):
            patch.setattr(demands._dispatchers[_rarer], "compile", fail)
            _run(*arrays(), 0, 0, 2)
    assert "MemoryError" in caplog.text
    table, counts = arrays()
    _run(table, counts, 0, 0, 2)
    assert table[0, 0] == -1


@pytest.mark.parametrize("quiet", ["", "1"])
def test_a_long_wait_is_named_unless_silenced(monkeypatch, caplog, quiet):
    monkeypatch.setenv("SSMEPI_QUIET", quiet)
    monkeypatch.setattr(waiting._wait, "left", 0.0)
    monkeypatch.setattr(waiting._wait, "told", "")
    before = set(threading.enumerate())
    with caplog.at_level(logging.WARNING), waiting.waiting_for(waiting.LOOPS):
        for timer in set(threading.enumerate()) - before:
            if timer.interval <= 0:
                timer.join()
        assert not gc.isenabled()
        while not (quiet or caplog.messages):
            threading.Event().wait(0.01)
    assert gc.isenabled()
    assert caplog.messages == ([] if quiet else [f"ssmepi is {waiting.LOOPS}."])
