"""Tells whether anything but gbstore may have changed the database, mostly without asking DuckDB.

Only one process can write to a file, so the outsiders are plain DuckDB connections in this one.
"""

import os
import threading
import time

from gbstore.storage.database.duck import Duck, translated

# The size and the time of the file, and of its log. It changes with any commit.
FileState = tuple[tuple[int, int] | None, ...]
# A file that is younger than its clock's tick may change unseen. Some file systems keep only even seconds.
_COARSE_TICK_NS, _FINE_TICK_NS = 2 * 10**9, 2 * 10**7
IN_MEMORY = ":memory:"


def file_state(path: str | None) -> FileState:
    return (_status(path), _status(f"{path}.wal")) if path and not path.startswith(IN_MEMORY) else ()


def _status(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _shows_every_commit(files: FileState) -> bool:
    if not files or files[0] is None:
        return False
    written = files[0][1]
    return time.time_ns() - written > (_FINE_TICK_NS if written % 10**7 else _COARSE_TICK_NS)


class Outsiders:
    """DuckDB numbers its connections, so a new one's number shows whether any were made that are not ours."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        # Grows whenever an outsider may have committed, and so altered a table, which fires no trigger.
        self.era = 0
        # The files at a moment when no outsider was connected, if they would show a commit since.
        self.undisturbed: FileState | None = None
        # The files as they last were for a reason that we know.
        self.explained: FileState | None = None
        self._next_number: int | None = None
        self._present = False

    def note_own_connection(self) -> None:
        if self._next_number is not None:
            self._next_number += 1

    def note_own_commit(self, before: FileState, after: FileState) -> None:
        if self.explained == before:
            self.explained = after

    def examine(self, duck: Duck, files: FileState) -> None:
        if files == self.undisturbed:
            return
        with self.lock, translated(duck.connection.cursor) as probe:
            query = "SELECT current_connection_id(), * FROM duckdb_connection_count()"
            [(number, count)] = translated(lambda: probe.execute(query).fetchall())
            present, reliable = count - 1 != len(duck.shared.connections), _shows_every_commit(files)
            visited = present or self._present or self._next_number not in (None, number)
            if visited and not (reliable and files == self.explained):
                self.begin_era(duck)
            elif visited:
                duck.shared.commits = object()
            self._next_number, self._present, self.explained = number + 1, present, files
            self.undisturbed = files if reliable and not present else None

    def begin_era(self, duck: Duck) -> None:
        self.era += 1
        duck.names_changed()
