"""Restores an object's rules and index after a write that did not go through gbstore."""

from gbstore.algebra import types
from gbstore.storage.catalog import tables as objects
from gbstore.storage.catalog.objects import EDGES, GRAPH, StoredObject, Table, update_object
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import least_repeat
from gbstore.storage.index import indexes


def repair(session: Session, stored: StoredObject) -> None:
    """Adds what is missing and removes nothing. With a repeated or NULL key, the object stays unverified."""
    objects.create_triggers(session, stored)
    update_object(session, stored, stamp="CAST(uuid() AS VARCHAR)")
    create_views(session, stored)
    if stored.kind == GRAPH:
        _number_edges(session, stored)
    for table in stored.tables:
        for column, role in table.references:
            add_missing(session, stored, role, f"SELECT {column} FROM {stored.sql(session, table.role)}")
    if all(_obeys_rules(session, stored, table) for table in stored.tables):
        indexes.rebuild(session, stored)


def missing_keys(session: Session, stored: StoredObject, role: str, keys: str) -> str:
    target, column = stored.sql(session, role), stored.table(role).keys[0]
    return f"""SELECT DISTINCT wanted.key AS {column} FROM ({keys}) wanted(key)
        ANTI JOIN {target} present ON present.{column} = wanted.key WHERE wanted.key IS NOT NULL ORDER BY 1"""


def add_missing(session: Session, stored: StoredObject, role: str, keys: str) -> None:
    session.run(f"INSERT INTO {stored.sql(session, role)} BY NAME {missing_keys(session, stored, role, keys)}")


def highest_edge(session: Session, stored: StoredObject) -> int:
    """The number of a deleted edge is never given out again."""
    return max(stored.last_edge, session.value(f"SELECT max(edge) FROM {stored.sql(session, EDGES)}") or 0)


def _number_edges(session: Session, stored: StoredObject) -> None:
    if stored.column(session, EDGES, "edge").type == types.INTEGER:
        edges = stored.sql(session, EDGES)
        number = f"{highest_edge(session, stored)} + row_number() OVER (ORDER BY rowid)"
        numbered = f"SELECT rowid AS place, {number} AS number FROM {edges} WHERE edge IS NULL"
        session.run(
            f"UPDATE {edges} e SET edge = n.number FROM ({numbered}) n WHERE e.rowid = n.place AND e.edge IS NULL"
        )


def _obeys_rules(session: Session, stored: StoredObject, table: Table) -> bool:
    rows = stored.sql(session, table.role)
    keys = [name for name in table.core if name != table.value]
    found = {name: stored.column(session, table.role, name).type for name in table.core}
    if any(found[name] != types.key_type(found[name]) for name in keys):
        return False
    broken = [f"{name} IS NULL" for name in keys]
    if table.value and found[table.value] == types.SET:
        broken.append("v <> list_sort(list_distinct(v))")
    if session.run(f"SELECT 1 FROM {rows} WHERE {' OR '.join(broken)} LIMIT 1"):
        return False
    return first_repeat(session, rows, table.keys) is None


def first_repeat(session: Session, rows: str, keys: tuple[str, ...]) -> tuple[object, ...] | None:
    found = session.run(least_repeat(rows, keys))
    return found[0] if found else None
