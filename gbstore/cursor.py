"""The cursor of PEP 249."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from gbstore.errors import InterfaceError, ProgrammingError
from gbstore.result import Result, Row

Parameters = Sequence[Any] | Mapping[str, Any] | None


class Cursor:
    """Made by `Connection.cursor`. It shares its connection's transaction, but no other thread's."""

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self.arraysize = 1
        self.rowcount = -1
        self._result: Result | None = None
        self._closed = False

    @property
    def description(self) -> list[tuple[str, str, None, None, None, None, None]] | None:
        """The name and type of each column of the last query."""
        if self._result is None:
            return None
        return [
            (name, type, None, None, None, None, None)
            for name, type in zip(self._result.columns, self._result.types, strict=True)
        ]

    def _require_open(self) -> None:
        if self._closed:
            raise InterfaceError("the cursor is closed")

    def execute(self, operation: str, parameters: Parameters = None) -> Self:
        """Runs the statements, and keeps the last one's rows to fetch."""
        self._require_open()
        self._result, self.rowcount = None, -1
        answer = self.connection._client.last_answer(operation, parameters, self)
        if answer.changed is not None:
            self.rowcount = answer.changed
        elif answer.has_rows:
            self._result, self.rowcount = Result(answer), answer.arrow.num_rows
        return self

    def executemany(self, operation: str, seq_of_parameters: Iterable[Parameters]) -> Self:
        """All the runs are one transaction, and a plain INSERT into a graph or matrix is one write."""
        self._require_open()
        self._result, self.rowcount = None, self.connection._run_many(operation, seq_of_parameters, self)
        return self

    def _rows(self) -> Result:
        self._require_open()
        if self._result is None:
            raise ProgrammingError("there are no rows to fetch: the last statement was not a query")
        return self._result

    def fetchone(self) -> Row | None:
        """The next row, or None after the last."""
        return self._rows().fetchone()

    def fetchmany(self, size: int | None = None) -> list[Row]:
        """The next `size` rows; by default, `arraysize` of them."""
        return self._rows().fetchmany(self.arraysize if size is None else size)

    def fetchall(self) -> list[Row]:
        """The rows that are left."""
        return self._rows().fetchmany(self.rowcount)

    def setinputsizes(self, sizes: Any) -> None:
        """Does nothing, as PEP 249 allows."""

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """Does nothing, as PEP 249 allows."""

    def close(self) -> None:
        """Lets go of the rows. The connection stays open."""
        self._closed, self._result = True, None

    def __iter__(self) -> Iterator[Row]:
        return iter(self.fetchone, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
