"""One DuckDB connection: its statements, transactions and scratch tables."""

from __future__ import annotations

import itertools
import os
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import duckdb

from gbstore.errors import Error, InterfaceError, OperationalError, ProgrammingError
from gbstore.kernels.runtime.workers import Workers
from gbstore.storage.database.duckdb_errors import translate
from gbstore.storage.database.sql import Column, fold, quote
from gbstore.storage.database.watch import CatalogMoved, Proof, Sign, shows_every_commit, sign_of
from gbstore.storage.index.cache import IndexCache

Outcome = TypeVar("Outcome")
SCHEMA = "_gbstore"
# With no quote or comment in it, a statement's parameters can be found without parsing it.
_QUOTING = re.compile(r"""['"]|--|/\*|\$\w*\$|\w\$""")
_PARAMETER = re.compile(r"\$(\w+)")
_UNITS = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4, "P": 5}


@dataclass(eq=False)
class Shared:
    """What a process's connections to one database have in common."""

    indexes: IndexCache = field(default_factory=IndexCache)
    # Writes to one object conflict, so those outside a transaction take turns.
    write_lock: threading.RLock = field(default_factory=threading.RLock)
    # Changes whenever a statement may have changed a name or a setting.
    epoch: object = field(default_factory=object)
    # Changes after every call of DuckDB that may have committed something.
    activity: object = field(default_factory=object)
    sessions: weakref.WeakSet[Session] = field(default_factory=weakref.WeakSet)


@dataclass(frozen=True)
class Environment:
    epoch: object
    threads: int
    memory_limit: int
    keeps_order: bool
    # Whether unqualified names are looked up in our file, and in which schema.
    in_database: bool
    schema: str
    temporary: frozenset[str]
    # In any schema.
    views: frozenset[str]
    macros: dict[str, bool] = field(default_factory=dict)


def parse_size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([KMGTP])(i?)B|B|bytes?)?\s*", text, re.IGNORECASE)
    if not match:
        raise ProgrammingError(f"{text!r} is not a size, such as '2GB'")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[(match[2] or "").upper()])


def _translated(action: Callable[[], Outcome]) -> Outcome:
    try:
        return action()
    except (duckdb.Error, RuntimeError, OSError) as error:
        if isinstance(error, RecursionError):
            raise
        raise translate(error) from None


