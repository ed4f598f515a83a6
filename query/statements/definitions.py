"""CREATE, DROP and SHOW for graphs, matrices and semirings."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.laws import check_distributive, check_monoid
from gbstore.algebra.semirings import Definition, built_in
from gbstore.errors import NotSupportedError, ProgrammingError, show, suggestion
from gbstore.query.bind import operands
from gbstore.query.bind.names import Names
from gbstore.query.bind.sql import SqlBinder
from gbstore.query.execute.answer import NOTHING, Answer, ask, text_answer
from gbstore.query.execute.planner import Planner
from gbstore.query.statements import property_graphs, saving
from gbstore.query.syntax.statements import PROPERTY_GRAPH, Create, CreatePropertyGraph, Describe, Drop, Rename, Show
from gbstore.query.syntax.tree import Literal, Name, Operand, Parameter
from gbstore.storage import formats
from gbstore.storage.catalog.objects import GRAPH, HYPERGRAPH, MATRIX, VECTOR
from gbstore.storage.catalog.semirings import drop_semiring, store_semiring
from gbstore.storage.database.sql import text_literal
from gbstore.storage.ingest import create
from gbstore.storage.ingest.sources import Source

SEMIRING = "semiring"
_SHOWN = {
    "graphs": (GRAPH, HYPERGRAPH),
    "hypergraphs": (HYPERGRAPH,),
    "matrices": (MATRIX, VECTOR),
    "vectors": (VECTOR,),
    "semirings": (),
}
_SEMIRING_OPTIONS = {"add": str, "multiply": str, "type": str, "distributive": bool, "domain": str}


def run(planner: Planner, sql: SqlBinder, statement: Create | CreatePropertyGraph | Drop | Show) -> Answer:
    if isinstance(statement, Show):
        return _show(sql.names, statement) if statement.what in _SHOWN else property_graphs.show(sql.names)
    sql.duck.require_own_settings()
    sql.duck.reach_own_schema()
    if isinstance(statement, Drop):
        return (property_graphs.drop if statement.kind == PROPERTY_GRAPH else _drop)(sql.names, statement)
    if isinstance(statement, CreatePropertyGraph):
        return property_graphs.create(sql.names, statement)
    return _create_semiring(sql, statement) if statement.kind == SEMIRING else _create(planner, sql, statement)


def _create(planner: Planner, sql: SqlBinder, statement: Create) -> Answer:
    duck, kind, given = sql.duck, statement.kind, statement.options
    create.check_options(kind, list(given))
    old = sql.names.find(statement.name)
    if old and statement.keeping:
        return ask(duck, f"SELECT *, '' AS columns FROM ({create.summary(duck, old)})")
    saving.require_free(old, kind, statement.replacing)
    options = {option: _value(sql, value) for option, value in given.items() if option != "vertices"}
    if "vertices" in given:
        encoding = {name: options[name] for name in ("encoding",) if name in options}
        listing = {**encoding, "key": options.get("key")}
        options["vertices"] = _source(planner, sql, given["vertices"], "vertices", listing)
    source = _source(planner, sql, statement.source, kind, options) if statement.source else None
    if source is None and (needless := set(options) - {"directed", "vertices", "key", "shape", "key_type"}):
        raise statement.span.error(f"{needless.pop()} needs a source: add FROM")
    return ask(duck, saving.store(planner.catalog, statement.name, kind, source, options, old))


def rename(planner: Planner, sql: SqlBinder, statement: Rename) -> Answer:
    """It is stored afresh, since DuckDB cannot rename a schema, and views and triggers hold the name."""
    duck, old = sql.duck, sql.names.require(statement.name, statement.kind)
    duck.require_own_settings()
    duck.reach_own_schema()
    if old.external:
        raise NotSupportedError(f"{old.name} only points at its files; create it again under the new name")
    if (taken := sql.names.find(statement.new_name)) and taken.id != old.id:
        raise ProgrammingError(f"{taken.name} is already the name of a {taken.kind}")
    source = saving.as_source(planner, old if old.is_graph else operands.stored_matrix(duck, old), old.name, old.kind)
    saving.store(planner.catalog, statement.new_name, old.kind, source, {}, old)
    return NOTHING


def bind_describe(names: Names, statement: Describe) -> Callable[[], Answer] | None:
    graph, duck = names.find(statement.name), names.duck
    if graph is None or not graph.is_graph or names.is_table([statement.name]):
        return None
    names.bound_once_only()
    found = [(table.role, *column) for table in graph.tables for column in graph.columns(duck, table.role)]
    columns = zip(("table_name", "column_name", "column_type"), map(list, zip(*found, strict=True)), strict=True)
    return partial(text_answer, **dict(columns))


def _value(sql: SqlBinder, operand: Operand) -> Any:
    """A bare word is taken as text, as DuckDB's own options take it."""
    return operand.parts[0] if isinstance(operand, Name) and len(operand.parts) == 1 else sql.constant(operand)


