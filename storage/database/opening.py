"""Opens and closes a database file."""

import ctypes
import os
import threading
import weakref
from contextlib import suppress
from typing import Any

import duckdb

from gbstore.errors import Error, OperationalError
from gbstore.storage.database.duck import Duck, translated
from gbstore.storage.database.duckdb_errors import translate_opening
from gbstore.storage.database.open_files import is_database, is_open_database
from gbstore.storage.database.shared import Shared
from gbstore.storage.database.sql import text_literal
from gbstore.storage.database.watch import IN_MEMORY, Outsiders

OLD_STORAGE = (
    "this file is in the storage format of DuckDB 1.x, which has no triggers; open it once with "
    "gbstore.connect(path, upgrade=True) or gbstore --upgrade. DuckDB 1.x can no longer open it after that"
)
opening_lock = threading.RLock()
_shared: weakref.WeakValueDictionary[str, Shared] = weakref.WeakValueDictionary()
_open: weakref.WeakSet[Duck] = weakref.WeakSet()
_inherited: set[str] = set()


def _disown_inherited() -> None:
    """Closing a parent's connection in the child would checkpoint its file and wait for threads that are gone."""
    opening_lock._at_fork_reinit()  # type: ignore[attr-defined]
    for duck in _open:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(duck.connection))
        _inherited.add(duck.path or "")
    _open.clear()
    _shared.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_inherited)


def location_of(path: str | None) -> str | None:
    """None is a database in memory that nobody else can reach. One named `:memory:x` is shared, as in DuckDB."""
    if path is None or path in ("", IN_MEMORY):
        return None
    return path if path.startswith(IN_MEMORY) else os.path.realpath(os.path.expanduser(path))


def open_database(path: str | None, read_only: bool, config: dict[str, Any]) -> Duck:
    """The caller holds `opening_lock`."""
    location, label = location_of(path), path or "a database in memory"
    if location in _inherited and not read_only:
        raise OperationalError(f"cannot open {path}: the parent process had it open when it forked")
    if location and os.path.isfile(location) and location not in _shared:
        _require_database(location, label)
    shared = _shared.setdefault(location, Shared()) if location else Shared()
    outsiders = shared.part(Outsiders)
    with outsiders.lock:
        # DuckDB refuses a second configuration for one file, so a connection with none takes the first one's.
        config = config or (shared.config if shared.connections else {})
        try:
            connection = duckdb.connect(location or IN_MEMORY, read_only=read_only, config=dict(config))
        except (duckdb.Error, UnicodeError) as error:
            raise translate_opening(error, label) from None
        outsiders.note_own_connection()
        shared.config = config
        duck = Duck(connection, shared, location, read_only)
        shared.connections.add(duck)
    _open.add(duck)
    return duck


def _require_database(location: str, label: str) -> None:
    """Given a CSV or Parquet file, DuckDB would open a database in memory, and every write would be lost."""
    try:
        if not is_database(location):
            raise OperationalError(f"cannot open {label}: it is not a database")
    except OSError as error:
        raise OperationalError(f"cannot open {label}: {error.strerror}") from None
    # DuckDB knows a file by its path, so through a hard link it would open it a second time.
    if os.stat(location).st_nlink > 1 and is_open_database(location) and not _is_open_as(location):
        raise OperationalError(f"cannot open {label}: this process has it open under another name")


def _is_open_as(location: str) -> bool:
    return any(os.path.realpath(f"/dev/fd/{name}") == location for name in os.listdir("/dev/fd"))


def close_database(duck: Duck, untouched: bool = False) -> None:
    with duck.shared.part(Outsiders).lock:
        _open.discard(duck)
        duck.shared.connections.discard(duck)
        duck.shared = Shared()
        if untouched:
            with suppress(Error):
                duck.look("PRAGMA disable_checkpoint_on_shutdown")
        translated(duck.connection.close)


def has_old_storage(duck: Duck) -> bool:
    query = (
        f"SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = {text_literal(duck.database)}"
    )
    return str(duck.look(query)[0][0]).startswith(("v0.", "v1."))


def upgrade_storage(location: str) -> None:
    """Nobody may have the file open. DuckDB moves to the new format at the first checkpoint after a write."""
    script = f"""
        ATTACH {text_literal(location)} AS old (STORAGE_VERSION 'v2.0.0');
        BEGIN; CREATE SCHEMA old._gbstore_upgrade; DROP SCHEMA old._gbstore_upgrade; COMMIT; CHECKPOINT old"""
    try:
        with duckdb.connect() as connection:
            connection.execute(script)
    except duckdb.Error as error:
        raise translate_opening(error, location) from None
