"""`lint-imports` compares modules that share a parent. This also sees a circle through a package's own `__init__`."""

import graphlib

import pytest


def test_no_modules_import_each_other_in_a_circle():
    graph = pytest.importorskip("grimp").build_graph("ssmepi", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100  # a circle raises
