"""INSERT, UPDATE and DELETE on stored objects.

A primary key would make loads ten times slower, so the rules are checked here, on staged rows,
before the tables are touched. Each change is also logged, so that the index can be patched.
"""

from dataclasses import replace

from gbstore.algebra import types
from gbstore.errors import DataError, IntegrityError, ProgrammingError, show, suggestion
from gbstore.storage.catalog.objects import (
    ADJACENCY,
    E_IN,
    E_OUT,
    EDGES,
    GRAPH,
    VERTICES,
    StoredObject,
    Table,
    new_stamp,
    update_object,
)
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column, find, quote, text_literal
from gbstore.storage.index import index_file, indexes
from gbstore.storage.ingest.sources import Field, Source, query_source
from gbstore.storage.write import repair
from gbstore.storage.write.conform import Conformer, widened

# The staged column that identifies a row of the table.
ROW = "__gbstore_row"
# The log is folded into a new stored index once it passes both of these.
_LOG_ROWS = 20_000
_LOG_SHARE = 8


class Change:
    """One statement's writes to one object. `finish` must follow them."""

    def __init__(self, session: Session, stored: StoredObject) -> None:
        self.session = session
        self._conformer = Conformer(session, stored)
        self._version = new_stamp()
        self._logged = 0
        self._last_edge = stored.last_edge
        self._logging = stored.verified and stored.index_base is not None

    @property
    def stored(self) -> StoredObject:
        return self._conformer.stored

    def _sql(self, table: Table) -> str:
        return self.stored.sql(self.session, table.role)

    def columns(self, table: Table) -> list[Column]:
        return self.stored.columns(self.session, table.role)

    def column(self, table: Table, name: str) -> Column:
        found = find(self.columns(table), name)
        if found is None:
            hint = suggestion(name, (column.name for column in self.columns(table)))
            raise ProgrammingError(f"{self.stored.label(table.role)} has no column {name}{hint}")
        return found

    def default(self, table: Table, name: str) -> str:
        defaults = {row[0]: row[4] for row in self.session.run(f"DESCRIBE {self._sql(table)}")}
        return str(defaults[name] or "NULL")

    def identity(self, table: Table, alias: str) -> str:
        """A property may be called rowid, and then the keys must serve."""
        if find(self.columns(table), "rowid"):
            return f"struct_pack({', '.join(f'{key} := {alias}.{key}' for key in table.keys)})"
        return f"{alias}.rowid"

    def selection(self, table: Table, condition: str, joined: str = "") -> str:
        """Stages the rows, known as t, that meet a condition."""
        return self.session.scratch(
            f"SELECT {self.identity(table, 't')} AS {ROW}, t.* FROM {self._sql(table)} t {joined} WHERE {condition}"
        )

    def insert(self, table: Table, staged: str, names: list[str], conflict: str | None) -> str:
        """The staged columns go to `names`, in order. Returns the table of the rows as stored."""
        source = query_source(self.session, f"INSERT INTO {self.stored.label(table.role)}", staged)
        given = dict(zip(names, source.columns, strict=bool(names)))
        numbered = given.pop("edge", None) if table.role == EDGES else None
        if numbered and not source.place(self.session, f"{numbered.sql} IS NULL"):
            given["edge"], numbered = numbered, None
        fields = self._conformer.fields(table, source, given)
        if table.role == EDGES and "edge" not in fields:
            fields["edge"] = self._numbers(source, numbered)
        row = [fields.get(column.name) or self._omitted(table, column) for column in self.columns(table)]
        rows = self.session.scratch(source.select(row))
        if table.role != EDGES or "edge" in given or numbered:
            return self._add_unless_present(table, rows, conflict, [name for name in names if name not in table.keys])
        self._add(table, f"FROM {rows}")
        return rows

    def _omitted(self, table: Table, column: Column) -> Field:
        if column.name == table.value:
            if column.type not in types.NUMBERS:
                raise DataError(f"INSERT INTO {self.stored.label(table.role)} needs a value for {column.name}")
            return Field(column.name, column.type, widened("1", types.INTEGER, column.type))
        if column.name in table.core:
            raise DataError(f"INSERT INTO {self.stored.label(table.role)} needs the key {column.name}")
        return Field(column.name, column.type, f"CAST({self.default(table, column.name)} AS {column.type})")

    def _numbers(self, source: Source, partial: Column | None) -> Field:
        if self.stored.column(self.session, EDGES, "edge").type != types.INTEGER:
            raise DataError(f"{source.label} needs a value for edge, since its edges are not numbered")
        highest = repair.highest_edge(self.session, self.stored)
        if partial is None:
            return Field("edge", types.INTEGER, f"{highest} + row_number() OVER ()")
        given = f"CAST({partial.sql} AS BIGINT)"
        highest = max(highest, self.session.value(f"SELECT max({given}) FROM {source.rows}") or 0)
        count = f"count(*) FILTER ({given} IS NULL) OVER (ROWS UNBOUNDED PRECEDING)"
        return Field("edge", types.INTEGER, f"coalesce({given}, {highest} + {count})")

    def _add_unless_present(self, table: Table, rows: str, conflict: str | None, updated: list[str]) -> str:
        label, keys, same = self.stored.label(table.role), ", ".join(table.keys), _same_keys(table, "t", "n")
        if repeat := repair.first_repeat(self.session, rows, table.keys):
            if conflict != "ignore":
                raise IntegrityError(f"INSERT INTO {label}: {_name(table, repeat)} is given more than once")
            rows = self.session.scratch(f"SELECT DISTINCT ON ({keys}) * FROM {rows}")
        if conflict is None:
            self._refuse_present(table, rows, "; INSERT OR REPLACE overwrites it")
            added = rows
        else:
            added = self.session.scratch(f"SELECT n.* FROM {rows} n ANTI JOIN {self._sql(table)} t ON {same}")
        names = list(dict.fromkeys([*updated, *filter(None, [table.value])]))
        if conflict == "replace" and names:
            values = ", ".join(f"n.{quote(name)}" for name in names)
            present = (
                f"SELECT {self.identity(table, 't')} AS {ROW}, {values} "
                f"FROM {self._sql(table)} t JOIN {rows} n ON {same}"
            )
            self.update(table, self.session.scratch(present), names)
        self._add(table, f"FROM {added}")
        return rows if conflict == "replace" else added

    def _refuse_present(self, table: Table, rows: str, hint: str, others: str = "true") -> None:
        same, keys = _same_keys(table, "t", "n"), ", ".join(f"t.{key}" for key in table.keys)
        query = (
            f"SELECT {keys} FROM {self._sql(table)} t SEMI JOIN {rows} n ON {same} WHERE {others} ORDER BY ALL LIMIT 1"
        )
        if found := self.session.run(query):
            raise IntegrityError(f"{self.stored.label(table.role)} already has {_name(table, found[0])}{hint}")

    def _twins(self, table: Table) -> list[Table]:
        """In an undirected hypergraph, e_out and e_in are written together."""
        if table.role in (E_OUT, E_IN) and not self.stored.directed:
            return [self.stored.table(E_IN if table.role == E_OUT else E_OUT)]
        return []

    def _add(self, table: Table, rows: str) -> None:
        self._add_referred(table, rows, [column for column, _ in table.references])
        for target in (table, *self._twins(table)):
            self.session.run(f"INSERT INTO {self._sql(target)} BY NAME {rows}")
            self._log(target, rows, 1)

    def _add_referred(self, table: Table, rows: str, names: list[str]) -> None:
        for role in dict.fromkeys(role for column, role in table.references if column in names):
            keys = " UNION ALL ".join(f"SELECT {c} FROM ({rows})" for c, target in table.references if target == role)
            missing = repair.missing_keys(self.session, self.stored, role, keys)
            if self.session.run(f"SELECT 1 FROM ({missing}) LIMIT 1"):
                self._add(self.stored.table(role), f"FROM {self.session.scratch(missing)}")

    def update(self, table: Table, staged: str, names: list[str]) -> str:
        """The staged columns are ROW and then the new values of `names`. Returns the table of the new rows."""
        source = query_source(self.session, f"UPDATE {self.stored.label(table.role)}", staged)
        fields = self._conformer.fields(table, source, dict(zip(names, source.columns[1:], strict=True)))
        values = source.select([Field(ROW, "", ROW), *(fields[name] for name in names)])
        old = self.selection(table, f"{self.identity(table, 't')} IN (SELECT {ROW} FROM {staged})")
        changed = ", ".join(f"n.{quote(name)} AS {quote(name)}" for name in names)
        once = f"SELECT DISTINCT ON ({ROW}) * FROM ({values})"
        new = self.session.scratch(f"SELECT o.* REPLACE ({changed}) FROM {old} o JOIN ({once}) n USING ({ROW})")
        rekeyed = any(name in table.keys for name in names)
        if rekeyed:
            if repeat := repair.first_repeat(self.session, new, table.keys):
                raise IntegrityError(f"{source.label} would give {_name(table, repeat)} to more than one row")
            self._refuse_present(table, new, "", f"{self.identity(table, 't')} NOT IN (SELECT {ROW} FROM {new})")
        self._add_referred(table, f"FROM {new}", names)
        self._rewrite(table, old, new, names)
        for twin in self._twins(table):
            self._remove(twin, self.selection(twin, "true", f"SEMI JOIN {old} o ON {_same_keys(table, 't', 'o')}"))
            self.session.run(f"INSERT INTO {self._sql(twin)} BY NAME SELECT * EXCLUDE ({ROW}) FROM {new}")
            self._log(twin, f"FROM {new}", 1)
        if rekeyed:
            self._rename_references(table, old, new)
        return f"(SELECT * EXCLUDE ({ROW}) FROM {new})"

    def _rewrite(self, table: Table, old: str, new: str, names: list[str]) -> None:
        assignments = ", ".join(f"{quote(name)} = n.{quote(name)}" for name in names)
        self.session.run(
            f"UPDATE {self._sql(table)} t SET {assignments} FROM {new} n WHERE {self.identity(table, 't')} = n.{ROW}"
        )
        if any(name in table.core for name in names):
            self._log(table, f"FROM {old}", -1)
            self._log(table, f"FROM {new}", 1)

    def _referring(self, table: Table, rows: str) -> list[tuple[Table, list[str], str]]:
        """Each table that refers to some of these rows, with the columns that do and its staged rows."""
        found = []
        for other in self.stored.tables:
            if names := [column for column, role in other.references if role == table.role]:
                refers = " OR ".join(f"t.{name} IN (SELECT {table.keys[0]} FROM {rows})" for name in names)
                found.append((other, names, self.selection(other, refers)))
        return found

    def _rename_references(self, table: Table, old: str, new: str) -> None:
        key = table.keys[0]
        renames = f"(SELECT o.{key} AS before, n.{key} AS after FROM {old} o JOIN {new} n USING ({ROW}))"
        for other, names, rows in self._referring(table, old):
            renamed = ", ".join(f"coalesce({name}_.after, t.{name}) AS {name}" for name in names)
            joins = " ".join(f"LEFT JOIN {renames} {name}_ ON {name}_.before = t.{name}" for name in names)
            self._rewrite(
                other, rows, self.session.scratch(f"SELECT t.* REPLACE ({renamed}) FROM {rows} t {joins}"), names
            )

    def delete(self, table: Table, staged: str) -> str:
        """The staged columns are ROW and then the table's. Returns the deleted rows."""
        for other, _, rows in self._referring(table, staged):
            self._remove(other, rows)
        for twin in self._twins(table):
            self._remove(twin, self.selection(twin, "true", f"SEMI JOIN {staged} o ON {_same_keys(table, 't', 'o')}"))
        self._remove(table, staged)
        return f"(SELECT * EXCLUDE ({ROW}) FROM {staged})"

    def _remove(self, table: Table, rows: str) -> None:
        if table.role == EDGES and self.stored.column(self.session, EDGES, "edge").type == types.INTEGER:
            self._last_edge = max(self._last_edge, self.session.value(f"SELECT max(edge) FROM {rows}") or 0)
        self.session.run(
            f"DELETE FROM {self._sql(table)} t WHERE {self.identity(table, 't')} IN (SELECT {ROW} FROM {rows})"
        )
        self._log(table, f"FROM {rows}", -1)

    def _log(self, table: Table, rows: str, sign: int) -> None:
        stored, part = self.stored, table.role
        if stored.kind == GRAPH:
            part, keys = (VERTICES, "vertex, NULL") if table.role == VERTICES else (ADJACENCY, "src, dst")
        elif table.value:
            keys = "i, j" if "j" in table.keys else "i, NULL"
        else:
            return
        if not self._logging or self._conformer.retyped:
            return
        self._logged += self.session.value(f"SELECT count(*) FROM ({rows})")
        if stored.logged + self._logged > max(_LOG_ROWS, stored.index_size // _LOG_SHARE):
            self._logging = False
            return
        stores_value = table.value and self.column(table, table.value).type in index_file.STORED_VALUE_TYPES
        # Steps need only ascend, and the count of rows before this statement does.
        mark = f"{stored.logged + 1}, {text_literal(self._version)}, {text_literal(part)}, {sign}"
        log = index_file.log_table(self.session, stored)
        self.session.run(
            f"INSERT INTO {log} SELECT {mark}, {keys}, {table.value if stores_value else 'NULL'} FROM ({rows})"
        )

    def finish(self) -> None:
        stored = replace(self.stored, last_edge=self._last_edge)
        changes = {"last_edge": str(self._last_edge)}
        patched = self._logging and not self._conformer.retyped
        if patched:
            changes["checked"] = "stamp"
        if patched and self._logged:
            changes |= {"index_version": text_literal(self._version), "logged": str(stored.logged + self._logged)}
        update_object(self.session, stored, **changes)
        if not stored.verified:
            repair.repair(self.session, stored)
        elif not patched:
            indexes.rebuild(self.session, stored)


def _same_keys(table: Table, one: str, other: str) -> str:
    return " AND ".join(f"{one}.{key} = {other}.{key}" for key in table.keys)


def _name(table: Table, key: tuple[object, ...]) -> str:
    shown = ", ".join(map(show, key))
    return f"an entry at ({shown})" if table.keys[0] == "i" else f"{table.keys[0]} {shown}"
