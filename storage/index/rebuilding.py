"""Stores an object's indexes afresh, and with them the checksum of its rows."""

from dataclasses import replace

from gbstore.algebra import types
from gbstore.storage.catalog.audit import checksum, note_sound
from gbstore.storage.catalog.objects import GRAPH, StoredObject, new_stamp, update_object
from gbstore.storage.catalog.rules import highest_edge, last_edge, numbers_edges
from gbstore.storage.catalog.triples import Triples, indexed_parts, keys_sql, mirror, triples_of
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import index_file, indexes
from gbstore.storage.index.cache import IndexCache


def rebuild(duck: Duck, stored: StoredObject) -> None:
    """Marks the object as verified. The caller has seen that its rules hold."""
    base, stamp, size = new_stamp(), new_stamp(), 0
    stored = replace(stored, revision=base, verified=True, index_size=0, _columns={})
    last = last_edge(duck, stored)
    numbered = stored.kind == GRAPH and numbers_edges(duck, stored)
    stored = replace(stored, index_edge=highest_edge(duck, stored) if numbered else None)
    index_file.erase(duck, stored)
    duck.shared.part(IndexCache).forget(stored.id)
    for part in indexed_parts(stored):
        triples = triples_of(duck, stored, part)
        # The stored index is nothing but an order of rows.
        size += _store(duck, triples, stamp) if duck.environment.keeps_order else 0
    index_file.create_log(duck, triples)
    update_object(
        duck,
        stored,
        stamp=text_literal(stamp),
        checked=text_literal(stamp),
        last_edge=str(last),
        index_base=text_literal(base),
        index_size=str(size) if duck.environment.keeps_order else "NULL",
        index_edge=str(stored.index_edge) if numbered else "NULL",
        index_checksum=text_literal(checksum(duck, stored)),
    )
    note_sound(duck, stored, base)


def _store(duck: Duck, triples: Triples, stamp: str) -> int:
    """Gives the number of entries."""
    with_values = indexes.can_store_values(triples) and not triples.holds_null(duck)
    stored = triples if with_values else triples.pattern()
    rows = duck.value(f"SELECT count(*) FROM {triples.owner.sql(duck, triples.role)}")
    if rows * (1 + triples.mirrored) * indexes.BYTES_WHILE_BUILDING > duck.environment.memory_limit:
        return _store_through_duckdb(duck, stored)
    index, cache, version = indexes.build(duck, stored), duck.shared.part(IndexCache), (triples.owner.revision, stamp)
    index_file.write(duck, triples, index, with_values)
    cache.put(indexes.cache_key(triples.pattern()), version, index.pattern())
    if with_values and index.matrix.either.uniform:
        cache.put(indexes.cache_key(triples), version, index)
    cache.trim(duck.environment.memory_limit)
    return index.matrix.size


def _store_through_duckdb(duck: Duck, triples: Triples) -> int:
    """Slower than sorting in memory, but DuckDB spills to disk."""

    def table(piece: str) -> str:
        return index_file.piece_table(duck, triples.owner, triples.part, piece)

    entries = triples.select(duck, checked=False)
    entries = mirror(entries) if triples.mirrored else entries
    if triples.j is None:
        entries = f"SELECT j AS i, i AS j, v FROM ({entries})"
    degrees = f"SELECT i AS key, count(*) AS degree FROM ({entries}) GROUP BY i"
    if triples.is_adjacency:
        listed = f"({keys_sql(duck, triples.owner)}) LEFT JOIN ({degrees}) USING (key)"
        degrees = f"SELECT key, CAST(coalesce(degree, 0) AS {types.INTEGER}) AS degree FROM {listed}"
    else:
        duck.run(f"CREATE TABLE {table('columns')} AS SELECT DISTINCT j AS key FROM ({entries}) ORDER BY key")
    duck.run(f"CREATE TABLE {table('rows')} AS {degrees} ORDER BY key")
    columns = table("rows" if triples.is_adjacency else "columns")
    numbers = duck.scratch(f"SELECT key, CAST(row_number() OVER () - 1 AS UINTEGER) AS number FROM {columns}")
    # In two steps, since a join and a sort each want all the memory.
    joined = duck.scratch(f"SELECT i, number AS j{', v' * bool(triples.v)} FROM ({entries}) JOIN {numbers} ON j = key")
    return int(duck.value(f"CREATE TABLE {table('entries')} AS SELECT * EXCLUDE (i) FROM {joined} ORDER BY i, j"))
