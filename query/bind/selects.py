"""A simple SELECT over calls and stored tables, as relational nodes that the rules can work on."""

from collections.abc import Callable, Sequence
from typing import Any

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.constants import plain_value
from gbstore.query.bind.names import Names
from gbstore.query.bind.parameters import is_integer_key
from gbstore.query.plan.nodes import Output, Table
from gbstore.query.plan.relations import (
    Aggregate,
    Condition,
    Field,
    Join,
    Measure,
    Ordered,
    StoredRows,
    Where,
    project,
)
from gbstore.query.syntax.tree import Item, Parameter, Reference, Select, Test
from gbstore.storage.database.sql import Column, find, fold

# Set before the columns of a join's second table, which may be named like the first's.
_SECOND = "second."


class _NotUnderstood(Exception):
    pass


def condition_of(names: Names, column: Column, test: Test, table: Table | None = None) -> Condition | None:
    planned = table and operands.planned(table)
    # A rule needs the very value to cut a search short at a level.
    late = test.operator == "in" and not (test.listed or (isinstance(planned, Output) and column.name in planned.names))

    def value(operand: Any) -> Any:
        if late and isinstance(operand, Parameter):
            return names.late_key(operand.name)
        found = plain_value(operand, names.parameter)
        return None if type(found) is int and not is_integer_key(found) else found

    values = [value(operand) for operand in test.values]
    values = values[0] if test.listed else values
    if not isinstance(values, list) or not values or any(type(v) is int and not is_integer_key(v) for v in values):
        return None
    if test.operator == "in":
        condition = Condition(column.name, tuple(values))
        return condition if condition.has_keys_of(column.type) else None
    if type(values[0]) is not int or column.type != types.INTEGER:
        return None
    return Condition(column.name, (values[0] + {"<": -1, ">": 1}.get(test.operator, 0),), test.operator[0] + "=")


def narrowed(names: Names, table: Table, tests: Sequence[Test]) -> Table:
    """The table, with what the user's SQL will ask of its rows."""
    if names.duck.environment.changes_meaning:
        return table
    found = ((find(table.columns, test.column[-1]), test) for test in tests)
    conditions = tuple(filter(None, (condition_of(names, column, test, table) for column, test in found if column)))
    return Where(table, conditions, advisory=True) if conditions else table


def understand(
    names: Names, select: Select, sources: list[Table], describe: Callable[[], tuple[Column, ...]]
) -> Table | None:
    """None where the nodes might not give just what DuckDB would, or where it would find a fault."""
    try:
        return _Selection(names, select, sources).table(describe)
    except (_NotUnderstood, ProgrammingError):
        return None


def _measure_of(item: Item) -> object:
    return item.aggregate, item.columns, item.operator, item.distinct


