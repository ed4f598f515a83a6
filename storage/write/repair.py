"""Restores an object's rules and index after a write that did not go through gbstore."""

from dataclasses import replace

from gbstore.algebra import types
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import EDGES, GRAPH, StoredObject, StoredTable, update_object
from gbstore.storage.catalog.rules import add_missing, first_repeat, highest_edge, numbers_edges
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.duck import Duck
from gbstore.storage.index.rebuilding import rebuild


def repair(duck: Duck, stored: StoredObject) -> None:
    """Adds what is missing and removes nothing. With a repeated or NULL key, the object stays unverified."""
    stored = replace(stored, verified=False, _columns={})
    tables.create_triggers(duck, stored)
    update_object(duck, stored, stamp="CAST(uuid() AS VARCHAR)")
    create_views(duck, stored)
    if stored.kind == GRAPH:
        _number_edges(duck, stored)
    for table in stored.tables:
        for column, role in table.references:
            add_missing(duck, stored, role, f"SELECT {column} FROM {stored.sql(duck, table.role)}")
    if all(_obeys_rules(duck, stored, table) for table in stored.tables):
        rebuild(duck, stored)


def _number_edges(duck: Duck, stored: StoredObject) -> None:
    if numbers_edges(duck, stored):
        edges = stored.sql(duck, EDGES)
        number = f"{highest_edge(duck, stored)} + row_number() OVER (ORDER BY rowid)"
        numbered = f"SELECT rowid AS place, {number} AS number FROM {edges} WHERE edge IS NULL"
        duck.run(f"UPDATE {edges} e SET edge = n.number FROM ({numbered}) n WHERE e.rowid = n.place AND e.edge IS NULL")


def _obeys_rules(duck: Duck, stored: StoredObject, table: StoredTable) -> bool:
    rows = stored.sql(duck, table.role)
    keys = [name for name in table.core if name != table.value]
    found = {name: stored.column(duck, table.role, name).type for name in table.core}
    if any(found[name] != types.key_type(found[name]) for name in keys):
        return False
    broken = [f"{name} IS NULL" for name in keys]
    if table.value and found[table.value] == types.SET:
        broken.append("v <> list_sort(list_distinct(v))")
    if duck.run(f"SELECT 1 FROM {rows} WHERE {' OR '.join(broken)} LIMIT 1"):
        return False
    return first_repeat(duck, rows, table.keys) is None


def restore(catalog: Catalog) -> None:
    """After an import, which brings the tables of any version of the format, and none of their triggers."""
    catalog.migrate()
    for stored in catalog.listed():
        if not stored.external:
            repair(catalog.duck, stored)
