"""The rows that a statement returns."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

import duckdb
import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.errors import OperationalError
from gbstore.kernels.arrays import table, text_to_arrow, to_numpy
from gbstore.storage.database.duck import Duck

# Types that come back from Arrow as the Python values that DuckDB itself would give.
_PLAIN = (
    r"(BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|VARCHAR|BLOB|DECIMAL\(\d+,\d+\)|STRUCT\(re DOUBLE, "
    r"im DOUBLE\))(\[\])*"
)
_FAITHFUL = re.compile(rf'{_PLAIN}|HUGEINT|"NULL"|DATE|TIMESTAMP|TIMESTAMP WITH TIME ZONE')


_BATCH_ROWS, _SPOOLED_IN_MEMORY = 1 << 17, 1 << 24


@dataclass(frozen=True)
class Answer:
    arrow: Any
    # DuckDB's names for the columns' types.
    types: list[str]
    # The rows as Python values, where Arrow could not give those.
    rows: list[tuple[Any, ...]] | None = None
    # How many rows a write changed.
    changed: int | None = None
    # False for a statement, such as SET, that only succeeds.
    has_rows: bool = True
    # Where the rows are, as a stream of Arrow's, if `arrow` has only their columns.
    spool: IO[bytes] | None = None

    def batches(self) -> Iterator[Any]:
        """Only once, if the rows are in a spool."""
        if self.spool is None:
            yield from self.arrow.to_batches(_BATCH_ROWS)
            return
        with self.spool:
            yield from (batch.rename_columns(self.arrow.column_names) for batch in pa.ipc.open_stream(self.spool))

    def pieces(self) -> Iterator["Answer"]:
        return (
            iter([self])
            if self.spool is None
            else (Answer(pa.Table.from_batches([b]), self.types) for b in self.batches())
        )

    def python_rows(self, start: int, count: int) -> list[tuple[Any, ...]]:
        if self.rows is not None:
            return self.rows[start : start + count]
        rows = self.arrow if start == 0 and count >= self.arrow.num_rows else self.arrow.slice(start, count)
        return list(zip(*map(python_values, rows.columns, self.types), strict=True))


def python_values(column: Any, type: str) -> list[Any]:
    if type in (types.INTEGER, types.REAL, "INTEGER") and not column.null_count and len(column) > 64:
        return to_numpy(column).tolist()  # type: ignore[no-any-return]
    if type == "HUGEINT":
        return [None if value is None else int(value) for value in column.to_pylist()]
    try:
        return column.to_pylist()  # type: ignore[no-any-return]
    except OverflowError:
        # Python has no infinite date, and DuckDB knows what to give in its place.
        with duckdb.connect() as connection:
            return [row[0] for row in connection.from_arrow(table(value=column)).fetchall()]


NOTHING = Answer(table(), [], has_rows=False)


@lru_cache(maxsize=16)
def count_answer(count: int) -> Answer:
    return Answer(table(Count=np.array([count], np.int64)), [types.INTEGER], changed=count)


def text_answer(**columns: list[str]) -> Answer:
    return Answer(table(**{name: text_to_arrow(texts) for name, texts in columns.items()}), [types.TEXT] * len(columns))


def spooled(duck: Duck, schema: Any, batches: Iterable[Any], found: list[str]) -> Answer:
    """The rows wait in a temporary file, so that the connection is free while they are read."""
    spool = tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY, prefix="gbstore-")  # noqa: SIM115
    try:
        with pa.ipc.new_stream(spool, schema) as writer:
            for batch in batches:
                duck.workers.check()
                writer.write_table(pa.Table.from_batches([batch]), _BATCH_ROWS)
    except BaseException as error:
        spool.close()
        if isinstance(error, OSError | pa.ArrowException):
            raise OperationalError(f"the rows could not be streamed: {error}") from None
        raise
    spool.seek(0)
    return Answer(schema.empty_table(), found, spool=spool)


def ask(duck: Duck, sql: str, is_query: bool = True) -> Answer:
    """Runs any statement on DuckDB."""
    plain_arrow = not (is_query and duck.environment.changes_arrow)
    relation = duck.relation(sql)

    def fetch(relation: duckdb.DuckDBPyRelation) -> Answer:
        found = [str(type) for type in relation.types]
        is_faithful = plain_arrow and all(map(_FAITHFUL.fullmatch, found))
        if is_query and (duck.streams == "arrow" or (duck.streams and is_faithful)):
            reader = relation.to_arrow_reader(_BATCH_ROWS)
            return spooled(duck, reader.schema, iter(lambda: duck.guard(lambda: next(reader, None)), None), found)
        if is_faithful:
            return Answer(relation.to_arrow_table(), found)
        held = relation.materialize()
        return Answer(held.to_arrow_table(), found, held.fetchall())

    answer = NOTHING if relation is None else duck.guard(lambda: fetch(relation))
    if is_query or answer.arrow.column_names not in (["Count"], ["Success"]):
        return answer
    counts = answer.arrow[0].to_pylist() if answer.arrow.column_names == ["Count"] else []
    return count_answer(counts[0]) if counts else NOTHING
