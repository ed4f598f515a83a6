"""Opens a database file: checks it, migrates it, and catches up with what plain DuckDB did to it."""

import ctypes
import os
import threading
import weakref
from contextlib import suppress

import duckdb

from gbstore import migrations
from gbstore.errors import Error, OperationalError
from gbstore.storage.catalog import tables as objects
from gbstore.storage.catalog.objects import read_catalog
from gbstore.storage.database.duckdb_errors import translate_opening
from gbstore.storage.database.session import SCHEMA, Session, Shared
from gbstore.storage.write import repair

_lock = threading.Lock()
_shared: weakref.WeakValueDictionary[str, Shared] = weakref.WeakValueDictionary()
_sessions: weakref.WeakSet[Session] = weakref.WeakSet()
_inherited: set[str] = set()


def _disown_inherited() -> None:
    """Closing a parent's connection in the child would checkpoint its file and wait for threads that are gone."""
    global _lock
    _lock = threading.Lock()
    for session in _sessions:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session.connection))
        _inherited.add(session.path or "")
    _sessions.clear()
    _shared.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_inherited)


def open_session(path: str | None, read_only: bool) -> Session:
    real = None if path is None else os.path.realpath(os.path.expanduser(path))
    if real in _inherited and not read_only:
        raise OperationalError(f"cannot open {path}: the parent process had it open when it forked")
    # Closing any descriptor of a file drops this process's locks on it, so an open file is not read again.
    if real and os.path.isfile(real) and real not in _shared:
        _check_header(real, str(path))
    with _lock:
        try:
            connection = duckdb.connect(real or ":memory:", read_only=read_only)
        except (duckdb.Error, UnicodeError) as error:
            raise translate_opening(error, path or "a database in memory") from None
        shared = _shared.setdefault(real, Shared()) if real else Shared()
        try:
            session = Session(connection, shared, real, read_only)
            _prepare(session)
        except Error as error:
            _close_untouched(connection)
            raise translate_opening(error, path or "a database in memory") from None
        _sessions.add(session)
    return session


def close_session(session: Session) -> None:
    _sessions.discard(session)
    session.shared.sessions.discard(session)
    session.shared = Shared()
    session.guard(session.connection.close)


def _check_header(real: str, path: str) -> None:
    """Given a CSV or Parquet file, DuckDB would open a database in memory, and every write would be lost."""
    try:
        with open(real, "rb") as file:
            header = file.read(12)
    except OSError as error:
        raise OperationalError(f"cannot open {path}: {error.strerror}") from None
    if header[8:] != b"DUCK":
        raise OperationalError(f"cannot open {path}: it is not a database")


def _close_untouched(connection: duckdb.DuckDBPyConnection) -> None:
    with suppress(duckdb.Error):
        connection.execute("PRAGMA disable_checkpoint_on_shutdown")
    with suppress(duckdb.Error):
        connection.close()


def _prepare(session: Session) -> None:
    schema = session.qualified(SCHEMA)
    version = migrations.version_of(session.run, schema)
    if session.read_only:
        if 0 < version < len(migrations.STEPS):
            raise OperationalError(f"it has format version {version}; open it once for writing to upgrade it")
        session.has_catalog = version > 0
        return
    if version < len(migrations.STEPS):
        with session.atomic(writes=True):
            migrations.migrate(session.run, schema)
    for stored in read_catalog(session).objects.values():
        if not stored.verified and not stored.external:
            # An object that cannot be repaired can still be read, mended or dropped.
            with suppress(Error), session.atomic(writes=True):
                if objects.is_gone(session, stored):
                    objects.drop(session, stored)
                else:
                    repair.repair(session, stored)
