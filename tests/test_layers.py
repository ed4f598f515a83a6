"""Imports point one way: between the top folders, between the folders in each, and between modules."""

import ast
import graphlib
import runpy
from functools import cache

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
# Each may import only those before it.
ORDER = {
    "storage": ["database", "catalog", "index", "ingest", "formats", "write", "session"],
    "query": [
        "syntax",
        "plan",
        "algorithms",
        "patterns",
        "bind",
        "engines",
        "physical",
        "rules",
        "execute",
        "statements",
    ],
}


@cache
def modules():
    """Each module's name, with the names that it imports when it runs."""
    found = {}
    for folder in ("gbstore", "storage", "query", "kernels", "migrations"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(("gbstore", *(part for part in parts if part not in ("gbstore", "__init__"))))
            found[name] = set(imports(ast.parse(path.read_text(encoding="utf-8"))))
    return found


def imports(node):
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield from ((f"{node.module}." if isinstance(node, ast.ImportFrom) else "") + name.name for name in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def imported_by(package):
    found = [
        (m, name.split("."))
        for m, names in modules().items()
        for name in names
        if f"{m}.".startswith(f"gbstore.{package}.")
    ]
    assert found
    return found


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    for module, name in imported_by(layer):
        assert name[0] != "gbstore" or name[1] in {layer, *BELOW[layer]}, module
        assert layer != "kernels" or name[0] not in ("duckdb", "sqlglot"), module


@pytest.mark.parametrize("layer", ORDER)
def test_a_folder_imports_only_those_before_it(layer):
    rank = ORDER[layer].index
    for module, name in imported_by(layer):
        assert name[:2] != ["gbstore", layer] or rank(name[2]) <= rank(module.split(".")[2]), (module, name)


def test_plans_know_no_engine():
    for folder in ("plan", "algorithms"):
        assert not [
            m for m, name in imported_by(f"query.{folder}") if name[1:3] in (["query", "engines"], ["query", "syntax"])
        ]


def test_the_parser_reads_no_catalog():
    ours = {
        ".".join(name[1:-1]) for _, name in imported_by("query.syntax") if name[0] == "gbstore" and name[2] != "syntax"
    }
    assert ours <= {"errors", "storage.database.sql"}


def test_no_import_makes_a_cycle():
    def module_of(name):
        return name if name in modules() else name.rpartition(".")[0]

    needs = {module: set(map(module_of, names)) & modules().keys() for module, names in modules().items()}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


def test_few_modules_need_the_whole_session():
    assert sum("gbstore.storage.session.Session" in names for names in modules().values()) <= 15


def test_the_methods_are_as_the_algorithms_declare_them():
    tool = runpy.run_path(str(ROOT / "tools" / "write_methods.py"))
    assert ast.dump(ast.parse(tool["source"]())) == ast.dump(ast.parse(tool["TARGET"].read_text(encoding="utf-8")))
