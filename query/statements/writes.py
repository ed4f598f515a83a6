"""INSERT, UPDATE, DELETE and TRUNCATE on stored objects. DuckDB evaluates the user's part, as a query."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from gbstore.algebra import types
from gbstore.errors import NotSupportedError, OperationalError, ProgrammingError, suggestion
from gbstore.query.bind.ctes import declare
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.names import Names
from gbstore.query.bind.sql import SqlBinder
from gbstore.query.execute.answer import Answer, ask, count_answer
from gbstore.query.execute.planner import Job, Planner
from gbstore.query.plan.nodes import Query
from gbstore.query.statements.guards import refuse_internal, writable_table
from gbstore.query.statements.small_writes import bind_small
from gbstore.query.syntax import writes as syntax
from gbstore.query.syntax.statements import Write
from gbstore.query.syntax.tree import Sql
from gbstore.storage.catalog.objects import StoredObject, StoredTable
from gbstore.storage.database.sql import find, quote
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.write import upsert
from gbstore.storage.write.change import ROW, Change


def target_of(names: Names, statement: Write) -> tuple[StoredObject, StoredTable] | None:
    """None if the table is not a stored object's. A graph may be named like an ordinary table."""
    refuse_internal(statement.name, statement.span)
    stored, role = names.stored(statement.name) or (None, None)
    if stored is None or (stored.is_graph and role is None and names.is_table(statement.name)):
        return None
    table = writable_table(stored, role)
    if statement.verb == "merge":
        raise NotSupportedError("MERGE cannot write to a graph or matrix; use INSERT … ON CONFLICT, UPDATE and DELETE")
    if names.duck.read_only:
        raise OperationalError("the database is open read-only")
    names.duck.require_own_settings()
    return stored, table


def bind_write(planner: Planner, sql: SqlBinder, statement: Write) -> Callable[[], Answer] | None:
    target = target_of(sql.names, statement)
    if target is None:
        return None
    body = statement.body()
    staged = _StagedWrite(planner, sql, statement, body, *target)
    small = None if statement.definitions else bind_small(planner.catalog, *target, body)

    def run() -> Answer:
        if small:
            with suppress(IndexUnavailable):
                return small()
        return staged()

    return run


