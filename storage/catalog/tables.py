"""Makes and removes the tables, views and triggers of a stored object."""

import json
import secrets
from typing import Any

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.storage.catalog.objects import EVENTS, GRAPH, StoredObject, new_stamp
from gbstore.storage.database.session import SCHEMA, Session
from gbstore.storage.database.sql import Column, fold, quote, text_literal
from gbstore.storage.index import index_file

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
