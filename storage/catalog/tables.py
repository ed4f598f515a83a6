"""Makes and removes the tables, views and triggers of a stored object."""

import json
import secrets
from typing import Any

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.storage.catalog.objects import EVENTS, GRAPH, StoredObject, new_stamp
from gbstore.storage.database.duck import SCHEMA, Duck
from gbstore.storage.database.sql import Column, fold, quote, text_literal

STALE_STAMP = "NOT NULL constraint failed: objects.stamp"
_SIGNATURE = "/*gbstore"
_RESERVED_SCHEMAS = (SCHEMA, "information_schema", "pg_catalog")


def _in_schema(duck: Duck, schema: str) -> str:
    return f"database_name = {text_literal(duck.database)} AND lower(schema_name) = lower({text_literal(schema)})"


def _schema_name(duck: Duck, name: str) -> str:
    """Schemas nest, so beside a graph named like the file, DuckDB finds the qualified name ambiguous."""
    return quote(name) if duck.environment.in_database else duck.qualified(name)


def register(duck: Duck, name: str, kind: str, options: dict[str, Any]) -> StoredObject:
    """Enters an object in the catalog, and gives a graph its schema."""
    if kind.endswith(GRAPH):
        if fold(name) in _RESERVED_SCHEMAS:
            raise ProgrammingError(f"{name} is the name of a system schema, so it cannot name a {kind}")
        schemas = duck.run(f"SELECT schema_name FROM duckdb_schemas() WHERE {_in_schema(duck, name)}")
        if any(fold(schema) == fold(name) for (schema,) in schemas):
            options = {**options, "borrows_schema": True}
        else:
            duck.run(f"CREATE SCHEMA {_schema_name(duck, name)}")
    stored = StoredObject(secrets.randbits(62), name, kind, json.dumps(options), new_stamp())
    values = ", ".join(map(text_literal, (name, kind, stored.options_json, new_stamp())))
    duck.run(f"INSERT INTO {duck.internal('objects')} (id, name, kind, options, stamp) VALUES ({stored.id}, {values})")
    return stored


def create_table(duck: Duck, stored: StoredObject, role: str, columns: list[Column], rows: str | None) -> None:
    table = stored.table(role)

    def constraint(column: Column) -> str:
        if column.name == table.value:
            return default_value(column.type) and f"DEFAULT {default_value(column.type)}"
        # Plain DuckDB may leave a graph's new edge for gbstore to number.
        return "NOT NULL" if column.name in table.core and (stored.kind, column.name) != (GRAPH, "edge") else ""

    fields = ", ".join(f"{c.sql} {'INTEGER' if c.type == types.UNTYPED else c.type} {constraint(c)}" for c in columns)
    duck.run(f"CREATE TABLE {stored.sql(duck, role)} ({fields})")
    if rows is not None:
        duck.run(f"INSERT INTO {stored.sql(duck, role)} {rows}")


def default_value(type: str) -> str:
    return "1" if type in (types.BOOLEAN, types.INTEGER, types.REAL) else ""


def create_triggers(duck: Duck, stored: StoredObject) -> None:
    """They fire for plain DuckDB too, so that no write leaves the stamp as it was."""
    # DuckDB binds this at every write, so each function in it counts. A stale stamp gives NULL, which is refused.
    stamp = f"""CASE WHEN NOT starts_with(current_query(), '{_SIGNATURE} ') THEN CAST(uuid() AS VARCHAR)
        WHEN contains(current_query(), stamp) THEN split_part(current_query(), ' ', 3) END"""
    restamp = f"UPDATE {SCHEMA}.objects SET stamp = {stamp} WHERE id = {stored.id:d}"
    for table in stored.tables:
        for event in EVENTS:
            name, target = stored.trigger(table.role, event), stored.sql(duck, table.role)
            duck.run(f"CREATE OR REPLACE TRIGGER {name} AFTER {event} ON {target} FOR EACH STATEMENT {restamp}")


def signed(write: str, before: str, after: str) -> str:
    """The write, telling its trigger which stamp it expects and which to leave. That spares a second statement."""
    return f"{_SIGNATURE} {before} {after} */ {write}"


def has_foreign_rules(duck: Duck, stored: StoredObject) -> bool:
    """Whether somebody has put a trigger or a constraint of their own on the object's tables."""
    names = ", ".join(text_literal(fold(t.role if stored.is_graph else stored.name)) for t in stored.tables)
    core = ", ".join(text_literal(name) for table in stored.tables for name in table.core)
    here = f"{_in_schema(duck, stored.schema)} AND lower(table_name) IN ({names})"
    return bool(
        duck.run(f"""
        SELECT 1 FROM duckdb_triggers() WHERE {here} AND NOT starts_with(trigger_name, 'gbstore_') UNION ALL
        SELECT 1 FROM duckdb_constraints() WHERE {here}
            AND NOT (constraint_type = 'NOT NULL' AND constraint_column_names[1] IN ({core}))""")
    )


def has_collation(duck: Duck, stored: StoredObject, role: str) -> bool:
    """A column's collation decides how its text compares, and Arrow does not carry it."""
    name = text_literal(fold(role if stored.is_graph else stored.name))
    query = f"SELECT sql FROM duckdb_tables() WHERE {_in_schema(duck, stored.schema)} AND lower(table_name) = {name}"
    return any("COLLATE" in sql for (sql,) in duck.run(query))


def is_gone(duck: Duck, stored: StoredObject) -> bool:
    """Whether plain DuckDB has dropped every one of its tables."""
    names = duck.run(f"SELECT table_name FROM duckdb_tables() WHERE {_in_schema(duck, stored.schema)}")
    own = {fold(table.role if stored.is_graph else stored.name) for table in stored.tables}
    return not own & {fold(name) for (name,) in names}


def drop_tables(duck: Duck, stored: StoredObject) -> None:
    # First, so that a concurrent write to the object is a conflict.
    duck.run(f"UPDATE {duck.internal('objects')} SET stamp = '' WHERE id = {stored.id:d}")
    duck.run(f"DELETE FROM {duck.internal('objects')} WHERE id = {stored.id:d}")
    for role in stored.views:
        duck.run(f"DROP VIEW IF EXISTS {stored.sql(duck, role)}")
    tables = [stored.sql(duck, table.role) for table in stored.tables]
    for name in [*tables, *(stored.internal(duck, f"axis_{key}") for key in "ij" if stored.lists_keys(key))]:
        duck.run(f"DROP TABLE IF EXISTS {name}")
    if stored.is_graph and not stored.options.get("borrows_schema") and _is_empty(duck, stored.schema):
        duck.run(f"DROP SCHEMA IF EXISTS {_schema_name(duck, stored.schema)}")


def _is_empty(duck: Duck, schema: str) -> bool:
    """A table that the user put in a graph's schema outlives the graph."""
    listings = (
        f"SELECT 1 FROM duckdb_{kind}() WHERE {_in_schema(duck, schema)}" for kind in ("tables", "views", "sequences")
    )
    return not duck.run(" UNION ALL ".join(listings))
