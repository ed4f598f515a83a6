"""CREATE GRAPH, and what it shares with CREATE HYPERGRAPH."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, ProgrammingError, show
from gbstore.storage.catalog import tables as objects
from gbstore.storage.catalog.objects import EDGES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column, as_key
from gbstore.storage.index import indexes
from gbstore.storage.ingest.sources import USUAL_NAMES, Field, Source, shared_key_type, unnamed_weight
from gbstore.storage.write.repair import add_missing, first_repeat

OPTIONS = ("src", "dst", "weight", "edge", "directed", "vertices", "key")
NUMBERED = Field("edge", types.INTEGER, "row_number() OVER ()")


@dataclass(frozen=True)
class Listing:
    """A source with one row for each vertex or edge: its key, then its properties."""

    source: Source
    key: Field
    properties: list[Field]

    @staticmethod
    def read(session: Session, source: Source | None, key: Any, name: str) -> "Listing | None":
        if source is None:
            if key is not None:
                raise ProgrammingError("key names a column of vertices, which is not given")
            return None
        column = source.column("key", 1 if key is None else key)
        field = source.key(session, column).named(name)
        require_distinct(session, source, field)
        return Listing(source, field, source.properties(session, [column], [name]))


def require_distinct(session: Session, source: Source, key: Field) -> None:
    if repeat := first_repeat(session, f"({source.select([key])})", (key.name,)):
        raise DataError(f"{source.label}: {key.name} {show(repeat[0])} is listed more than once")


def create_listed(
    session: Session, stored: StoredObject, role: str, type: str, listing: Listing | None, others: list[str]
) -> None:
    """A table of vertices or edges: those listed, then the keys of the `others` queries that it lacks."""
    fields = (
        [listing.key.retyped(type), *listing.properties] if listing else [Field(stored.table(role).keys[0], type, "")]
    )
    objects.create_table(
        session, stored, role, [f.column for f in fields], listing.source.select(fields) if listing else None
    )
    if others:
        keys = " UNION ALL ".join(f"SELECT {as_key('key', type)} AS key FROM ({query}) listed(key)" for query in others)
        add_missing(session, stored, role, _thinned(session, keys) if type == types.INTEGER else keys)


def _thinned(session: Session, keys: str) -> str:
    """Dense integers lose their repeats in a bitmap, which stays in the cache where a hash table of them would not."""
    least, most, count = session.run(f"SELECT min(key), max(key), count(key) FROM ({keys})")[0]
    if not count or most - least > count:
        return keys
    words = f"SELECT key >> 5 AS word, bit_or(1::BIGINT << (key & 31)) AS bits FROM ({keys}) GROUP BY word"
    return f"SELECT word * 32 + place FROM ({words}), range(32) places(place) WHERE (bits >> place) & 1 = 1"


def flag(options: Mapping[str, Any], name: str, default: bool) -> bool:
    value = options.get(name, default)
    if not isinstance(value, bool):
        raise ProgrammingError(f"{name} takes true or false, not {show(value)}")
    return value


def read_weight(session: Session, source: Source, column: Column | None, name: str) -> Field:
    weight = source.weight(session, column, name)
    if weight.type not in types.NUMBERS:
        raise DataError(f"{source.label}: a graph's weights are added up, so they cannot be {weight.type}")
    return weight


def finish(session: Session, stored: StoredObject) -> StoredObject:
    create_views(session, stored)
    objects.create_triggers(session, stored)
    indexes.rebuild(session, stored)
    return stored


def create_graph(
    session: Session, name: str, kind: str, source: Source | None, options: Mapping[str, Any]
) -> tuple[StoredObject, dict[str, Column]]:
    listing = Listing.read(session, options.get("vertices"), options.get("key"), "vertex")
    settings = {"directed": flag(options, "directed", True), "adopts_types": source is None}
    if source is None:
        key_type = listing.key.type if listing else types.INTEGER
        stored = objects.register(session, name, GRAPH, settings)
        columns = [NUMBERED.column, Column("src", key_type), Column("dst", key_type), Column("weight", types.INTEGER)]
        objects.create_table(session, stored, EDGES, columns, None)
        create_listed(session, stored, VERTICES, key_type, listing, [])
        return finish(session, stored), {}

    ends = {role: USUAL_NAMES[role] for role in ("src", "dst")}
    chosen = source.choose(options, ends, {"weight": USUAL_NAMES["weight"], "edge": ()})
    if len(source.columns) == 3:
        unnamed_weight(session, source, options, "weight", chosen)
    src, dst = (source.key(session, chosen[role]).named(role) for role in ends)
    # A text file with no edges says nothing about the type of its keys.
    vacuous = listing and not session.run(f"SELECT 1 FROM {source.rows} LIMIT 1")
    key_type = shared_key_type(*([] if vacuous else [src.type, dst.type]), *([listing.key.type] if listing else []))
    edge = source.key(session, chosen["edge"]).named("edge") if "edge" in chosen else NUMBERED
    if "edge" in chosen:
        require_distinct(session, source, edge)
    fields = [
        edge,
        src.retyped(key_type),
        dst.retyped(key_type),
        read_weight(session, source, chosen.get("weight"), "weight"),
    ]
    fields += source.properties(session, list(chosen.values()), [field.name for field in fields])

    stored = objects.register(session, name, GRAPH, settings)
    objects.create_table(session, stored, EDGES, [field.column for field in fields], source.select(fields))
    endpoints = [f"SELECT {role} FROM {stored.sql(session, EDGES)}" for role in ends]
    axes = [query for role in ends if (query := source.axis_keys(chosen[role].name))]
    create_listed(session, stored, VERTICES, key_type, listing, [*endpoints, *dict.fromkeys(axes)])
    return finish(session, stored), chosen
