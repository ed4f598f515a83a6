"""Transactions: the user's, and the one that makes a statement atomic."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from gbstore.errors import Error, OperationalError, ProgrammingError
from gbstore.storage.database.duck import Duck, StartAgain, translated
from gbstore.storage.database.watch import FileState, Outsiders, file_state


class CatalogMoved(StartAgain):
    """It was planned on a catalog that has changed since."""


class IndexUnavailable(StartAgain):
    """The index in memory would not serve this time, so the statement must do without it."""


class CatalogVersion(NamedTuple):
    """While this stays the same and no outsider is at work, so does the catalog."""

    epoch: object
    commits: object
    era: int


class Transactions:
    """Beginning a transaction and reading the catalog take longer than a small query does. So while the catalog
    is known to be as it was, a statement begins its transaction only if it comes to need DuckDB.
    """

    def __init__(self, duck: Duck) -> None:
        self.duck = duck
        self.is_open = False
        # Replaced whenever the catalog must be read again.
        self.snapshot = object()
        # The era of outsiders in which that snapshot began.
        self.era = 0
        # Reads the catalog again, and says whether it is as it was.
        self.catalog_holds: Callable[[], bool] = lambda: False
        self.after_rollback: list[Callable[[], object]] = []
        self._outsiders = duck.shared.part(Outsiders)
        self._known: CatalogVersion | None = None
        self._files: FileState = ()
        self._epoch_at_begin = object()
        self._in_statement = self._begun = False

    def _version(self) -> CatalogVersion:
        return CatalogVersion(self.duck.shared.epoch, self.duck.shared.commits, self._outsiders.era)

    def _is_quiet(self, writes: bool) -> bool:
        """Whether every change so far has been one of ours."""
        duck, outsiders = self.duck, self._outsiders
        if duck.path is None:
            return True
        files = self._files = file_state(duck.path)
        # A write checks its object's stamp as it goes, so it needs no proof.
        if writes and files and files == outsiders.explained:
            return True
        outsiders.examine(duck, files)
        return files == outsiders.undisturbed

    @property
    def known_version(self) -> CatalogVersion | None:
        """Of the statement's snapshot, where other connections can be known to share it."""
        return None if self.is_open else self._known

    def is_settled(self) -> bool:
        """Whether the catalog as it was last read is sure to be current."""
        if self.is_open or self.duck.read_only:
            return True
        undisturbed = self.duck.path is None or file_state(self.duck.path) == self._outsiders.undisturbed
        return undisturbed and self._version() == self._known

    @contextmanager
    def atomic(self, writes: bool = False, may_start_again: bool = False) -> Iterator[None]:
        """One statement: it sees one snapshot, and its writes are all kept or all lost."""
        duck = self.duck
        if self._in_statement:
            yield
            return
        # Nothing can change a read-only database, so there a statement needs no transaction of its own.
        own = not (self.is_open or duck.read_only)
        if locks := writes and own:
            duck.shared.write_lock.acquire()
        try:
            self._in_statement = True
            if own:
                self._begin_own(writes, may_start_again)
            yield
            duck.end_statement()
            if self._begun:
                self._commit(writes)
        except BaseException as error:
            self._undo(writes and not isinstance(error, StartAgain))
            raise
        finally:
            self._in_statement = self._begun = False
            if own:
                duck.put_off = None
            if locks:
                duck.shared.write_lock.release()

    def _begin_own(self, writes: bool, may_wait: bool) -> None:
        quiet, version = self._is_quiet(writes), self._version()
        if may_wait and quiet and version == self._known:
            self.duck.put_off = self._begin_late
        else:
            self.snapshot, self.era, self._known = object(), version.era, version if quiet else None
            self._begin()

    def _begin(self) -> None:
        self.duck.put_off, self._begun = None, True
        translated(self.duck.connection.begin)

    def _begin_late(self) -> None:
        self._begin()
        if not self.catalog_holds() or file_state(self.duck.path) != self._files:
            self._known = None
            raise CatalogMoved

    def skip_begin(self, statements: int = 1) -> None:
        """For work that is all in its next calls of DuckDB, and that does not rely on the catalog's staying put."""
        if self.duck.put_off == self._begin_late:
            self.duck.put_off = None
            if statements > 1:
                self._begin()

    def _commit(self, writes: bool) -> None:
        self._begun = False
        try:
            translated(self.duck.connection.commit)
        finally:
            if writes:
                self.note_commit()

    def note_commit(self) -> None:
        """After any statement that may have changed rows."""
        self.snapshot, self._known = object(), None
        if not self.is_open:
            self.duck.shared.commits = object()

    def commit_known_change(self) -> None:
        """Ends a write whose whole effect on the catalog the caller has noted."""
        if self.is_open:
            return
        known, snapshot = self._known == self._version(), self.snapshot
        if self._begun:
            self._commit(writes=False)
        self.note_commit()
        self._outsiders.note_own_commit(self._files, file_state(self.duck.path))
        if known:
            self.snapshot, self._known = snapshot, self._version()

    def _undo(self, failed_write: bool) -> None:
        self.duck.end_failed_statement()
        if self._begun:
            with suppress(Error):
                translated(self.duck.connection.rollback)
            self.duck.end_failed_statement()
        if failed_write:
            self.note_commit()
            self.abort()
        elif self.is_open:
            # DuckDB may have aborted the transaction, and then no index may answer in its place.
            self.snapshot = object()

    def is_healthy(self) -> bool:
        """False once a failed DuckDB statement has aborted the transaction."""
        try:
            self.duck.look("SELECT 1")
        except Error:
            return False
        return True

    def abort(self) -> None:
        """DuckDB has no savepoints, so a write that fails halfway must take its transaction with it."""
        if self.is_open:
            self.snapshot = object()
            self.duck.abort()

    def begin(self, sql: str = "BEGIN") -> None:
        if self.is_open:
            raise ProgrammingError("a transaction is already open")
        if not self.duck.read_only:
            self._is_quiet(writes=False)
        self.duck.look(sql)
        self.is_open, self.era, self._epoch_at_begin = True, self._outsiders.era, self.duck.shared.epoch
        self.note_commit()

    def commit(self) -> None:
        self._require_open()
        try:
            self.duck.catch_up()
        except BaseException:
            self.rollback()
            raise
        # DuckDB reports success for the COMMIT of an aborted transaction.
        if not self.is_healthy():
            self.rollback()
            raise OperationalError("the transaction failed earlier, so it was rolled back")
        self._end(self.duck.connection.commit)

    def rollback(self) -> None:
        self._require_open()
        self._end(self.duck.connection.rollback)
        self.duck.end_failed_statement()
        for action in self.after_rollback:
            action()

    def _require_open(self) -> None:
        if not self.is_open:
            raise ProgrammingError("no transaction is open")

    def _end(self, action: Callable[[], Any]) -> None:
        self.is_open, self.duck.put_off = False, None
        try:
            translated(action)
        finally:
            self.note_commit()
            # What was learnt about names inside the transaction held only for its snapshot.
            if self.duck.shared.epoch is not self._epoch_at_begin:
                self.duck.names_changed()
