"""Makes and removes the tables, views and triggers of a stored object."""

import json
import secrets
from functools import partial
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.expressions import Variable, cast
from gbstore.algebra.operators import monoid
from gbstore.algebra.render import aggregate_sql, to_sql
from gbstore.errors import ProgrammingError
from gbstore.storage import index_file
from gbstore.storage.catalog import ADJACENCY, E_IN, E_OUT, EDGES, EVENTS, GRAPH, StoredObject, new_stamp
from gbstore.storage.session import SCHEMA, Session
from gbstore.storage.sql import Column, fail, fold, quote, text_literal
from gbstore.storage.triples import mirror

_RESERVED_SCHEMAS = (SCHEMA, "information_schema", "pg_catalog")


def _in_schema(session: Session, schema: str) -> str:
    return f"database_name = {text_literal(session.database)} AND lower(schema_name) = lower({text_literal(schema)})"


def _schema_name(session: Session, name: str) -> str:
    """Schemas nest, so beside a graph named like the file, DuckDB finds the qualified name ambiguous."""
    return quote(name) if session.environment.in_database else session.qualified(name)


def register(session: Session, name: str, kind: str, options: dict[str, Any]) -> StoredObject:
    """Enters an object in the catalog, and gives a graph its schema."""
    if kind.endswith(GRAPH):
        if fold(name) in _RESERVED_SCHEMAS:
            raise ProgrammingError(f"{name} is the name of a system schema, so it cannot name a {kind}")
        schemas = session.run(f"SELECT schema_name FROM duckdb_schemas() WHERE {_in_schema(session, name)}")
        if any(fold(schema) == fold(name) for (schema,) in schemas):
            options = {**options, "borrows_schema": True}
        else:
            session.run(f"CREATE SCHEMA {_schema_name(session, name)}")
    stored = StoredObject(secrets.randbits(62), name, kind, json.dumps(options), new_stamp())
    values = ", ".join(map(text_literal, (name, kind, stored.options_json, stored.stamp)))
    session.run(
        f"INSERT INTO {session.internal('objects')} (id, name, kind, options, stamp) VALUES ({stored.id}, {values})"
    )
    return stored


def create_table(session: Session, stored: StoredObject, role: str, columns: list[Column], rows: str | None) -> None:
    table = stored.table(role)

    def constraint(column: Column) -> str:
        if column.name == table.value:
            return default_value(column.type) and f"DEFAULT {default_value(column.type)}"
        # Plain DuckDB may leave a graph's new edge for gbstore to number.
        return "NOT NULL" if column.name in table.core and (stored.kind, column.name) != (GRAPH, "edge") else ""

    fields = ", ".join(f"{c.sql} {'INTEGER' if c.type == types.UNTYPED else c.type} {constraint(c)}" for c in columns)
    session.run(f"CREATE TABLE {stored.sql(session, role)} ({fields})")
    if rows is not None:
        session.run(f"INSERT INTO {stored.sql(session, role)} {rows}")


def default_value(type: str) -> str:
    return "1" if type in (types.BOOLEAN, types.INTEGER, types.REAL) else ""


def create_triggers(session: Session, stored: StoredObject) -> None:
    """They fire for plain DuckDB too, so that no write leaves the stamp as it was."""
    restamp = f"UPDATE {SCHEMA}.objects SET stamp = CAST(uuid() AS VARCHAR) WHERE id = {stored.id:d}"
    for table in stored.tables:
        for event in EVENTS:
            name, target = stored.trigger(table.role, event), stored.sql(session, table.role)
            session.run(f"CREATE OR REPLACE TRIGGER {name} AFTER {event} ON {target} FOR EACH STATEMENT {restamp}")


def create_views(session: Session, stored: StoredObject) -> None:
    """The views name their tables without a schema, so they hold whatever the file is called."""
    if not stored.is_graph:
        return
    views = {ADJACENCY: adjacency_query(session, stored), **_class_views(session, stored)}
    if stored.kind == GRAPH:
        views[E_OUT] = "SELECT edge AS i, src AS j, CAST(1 AS BIGINT) AS v FROM edges"
        views[E_IN] = "SELECT edge AS i, dst AS j, weight AS v FROM edges"
    for role, query in views.items():
        session.run(f"CREATE OR REPLACE VIEW {stored.sql(session, role)} AS {query}")