class _StagedWrite:
    def __init__(
        self,
        planner: Planner,
        sql: SqlBinder,
        statement: Write,
        body: syntax.WriteBody,
        stored: StoredObject,
        table: StoredTable,
    ) -> None:
        self._planner, self._sql, self._duck, self._span = planner, sql, sql.duck, statement.span
        self._body, self._stored, self._table = body, stored, table
        self._ctes, self._alias = declare((), statement.definitions), quote(body.alias)
        self._columns = stored.columns(self._duck, table.role)
        self._jobs: dict[tuple[str | Sql, ...], Job] = {}

    def __call__(self) -> Answer:
        duck, body = self._duck, self._body
        duck.reach_own_schema()
        change = Change(self._planner.catalog, self._stored)
        match body:
            case syntax.Insert():
                rows = self._insert(change, body)
            case syntax.CopyFrom():
                rows = self._copy(change, body)
            case syntax.Update():
                rows = self._update(change, body.assignments)
            case syntax.Delete():
                rows = self._delete(change, body.selection)
        change.finish()
        if not len(body.returning):
            return count_answer(duck.value(f"SELECT count(*) FROM {rows}"))
        with duck.as_user():
            return ask(duck, f"SELECT {body.returning.sql} FROM {rows} AS {self._alias}")

    def _stage(self, *pieces: str | Sql) -> str:
        """Runs our text and the user's as one query, into a scratch table."""
        if pieces not in self._jobs or not self._sql.names.can_repeat:
            self._jobs = {pieces: Job([Query(self._sql.joined(pieces, self._ctes), ())])}

        def keep(sql: str) -> str:
            with self._duck.as_user():
                return self._duck.scratch(sql)

        try:
            return self._planner.run(self._jobs[pieces], lambda run, tables: keep(run.sql(run.rows(tables[0]))))
        except ProgrammingError as error:
            raise relocated(error, self._span) from None

    def _names(self, given: Sequence[str] | None) -> list[str]:
        known = [column.name for column in self._columns]
        for name in given or ():
            if not find(self._columns, name):
                label = self._stored.label(self._table.role)
                raise ProgrammingError(f"{label} has no column {name}{suggestion(name, known)}")
        names = [column.name for name in given or known if (column := find(self._columns, name))]
        if len(set(names)) < len(names):
            raise self._span.error("a column is named twice")
        return names

    def _target(self, change: Change) -> tuple[str, str]:
        """The table to choose rows from, and what identifies one. Keys compare exactly under any collation."""
        table, identity = self._stored.sql(self._duck, self._table.role), change.identity(self._table, self._alias)
        texts = [c.name for c in self._columns if c.name in self._table.core and c.type == types.TEXT]
        if texts and "default_collation" in self._duck.environment.changed:
            exact = ", ".join(f'{name} COLLATE "C" AS {name}' for name in texts)
            rowid = "" if find(self._columns, "rowid") else "rowid, "
            table = f"(SELECT {rowid}* REPLACE ({exact}) FROM {table})"
        return f" FROM {table} AS {self._alias}", f"{identity} AS {ROW}"

    def _cell(self, change: Change, cell: syntax.Cell, name: str) -> str | Sql:
        return change.default(self._table, name) if cell.is_default else cell.sql

    def _rows(self, change: Change, insert: syntax.Insert, names: list[str]) -> list[str | Sql]:
        """DEFAULT may stand in the VALUES of an INSERT, but not in a query."""
        if not any(cell.is_default for row in insert.rows or () for cell in row):
            return [insert.query or "SELECT NULL AS nothing"]
        pieces: list[str | Sql] = []
        for row in insert.rows or ():
            pieces.append("), (" if pieces else "VALUES (")
            for number, cell in enumerate(row):
                pieces += [", " * bool(number), self._cell(change, cell, names[min(number, len(names) - 1)])]
        return [*pieces, ")"]

    def _insert(self, change: Change, insert: syntax.Insert) -> str:
        names, table = self._names(insert.names), self._table
        target = upsert.ConflictTarget.of(self._stored, table, insert.target and self._names(insert.target) or None)
        staged = self._stage(*self._rows(change, insert, names))
        found = [column.name for column in self._duck.describe(f"FROM {staged}")]
        names = [] if insert.query is None else self._names(found) if insert.by_name else names
        if insert.query and len(names) != len(found):
            raise insert.query.span.error(
                f"{self._stored.label(table.role)} expects {len(names)} values ({', '.join(names)}), "
                f"but {len(found)} are given; name the columns to give fewer"
            )
        if not insert.update and target.names == table.keys:
            return change.insert(table, staged, names, insert.conflict)
        rows = upsert.once_each(change, change.conformed(table, staged, names)[0], target, bool(insert.update))
        new, updated = upsert.absent(change, table, rows, target, names), None
        if insert.update:
            # As a struct, so that a bare name means the stored row's column, as it does in DuckDB.
            joined = f" JOIN (SELECT given AS excluded FROM {rows} given) ON {target.matches(self._alias, 'excluded')}"
            updated = self._update(change, insert.update, joined)
        added = change.insert(table, new, names, None)
        return f"(FROM {updated} UNION ALL FROM {added})" if updated else added

    def _copy(self, change: Change, copy: syntax.CopyFrom) -> str:
        names = self._names(copy.names)
        core = (f"CAST(NULL AS VARCHAR) AS {quote(n)}" if n in self._table.core else quote(n) for n in names)
        staged = self._duck.scratch(
            f"SELECT {', '.join(core)} FROM {self._stored.sql(self._duck, self._table.role)} LIMIT 0"
        )
        with self._duck.as_user():
            self._duck.run(f"COPY {staged} {copy.rest.sql}")
        return change.insert(self._table, staged, names, None)

    def _update(self, change: Change, assignments: syntax.Assignments, joined: str = "") -> str:
        names, (table, row), selection = self._names(assignments.names), self._target(change), assignments.selection
        fields: list[str | Sql] = []
        for number, (name, cell) in enumerate(zip(names, assignments.cells, strict=True)):
            fields += [", (", self._cell(change, cell, name), f") AS new{number}"]
        staged = self._stage(
            f"SELECT {row}", *fields, table + joined + (", " if selection.joins else " "), selection.sql
        )
        return change.update(self._table, staged, names)

    def _delete(self, change: Change, selection: syntax.Selection) -> str:
        (table, row), columns = self._target(change), ", ".join(f"{self._alias}.{c.sql}" for c in self._columns)
        once = f"DISTINCT ON ({ROW}) " * selection.joins
        start = f"SELECT {once}{row}, {columns}{table}{', ' if selection.joins else ' '}"
        return change.delete(self._table, self._stage(start, selection.sql))
