"""Questions about a matrix other than its entries: how many, on which axes, at which positions."""

from typing import Any

from gbstore.algebra import types
from gbstore.query.execute.answer import Answer
from gbstore.query.execute.runner import Runner
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Axis, Output, Query, Table


def _axes(table: Table) -> list[Axis]:
    assert isinstance(table, Output)
    return [axis for axis in (table.values[0].shape.rows, table.values[0].shape.columns) if axis.type]


def _keys(axis: Axis) -> Table:
    return algebra.output(["key"], v=algebra.axis_keys(axis))


def count(runner: Runner, table: Table) -> int:
    assert isinstance(table, Output)
    counted = algebra.output([], entries=algebra.total(algebra.converted(algebra.ones(table.values[0]), types.INTEGER)))
    return sum(row[0] for row in runner.answer(counted).python_rows(0, 1))


def axes(runner: Runner, table: Table, sizes_only: bool) -> list[Any]:
    def read(axis: Axis) -> Any:
        if axis.bounds:
            low, high = axis.bounds
            return max(high - low + 1, 0) if sizes_only else range(low, high + 1)
        answer = runner.answer(
            Query((f"SELECT {'count(*)' if sizes_only else 'key'} FROM ", _keys(axis), " ORDER BY 1"), ())
        )
        found = [row[0] for row in answer.python_rows(0, answer.arrow.num_rows)]
        return found[0] if sizes_only else found

    return [read(axis) for axis in _axes(table)]


def positioned(runner: Runner, table: Table) -> tuple[Answer, tuple[int, ...]]:
    """The entries, with each key replaced by its position on its axis, and the lengths of the axes."""
    fields: list[str] = []
    joins: list[str | Table] = []
    for column, axis in zip(table.columns, _axes(table), strict=False):
        if axis.bounds:
            fields.append(f"t.{column.sql} - {axis.bounds[0]} AS {column.sql}")
        else:
            fields.append(f"{column.name}_axis.n AS {column.sql}")
            numbered = " JOIN (SELECT key, row_number() OVER (ORDER BY key) - 1 AS n FROM "
            joins += [numbered, _keys(axis), f") AS {column.name}_axis ON {column.name}_axis.key = t.{column.sql}"]
    query = Query((f"SELECT {', '.join(fields)}, t.v FROM ", table, " AS t", *joins), ())
    return runner.answer(query), tuple(axes(runner, table, sizes_only=True))


def head(runner: Runner, table: Table, rows: int) -> Answer:
    return runner.answer(
        Query(("FROM ", table, f" ORDER BY {'1, 2' if len(table.columns) > 2 else 1} LIMIT {rows}"), ())
    )
