"""One connection's parts, and what opening a database does: migrate it, and catch up with plain DuckDB's changes."""

import os
from contextlib import suppress
from typing import Any

from gbstore import migrations
from gbstore.errors import Error, InterfaceError, OperationalError
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.audit import HASH_VERSION
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database import opening
from gbstore.storage.database.duck import SCHEMA, Duck
from gbstore.storage.database.duckdb_errors import translate_opening
from gbstore.storage.database.registry import Registry
from gbstore.storage.database.transactions import Transactions
from gbstore.storage.ingest.create import drop
from gbstore.storage.write.repair import repair


class Session:
    def __init__(self, duck: Duck) -> None:
        self.duck = duck
        self.transactions = Transactions(duck)
        self.catalog = Catalog(duck, self.transactions)
        self.registry = Registry(duck)
        self.transactions.after_rollback.append(self.registry.restore)
        self._process = os.getpid()

    def check_process(self) -> None:
        if os.getpid() != self._process:
            raise InterfaceError("a connection cannot be used across a fork; open a new one in this process")

    def close(self) -> None:
        opening.close_database(self.duck)


def open_session(path: str | None, read_only: bool, upgrade: bool, config: dict[str, Any]) -> Session:
    location = opening.location_of(path)
    with opening.opening_lock:
        is_new = not (location and os.path.exists(location))
        duck = opening.open_database(path, read_only, config)
        if upgrade and location and not is_new and opening.has_old_storage(duck):
            opening.close_database(duck)
            if read_only:
                raise OperationalError(f"cannot upgrade {path} while opening it read-only")
            opening.upgrade_storage(location)
            duck = opening.open_database(path, read_only, config)
            duck.doubts.append(f"{path} is now in the storage format of DuckDB 2, and DuckDB 1.x can no longer open it")
        session = Session(duck)
        try:
            _prepare(session, is_new)
        except Error as error:
            with suppress(Error):
                opening.close_database(duck, untouched=True)
            raise translate_opening(error, path or "a database in memory") from None
    return session


def _prepare(session: Session, is_new: bool) -> None:
    duck, catalog, schema = session.duck, session.catalog, session.duck.qualified(SCHEMA)
    version = catalog.format_version = migrations.version_of(duck.look, schema)
    if duck.read_only or not (version or is_new):
        return
    if version < len(migrations.STEPS):
        with session.transactions.atomic(writes=True):
            catalog.migrate()
    with session.transactions.atomic():
        entries = list(catalog.entries.values())
        # COPY FROM DATABASE leaves them behind.
        triggers = {name for (name,) in duck.look("SELECT trigger_name FROM duckdb_triggers()")} if entries else set()
    for entry in entries:
        stored = entry.as_listed
        is_sound = stored.verified and stored.triggers <= triggers
        if not (stored.external or (is_sound and str(entry.index_checksum).startswith(f"{HASH_VERSION} "))):
            # An object that cannot be repaired can still be read, mended or dropped.
            with suppress(Error), session.transactions.atomic(writes=True):
                (drop if tables.is_gone(duck, stored) else repair)(duck, stored)
