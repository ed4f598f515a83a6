"""Finds the index of a stored matrix for the snapshot at hand: in memory, patched, from the file, or anew."""

from collections.abc import Hashable
from dataclasses import replace

from gbstore.errors import ProgrammingError
from gbstore.storage.catalog.objects import StoredObject, new_stamp, update_object
from gbstore.storage.catalog.triples import Triples, indexed_parts, keys_sql, triples_of
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import index_file, keys
from gbstore.storage.index.building import Index, Layout, build_index
from gbstore.storage.index.patch import patch


def cache_key(triples: Triples) -> Hashable:
    return triples.owner.id, triples.part, triples.i, triples.j, triples.v


def in_memory(session: Session, triples: Triples) -> bool:
    """Whether some version is, which at worst needs a patch."""
    return session.shared.indexes.holds(cache_key(triples))


def _layout(triples: Triples) -> Layout:
    ranges = {key: triples.owner.bounds(key) for key in "ij"}
    return Layout(triples.row_type, triples.column_type, triples.value_type if triples.v else None, ranges)


def _in_file(session: Session, triples: Triples) -> bool:
    stored = triples.owner
    if not (stored.verified and stored.index_base and triples.part in indexed_parts(stored)):
        return False
    own_values = triples.v is not None and triples.v.name == stored.table(triples.role).value
    return triples.v is None or (own_values and triples.value_type in index_file.STORED_VALUE_TYPES)


def version_of(session: Session, triples: Triples) -> tuple[str | None, int | None]:
    """A stored index keeps its version through writes that touch only properties."""
    stored = triples.owner
    return (stored.index_version, stored.logged) if _in_file(session, triples) else (stored.stamp, None)


def has_every_value(session: Session, stored: StoredObject, part: str) -> bool:
    triples = triples_of(session, stored, part)
    if session.shared.indexes.get(cache_key(triples), version_of(session, triples)):
        return True
    return not triples.holds_null(session)


def load(session: Session, triples: Triples) -> Index:
    cache, key, version = session.shared.indexes, cache_key(triples), version_of(session, triples)
    held, index = cache.latest(key)
    if held != version:
        index = _catch_up(session, triples, held, index) if version[1] is not None else None
        index = _share_structure(session, triples, index or _build(session, triples))
        cache.put(key, version, index)
    assert isinstance(index, Index)
    return index


def _share_structure(session: Session, triples: Triples, index: Index) -> Index:
    """The index with values and the one without are the same arrays but for those."""
    if triples.v is not None:
        pattern = triples.pattern()
        key, version = cache_key(pattern), version_of(session, pattern)
        twin = session.shared.indexes.get(key, version)
        if twin is None:
            session.shared.indexes.put(key, version, index.pattern())
        elif twin.rows.same(index.rows) and twin.columns.same(index.columns):
            matrix = index.matrix.with_structure(twin.matrix)
            return replace(index, matrix=matrix, rows=twin.rows, columns=twin.columns)
    return index


def _catch_up(
    session: Session, triples: Triples, held: tuple[str, int | None] | None, index: Index | None
) -> Index | None:
    stored, step = triples.owner, 0
    try:
        session.describe(f"FROM {index_file.log_table(session, stored)}")
        if held and held[1] is not None and index_file.is_ancestor(session, stored, held[0], held[1]):
            step = held[1]
        else:
            index = index_file.read(session, triples) if session.environment.keeps_order else None
    except ProgrammingError:
        return None  # Its tables were dropped. They are derived, so nothing is lost.
    if index is None or step == stored.logged:
        return index
    entries, vertices = index_file.changes_since(session, triples, _layout(triples), step)
    return None if triples.v and entries["v"].null_count else patch(session, index, entries, vertices)


def _build(session: Session, triples: Triples) -> Index:
    layout, square = _layout(triples), None
    if triples.is_adjacency:
        listed = f"SELECT {keys.outward('key', triples.row_type)} FROM ({keys_sql(session, triples.owner)})"
        square = keys.space_of(session, triples.row_type, session.arrow(listed)[0])
    return build_index(
        session, session.arrow(layout.outward(triples.select(session))), layout, square, triples.mirrored
    )


def rebuild(session: Session, stored: StoredObject) -> None:
    """Stores fresh indexes, and marks the object as verified. The caller has seen that its rules hold."""
    index_file.erase(session, stored)
    if not session.environment.keeps_order:
        # The stored index is nothing but an order of rows.
        update_object(session, stored, checked="stamp", index_base="NULL", index_version="NULL", logged="0")
        return
    version, size = new_stamp(), 0
    stored = replace(stored, checked=stored.stamp, index_base=version, index_version=version, logged=0, _columns={})
    for part in indexed_parts(stored):
        triples = triples_of(session, stored, part)
        with_values = _in_file(session, triples) and not triples.holds_null(session)
        index = _build(session, triples if with_values else triples.pattern())
        index_file.write(session, triples, index, with_values)
        session.shared.indexes.put(cache_key(triples.pattern()), (version, 0), index.pattern())
        if with_values and index.matrix.either.uniform:
            session.shared.indexes.put(cache_key(triples), (version, 0), index)
        size += index.matrix.size
    index_file.create_log(session, triples)
    literal = text_literal(version)
    update_object(
        session, stored, checked="stamp", index_base=literal, index_version=literal, index_size=str(size), logged="0"
    )
