"""Imports point one way."""

import ast

import pytest
from support import ROOT

BELOW = {
    "errors": set(),
    "algebra": {"errors"},
    "kernels": {"errors", "algebra"},
    "migrations": {"errors", "algebra"},
    "storage": {"errors", "algebra", "kernels", "migrations"},
    "query": {"errors", "algebra", "kernels", "storage"},
}


def imports(location):
    for path in [location.with_suffix(".py")] if not location.is_dir() else location.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, (prefix + name.name).split(".")) for name in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    found = list(imports(ROOT / "gbstore" / layer))
    assert found
    for path, name in found:
        assert name[0] != "gbstore" or name[1] in {layer, *BELOW[layer]}, path
        assert layer != "kernels" or name[0] not in ("duckdb", "sqlglot"), path


def test_plans_know_no_engine():
    for folder in ("plan", "algorithms"):
        assert not [
            path
            for path, name in imports(ROOT / "query" / folder)
            if name[1:3] in (["query", "engines"], ["query", "syntax"])
        ]
