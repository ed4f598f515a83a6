"""What the file holds, as the statement at hand sees it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from gbstore import migrations
from gbstore.errors import OperationalError, ProgrammingError, suggestion
from gbstore.storage.catalog.audit import audit
from gbstore.storage.catalog.objects import KINDS, StoredObject
from gbstore.storage.database.duck import SCHEMA, Duck
from gbstore.storage.database.opening import OLD_STORAGE, has_old_storage
from gbstore.storage.database.sql import fold
from gbstore.storage.database.transactions import Transactions

# Names the rows of an object: its revision, and the stamp that each write replaces.
Version = tuple[str, str]


class Entry(NamedTuple):
    """A row of _gbstore.objects."""

    id: int
    name: str
    kind: str
    options: str
    stamp: str
    checked: str | None = None
    index_base: str | None = None
    index_size: int | None = None
    index_edge: int | None = None
    index_checksum: str | None = None

    @property
    def written_by_us(self) -> bool:
        return bool(self.checked and self.stamp.startswith(self.checked))

    @property
    def as_listed(self) -> StoredObject:
        """Taken at its word."""
        revision = self.index_base or self.stamp
        return StoredObject(*self[:4], revision, self.written_by_us, self.index_size, self.index_edge)


# A file of version 1 is only ever seen read-only. Its indexes may have been stored wrongly, so they are passed over.
_FIRST_FIELDS = 5


class Catalog:
    """One connection's. It reads the file again only when the snapshot has changed."""

    def __init__(self, duck: Duck, transactions: Transactions) -> None:
        self.duck = duck
        self.transactions = transactions
        self.format_version = 0
        self._entries: dict[str, Entry] = {}
        self._snapshot: object = None
        # Whether this connection made our schema, in a transaction that may not have committed.
        self._provisional = False
        self._trusted: dict[int, tuple[object, StoredObject]] = {}
        transactions.catalog_holds = self._holds

    def _read(self) -> dict[str, Entry]:
        duck = self.duck
        if not self.format_version:
            self.format_version = migrations.version_of(duck.look, duck.qualified(SCHEMA))
        if not self.format_version:
            return {}
        fields = Entry._fields[: None if self.format_version > 1 else _FIRST_FIELDS]
        entries = [Entry(*row) for row in duck.look(f"SELECT {', '.join(fields)} FROM {duck.internal('objects')}")]
        for entry in entries:
            if entry.kind not in KINDS:
                raise OperationalError(f"the catalog is damaged: {entry.name} is of the unknown kind {entry.kind!r}")
        return {fold(entry.name): entry for entry in entries}

    def _holds(self) -> bool:
        return self._snapshot is not self.transactions.snapshot or self._read() == self._entries

    @property
    def entries(self) -> dict[str, Entry]:
        if self._snapshot is not self.transactions.snapshot:
            self.duck.catch_up()
            if self._provisional:
                self.format_version, self._provisional = 0, self.transactions.is_open
            self._entries, self._snapshot = self._read(), self.transactions.snapshot
        return self._entries

    @property
    def exists(self) -> bool:
        return bool(self.entries or self.format_version)

    def create(self) -> None:
        """Somebody's DuckDB file gets our schema only with the first object that is stored in it."""
        if self.duck.read_only:
            raise OperationalError("the database is open read-only")
        if not self.exists:
            self._provisional = True
            self.migrate()

    def drop(self) -> None:
        self._provisional = True
        self.duck.run(f"DROP SCHEMA {self.duck.qualified(SCHEMA)} CASCADE")

    def migrate(self) -> None:
        migrations.migrate(self.duck.run, self.duck.qualified(SCHEMA))
        self.format_version = len(migrations.STEPS)
        self.transactions.note_commit()

    def require_triggers(self) -> None:
        if self.duck.path and has_old_storage(self.duck):
            raise OperationalError(OLD_STORAGE)

    def _trust(self, entry: Entry) -> StoredObject:
        era = self.transactions.era
        grounds = era, (entry[:4], entry[6:]) if entry.written_by_us else entry
        known, stored = self._trusted.get(entry.id, (None, None))
        if stored is None or known != grounds or not (stored.verified or stored.revision.startswith(entry.stamp)):
            stored = entry.as_listed
            checked = stored.verified and audit(self.duck, stored, era, entry.stamp, entry.index_checksum)
            if checked and checked.passed:
                stored = replace(stored, revision=stored.revision + checked.generation)
            else:
                stored = replace(stored, revision=f"{entry.stamp} {era}", verified=False, _columns={})
            self._trusted[entry.id] = grounds, stored
        return stored

    def find(self, name: str) -> StoredObject | None:
        entry = self.entries.get(fold(name))
        return entry and self._trust(entry)

    def require(self, name: str, *kinds: str) -> StoredObject:
        found = self.find(name)
        if found is None:
            known = [entry.name for entry in self.entries.values() if entry.kind in kinds]
            raise ProgrammingError(f"there is no {kinds[0]} named {name}{suggestion(name, known)}")
        if found.kind not in kinds:
            raise ProgrammingError(f"{found.name} is a {found.kind}, not a {kinds[0]}")
        return found

    def listed(self) -> Iterator[StoredObject]:
        """Every object, without the check of its rows that using it takes."""
        return (entry.as_listed for entry in list(self.entries.values()))

    def entry(self, stored: StoredObject) -> Entry:
        return self.entries[fold(stored.name)]

    def version(self, stored: StoredObject) -> Version:
        return stored.revision, self.entry(stored).stamp

    @property
    def data_version(self) -> object:
        """Changes whenever the rows of any table in the file may have."""
        stamps = tuple(entry.stamp for entry in self.entries.values())
        return self.transactions.known_version or self.transactions.snapshot, stamps

    def note_stamp(self, stored: StoredObject, stamp: str) -> None:
        self._entries = {**self.entries, fold(stored.name): self.entry(stored)._replace(stamp=stamp)}
