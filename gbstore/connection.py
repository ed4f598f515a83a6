"""A connection to one database."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

from gbstore.client import Client
from gbstore.cursor import Cursor
from gbstore.errors import ProgrammingError
from gbstore.graph import Graph
from gbstore.interop.frames import dataset_of
from gbstore.matrix import Matrix, Vector
from gbstore.query.bind.lazy import Lazy
from gbstore.query.execute.answer import NOTHING
from gbstore.result import Result
from gbstore.storage.catalog.objects import GRAPH, HYPERGRAPH, MATRIX, VECTOR, read_catalog
from gbstore.storage.database.opening import open_session

Parameters = Sequence[Any] | Mapping[str, Any] | None


def connect(
    path: str | os.PathLike[str] | None = None, *, read_only: bool = False, threads: int | None = None
) -> "Connection":
    """Opens a database file, creating it if need be. With no path, the database is in memory."""
    if threads is not None and (type(threads) is not int or threads < 1):
        raise ProgrammingError(f"threads is a whole number from 1 up, not {threads!r}")
    location = None if path is None or path in ("", ":memory:") else os.fspath(path)
    connection = Connection(Client(open_session(location, read_only)))
    if threads:
        connection.sql(f"SET threads = {threads}")
    return connection


class Connection:
    """Made by `connect`. Threads may share one, and then take turns."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def sql(self, text: str, params: Parameters = None) -> Result:
        """Runs every statement of the text now, and returns the last one's rows."""
        last = [NOTHING]
        self._client.script(text, params, lambda answer: last.__setitem__(0, answer))
        return Result(last[0])

    def register(self, name: str, data: Any) -> None:
        """Makes Arrow, pandas, Polars, NumPy, SciPy or NetworkX data a table for this connection."""
        dataset = dataset_of(name, data)
        with self._client.turn():
            self._client.session.register(name, dataset)

    def unregister(self, name: str) -> None:
        with self._client.turn():
            self._client.session.unregister(name)

    def _stored(self, name: str, *kinds: str) -> Lazy:
        with self._client.turn():
            catalog = read_catalog(self._client.session)
        graph, _, part = name.rpartition(".")
        if MATRIX in kinds and not catalog.find(name) and (owner := catalog.find(graph)) and owner.is_graph:
            return Graph(self._client, Lazy(stored=owner.name)).matrix(part)._lazy
        return Lazy(stored=catalog.require(name, *kinds).name)

    def graph(self, name: str | Matrix) -> Graph:
        """A stored graph or hypergraph, or a square matrix taken as a graph."""
        if isinstance(name, Matrix):
            return Graph(self._client, name._lazy_on(self._client))
        return Graph(self._client, self._stored(name, GRAPH, HYPERGRAPH, MATRIX))

    def matrix(self, name: str) -> Matrix:
        return Matrix(self._client, self._stored(name, MATRIX))

    def vector(self, name: str) -> Vector:
        return Vector(self._client, self._stored(name, VECTOR))

    @contextmanager
    def transaction(self) -> Iterator[Self]:
        """Commits at the end of the block, or rolls back if it raises. Other threads on this connection wait."""
        with self._client.turn():
            self._client.session.begin()
            try:
                yield self
            except BaseException:
                self.rollback()
                raise
            self.commit()

    def commit(self) -> None:
        """Commits the open transaction, if there is one."""
        with self._client.turn():
            if self._client.session.in_transaction:
                self._client.session.commit()

    def rollback(self) -> None:
        """Rolls back the open transaction, if there is one."""
        with self._client.turn():
            if self._client.session.in_transaction:
                self._client.session.rollback()

    def cursor(self) -> Cursor:
        with self._client.turn():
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
        return f"<gbstore.Connection to {self._client.session.path or 'memory'}{', closed' * self._client.closed}>"