class Session:
    def __init__(self, connection: duckdb.DuckDBPyConnection, shared: Shared, path: str | None, read_only: bool):
        self.connection = connection
        self.shared = shared
        self.path = path
        self.read_only = read_only
        self.workers = Workers()
        self.process = os.getpid()
        self.in_transaction = False
        # The parameters of the statement at hand, by name or number.
        self.parameters: dict[str, Any] = {}
        self.has_catalog = True
        self.catalog_memo: Any = None
        # What the file looked like just before this statement's own transaction began.
        self.snapshot_sign: Sign | None = None
        # Whether the statement rests on the remembered catalog, and has not needed a transaction yet.
        self.unbegun = False
        self._object_rows: list[tuple[Any, ...]] = []
        # As the last statement began; as this one did, if that can be relied on; as `_object_rows` were read.
        self._last_proof: Proof | None = None
        self._sound_proof: Proof | None = None
        self._catalog_proof: Proof | None = None
        # For each query, when DuckDB estimated its rows, and at how many.
        self.recent_estimates: dict[str, tuple[float, float]] = {}
        self.registered: dict[str, Any] = {}
        self._atomic = False
        self._scratch: list[Callable[[], object]] = []
        self._names = itertools.count()
        self._environment: Environment | None = None
        # Otherwise a query could read the local variables of gbstore's own functions as tables.
        self.run("SET SESSION python_enable_replacements = false; SET enable_progress_bar_print = false")
        self.database: str = self.value("SELECT current_database()")
        shared.sessions.add(self)

    def qualified(self, schema: str, name: str | None = None) -> str:
        """In full, since a graph may be named like the file."""
        return ".".join(quote(part) for part in (self.database, schema, name) if part is not None)

    def internal(self, name: str) -> str:
        return self.qualified(SCHEMA, name)

    def guard(self, action: Callable[[], Outcome]) -> Outcome:
        """Every use of the connection goes through here."""
        if self.unbegun:
            self._begin_late()
        try:
            return _translated(action)
        finally:
            self.shared.activity = object()

    def _look(self, sql: str) -> list[tuple[Any, ...]]:
        """Runs a query of our own, which is known to change nothing."""
        return _translated(lambda: self.connection.execute(sql).fetchall())

    def object_rows(self) -> list[tuple[Any, ...]]:
        self._object_rows, self._catalog_proof = self._look(f"FROM {self.internal('objects')}"), self._sound_proof
        return self._object_rows

    def _bound(self, sql: str) -> dict[str, Any] | None:
        self.workers.check()
        if not self.parameters or "$" not in sql:
            return None
        if _QUOTING.search(sql):
            names = [name for part in self.connection.extract_statements(sql) for name in part.named_parameters]
        else:
            names = _PARAMETER.findall(sql)
        used = {name.lower() for name in names}
        return {name: value for name, value in self.parameters.items() if name in used} or None

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        return self.guard(lambda: self.connection.execute(sql, self._bound(sql)).fetchall())

    def value(self, sql: str) -> Any:
        rows = self.run(sql)
        return rows[0][0] if rows else None

    def relation(self, sql: str) -> duckdb.DuckDBPyRelation:
        """A query is only bound here; any other statement runs."""
        return self.guard(lambda: self.connection.sql(sql, params=self._bound(sql)))

    def arrow(self, sql: str) -> Any:
        return self.guard(self.relation(sql).to_arrow_table)

    def describe(self, query: str) -> list[Column]:
        """Unlike a statement that fails, this leaves a transaction usable."""
        relation = self.relation(query)
        return self.guard(lambda: [Column(n, str(t)) for n, t in zip(relation.columns, relation.types, strict=True)])

    def scratch(self, query: str) -> str:
        """Keeps a query's rows in a table, which can spill, until the statement ends."""
        name = f"temp.main.__gbstore_{next(self._names)}"
        self.run(f"CREATE TEMP TABLE {name} AS {query}")
        self.afterwards(lambda: self.guard(lambda: self.connection.execute(f"DROP TABLE IF EXISTS {name}")))
        return name

    def attach(self, arrow: Any) -> str:
        """Makes Arrow data a table until the statement ends."""
        name = f"__gbstore_{next(self._names)}"
        self.guard(lambda: self.connection.register(name, arrow))
        self.afterwards(lambda: self.guard(lambda: self.connection.unregister(name)))
        return name

    def afterwards(self, action: Callable[[], object]) -> None:
        """Runs the action when the statement ends, however it does."""
        self._scratch.append(action)

    def register(self, name: str, dataset: Any) -> None:
        quote(name)
        self.guard(lambda: self.connection.register(name, dataset.rows))
        self.registered[fold(name)] = dataset
        self.names_changed()

    def unregister(self, name: str) -> None:
        if self.registered.pop(fold(name), None) is None:
            raise ProgrammingError(f"nothing is registered as {name}")
        self.guard(lambda: self.connection.unregister(name))
        self.names_changed()

    @contextmanager
    def atomic(self, writes: bool, repeatable: bool = False) -> Iterator[None]:
        """One statement: it sees one snapshot, and its writes are all kept or all lost.

        A `repeatable` one may raise CatalogMoved, and for that often needs no transaction at all.
        """
        if self._atomic:
            yield
            return
        if writes and self.read_only:
            raise OperationalError("the database is open read-only")
        # Nothing can change a read-only database, so there a statement needs no transaction of its own.
        own = not (self.in_transaction or self.read_only)
        with self.shared.write_lock if writes and own else nullcontext():
            self._atomic = True
            try:
                if own:
                    self._begin_own(repeatable and not writes)
                yield
                self._drop_scratch()
                if own and not self.unbegun:
                    self._commit_own()
            except BaseException:
                self._undo(own, writes)
                raise
            finally:
                self._atomic, self.unbegun, self.snapshot_sign, self._sound_proof = False, False, None, None

    def _begin_own(self, may_wait: bool) -> None:
        self.snapshot_sign = sign_of(self.path, self.shared.epoch)
        proof = Proof(self.snapshot_sign, self.shared.activity)
        self.unbegun = may_wait and proof == self._catalog_proof
        if not self.unbegun:
            # Asking who else is connected is worth its time only once things have gone quiet.
            quiet, self._last_proof = proof == self._last_proof, proof
            if may_wait and (not self.path or (quiet and shows_every_commit(proof.sign) and self._among_our_own())):
                self._sound_proof = proof
            _translated(self.connection.begin)

    def _among_our_own(self) -> bool:
        """Plain DuckDB might have written a commit to the log that it has yet to make visible."""
        return bool(self._look("FROM duckdb_connection_count()")[0][0] == len(self.shared.sessions))

    def _begin_late(self) -> None:
        self.unbegun, planned_on = False, self._object_rows
        _translated(self.connection.begin)
        if self.object_rows() != planned_on or sign_of(self.path, self.shared.epoch) != self.snapshot_sign:
            raise CatalogMoved

    def _commit_own(self) -> None:
        if self._last_proof and self._last_proof.activity is self.shared.activity:
            _translated(self.connection.commit)  # It has only looked.
        else:
            self.guard(self.connection.commit)

    def _drop_scratch(self) -> None:
        while self._scratch:
            self._scratch.pop()()

    def _undo(self, own: bool, writes: bool) -> None:
        self._catalog_proof = None
        while self._scratch:
            with suppress(Error):
                self._drop_scratch()
        if own and not self.unbegun:
            with suppress(duckdb.Error):
                self.connection.rollback()
        elif writes:
            self.abort()

    def is_healthy(self) -> bool:
        """False once a failed DuckDB statement has aborted the transaction."""
        try:
            self.run("SELECT 1")
        except Error:
            return False
        return True

    def abort(self) -> None:
        """DuckDB has no savepoints, so a write that fails halfway must take its transaction with it."""
        if self.in_transaction:
            with suppress(duckdb.Error):
                self.connection.execute("SELECT error('a write failed')").fetchall()

    def begin(self, sql: str = "BEGIN") -> None:
        if self.in_transaction:
            raise ProgrammingError("a transaction is already open")
        self.run(sql)
        self.in_transaction = True

    def commit(self) -> None:
        self._require_transaction()
        # DuckDB reports success for the COMMIT of an aborted transaction.
        if not self.is_healthy():
            self.rollback()
            raise OperationalError("the transaction failed earlier, so it was rolled back")
        self._end(self.connection.commit)

    def rollback(self) -> None:
        self._require_transaction()
        self._end(self.connection.rollback)
        # To DuckDB a registered object is a view, which goes with the transaction that made it.
        for dataset in list(self.registered.values()):
            self.register(dataset.name, dataset)

    def _require_transaction(self) -> None:
        if not self.in_transaction:
            raise ProgrammingError("no transaction is open")

    def _end(self, action: Callable[[], object]) -> None:
        self.in_transaction = False
        try:
            self.guard(action)
        finally:
            self.names_changed()

    def names_changed(self) -> None:
        self.shared.epoch = object()

    @property
    def environment(self) -> Environment:
        epoch = self.shared.epoch
        if self._environment is None or self._environment.epoch is not epoch:
            threads, memory, order, database, schema, tables, views = self.run("""
                SELECT current_setting('threads'), current_setting('memory_limit'),
                    current_setting('preserve_insertion_order'), current_database(), current_schema(),
                    (SELECT list(table_name) FROM duckdb_tables() WHERE temporary),
                    (SELECT list((view_name, temporary)) FROM duckdb_views() WHERE NOT internal)""")[0]
            limit = parse_size(memory) if memory[0].isdigit() else 2**62
            temporary = [*(tables or ()), *(name for name, is_temporary in views or () if is_temporary)]
            names = frozenset(map(fold, temporary)), frozenset(fold(name) for name, _ in views or ())
            self._environment = Environment(epoch, threads, limit, order, database == self.database, schema, *names)
            self.workers.threads = threads
        return self._environment

    def has_macro(self, name: str) -> bool:
        macros = self.environment.macros
        if name not in macros:
            try:
                self.describe(f"FROM {quote(name)}()")
                macros[name] = True
            except ProgrammingError as error:
                macros[name] = "Table Function with name" not in str(error)
        return macros[name]

    def check_process(self) -> None:
        if os.getpid() != self.process:
            raise InterfaceError("a connection cannot be used across a fork; open a new one in this process")
