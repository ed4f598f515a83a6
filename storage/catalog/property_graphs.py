"""The definitions of property graphs. Their tables are the user's, and are left as they are."""

import json
from typing import NamedTuple

from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import fold, text_literal


class EdgeEnd(NamedTuple):
    vertices: str
    columns: list[str]
    referenced: list[str]


class ElementSource(NamedTuple):
    alias: str
    # The database, the schema and the name. The database is None for this file, which may be renamed.
    table: list[str | None]
    # Empty where a row has no key but itself.
    key: list[str]
    labels: list[str]
    # The SQL for each property, by its name.
    properties: dict[str, str]
    # Empty for a table of vertices.
    ends: list[EdgeEnd]


class PropertyGraph(NamedTuple):
    name: str
    tables: list[ElementSource]


def read_property_graphs(catalog: Catalog) -> dict[str, PropertyGraph]:
    has_table = catalog.exists and catalog.format_version > 1
    rows = catalog.duck.run(f"SELECT name, tables FROM {catalog.duck.internal('property_graphs')}") if has_table else []
    return {
        fold(name): PropertyGraph(
            name, [ElementSource(**{**t, "ends": [EdgeEnd(**end) for end in t["ends"]]}) for t in json.loads(tables)]
        )
        for name, tables in rows
    }


def store_property_graph(duck: Duck, graph: PropertyGraph) -> None:
    tables = json.dumps([{**t._asdict(), "ends": [end._asdict() for end in t.ends]} for t in graph.tables])
    values = ", ".join(map(text_literal, (graph.name, fold(graph.name), tables)))
    duck.run(f"INSERT OR REPLACE INTO {duck.internal('property_graphs')} VALUES ({values})")


def drop_property_graph(duck: Duck, name: str) -> None:
    duck.run(f"DELETE FROM {duck.internal('property_graphs')} WHERE key = {text_literal(fold(name))}")
