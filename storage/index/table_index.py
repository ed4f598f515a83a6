"""A stored table in memory, for reads and writes that cost what they touch. It needs only NumPy.

The base is the table as one snapshot saw it, and never changes. Over it lies an overlay: a mark on each base row
that has gone, and the rows that have come. Change sets move the overlay to whichever snapshot is asking.
"""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gbstore.kernels.arrays import Array, to_numpy
from gbstore.kernels.csr import offsets_of, spans, stable_order
from gbstore.storage.catalog.changes import ChangeSet, Row
from gbstore.storage.catalog.objects import StoredTable
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column
from gbstore.storage.index import keys
from gbstore.storage.index.keys import Space

NO_ROWS = np.empty(0, np.uint32)


class Side(NamedTuple):
    """The base's rows, grouped by one key column and in the table's order within each group."""

    offsets: Array
    rows: Array


class TableIndex:
    """Whoever uses it holds `lock`."""

    def __init__(self, duck: Duck, table: StoredTable, columns: Sequence[Column], arrow: Any, stamp: str) -> None:
        self.table = table
        self.columns = {column.name: column for column in columns}
        self.places = {column.name: place for place, column in enumerate(columns)}
        self.lock = threading.RLock()
        self.size: int = arrow.num_rows
        self.base_stamp = stamp
        # None while the overlay is being moved, and for good if that was cut short.
        self.stamp: str | None = stamp
        self._workers = duck.workers
        # A key column is held as positions in a space, which a graph's two ends share.
        self.spaces: dict[str, Space] = {}
        self.positions: dict[str, Array] = {}
        for names in lookup_columns(table):
            space = keys.space_of(duck, self.columns[names[0]].type, *(arrow[name] for name in names))
            for name in names:
                self.spaces[name], self.positions[name] = space, keys.positions(duck, space, arrow[name])
        # Other columns: NumPy arrays where they are numbers with no NULL, and else Arrow.
        self.values: dict[str, Any] = {}
        self.add_columns(arrow.drop_columns(list(self.spaces)))
        self._sides: dict[str, Side] = {}
        self.gone: Array | None = None
        # For each key column and each key, the rows that have come, by their own keys.
        self.added: dict[str, dict[Any, dict[Row, Row]]] = {name: {} for name in self.spaces}
        self.overlay_size = 0
        # What searches derive from a graph's edges.
        self.walker: Any = None

    def add_columns(self, arrow: Any) -> None:
        for name, column in zip(arrow.column_names, arrow.columns, strict=True):
            plain = self.columns[name].type in ("BIGINT", "DOUBLE", "INTEGER") and not column.null_count
            self.values[name] = to_numpy(column) if plain else column.combine_chunks()

    def holds(self, name: str) -> bool:
        return name in self.spaces or name in self.values

    def arrays(self) -> Iterator[Any]:
        yield from (space.keys for space in self.spaces.values())
        yield from (*self.positions.values(), *self.values.values())
        yield from (array for side in list(self._sides.values()) for array in side)
        yield from self.walker.arrays() if self.walker else ()

    def side(self, name: str) -> Side:
        if name not in self._sides:
            positions = self.positions[name]
            offsets = offsets_of(np.bincount(positions, minlength=len(self.spaces[name])))
            self._sides[name] = Side(offsets, stable_order(positions, self._workers.sort).astype(np.uint32))
        return self._sides[name]

    def base_rows(self, name: str, key: Any) -> Array:
        position = self.spaces[name].position(key)
        if position < 0:
            return NO_ROWS
        offsets, rows = self.side(name)
        found = rows[offsets[position] : offsets[position + 1]]
        return found if self.gone is None else found[~self.gone[found]]

    def find(self, name: str, wanted: Sequence[Any]) -> tuple[Array, list[Row]]:
        """The base's rows and the overlay's that have one of these distinct keys."""
        added = self.added[name]
        recent = [row for key in wanted if key in added for row in added[key].values()] if added else []
        if len(wanted) == 1:
            return self.base_rows(name, wanted[0]), recent
        return np.concatenate([NO_ROWS, *(self.base_rows(name, key) for key in wanted)]), recent

    def join(self, name: str, keys: Any) -> tuple[Array, Array, list[Row]]:
        """The rows that match each of an array of keys, the base's first, and for each row where its key stands."""
        if len(keys) == 1 and isinstance(key := keys.tolist()[0], int | str):
            base, rest = self.find(name, [key])
            return np.zeros(len(base) + len(rest), np.int64), base, rest
        (offsets, rows), added = self.side(name), self.added[name]
        found = self.spaces[name].positions(keys)
        if self.table.keys == (name,) and len(rows) == len(offsets) - 1:
            origins = (found >= 0).nonzero()[0]
            base = rows[found[origins]]
        else:
            counts = np.where(found < 0, 0, offsets[found + 1] - offsets[found])
            origins, base = np.arange(len(keys)).repeat(counts), rows[spans(offsets[found], counts)]
        if self.gone is not None:
            origins, base = origins[~self.gone[base]], base[~self.gone[base]]
        recent = [
            (at, row) for at, key in enumerate(keys.tolist() if added else ()) for row in added.get(key, {}).values()
        ]
        origins = np.concatenate([origins, [at for at, _ in recent]]).astype(np.int64) if recent else origins
        return origins, base, [row for _, row in recent]

    def narrow(self, rows: Array, name: str, wanted: Sequence[Any]) -> Array:
        """Those of some base rows that have one of the keys in a column."""
        if name in self.spaces:
            held, wanted = self.positions[name][rows], [self.spaces[name].position(key) for key in wanted]
        else:
            held = self.values[name]
            held = held[rows] if isinstance(held, np.ndarray) else np.array(held.take(rows).to_pylist(), object)
        return rows[held == wanted[0] if len(wanted) == 1 else np.isin(held, wanted)]

    def move(self, changes: ChangeSet, stamp: str) -> None:
        self.stamp = None
        for role, sign, rows in changes:
            for row in rows if role == self.table.role else ():
                (self._add if sign > 0 else self._remove)(tuple(row[self.places[key]] for key in self.table.keys), row)
                self.overlay_size += 1
        self.stamp = stamp

    def _add(self, identity: Row, row: Row) -> None:
        for name, by_key in self.added.items():
            by_key.setdefault(row[self.places[name]], {})[identity] = row
        if self.walker:
            self.walker.note(row)

    def _remove(self, identity: Row, row: Row) -> None:
        first = next(iter(self.added))
        if identity in self.added[first].get(row[self.places[first]], ()):
            for name, by_key in self.added.items():
                del by_key[row[self.places[name]]][identity]
            return
        found = self.base_rows(first, row[self.places[first]])
        for name, key in zip(self.table.keys, identity, strict=True):
            found = self.narrow(found, name, [key])
        if self.gone is None:
            self.gone = np.zeros(self.size, np.bool_)
        self.gone[found] = True


def lookup_columns(table: StoredTable) -> list[tuple[str, ...]]:
    """The columns that rows can be found by, grouped by their key space."""
    ends = tuple(name for name, _ in table.references)
    return [ends] if ends == ("src", "dst") else [(name,) for name in table.keys]
