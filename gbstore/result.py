"""The rows of a statement."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore import display
from gbstore.algebra import types
from gbstore.errors import NotSupportedError, optional
from gbstore.interop.pandas_frames import to_frame
from gbstore.kernels.arrays import to_numpy
from gbstore.query.execute.answer import Answer

Row = tuple[Any, ...]
_BATCH = 2048


class Result:
    """Made by `Connection.sql`. Its rows are in memory, and stay as they are whatever the database does next."""

    def __init__(self, answer: Answer, entries: Callable[[], Any] | None = None) -> None:
        self._entries = entries
        self._answer = answer
        self._fetched = 0

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._answer.arrow.column_names)

    @property
    def types(self) -> list[str]:
        """DuckDB's name for the type of each column."""
        return list(self._answer.types)

    def __len__(self) -> int:
        return int(self._answer.arrow.num_rows)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _BATCH):
            yield from self._answer.python_rows(start, _BATCH)

    def fetchone(self) -> Row | None:
        """The next row, or None after the last."""
        return next(iter(self.fetchmany(1)), None)

    def fetchmany(self, size: int = 1) -> list[Row]:
        """The next `size` rows, or as many as are left."""
        rows = self._answer.python_rows(self._fetched, max(size, 0))
        self._fetched += len(rows)
        return rows

    def fetchall(self) -> list[Row]:
        """The rows that `fetchone` and `fetchmany` have not taken. It may be called again."""
        return self._answer.python_rows(self._fetched, len(self))

    def to_arrow(self) -> pa.Table:
        """The rows as an Arrow table."""
        return self._answer.arrow

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._answer.arrow.__arrow_c_stream__(requested_schema)

    def _numeric(self) -> Any:
        """Sums of integers as integers, and other decimals as reals, as array libraries expect."""
        table = self._answer.arrow
        for number, (column, type) in enumerate(zip(table.columns, self.types, strict=True)):
            if pa.types.is_decimal(column.type):
                try:
                    plain = column.cast(pa.int64() if type == "HUGEINT" else pa.string()).cast(
                        pa.int64() if type == "HUGEINT" else pa.float64()
                    )
                except pa.ArrowInvalid:
                    plain = column.cast(pa.float64())
                table = table.set_column(number, table.column_names[number], plain)
        return table

    def to_numpy(self) -> dict[str, np.ndarray[Any, Any]]:
        """An array for each column; a masked one where the column has a NULL."""
        table = self._numeric()
        return {
            name: _array(column, type)
            for name, column, type in zip(table.column_names, table.columns, self.types, strict=True)
        }

    def to_pandas(self) -> Any:
        """A DataFrame with the types of DuckDB's own `.df()`, except that a sum of integers stays an integer."""
        return to_frame(self._answer)

    def to_polars(self) -> Any:
        """The rows as a Polars DataFrame."""
        return optional("polars").from_arrow(self._numeric())

    df = fetchdf = to_pandas
    pl = to_polars
    arrow = to_arrow

    def to_scipy(self) -> Any:
        """An algorithm's matrix or vector as a sparse array over all vertices. It is computed anew."""
        if self._entries is None:
            raise NotSupportedError("these rows have no axes; read them with db.matrix(result).to_scipy()")
        return self._entries().to_scipy()

    def show(self, max_rows: int | None = display.PREVIEW_ROWS) -> None:
        """Prints the rows as a table: the first and the last, if there are more than `max_rows`."""
        print(display.text_table(self._answer, max_rows, display.PREVIEW_WIDTH))

    def __repr__(self) -> str:
        return display.text_table(self._answer, display.PREVIEW_ROWS, display.PREVIEW_WIDTH)

    def _repr_html_(self) -> str:
        return display.html_table(self._answer)


def _array(column: Any, type: str) -> Any:
    plain = pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or type in types.NUMBERS
    values = to_numpy(column) if plain else column.to_numpy()
    return np.ma.masked_array(values, to_numpy(column.is_null())) if column.null_count else values
