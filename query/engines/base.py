"""What the executor asks of an engine, and the form in which rows pass between engines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from gbstore.algebra import types
from gbstore.query.plan.nodes import Node, Output, Plan, Shape
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column
from gbstore.storage.index import keys
from gbstore.storage.index.building import Layout

DUCKDB, NUMBA, CUPY, SPARK = ENGINES = "duckdb", "numba", "cupy", "spark"
# Not one to ask for: under `auto` it serves lookups and bounded searches.
INDEX = "index"


class OutOfKernelMemory(MemoryError):
    """A result would pass DuckDB's memory_limit, or does not fit on the device."""


class Stream:
    """Batches that are made afresh each time DuckDB scans them. An error among them is kept to be raised as it was."""

    def __init__(self, schema: Any, batches: Callable[[], Iterator[Any]], failures: list[BaseException]) -> None:
        self.schema, self.batches, self.failures = schema, batches, failures

    def _guarded(self) -> Iterator[Any]:
        try:
            yield from self.batches()
        except Exception as error:
            self.failures.append(error)
            raise

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        return pa.RecordBatchReader.from_batches(self.schema, self._guarded()).__arrow_c_stream__()

    def select(self, sources: list[str], names: list[str]) -> Stream:
        schema = pa.schema(
            [(name, self.schema.field(source).type) for source, name in zip(sources, names, strict=True)]
        )
        return Stream(schema, lambda: (b.select(sources).rename_columns(names) for b in self.batches()), self.failures)

    def read_all(self) -> Any:
        return pa.Table.from_batches(list(self.batches()), self.schema)


@dataclass(eq=False)
class Rows:
    """A DuckDB query, or else Arrow data with its keys as `keys.outward` gives them."""

    query: str | None = None
    arrow: Any = None
    # The true types of the Arrow columns, and which of them hold keys.
    columns: Sequence[Column] = ()
    keyed: Sequence[bool] = ()
    # What must stay alive for the query to run.
    holds: list[object] = field(default_factory=list)
    # For a stream, at most how many bytes it has.
    size: Callable[[], int] | None = None

    @property
    def native(self) -> bool:
        """Whether the Arrow data is just what DuckDB would give for it."""
        plain = (
            c.type in (types.INTEGER, types.TEXT) for c, keyed in zip(self.columns, self.keyed, strict=True) if keyed
        )
        return self.arrow is not None and all(plain)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.arrow, pa.Table)

    def picked(self, sources: list[str], columns: Sequence[Column]) -> Rows:
        """Some of the Arrow columns, under new names."""
        names, keyed = [c.name for c in columns], dict(zip((c.name for c in self.columns), self.keyed, strict=True))
        arrow = (
            self.arrow.select(sources).rename_columns(names) if self.in_memory else self.arrow.select(sources, names)
        )
        return Rows(None, arrow, columns, [keyed[source] for source in sources], self.holds, self.size)

    def sql(self, duck: Duck) -> str:
        if self.query is None:
            fields = (
                f"{keys.inward(column.sql, column.type) if keyed else column.sql} AS {column.sql}"
                for column, keyed in zip(self.columns, self.keyed, strict=True)
            )
            self.query = f"SELECT {', '.join(fields)} FROM {duck.attach(self.arrow)}"
        return self.query


def layout_of(shape: Shape) -> Layout:
    return Layout(*shape.types)


def keyed_columns(node: Output) -> list[bool]:
    return [True] * len(node.keys) + [types.is_label(plan.shape.value) for plan in node.values]


class Engine(ABC):
    """Its values are its own, and opaque to the executor."""

    name: str
    # Whether it works on a numbering of the keys, which a Square node settles.
    numbers_keys = False

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.duck = catalog.duck
        # Errors raised inside a stream, which DuckDB would report as its own.
        self.failures: list[BaseException] = []

    @abstractmethod
    def run(self, node: Plan, *inputs: Any) -> Any:
        """A table among the inputs comes as Rows."""

    @abstractmethod
    def output(self, node: Output, *values: Any) -> Rows: ...

    @abstractmethod
    def load(self, triples: str, shape: Shape) -> Any:
        """Takes over a DuckDB query for i, j, v."""

    @abstractmethod
    def hold(self, value: Any, shape: Shape, briefly: bool) -> Any:
        """Makes a value cheap to use again. `briefly` is for one step of a loop."""

    @abstractmethod
    def count(self, value: Any) -> int: ...

    @abstractmethod
    def first(self, value: Any, shape: Shape) -> tuple[Any, ...] | None:
        """The entry with the least keys."""

    def recall(self, node: Node) -> Any:
        """The node's value, if the engine kept it from an earlier query."""
        return None

    def close(self) -> None:
        """Releases what the query held."""
        self.failures.clear()
