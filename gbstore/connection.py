"""A connection to one database."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import pyarrow as pa

from gbstore.client import Client
from gbstore.cursor import Cursor, Parameters
from gbstore.errors import ProgrammingError
from gbstore.graph import Graph
from gbstore.interop.frames import dataset_of
from gbstore.matrix import Matrix, Vector, lazy_data
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.lazy import TABLE, Lazy
from gbstore.query.execute.answer import count_answer
from gbstore.query.syntax.statements import SETTINGS
from gbstore.result import Result
from gbstore.storage.catalog.objects import GRAPH, HYPERGRAPH, MATRIX, VECTOR
from gbstore.storage.database.sql import fold
from gbstore.storage.session import open_session


def connect(
    path: str | os.PathLike[str] | None = None,
    *,
    read_only: bool = False,
    threads: int | None = None,
    config: Mapping[str, Any] | None = None,
    upgrade: bool = False,
) -> "Connection":
    """Opens a database file, creating it if need be. With no path, the database is in memory.

    `read_only` lets other processes read the file too. `threads` limits both DuckDB and the kernels. `config` holds
    DuckDB's settings, and ours, by name. `upgrade` moves a file of DuckDB 1.x to the format that graphs need, after
    which 1.x can no longer open it. A file that is locked, damaged or not a database is an OperationalError.
    """
    if threads is not None and (type(threads) is not int or threads < 1):
        raise ProgrammingError(f"threads is a whole number from 1 up, not {threads!r}")
    own = {name: value for name, value in (config or {}).items() if name.lower() in SETTINGS}
    duckdbs = {name: value for name, value in (config or {}).items() if name not in own}
    connection = Connection(
        Client(open_session(None if path is None else os.fspath(path), read_only, upgrade, duckdbs))
    )
    try:
        with connection._client:
            for name, value in own.items():
                connection.sql(f"SET {name} = ?", [value])
            if threads:
                connection.sql(f"SET threads = {threads}")
    except BaseException:
        connection.close()
        raise
    return connection


class Connection:
    """Made by `connect`. Threads may share one, and then take turns."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def sql(self, text: str, params: Parameters = None) -> Result:
        """Runs every statement of the text now, and returns the last one's rows."""
        return Result(self._client.last_answer(text, params, self))

    execute = sql

    def executemany(self, text: str, many: Iterable[Parameters]) -> Result:
        """Runs the text for each set of parameters, all in one transaction, and gives the number of rows changed."""
        return Result(count_answer(self._run_many(text, many, self)))

    def _run_many(self, text: str, many: Iterable[Parameters], handle: object) -> int:
        with self._transaction(handle, may_join=True):
            return self._client.batch(text, many)

    def stream(self, text: str, params: Parameters = None) -> pa.RecordBatchReader:
        """The last statement's rows, a batch at a time. They wait in a temporary file, so the connection is free."""
        answer = self._client.last_answer(text, params, self, "arrow")
        return pa.RecordBatchReader.from_batches(answer.arrow.schema, answer.batches())

    def create_function(self, name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Self:
        """Makes a Python function one of SQL's. It takes the arguments of DuckDB's own `create_function`."""
        with self._client:
            duck = self._client.session.duck
            duck.guard(lambda: duck.connection.create_function(name, function, *arguments, **options))
            duck.names_changed()
        return self

    def register(self, name: str, data: Any) -> None:
        """Makes Arrow, pandas, Polars, NumPy, SciPy or NetworkX data a table for this connection."""
        dataset = dataset_of(name, data)
        with self._client:
            self._client.session.registry.register(name, dataset)

    def unregister(self, name: str) -> None:
        """Forgets data that `register` made a table."""
        with self._client:
            self._client.session.registry.unregister(name)

    def _stored(self, name: Any, *kinds: str) -> Lazy:
        def read(rows: Lazy) -> Lazy:
            return rows if GRAPH in kinds else Lazy(kinds[0], (rows,))

        if isinstance(name, Matrix | Vector):
            return read(name._lazy_on(self._client))
        if not isinstance(name, str):
            data = lazy_data(name)
            is_graph = data.data and data.data.vertices is not None and kinds == (MATRIX,)
            return Lazy("adjacency", (data,)) if is_graph else read(data)
        graph, _, part = name.rpartition(".")

        def find(binder: Binder) -> Lazy | None:
            names = binder.names
            if GRAPH in kinds and (declared := names.property_graphs.get(fold(name))):
                return Lazy(stored=declared.name)
            if not names.find(name) and MATRIX in kinds and (owner := names.find(graph)) and owner.is_graph:
                return None
            if not names.find(name) and names.is_table([name]):
                return read(Lazy(stored=name, part=TABLE))
            return Lazy(stored=names.require(name, *kinds).name)

        return self._client.statement(find) or self.graph(graph).matrix(part)._lazy

    def graph(self, name: Any) -> Graph:
        """A stored graph or hypergraph, a property graph, or a square matrix taken as a graph.

        It may also be a table, a view, a registered name, or a frame, result, NetworkX graph or SciPy matrix itself.
        """
        if isinstance(name, Matrix):
            return Graph(self._client, name._lazy_on(self._client))
        if isinstance(name, Graph):
            return name
        return Graph(self._client, self._stored(name, GRAPH, HYPERGRAPH, MATRIX))

    def matrix(self, name: Any) -> Matrix:
        """A stored matrix; or a table, a view, a registered name or the data itself, read as one."""
        return Matrix(self._client, self._stored(name, MATRIX))

    def vector(self, name: Any) -> Vector:
        """A stored vector; or a table, a view, a registered name or the data itself, read as one."""
        return Vector(self._client, self._stored(name, VECTOR))

    @contextmanager
    def transaction(self) -> Iterator[Self]:
        """Commits at the end of the block, or rolls back if it raises.

        Meanwhile other threads on this connection wait, and another asyncio task's write is refused.
        """
        with self._transaction(self):
            yield self

    @contextmanager
    def _transaction(self, handle: object, may_join: bool = False) -> Iterator[None]:
        client = self._client
        with client:
            client.await_own_turn(handle)
            if may_join and client.session.transactions.is_open:
                yield
                return
            client.session.transactions.begin()
            client.note_transaction(handle)
            try:
                yield
            except BaseException:
                self.rollback()
                raise
            self.commit()

    def _end(self, commits: bool) -> None:
        client, transactions = self._client, self._client.session.transactions
        with client:
            client.await_own_turn(self, commits)
            try:
                if transactions.is_open:
                    transactions.commit() if commits else transactions.rollback()
            finally:
                client.note_transaction(self)

    def commit(self) -> None:
        """Commits the open transaction, if there is one."""
        self._end(commits=True)

    def rollback(self) -> None:
        """Rolls back the open transaction, if there is one."""
        self._end(commits=False)

    def cursor(self) -> Cursor:
        """A cursor of PEP 249 on this connection."""
        with self._client:
            return Cursor(self)

    def interrupt(self) -> None:
        """From another thread, stops the statement that is running."""
        self._client.interrupt()

    def close(self) -> None:
        """Rolls back a transaction that is still open."""
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<gbstore.Connection to {self._client.session.duck.path or 'memory'}{', closed' * self._client.closed}>"
