"""Finds a stored table's rows by their keys, through its index in memory."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, from_values, take, to_arrow
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.changes import MOST_ROWS, UNKNOWN, History, Row
from gbstore.storage.catalog.objects import StoredObject, StoredTable
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.index.cache import IndexCache
from gbstore.storage.index.table_index import TableIndex, lookup_columns

# A table this small is read at once. A larger one is read when it is wanted again, so one lookup costs one scan.
_SMALL = 50_000
_BYTES_FOR_A_ROW = 56
_BYTES_FOR_A_VALUE = 16
_OVERLAY_SHARE = 8


class _Wanted:
    """The objects that have been asked for since an index of theirs was last dropped."""

    def __init__(self) -> None:
        self.objects: set[int] = set()


def can_look_up(duck: Duck, stored: StoredObject, table: StoredTable) -> bool:
    keys = (stored.column(duck, table.role, name).type for name in table.core if name != table.value)
    return stored.verified and all(type in (types.INTEGER, types.TEXT) for type in keys)


def is_lookup_column(table: StoredTable, name: str) -> bool:
    return any(name in names for names in lookup_columns(table))


@contextmanager
def table_index(catalog: Catalog, stored: StoredObject, role: str, names: Sequence[str]) -> Iterator[TableIndex]:
    """The index as this statement's snapshot sees it, with at least these columns."""
    shared, (revision, stamp) = catalog.duck.shared, catalog.version(stored)
    cache, key = shared.part(IndexCache), (stored.id, "rows", role)
    index: TableIndex | None = cache.get(key, revision)
    if index is not None:
        with index.lock:
            if index.stamp not in (stamp, None) and index.overlay_size < max(MOST_ROWS, index.size // _OVERLAY_SHARE):
                if (changes := shared.part(History).between(str(index.stamp), stamp)) is not None:
                    index.move(changes, stamp)
            if index.stamp == stamp:
                missing = [name for name in names if not index.holds(name)]
                if missing and stamp == index.base_stamp and catalog.duck.environment.keeps_order:
                    index.add_columns(_read(catalog.duck, stored, role, missing))
                    missing = []
                if not missing:
                    yield index
                    return
        names = [*index.values, *names]
        cache.drop(key)
        if index.stamp != stamp:
            shared.part(_Wanted).objects.discard(stored.id)
    index = _load(catalog.duck, stored, role, names, stamp)
    with index.lock:
        cache.put(key, revision, index)
        catalog.duck.afterwards(lambda: cache.trim(catalog.duck.environment.memory_limit))
        yield index


def _read(duck: Duck, stored: StoredObject, role: str, names: Sequence[str]) -> Any:
    return duck.arrow(f"SELECT {', '.join(map(quote, dict.fromkeys(names)))} FROM {stored.sql(duck, role)}")


def _load(duck: Duck, stored: StoredObject, role: str, names: Sequence[str], stamp: str) -> TableIndex:
    table, wanted = stored.table(role), duck.shared.part(_Wanted).objects
    rows = duck.value(f"SELECT count(*) FROM {stored.sql(duck, role)}")
    room = duck.shared.part(IndexCache).room(duck.environment.memory_limit)
    first_time = rows > _SMALL and stored.id not in wanted
    wanted.add(stored.id)
    if first_time or rows * (_BYTES_FOR_A_ROW + _BYTES_FOR_A_VALUE * len(names)) > room:
        raise IndexUnavailable
    arrow = _read(duck, stored, role, [*table.core, *names])
    return TableIndex(duck, table, stored.columns(duck, role), arrow, stamp)


class Found(NamedTuple):
    """Some of a table's rows: those of the base by their numbers, and then those of the overlay."""

    source: TableIndex
    base: Array
    recent: list[Row]

    @property
    def size(self) -> int:
        return len(self.base) + len(self.recent)

    def _from_base(self, name: str) -> Any:
        index = self.source
        if name in index.spaces:
            held, rows = index.spaces[name].keys, index.positions[name][self.base]
        else:
            held, rows = index.values[name], self.base
        return take(held, rows)

    def _from_overlay(self, name: str) -> list[Any]:
        place = self.source.places[name]
        values = [row[place] for row in self.recent]
        if any(value is UNKNOWN for value in values):
            raise IndexUnavailable
        return values

    def column(self, name: str) -> Any:
        """As a NumPy or an Arrow array."""
        column = self._from_base(name)
        if not self.recent:
            return column
        column = to_arrow(column) if isinstance(column, np.ndarray) else column
        return pa.concat_arrays([column, from_values(self._from_overlay(name), column.type)])

    def values(self, name: str) -> list[Any]:
        column = self._from_base(name)
        found: list[Any] = column.tolist()
        return found + self._from_overlay(name) if self.recent else found


def look_up(index: TableIndex, conditions: Mapping[str, Sequence[Any]]) -> Found:
    """The rows that have, in each of some key columns, one of the distinct keys given for it."""
    by = min((name for name in index.spaces if name in conditions), key=lambda name: len(conditions[name]))
    base, recent = index.find(by, conditions[by])
    for name, wanted in conditions.items():
        if name != by:
            base, recent = index.narrow(base, name, wanted), [r for r in recent if r[index.places[name]] in wanted]
    return Found(index, base, recent)
