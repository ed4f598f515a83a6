"""CREATE GRAPH, and what it shares with CREATE HYPERGRAPH."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, ProgrammingError, show
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.objects import EDGES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.rules import add_missing, first_repeat
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, fold
from gbstore.storage.index.rebuilding import rebuild
from gbstore.storage.ingest.key_types import changed_by_cast
from gbstore.storage.ingest.sources import Source, SourceField, one_key_type, unnamed_weight

OPTIONS = ("src", "dst", "weight", "edge", "directed", "vertices", "key", "key_type")
NUMBERED = SourceField("edge", types.INTEGER, "row_number() OVER ()")


@dataclass(frozen=True)
class Listing:
    """A source with one row for each vertex or edge: its key, then its properties."""

    source: Source
    key: SourceField
    properties: list[SourceField]

    @staticmethod
    def read(duck: Duck, source: Source | None, key: Any, name: str) -> "Listing | None":
        if source is None:
            if key is not None:
                raise ProgrammingError("key names a column of vertices, which is not given")
            return None
        column = source.column("key", 1 if key is None else key)
        field = source.key(duck, column).named(name)
        require_distinct(duck, source, field)
        return Listing(source, field, source.properties(duck, [column], [name]))


def require_distinct(duck: Duck, source: Source, key: SourceField) -> None:
    if repeat := first_repeat(duck, f"({source.select([key])})", (key.name,)):
        raise DataError(f"{source.label}: {key.name} {show(repeat[0])} is listed more than once")


def create_listed(
    duck: Duck, stored: StoredObject, role: str, type: str, listing: Listing | None, others: list[str]
) -> None:
    """A table of vertices or edges: those listed, then the keys of the `others` queries that it lacks."""
    fields = (
        [listing.key.retyped(type), *listing.properties]
        if listing
        else [SourceField(stored.table(role).keys[0], type, "")]
    )
    tables.create_table(
        duck, stored, role, [f.column for f in fields], listing.source.select(fields) if listing else None
    )
    if others:
        keys = " UNION ALL ".join(f"SELECT {as_key('key', type)} AS key FROM ({query}) listed(key)" for query in others)
        add_missing(duck, stored, role, _thinned(duck, keys) if type == types.INTEGER else keys)


def _thinned(duck: Duck, keys: str) -> str:
    """Dense integers lose their repeats in a bitmap, which stays in the cache where a hash table of them would not."""
    least, most, count = duck.run(f"SELECT min(key), max(key), count(key) FROM ({keys})")[0]
    if not count or most - least > count:
        return keys
    words = f"SELECT key >> 5 AS word, bit_or(1::BIGINT << (key & 31)) AS bits FROM ({keys}) GROUP BY word"
    return f"SELECT word * 32 + place FROM ({words}), range(32) places(place) WHERE (bits >> place) & 1 = 1"


def flag(options: Mapping[str, Any], name: str, default: bool) -> bool:
    value = options.get(name, default)
    if not isinstance(value, bool):
        raise ProgrammingError(f"{name} takes true or false, not {show(value)}")
    return value


def read_weight(duck: Duck, source: Source, column: Column | None, name: str) -> SourceField:
    weight = source.weight(duck, column, name)
    if weight.type not in types.NUMBERS:
        raise DataError(f"{source.label}: a graph's weights are added up, so they cannot be {weight.type}")
    return weight


def finish(duck: Duck, stored: StoredObject) -> StoredObject:
    create_views(duck, stored)
    tables.create_triggers(duck, stored)
    rebuild(duck, stored)
    return stored


def _key_type(duck: Duck, name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[\w ]+(\([\d, ]+\))?", name)):
        raise ProgrammingError(f"key_type takes the name of a type, such as 'VARCHAR', not {show(name)}")
    return types.key_type(duck.describe(f"SELECT CAST(NULL AS {name})")[0].type)


def create_graph(
    duck: Duck, name: str, kind: str, source: Source | None, options: Mapping[str, Any]
) -> tuple[StoredObject, dict[str, Column]]:
    listing = Listing.read(duck, options.get("vertices"), options.get("key"), "vertex")
    named_type = options.get("key_type")
    settings = {"directed": flag(options, "directed", True), "adopts_types": source is None and not named_type}
    if named_type and source:
        raise ProgrammingError("key_type is for a graph that is created empty; cast the source's columns instead")
    if source is None:
        key_type = _key_type(duck, named_type) if named_type else listing.key.type if listing else types.INTEGER
        if listing and (
            found := listing.source.place(duck, changed_by_cast(listing.key.sql, listing.key.type, key_type))
        ):
            raise DataError(f"{found[0]}: the key is not a {key_type}")
        stored = tables.register(duck, name, GRAPH, settings)
        columns = [NUMBERED.column, Column("src", key_type), Column("dst", key_type), Column("weight", types.INTEGER)]
        tables.create_table(duck, stored, EDGES, columns, None)
        create_listed(duck, stored, VERTICES, key_type, listing, [])
        return finish(duck, stored), {}

    ends = "src", "dst"
    chosen = source.choose_ends(duck, options, (*ends, "weight"), "edge")
    if len(source.columns) == 3:
        unnamed_weight(duck, source, options, "weight", chosen)
    src, dst = (source.key(duck, chosen[role], chosen[other]).named(role) for role, other in (ends, ends[::-1]))
    # A text file with no edges says nothing about the type of its keys.
    vacuous = listing and not duck.run(f"SELECT 1 FROM {source.rows} LIMIT 1")
    key_type = one_key_type(
        duck,
        *([] if vacuous else [(source, src), (source, dst)]),
        *([(listing.source, listing.key)] if listing else []),
    )
    edge = source.key(duck, chosen["edge"]).named("edge") if "edge" in chosen else NUMBERED
    if "edge" in chosen:
        require_distinct(duck, source, edge)
    fields = [
        edge,
        src.retyped(key_type),
        dst.retyped(key_type),
        read_weight(duck, source, chosen.get("weight"), "weight"),
    ]
    fields += source.properties(duck, list(chosen.values()), [field.name for field in fields])

    renamed = {fold(column.name): role for role, column in chosen.items() if fold(column.name) != role}
    stored = tables.register(duck, name, GRAPH, {**settings, "renamed": renamed})
    tables.create_table(duck, stored, EDGES, [field.column for field in fields], source.select(fields))
    endpoints = [f"SELECT {role} FROM {stored.sql(duck, EDGES)}" for role in ends]
    axes = [query for role in ends if (query := source.axis_keys(chosen[role].name))]
    create_listed(duck, stored, VERTICES, key_type, listing, [*endpoints, *dict.fromkeys(axes)])
    return finish(duck, stored), chosen
