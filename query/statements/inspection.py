"""Questions about a matrix other than its entries: how many, on which axes, at which positions."""

from typing import Any

from gbstore.algebra import types
from gbstore.query.execute.answer import Answer
from gbstore.query.execute.planner import Planner
from gbstore.query.execute.reads import Read
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Axis, Output, Table
from gbstore.query.plan.relations import Aggregate, Field, Join, Measure, Ordered, pick, project


def _axes(table: Table) -> list[Axis]:
    assert isinstance(table, Output)
    return [axis for axis in (table.values[0].shape.rows, table.values[0].shape.columns) if axis.type]


def _keys(axis: Axis) -> Table:
    return pick(algebra.output(["key"], v=algebra.axis_keys(axis)), "key")


def _first_column(planner: Planner, table: Table) -> list[Any]:
    answer = Read(planner, table)()
    return [row[0] for row in answer.python_rows(0, answer.arrow.num_rows)]


def count(planner: Planner, table: Table) -> int:
    assert isinstance(table, Output)
    counted = algebra.output([], entries=algebra.total(algebra.converted(algebra.ones(table.values[0]), types.INTEGER)))
    return sum(_first_column(planner, counted))


def axes(planner: Planner, table: Table, sizes_only: bool) -> list[Any]:
    def read(axis: Axis) -> Any:
        if axis.bounds:
            low, high = axis.bounds
            return max(high - low + 1, 0) if sizes_only else range(low, high + 1)
        if sizes_only:
            return _first_column(planner, Aggregate(_keys(axis), (), (Measure("keys", types.INTEGER, "count"),)))[0]
        return _first_column(planner, Ordered(_keys(axis), ((0, ""),)))

    return [read(axis) for axis in _axes(table)]


def positioned(planner: Planner, table: Table) -> tuple[Answer, tuple[int, ...]]:
    """The entries, with each key replaced by its position on its axis, and the lengths of the axes."""
    fields, joined = [], table
    for column, axis in zip(table.columns, _axes(table), strict=False):
        key, place = f"{column.name} key", f"{column.name} place"
        if axis.bounds:
            fields.append(Field(column.name, types.INTEGER, expression=f"{column.sql} - {axis.bounds[0]}"))
        else:
            numbers = Field(place, types.INTEGER, expression="row_number() OVER (ORDER BY key) - 1")
            joined = Join(
                joined, project(_keys(axis), [Field(key, column.type, "key"), numbers]), ((column.name, key),)
            )
            fields.append(Field(column.name, types.INTEGER, place))
    entries = Read(planner, project(joined, [*fields, Field.of(table.columns[-1])]))()
    return entries, tuple(axes(planner, table, sizes_only=True))


def head(planner: Planner, table: Table, rows: int) -> Answer:
    return Read(planner, Ordered(table, ((0, ""), (1, ""))[: len(table.columns) - 1], rows))()
