"""Writes of a few plain values. They are checked in Python, against the indexes in memory, and reach DuckDB as
one or two statements.

Whatever is out of the ordinary, a broken rule included, raises `NotSmall` before anything is changed. The general
path then does the work, or names the fault.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from gbstore.algebra import types
from gbstore.errors import Error
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.changes import SIMPLE_TYPES, UNKNOWN, History, Row, RowChange
from gbstore.storage.catalog.objects import E_IN, E_OUT, EDGES, GRAPH, StoredObject, StoredTable, new_stamp
from gbstore.storage.catalog.rules import highest_edge
from gbstore.storage.catalog.tables import STALE_STAMP, has_foreign_rules, signed
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, quote, text_literal
from gbstore.storage.database.transactions import CatalogMoved, IndexUnavailable
from gbstore.storage.index import index_file
from gbstore.storage.index.lookups import can_look_up, look_up, table_index
from gbstore.storage.write.journal import most_backlog

MOST_ROWS = 500
_MOST_BUFFERED = 2000
_PYTHON_TYPES = {types.BOOLEAN: bool, types.REAL: float, types.TEXT: str}
Conditions = Mapping[str, Sequence[Any]]


class NotSmall(IndexUnavailable):
    pass


class _Counts(NamedTuple):
    stamp: str
    highest_edge: int
    backlog: int


class _Counters:
    """Each object's, as of its last small write."""

    def __init__(self) -> None:
        self.by_id: dict[int, _Counts] = {}


def fitted(value: Any, type: str) -> Any:
    """The value as the column would hold it, where Python can be sure of that."""
    if value is None:
        return None
    if type == types.REAL and value.__class__ is int and abs(value) <= 2**53:
        return float(value)
    if type not in SIMPLE_TYPES or value.__class__ is not _PYTHON_TYPES.get(type, int) or value != value:
        raise NotSmall
    if (span := SIMPLE_TYPES[type]) and value not in span:
        raise NotSmall
    if isinstance(value, str) and not value.isascii() and any("\ud800" <= char <= "\udfff" for char in value):
        raise NotSmall
    return value


def literal(value: Any) -> str:
    if isinstance(value, float):
        return f"'{value!r}'::DOUBLE"
    return "NULL" if value is None else text_literal(value) if isinstance(value, str) else str(value)


def _values(rows: Sequence[Row]) -> str:
    return "VALUES " + ", ".join(f"({', '.join(map(literal, row))})" for row in rows)