def _source(planner: Planner, sql: SqlBinder, operand: Operand, kind: str, options: dict[str, Any]) -> Source:
    span = operand.span
    if isinstance(operand, Parameter) or (isinstance(operand, Literal) and isinstance(operand.value, str)):
        path = sql.constant(operand)
        path = path.__fspath__() if hasattr(path, "__fspath__") else path
        if not isinstance(path, str):
            raise span.error(f"a path is text, not {show(path)}")
        if not os.path.exists(path) and path.isidentifier() and (sql.names.is_table([path]) or sql.names.find(path)):
            raise span.error(f"there is no file {path!r}; for the table, write {path} without quotes")
        return formats.read(sql.duck, path, kind, options)
    misplaced = [name for name in (*create.FILE_OPTIONS, "external") if options.get(name) is not None]
    if misplaced and kind != "vertices":
        raise span.error(f"{misplaced[0]} is an option for files, and {span.label} is not one")
    return replace(saving.as_source(planner, sql.relation(operand), span.label, kind), label=span.label)


def _drop(names: Names, statement: Drop) -> Answer:
    name = statement.name
    if statement.kind == SEMIRING:
        if name.lower() in names.semirings:
            drop_semiring(names.duck, name.lower())
        elif not statement.lenient:
            hint = "; built-in ones cannot be dropped" if built_in(name) else suggestion(name, names.semirings)
            raise ProgrammingError(f"there is no stored semiring named {name}{hint}")
    elif not statement.lenient or names.find(name):
        create.drop(names.duck, names.require(name, statement.kind))
    return NOTHING


def _create_semiring(sql: SqlBinder, statement: Create) -> Answer:
    duck, name, replacing, keeping = sql.duck, statement.name.lower(), statement.replacing, statement.keeping
    options = {option: _value(sql, value) for option, value in statement.options.items()}
    for option, value in options.items():
        if option not in _SEMIRING_OPTIONS:
            raise statement.options[option].span.error(
                f"CREATE SEMIRING has no option {option}{suggestion(option, _SEMIRING_OPTIONS)}"
            )
        if not isinstance(value, _SEMIRING_OPTIONS[option]):
            raise statement.options[option].span.error(f"{option} cannot be {show(value)}")
    if missing := [option for option in ("add", "multiply", "type") if option not in options]:
        raise ProgrammingError(f"CREATE SEMIRING needs add, multiply and type; {missing[0]} is missing")
    if built_in(name):
        raise ProgrammingError(f"{name} is a built-in semiring; choose another name")
    exists = name in sql.names.semirings
    if exists and not (replacing or keeping):
        raise ProgrammingError(f"the semiring {name} already exists; use CREATE OR REPLACE")
    if not (exists and keeping):
        type = types.named_type(options["type"])
        definition = Definition(name, options["add"], options["multiply"], type, options.get("distributive", False))
        try:
            semiring = definition.bind(type, type, *[types.INTEGER] * 3)
        except ProgrammingError as error:
            # A multiply that compares keys with text is for text keys.
            try:
                semiring = definition.bind(type, type, *[types.TEXT] * 3)
            except ProgrammingError:
                raise error from None
        check_monoid(semiring.add, duck.run, options.get("domain"))
        if definition.distributive:
            check_distributive(semiring, duck.run, options.get("domain"))
        sql.names.catalog.create()
        store_semiring(duck, definition)
    return ask(duck, f"FROM {duck.internal('semirings')} WHERE name = {text_literal(name)}")


def _show(names: Names, statement: Show) -> Answer:
    duck, kinds = names.duck, _SHOWN[statement.what]
    if kinds:
        found = [stored for stored in names.catalog.listed() if stored.kind in kinds]
        return ask(duck, create.listing(duck, found, graphs=HYPERGRAPH in kinds))
    if names.catalog.exists:
        return ask(duck, f"FROM {duck.internal('semirings')} ORDER BY name")
    return ask(duck, """SELECT '' AS name, '' AS "add", '' AS multiply, '' AS type, false AS distributive LIMIT 0""")
