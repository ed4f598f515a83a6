"""The engines that run a plan as joins. Their values are queries, which run only when something must be kept."""

import weakref
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError
from gbstore.query.engines.base import DUCKDB, SPARK, Engine, Rows, Stream, layout_of
from gbstore.query.engines.relational import lowering
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Output, Plan, Shape
from gbstore.storage.database.sql import Column, uncollated
from gbstore.storage.ingest.create_matrix import repeated_entry

# Past these, planning a query takes longer than running it in pieces.
_LONGEST_QUERY = 30_000
_MOST_NESTED = 12


@dataclass(frozen=True, eq=False)
class Relation:
    sql: str
    # How many operators lie between it and stored rows.
    depth: int = 0
    holds: tuple[object, ...] = ()
    size: int | None = None


class RelationalEngine(Engine):
    @abstractmethod
    def fetch(self, sql: str) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def leaf(self, node: Plan, table: Rows | None) -> Relation: ...

    def run(self, node: Plan, *inputs: Any) -> Relation:
        if isinstance(node, lowering.LEAVES):
            return self.leaf(node, *(inputs or (None,)))
        if isinstance(node, lowering.TRANSPARENT):
            return inputs[0]  # type: ignore[no-any-return]
        briefly = bool(node.states)
        if isinstance(node, nodes.Combine) and node.add is None:
            rows: Relation = self.hold(inputs[0], node.shape, briefly)
            if repeat := self.fetch(lowering.first_repeat(rows.sql)):
                raise DataError(repeated_entry(node.label, repeat[0][: 1 + bool(node.shape.columns.type)]))
            return rows
        if isinstance(node, nodes.Mirror) or _may_fail_early(node):
            inputs = (self.hold(inputs[0], node.a.shape, briefly), *inputs[1:])  # type: ignore[attr-defined]
        sql = lowering.lower(self.name == SPARK, node, *(relation.sql for relation in inputs))
        depth = max(relation.depth for relation in inputs) + (
            not isinstance(node, nodes.Transpose) or inputs[0].depth > 0
        )
        result = Relation(sql, depth, inputs)
        return self.hold(result, node.shape, briefly) if depth > _MOST_NESTED or len(sql) > _LONGEST_QUERY else result

    def count(self, value: Relation) -> int:
        return self.fetch(f"SELECT count(*) FROM ({value.sql}) AS a")[0][0] if value.size is None else value.size

    def terms(self, a: Relation, b: Relation) -> float:
        """How many a·b has."""
        left, right = (f"SELECT {key} AS k, count(*) AS n FROM ({x.sql}) GROUP BY k" for key, x in (("j", a), ("i", b)))
        return float(self.fetch(f"SELECT sum(1e0 * a.n * b.n) FROM ({left}) a JOIN ({right}) b USING (k)")[0][0] or 0)

    def first(self, value: Relation, shape: Shape) -> tuple[Any, ...] | None:
        return next(iter(self.fetch(lowering.first_entry(value.sql))), None)


def _may_fail_early(node: Plan) -> bool:
    """An optimiser moves a condition below joins, where it would meet rows that are not in its operand."""
    return isinstance(node, nodes.Filter) and node.expression.fails


class _Held:
    def __init__(self, table: Any) -> None:
        self.table = table


class DuckDbEngine(RelationalEngine):
    name = DUCKDB

    def fetch(self, sql: str) -> list[tuple[Any, ...]]:
        return self.duck.run(sql)

    def leaf(self, node: Plan, table: Rows | None) -> Relation:
        sql = lowering.read_leaf(self.duck, node, table.sql(self.duck) if table else None)
        if isinstance(node, nodes.Stored) and node.triples.holds_null(self.duck):
            # Raises, and names the entry.
            self.fetch(f"SELECT max(hash(v)) FROM ({sql})")
        relation = Relation(sql, int(table is not None), (table,))
        # Copying runs the checks for NULL on every row, whatever the rest of the query would prune.
        checked = isinstance(node, nodes.Scan) and not isinstance(node.table, nodes.Generated)
        return self.hold(relation, node.shape, bool(node.states)) if checked else relation

    def output(self, node: Output, *values: Relation) -> Rows:
        sql = lowering.lower_output(node, [value.sql for value in values])
        texts = ", ".join(f"{uncollated(c.sql, c.type)} AS {c.sql}" for c in node.columns if c.type == types.TEXT)
        return Rows(f"SELECT * REPLACE ({texts}) FROM ({sql})" if texts else sql, holds=list(values))

    def load(self, triples: str, shape: Shape) -> Relation:
        return Relation(triples, depth=1)

    def hold(self, value: Relation, shape: Shape, briefly: bool) -> Relation:
        if value.depth == 0:
            return value
        if not briefly:
            return Relation(f"SELECT i, j, v FROM {self.duck.scratch(value.sql)}")
        # A dropped table keeps its memory until the transaction ends, and so does a registered object.
        # DuckDB therefore gets a weak reference, and the rows go with the step that needs them.
        held = _Held(self.duck.arrow(layout_of(shape).outward(value.sql)))
        reference = weakref.ref(held)

        def batches() -> Iterator[Any]:
            return iter(alive.table.to_batches() if (alive := reference()) else ())

        named = [Column(name, type) for name, type in zip("ijv", shape.types, strict=True) if type]
        keyed = [column.name != "v" or types.is_label(column.type) for column in named]
        rows = Rows(None, Stream(held.table.schema, batches, self.failures), named, keyed)
        return Relation(lowering.from_output(rows.sql(self.duck), shape), 0, (held,), held.table.num_rows)