class _Selection:
    def __init__(self, names: Names, select: Select, sources: list[Table]) -> None:
        self._names, self._select, self._sources = names, select, sources
        self._aliases = [fold(use.alias) for use in select.sources]
        self._using = select.on[0][0] if len(select.on) == 1 else None
        self._measured: dict[object, str] = {}
        self._read: list[dict[Column, None]] = [{} for _ in sources]
        if len(set(self._aliases)) < len(sources):
            raise _NotUnderstood

    def _sides(self, reference: Reference) -> list[int]:
        return [side for side, alias in enumerate(self._aliases) if reference[:-1] in ((), (alias,))]

    def _resolve(self, reference: Reference) -> tuple[int, Column]:
        found = [(s, c) for s in self._sides(reference) if (c := find(self._sources[s].columns, reference[-1]))]
        if len(found) != 1 and not (found and reference == (self._using,)):
            raise _NotUnderstood
        return found[0]

    def _field(self, side: int, column: Column, alias: str | None = None) -> Field:
        self._read[side][column] = None
        return Field(alias or column.name, column.type, _SECOND * side + column.name)

    def _name(self, reference: Reference) -> str:
        return str(self._field(*self._resolve(reference)).source)

    def _fields(self, item: Item) -> list[Field]:
        reference = item.columns[0]
        if not item.is_star:
            return [self._field(*self._resolve(reference), item.alias)]
        sides = self._sides(reference)
        merged = [(1, self._using)] if len(sides) == 2 else []
        if not sides:
            raise _NotUnderstood
        return [self._field(s, c) for s in sides for c in self._sources[s].columns if (s, fold(c.name)) not in merged]

    def table(self, describe: Callable[[], tuple[Column, ...]]) -> Table:
        select = self._select
        measures: list[Measure] = []
        fields: list[Field] = []
        counted = all(item.aggregate in (None, "count") and (item.alias or not item.columns) for item in select.items)
        described = describe() if not counted and any(item.aggregate for item in select.items) else None
        for item in select.items:
            if item.aggregate:
                column = described[len(fields)] if described else Column(item.alias or "count_star()", types.INTEGER)
                operands_ = tuple(map(self._name, item.columns))
                name = f"measure {len(measures)}"
                measures.append(Measure(name, column.type, item.aggregate, operands_, item.operator, item.distinct))
                self._measured[_measure_of(item)] = name
                fields.append(Field(*column, name))
            else:
                fields += self._fields(item)
        if len({fold(field.name) for field in fields}) < len(fields):
            raise _NotUnderstood
        keys = self._keys(fields, measures)
        order = tuple((self._position(by, fields), direction) for by, direction in select.order)
        table = self._joined()
        table = project(table if keys is None else Aggregate(table, keys, tuple(measures)), fields)
        return Ordered(table, order, select.limit) if order or select.limit is not None else table

    def _keys(self, fields: list[Field], measures: list[Measure]) -> tuple[str, ...] | None:
        """What the rows are grouped by, if they are."""
        select, measured = self._select, {measure.name for measure in measures}
        plain = tuple(dict.fromkeys(str(field.source) for field in fields if field.source not in measured))
        if not measures and select.groups == ():
            return plain if select.distinct else None
        listed = {
            fields[self._position(group, fields)].source if isinstance(group, int) else self._name(group.columns[0])
            for group in select.groups or ()
            if isinstance(group, int) or not group.aggregate
        }
        if select.distinct or not (
            select.groups is None or (listed == set(plain) and len(listed) == len(select.groups))
        ):
            raise _NotUnderstood
        return plain

    def _position(self, by: int | Item, fields: list[Field]) -> int:
        if isinstance(by, int):
            found = [by] if 0 <= by < len(fields) else []
        elif by.aggregate:
            found = [n for n, field in enumerate(fields) if field.source == self._measured.get(_measure_of(by))]
        else:
            found = [n for n, field in enumerate(fields) if (fold(field.name),) == by.columns[0]]
            found = found or [n for n, field in enumerate(fields) if field.source == self._name(by.columns[0])]
        if not found:
            raise _NotUnderstood
        return found[0]

    def _joined(self) -> Table:
        select = self._select
        conditions: list[list[Condition]] = [[] for _ in self._sources]
        for test in select.tests:
            side, column = self._resolve(test.column)
            self._field(side, column)
            condition = condition_of(self._names, column, test, self._sources[side])
            if condition is None:
                raise _NotUnderstood
            conditions[side].append(condition)
        references = [(alias, self._using) for alias in self._aliases] if self._using else select.on
        on = sorted(map(self._resolve, references))
        pair = [str(self._field(*found).source) for found in on]
        tables = [self._side(side, tuple(found)) for side, found in enumerate(conditions)]
        if len(tables) == 1:
            return tables[0]
        if [side for side, _ in on] != [0, 1] or on[0][1].type != on[1][1].type:
            raise _NotUnderstood
        second = project(tables[1], (Field.of(column, _SECOND + column.name) for column in tables[1].columns))
        return Join(tables[0], second, ((pair[0], pair[1]),))

    def _side(self, side: int, conditions: tuple[Condition, ...]) -> Table:
        table = self._sources[side]
        if isinstance(table, StoredRows):
            read = [column for column in table.columns if column in self._read[side]]
            table = table.changed(fields=tuple(map(Field.of, read or table.columns[:1])))
        return Where(table, conditions) if conditions else table