class SmallWriter:
    """Serves one revision of one object."""

    def __init__(self, catalog: Catalog, stored: StoredObject) -> None:
        duck = catalog.duck
        self._catalog, self._stored = catalog, stored
        self._columns = {table.role: stored.columns(duck, table.role) for table in stored.tables}
        self._places = {role: {c.name: n for n, c in enumerate(columns)} for role, columns in self._columns.items()}
        self._defaults = {
            table.role: {row[0]: row[4] for row in duck.run(f"DESCRIBE {stored.sql(duck, table.role)}")}
            for table in stored.tables
        }

    @staticmethod
    def serves(duck: Duck, stored: StoredObject) -> bool:
        plain = not (stored.parts or duck.environment.changed) and duck.environment.in_database
        return (
            plain
            and stored.index_size is not None
            and all(can_look_up(duck, stored, table) for table in stored.tables)
            and all(stored.column(duck, t.role, t.value).type in SIMPLE_TYPES for t in stored.tables if t.value)
            and not has_foreign_rules(duck, stored)
        )

    def _counts(self) -> _Counts:
        duck, stored = self._catalog.duck, self._stored
        stamp, counters = self._catalog.entry(stored).stamp, duck.shared.part(_Counters).by_id
        counts = counters.get(stored.id)
        if counts is None or counts.stamp != stamp:
            highest = 0 if stored.index_edge is None else highest_edge(duck, stored)
            counts = counters[stored.id] = _Counts(stamp, highest, index_file.backlog(duck, stored))
        return counts

    def find(self, table: StoredTable, conditions: Conditions, names: Sequence[str] = ()) -> list[Row]:
        """Whole rows, which know their core columns and those named."""
        wanted = {*table.core, *names}
        if not all(column.type in SIMPLE_TYPES for column in self._columns[table.role] if column.name in wanted):
            raise NotSmall
        with table_index(self._catalog, self._stored, table.role, names) as index:
            found = look_up(index, conditions)
            if found.size > MOST_ROWS:
                raise NotSmall
            known = (
                c.name in wanted or (c.type in SIMPLE_TYPES and index.holds(c.name)) for c in self._columns[table.role]
            )
            base = found._replace(recent=[])
            columns = [
                base.values(column.name) if is_known else [UNKNOWN] * len(found.base)
                for column, is_known in zip(self._columns[table.role], known, strict=True)
            ]
            return [*zip(*columns, strict=True), *found.recent]

    def _exists(self, table: StoredTable, key: Row) -> bool:
        with table_index(self._catalog, self._stored, table.role, ()) as index:
            return bool(look_up(index, {name: [part] for name, part in zip(table.keys, key, strict=True)}).size)

    def _cell(self, table: StoredTable, column: Column, given: Mapping[str, Any]) -> Any:
        name = column.name
        if name not in given:
            if name == table.value:
                return True if column.type == types.BOOLEAN else fitted(1, column.type)
            if name in table.core or self._defaults[table.role][name] is not None:
                raise NotSmall
            return None
        value, bounds = fitted(given[name], column.type), self._stored.bounds(name) if name in table.keys else None
        if name in table.core and (value is None or (bounds and not bounds[0] <= value <= bounds[1])):
            raise NotSmall
        return value

    def _row(self, table: StoredTable, given: Mapping[str, Any]) -> Row:
        return tuple(self._cell(table, column, given) for column in self._columns[table.role])

    def _keys(self, table: StoredTable, row: Row) -> Row:
        return tuple(row[self._places[table.role][name]] for name in table.keys)

    def _twins(self, table: StoredTable) -> tuple[str, ...]:
        return (E_OUT, E_IN) if table.role in (E_OUT, E_IN) and not self._stored.directed else (table.role,)

    def insert(self, table: StoredTable, given: Sequence[Mapping[str, Any]]) -> list[Row]:
        """Gives the rows as stored."""
        stored, highest = self._stored, self._counts().highest_edge
        if (stored.kind, table.role) == (GRAPH, EDGES):
            if stored.index_edge is None or any("edge" in values for values in given):
                raise NotSmall
            rows = [self._row(table, {**values, "edge": highest + n}) for n, values in enumerate(given, 1)]
            highest += len(rows)
        else:
            rows = [self._row(table, values) for values in given]
            keys = {self._keys(table, row) for row in rows}
            if len(keys) < len(rows) or any(self._exists(table, key) for key in keys):
                raise NotSmall
        changes = []
        for role in dict.fromkeys(role for _, role in table.references):
            owner, places = stored.table(role), self._places[table.role]
            referred = {row[places[name]] for row in rows for name, target in table.references if target == role}
            if missing := sorted(key for key in referred if not self._exists(owner, (key,))):
                changes.append(RowChange(role, 1, [self._row(owner, {owner.keys[0]: key}) for key in missing]))
        changes += (RowChange(role, 1, rows) for role in self._twins(table))
        self._apply(changes, highest=highest)
        return rows

    def delete(self, table: StoredTable, rows: list[Row]) -> None:
        # A hypergraph keeps the numbers of its deleted edges by the general path.
        if table.role == EDGES and self._stored.kind != GRAPH or len(self._twins(table)) > 1:
            raise NotSmall
        changes, keys = [], [self._keys(table, row)[0] for row in rows]
        for other in self._stored.tables if rows else ():
            names = [name for name, role in other.references if role == table.role]
            found = {self._keys(other, row): row for name in names for row in self.find(other, {name: keys})}
            changes += [RowChange(other.role, -1, list(found.values()))] if found else []
        changes += [RowChange(table.role, -1, rows)] if rows else []
        self._apply(changes, [f"DELETE FROM {self._sql(c.role)} WHERE {self._among(c)}" for c in changes])

    def update(self, table: StoredTable, rows: list[Row], values: Mapping[str, Any]) -> list[Row]:
        """Gives each of the rows the same weight or properties."""
        if len(self._twins(table)) > 1 or any(name in table.core and name != table.value for name in values):
            raise NotSmall
        columns = self._columns[table.role]
        new = {column.name: self._cell(table, column, values) for column in columns if column.name in values}
        changed = [tuple(new.get(c.name, old) for c, old in zip(columns, row, strict=True)) for row in rows]
        changes = [RowChange(table.role, -1, rows), RowChange(table.role, 1, changed)] if rows else []
        assignments = ", ".join(f"{quote(name)} = {literal(value)}" for name, value in new.items())
        writes = [f"UPDATE {self._sql(c.role)} SET {assignments} WHERE {self._among(c)}" for c in changes[:1]]
        self._apply(changes, writes, logged=table.value in new)
        return changed

    def _sql(self, role: str) -> str:
        return self._stored.sql(self._catalog.duck, role)

    def _among(self, change: RowChange) -> str:
        table = self._stored.table(change.role)
        keys = [self._keys(table, row) for row in change.rows]
        tests = [f"{name} IN ({', '.join({literal(key[n]) for key in keys})})" for n, name in enumerate(table.keys)]
        whole = f"({', '.join(table.keys)}) IN ({_values(keys)})"
        return " AND ".join([*tests, whole] if len(table.keys) > 1 and len(keys) > 1 else tests)

    def _logging(self, change: RowChange) -> str | None:
        stored, table = self._stored, self._stored.table(change.role)
        places, rows = self._places[change.role], change.rows
        if stored.index_edge is not None and change.role == EDGES and change.sign > 0:
            rows = [row for row in rows if row[places["edge"]] <= stored.index_edge]
        if not rows:
            return None
        columns = [(places[name], self._columns[table.role][places[name]].type) for name in table.core]
        typed = [[f"({literal(row[place])})::{type}" for place, type in columns] for row in rows]
        return index_file.logging_values(self._catalog.duck, stored, table, typed, change.sign)

    def _statements(
        self, changes: list[RowChange], writes: list[str] | None, logged: bool, before: str, after: str
    ) -> list[str]:
        if writes is None:
            writes = [f"INSERT INTO {self._sql(c.role)} {_values(c.rows)}" for c in changes]
        stamps = [before, *(f"{after}.{n}" for n in range(1, len(writes))), after]
        logs = list(filter(None, map(self._logging, changes if logged else ())))
        if len(writes) == len(logs) == 1:
            # As one statement, they need no BEGIN and no COMMIT.
            writes, logs = [f"WITH written AS ({writes[0]}) {logs[0]}"], []
        return [signed(sql, *stamps[n : n + 2]) for n, sql in enumerate(writes)] + logs

    def _apply(
        self,
        changes: list[RowChange],
        writes: list[str] | None = None,
        logged: bool = True,
        highest: int = 0,
    ) -> None:
        """Without `writes`, the changes are insertions."""
        catalog, stored, counts = self._catalog, self._stored, self._counts()
        duck, transactions = catalog.duck, catalog.transactions
        if not changes:
            # Nothing will check the stamp, so the snapshot must show that the index was current.
            return duck.catch_up() if not transactions.is_open else None
        backlog = counts.backlog + logged * sum(len(change.rows) for change in changes)
        if backlog > most_backlog(stored):
            raise NotSmall
        stamp = f"{catalog.entry(stored).checked}+{new_stamp()}"
        buffer = duck.put_off if isinstance(duck.put_off, _Buffer) and duck.put_off.object_id == stored.id else None
        if buffer and writes is None and buffer.size < _MOST_BUFFERED:
            buffer.add(changes, stamp)
        else:
            self._run(self._statements(changes, writes, logged, counts.stamp, stamp))
            if transactions.is_open:
                # The object is now this transaction's to write, so further insertions cannot conflict, and can wait.
                duck.put_off = _Buffer(duck, stored.id, stamp, partial(self._statements, writes=None, logged=True))
        duck.shared.part(History).record(counts.stamp, stamp, changes)
        duck.shared.part(_Counters).by_id[stored.id] = _Counts(stamp, max(highest, counts.highest_edge), backlog)
        catalog.note_stamp(stored, stamp)
        transactions.commit_known_change()

    def _run(self, statements: list[str]) -> None:
        duck, transactions = self._catalog.duck, self._catalog.transactions
        transactions.skip_begin(len(statements))
        duck.catch_up()
        try:
            for statement in statements:
                duck.look(statement)
        except Error as error:
            if STALE_STAMP in str(error) and not transactions.is_open:
                transactions.note_commit()
                raise CatalogMoved from None
            raise


class _Buffer:
    """A transaction's insertions, which reach DuckDB together before anything else does."""

    def __init__(self, duck: Duck, object_id: int, stamp: str, statements: Any) -> None:
        self._duck, self.object_id, self._statements = duck, object_id, statements
        self._first_stamp = self._last_stamp = stamp
        self._rows: dict[str, list[Row]] = {}
        self.size = 0

    def add(self, changes: list[RowChange], stamp: str) -> None:
        for change in changes:
            self._rows.setdefault(change.role, []).extend(change.rows)
            self.size += len(change.rows)
        self._last_stamp = stamp

    def __call__(self) -> None:
        self._duck.put_off = None
        changes = [RowChange(role, 1, rows) for role, rows in self._rows.items()]
        try:
            for statement in self._statements(changes, before=self._first_stamp, after=self._last_stamp):
                self._duck.look(statement)
        except BaseException:
            # Rows that were acknowledged are missing, so the transaction must not commit.
            self._duck.abort()
            raise
