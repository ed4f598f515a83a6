"""Binds the writes that give only plain values, and pick their rows by key, to the small writer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from gbstore.errors import ProgrammingError
from gbstore.kernels.arrays import ARROW_TYPES, from_values
from gbstore.query.bind.constants import plain_value
from gbstore.query.bind.parameters import key_type_of, python_value
from gbstore.query.execute.answer import Answer, count_answer
from gbstore.query.syntax import writes as syntax
from gbstore.query.syntax.clauses import reference
from gbstore.query.syntax.tree import Operand
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.changes import Row
from gbstore.storage.catalog.objects import StoredObject, StoredTable
from gbstore.storage.database.sql import Column, find, fold
from gbstore.storage.index.lookups import is_lookup_column
from gbstore.storage.write.small import MOST_ROWS, NotSmall, SmallWriter, fitted
from gbstore.storage.write.upsert import ConflictTarget

Values = dict[str, Any]
Run = Callable[[SmallWriter, Values], list[Row]]


def bind_small(
    catalog: Catalog, stored: StoredObject, table: StoredTable, body: syntax.WriteBody
) -> Callable[[], Answer] | None:
    """The action raises IndexUnavailable, with nothing changed, where the values turn out not to suit it."""
    try:
        write = SmallWrite(catalog, stored, table, body)
        if isinstance(body, syntax.Insert):
            run = write.upserting(body) if body.conflict else write.inserting(body)
        elif isinstance(body, syntax.Update):
            run = write.updating(body.assignments)
        elif isinstance(body, syntax.Delete):
            run = write.deleting(body.selection)
        else:
            return None
    except (NotSmall, ProgrammingError):
        return None
    if not SmallWriter.serves(catalog.duck, stored):
        return None
    writer = SmallWriter(catalog, stored)
    return lambda: write.answer(run(writer, catalog.duck.parameters))


def value_of(operand: Operand, parameters: Mapping[str, Any]) -> Any:
    return plain_value(operand, lambda name: python_value(parameters[name]))


class SmallWrite:
    def __init__(self, catalog: Catalog, stored: StoredObject, table: StoredTable, body: syntax.WriteBody) -> None:
        self._stored, self._table, self._alias = stored, table, fold(body.alias)
        self._columns = stored.columns(catalog.duck, table.role)
        self._returned = [self._named(reference(item)) for item in body.returning.split()]
        if any(column.name not in table.core or column.type not in ARROW_TYPES for column in self._returned):
            raise NotSmall

    def _named(self, name: Sequence[str] | None) -> Column:
        column = find(self._columns, name[-1]) if name and tuple(name[:-1]) in ((), (self._alias,)) else None
        if column is None:
            raise NotSmall
        return column

    def _names(self, given: Sequence[str] | None) -> list[str]:
        names = [self._named([name]).name for name in given or [column.name for column in self._columns]]
        if len(set(names)) < len(names):
            raise NotSmall
        return names

    def answer(self, rows: list[Row]) -> Answer:
        if not self._returned:
            return count_answer(len(rows))
        arrays = (
            from_values([row[self._columns.index(c)] for row in rows], ARROW_TYPES[c.type]) for c in self._returned
        )
        return Answer(
            pa.Table.from_arrays(list(arrays), [c.name for c in self._returned]), [c.type for c in self._returned]
        )

    def listed(self, insert: syntax.Insert) -> list[dict[str, Operand]]:
        """The rows of an INSERT that are all plain values."""
        names, rows = self._names(insert.names), insert.rows or ()
        if insert.by_name or not 0 < len(rows) <= MOST_ROWS:
            raise NotSmall
        if any(len(row) != len(names) or not all(cell.value for cell in row) for row in rows):
            raise NotSmall
        return [{name: cell.value for name, cell in zip(names, row, strict=True) if cell.value} for row in rows]

    def inserting(self, insert: syntax.Insert) -> Run:
        rows = self.listed(insert)
        return lambda writer, parameters: writer.insert(self._table, [filled(row, parameters) for row in rows])

    def upserting(self, insert: syntax.Insert) -> Run:
        (row, *others), table, update = self.listed(insert), self._table, insert.update
        target = ConflictTarget.of(self._stored, table, insert.target and self._names(insert.target) or None)
        if others or not set(target.names) <= set(row) or not all(is_lookup_column(table, n) for n in target.names):
            raise NotSmall
        if update and len(update.selection.sql.span):
            raise NotSmall
        changes = {name: value for name, value in row.items() if name not in target.names}
        if update:
            changes = dict(
                zip(self._names(update.names), (self._given(cell, row) for cell in update.cells), strict=True)
            )
        elif insert.conflict == "replace" and (not changes or table.value not in (None, *changes)):
            raise NotSmall

        def run(writer: SmallWriter, parameters: Values) -> list[Row]:
            values = filled(row, parameters)
            keys = [self._keys(name, [values[name]]) for name in target.names]
            ways = [keys, keys[::-1]] if target.either_way and keys[0] != keys[1] else [keys]
            found = [r for way in ways for r in writer.find(table, dict(zip(target.names, way, strict=True)))]
            if not found:
                return writer.insert(table, [values])
            for name, value in values.items():
                fitted(value, self._named([name]).type)
            return writer.update(table, [] if insert.conflict == "ignore" else found, filled(changes, parameters))

        return run

    def _given(self, cell: syntax.Cell, row: Mapping[str, Operand]) -> Operand:
        name = reference(cell.sql.span) or ()
        found = row.get(self._named(name[1:]).name) if name[:1] == ("excluded",) else cell.value
        if found is None:
            raise NotSmall
        return found

    def _keys(self, name: str, values: Sequence[Any]) -> list[Any]:
        if any(key_type_of(value) != self._named([name]).type for value in values):
            raise NotSmall
        return list(dict.fromkeys(values))

    def _choosing(self, selection: syntax.Selection) -> Run:
        tests = {self._named(test.column).name: test for test in selection.tests or ()}
        if len(tests) < len(selection.tests or ()) or not any(is_lookup_column(self._table, name) for name in tests):
            raise NotSmall
        if any(test.operator != "in" or test.listed or name not in self._table.core for name, test in tests.items()):
            raise NotSmall

        def run(writer: SmallWriter, parameters: Values) -> list[Row]:
            wanted = {n: self._keys(n, [value_of(v, parameters) for v in test.values]) for n, test in tests.items()}
            return writer.find(self._table, wanted)

        return run

    def updating(self, assignments: syntax.Assignments) -> Run:
        choose, names = self._choosing(assignments.selection), self._names(assignments.names)
        changes = {name: self._given(cell, {}) for name, cell in zip(names, assignments.cells, strict=True)}
        return lambda writer, given: writer.update(self._table, choose(writer, given), filled(changes, given))

    def deleting(self, selection: syntax.Selection) -> Run:
        choose = self._choosing(selection)

        def run(writer: SmallWriter, parameters: Values) -> list[Row]:
            rows = choose(writer, parameters)
            writer.delete(self._table, rows)
            return rows

        return run


def filled(row: Mapping[str, Operand], parameters: Mapping[str, Any]) -> Values:
    return {name: value_of(operand, parameters) for name, operand in row.items()}
