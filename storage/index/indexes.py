"""Finds the index of a stored matrix for the snapshot at hand: in memory, patched, from the file, or anew."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.kernels.arrays import dtype_of, table
from gbstore.storage.catalog.catalog import Catalog, Version
from gbstore.storage.catalog.changes import ChangeSet, History
from gbstore.storage.catalog.objects import VERTICES
from gbstore.storage.catalog.triples import Triples, indexed_parts, keys_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.index import index_file, keys
from gbstore.storage.index.building import Index, Layout, build_index
from gbstore.storage.index.cache import IndexCache
from gbstore.storage.index.patch import patch

# What sorting the rows in memory takes for each entry, at its peak.
BYTES_WHILE_BUILDING = 48


def cache_key(triples: Triples) -> Hashable:
    return triples.owner.id, triples.part, triples.i, triples.j, triples.v


def in_memory(duck: Duck, triples: Triples) -> bool:
    """Whether some version is, which at worst needs a patch."""
    return duck.shared.part(IndexCache).holds(cache_key(triples))


def layout_of(triples: Triples) -> Layout:
    ranges = {key: triples.owner.bounds(key) for key in "ij"}
    return Layout(triples.row_type, triples.column_type, triples.value_type if triples.v else None, ranges)


def can_store_values(triples: Triples) -> bool:
    own = triples.v is not None and triples.v.name == triples.owner.table(triples.role).value
    return own and triples.value_type in index_file.STORED_VALUE_TYPES


def in_file(triples: Triples) -> bool:
    stored = triples.owner
    indexed = stored.verified and stored.index_size is not None and triples.part in indexed_parts(stored)
    return indexed and (triples.v is None or can_store_values(triples))


def load(catalog: Catalog, triples: Triples) -> Index:
    duck, key, version = catalog.duck, cache_key(triples), catalog.version(triples.owner)
    cache = duck.shared.part(IndexCache)
    held, index = cache.latest(key)
    if held != version:
        twin = cache.get(cache_key(triples.pattern()), version) if triples.v and triples.is_adjacency else None
        index = _catch_up(duck, triples, held, index, version, twin) if in_file(triples) else None
        index = _share_structure(cache, triples, version, index or build(duck, triples))
        cache.put(key, version, index)
    assert isinstance(index, Index)
    return index


def _share_structure(cache: IndexCache, triples: Triples, version: Version, index: Index) -> Index:
    """The index with values and the one without are the same arrays but for those."""
    if triples.v is not None:
        key = cache_key(triples.pattern())
        twin = cache.get(key, version)
        if twin is None:
            cache.put(key, version, index.pattern())
        elif twin.rows.same(index.rows) and twin.columns.same(index.columns):
            matrix = index.matrix.with_structure(twin.matrix)
            return replace(index, matrix=matrix, rows=twin.rows, columns=twin.columns)
    return index


def _catch_up(
    duck: Duck, triples: Triples, held: Version | None, index: Any, version: Version, twin: Index | None
) -> Index | None:
    """`twin` is this version without its values, if that is in memory."""
    recent = duck.shared.part(History).between(held[1], version[1]) if held and held[0] == version[0] else None
    if recent is not None and (changes := _net_changes(duck, triples, recent)):
        return patch(duck, index, *changes)
    try:
        if twin and duck.environment.keeps_order and not index_file.backlog(duck, triples.owner):
            return index_file.read_values(duck, triples, twin)
        index = index_file.read(duck, triples) if duck.environment.keeps_order else None
    except ProgrammingError:
        return None  # Its tables were dropped. They are derived, so nothing is lost.
    if index is None:
        return None
    entries, vertices = index_file.logged_changes(duck, triples, layout_of(triples))
    return None if triples.v and entries["v"].null_count else patch(duck, index, entries, vertices)


def _net_changes(duck: Duck, triples: Triples, changes: ChangeSet) -> tuple[Any, Any | None] | None:
    """As `logged_changes` gives them. None where a value is NULL, or keys that are equal may be spelt apart."""
    stored, wanted = triples.owner, [column for column in (triples.i, triples.j, triples.v) if column]
    if {triples.row_type, triples.column_type} - {types.INTEGER, types.TEXT, None}:
        return None
    places = [stored.columns(duck, triples.role).index(column) for column in wanted]
    entries, vertices = Counter[tuple[Any, ...]](), Counter[tuple[Any, ...]]()
    for role, sign, rows in changes:
        if role == triples.role:
            for row in rows:
                entry = [row[place] for place in places]
                if any(part is None or part != part for part in entry):
                    return None
                entries[(*sorted(entry[:2]), *entry[2:]) if triples.mirrored else tuple(entry)] += sign
        elif role == VERTICES and triples.is_adjacency:
            place = [column.name for column in stored.columns(duck, role)].index("vertex")
            for row in rows:
                vertices[row[place],] += sign
    named = dict(zip("ijv", (triples.row_type, triples.column_type, triples.v and triples.value_type), strict=True))
    return _counted(entries, named), _counted(vertices, {"i": triples.row_type}) if triples.is_adjacency else None


def _counted(counts: Counter[tuple[Any, ...]], named: dict[str, Any]) -> Any:
    rows = [(*entry, count) for entry, count in counts.items() if count]
    present = {**{name: type for name, type in named.items() if type}, "n": types.INTEGER}
    columns = ((name, type, [row[n] for row in rows]) for n, (name, type) in enumerate(present.items()))
    return table(
        **{
            name: keys.literal_keys(values, type) if type == types.TEXT else np.array(values, dtype_of(type))
            for name, type, values in columns
        }
    )


def build(duck: Duck, triples: Triples) -> Index:
    layout, square = layout_of(triples), None
    if triples.is_adjacency:
        listed = f"SELECT {keys.outward('key', triples.row_type)} FROM ({keys_sql(duck, triples.owner)})"
        square = keys.space_of(duck, triples.row_type, duck.arrow(listed)[0])
    return build_index(duck, duck.arrow(layout.outward(triples.select(duck))), layout, square, triples.mirrored)
