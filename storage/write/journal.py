"""Records a statement's changes: in the log, for the stored index, and as a change set, for those in memory."""

from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.changes import MOST_ROWS, SIMPLE_TYPES, UNKNOWN, History, RowChange
from gbstore.storage.catalog.objects import StoredObject, StoredTable, new_stamp, update_object
from gbstore.storage.catalog.rules import last_edge
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import index_file
from gbstore.storage.index.rebuilding import rebuild
from gbstore.storage.write.repair import repair

# A new index is stored once the changes since the last one pass both of these.
_LOG_ROWS = 20_000
_LOG_SHARE = 8


def most_backlog(stored: StoredObject) -> int:
    return max(_LOG_ROWS, (stored.index_size or 0) // _LOG_SHARE)


class Journal:
    def __init__(self, catalog: Catalog, stored: StoredObject) -> None:
        self._duck, self._stored = catalog.duck, stored
        self._stamp = catalog.entry(stored).stamp
        self._changes: list[RowChange] = []
        self._rows = 0
        self._room = most_backlog(stored) - index_file.backlog(self._duck, stored) if stored.verified else -1
        self._last_edge = 0

    def give_up(self) -> None:
        """The statement will end by storing a new index."""
        self._room = -1

    def note_deleted_edge(self, number: int) -> None:
        self._last_edge = max(self._last_edge, number)

    def record(self, table: StoredTable, rows: str, sign: int) -> None:
        duck = self._duck
        if self._rows <= self._room:
            self._rows += duck.value(f"SELECT count(*) FROM ({rows})")
        if self._rows > self._room:
            return
        duck.run(index_file.logging(duck, self._stored, table, rows, sign))
        if self._rows <= MOST_ROWS:
            columns = self._stored.columns(duck, table.role)
            found = duck.run(
                f"SELECT {', '.join(c.sql if c.type in SIMPLE_TYPES else 'NULL' for c in columns)} FROM ({rows})"
            )
            if not all(column.type in SIMPLE_TYPES for column in columns):
                found = [
                    tuple(v if c.type in SIMPLE_TYPES else UNKNOWN for c, v in zip(columns, row, strict=True))
                    for row in found
                ]
            self._changes.append(RowChange(table.role, sign, found))

    def finish(self, stored: StoredObject) -> None:
        """`stored` has the columns as they are now."""
        duck, stamp = self._duck, new_stamp()
        changes = {"last_edge": str(max(self._last_edge, last_edge(duck, stored)))} if self._last_edge else {}
        if self._rows <= self._room:
            update_object(duck, stored, stamp=text_literal(stamp), checked=text_literal(stamp), **changes)
            if self._rows <= MOST_ROWS:
                duck.shared.part(History).record(self._stamp, stamp, self._changes)
            return
        if changes:
            update_object(duck, stored, **changes)
        (rebuild if stored.verified else repair)(duck, stored)
