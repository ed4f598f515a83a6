"""One DuckDB connection: its statements, transactions and scratch tables."""

from __future__ import annotations

import itertools
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import duckdb

from gbstore.errors import Error, InterfaceError, OperationalError, ProgrammingError
from gbstore.kernels.workers import Workers
from gbstore.storage.cache import IndexCache
from gbstore.storage.duckdb_errors import translate
from gbstore.storage.sql import Column, fold, quote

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
    macros: dict[str, bool] = field(default_factory=dict)


def parse_size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([KMGTP])(i?)B|B|bytes?)?\s*", text, re.IGNORECASE)
    if not match:
        raise ProgrammingError(f"{text!r} is not a size, such as '2GB'")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[(match[2] or "").upper()])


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
        self.snapshot_sign: object = None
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

    def qualified(self, schema: str, name: str | None = None) -> str:
        """In full, since a graph may be named like the file."""
        return ".".join(quote(part) for part in (self.database, schema, name) if part is not None)

    def internal(self, name: str) -> str:
        return self.qualified(SCHEMA, name)

    def guard(self, action: Callable[[], Outcome]) -> Outcome:
        try:
            return action()
        except (duckdb.Error, RuntimeError, OSError) as error:
            if isinstance(error, RecursionError):
                raise
            raise translate(error) from None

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
        self._scratch.append(lambda: self.connection.execute(f"DROP TABLE IF EXISTS {name}"))
        return name

    def attach(self, arrow: Any) -> str:
        """Makes Arrow data a table until the statement ends."""
        name = f"__gbstore_{next(self._names)}"
        self.guard(lambda: self.connection.register(name, arrow))
        self._scratch.append(lambda: self.connection.unregister(name))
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
    def atomic(self, writes: bool) -> Iterator[None]:
        """One statement: it sees one snapshot, and its writes are all kept or all lost."""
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
                    self.snapshot_sign = self._sign()
                    self.guard(self.connection.begin)
                yield
                self._drop_scratch()
                if own:
                    self.guard(self.connection.commit)
            except BaseException:
                self._undo(own, writes)
                raise
            finally:
                self._atomic, self.snapshot_sign = False, None

    def _sign(self) -> object:
        """Changes with any commit to the file, even one by plain DuckDB."""
        found = []
        for path in (self.path, f"{self.path}.wal") if self.path else ():
            with suppress(OSError):
                status = os.stat(str(path))
                found.append((status.st_size, status.st_mtime_ns))
        return self.shared.epoch, found

    def _drop_scratch(self) -> None:
        while self._scratch:
            self.guard(self._scratch.pop())

    def _undo(self, own: bool, writes: bool) -> None:
        while self._scratch:
            with suppress(Error):
                self._drop_scratch()
        if own:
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
            threads, memory, order, database, schema, temporary = self.run("""
                SELECT current_setting('threads'), current_setting('memory_limit'),
                    current_setting('preserve_insertion_order'), current_database(), current_schema(),
                    [name FOR name IN (SELECT list(table_name) FROM (
                        SELECT table_name FROM duckdb_tables() WHERE temporary UNION ALL
                        SELECT view_name FROM duckdb_views() WHERE temporary AND NOT internal))]""")[0]
            limit = parse_size(memory) if memory[0].isdigit() else 2**62
            names = frozenset(map(fold, temporary or ()))
            self._environment = Environment(epoch, threads, limit, order, database == self.database, schema, names)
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