def adjacency_query(session: Session, stored: StoredObject, for_export: bool = False) -> str:
    """E_outᵀ +.× E_in. A sum over a NULL weight is an error, or NULL in an export."""

    def table(role: str) -> str:
        return stored.sql(session, role) if for_export else role

    holder = stored.tables[-1]
    type = types.value_type(session.describe(f"SELECT {holder.value} FROM {stored.sql(session, holder.role)}")[0].type)
    if stored.kind == GRAPH:
        terms = f"SELECT src AS i, dst AS j, weight AS v FROM {table(EDGES)}"
        terms = terms if stored.directed else mirror(terms)
    else:
        term = Variable(type, "x") * Variable(type, "y")
        joined = f"{table(E_OUT)} tails JOIN {table(E_IN)} heads ON tails.i = heads.i"
        terms = (
            f"SELECT tails.j AS i, heads.j AS j, {to_sql(term, {'x': 'tails.v', 'y': 'heads.v'})} AS v FROM {joined}"
        )
        type = term.type
    plus = monoid("plus", type)
    total = aggregate_sql(plus, to_sql(cast(Variable(type, "v"), plus.type), {"v": "v"}))
    missing = "NULL" if for_export else fail(f"{stored.label(ADJACENCY)}: a weight at ({{}}, {{}}) is NULL", "i", "j")
    return (
        f"SELECT i, j, CASE WHEN count(v) < count(*) THEN {missing} ELSE {total} END AS v FROM ({terms}) GROUP BY i, j"
    )


def _class_views(session: Session, stored: StoredObject) -> dict[str, str]:
    views: dict[str, str] = {}
    for view, name in stored.parts.items():
        # The type is text from the file, so DuckDB's type parser reads it before it enters a statement.
        type = session.guard(partial(session.connection.sqltype, stored.options["part_types"][view]))
        mine = f"starts_with(j, {text_literal(name + ':')})"
        key = f"CASE WHEN {mine} THEN CAST(j[{len(name) + 2}:] AS {type}) END"
        views[view] = f"SELECT i, {key} AS j, v FROM {quote(E_IN if views else E_OUT)} WHERE {mine}"
    return views


def is_gone(session: Session, stored: StoredObject) -> bool:
    """Whether plain DuckDB has dropped every one of its tables."""
    names = session.run(f"SELECT table_name FROM duckdb_tables() WHERE {_in_schema(session, stored.schema)}")
    own = {fold(table.role if stored.is_graph else stored.name) for table in stored.tables}
    return not own & {fold(name) for (name,) in names}


def drop(session: Session, stored: StoredObject) -> None:
    # First, so that a concurrent write to the object is a conflict.
    session.run(f"UPDATE {session.internal('objects')} SET stamp = '' WHERE id = {stored.id:d}")
    session.run(f"DELETE FROM {session.internal('objects')} WHERE id = {stored.id:d}")
    for role in stored.views:
        session.run(f"DROP VIEW IF EXISTS {stored.sql(session, role)}")
    tables = [stored.sql(session, table.role) for table in stored.tables]
    for name in [*tables, *(stored.internal(session, f"axis_{key}") for key in "ij" if stored.lists_keys(key))]:
        session.run(f"DROP TABLE IF EXISTS {name}")
    index_file.erase(session, stored)
    if stored.is_graph and not stored.options.get("borrows_schema") and _is_empty(session, stored.schema):
        session.run(f"DROP SCHEMA IF EXISTS {_schema_name(session, stored.schema)}")
    session.shared.indexes.forget(stored.id)


def _is_empty(session: Session, schema: str) -> bool:
    """A table that the user put in a graph's schema outlives the graph."""
    listings = (
        f"SELECT 1 FROM duckdb_{kind}() WHERE {_in_schema(session, schema)}"
        for kind in ("tables", "views", "sequences")
    )
    return not session.run(" UNION ALL ".join(listings))
