"""INSERT, UPDATE and DELETE on stored objects.

A primary key would make loads ten times slower, so the rules are checked here, on staged rows,
before the tables are touched. Each change is also logged, so that the index can be patched.
"""

from gbstore.algebra import types
from gbstore.errors import DataError, IntegrityError, show
from gbstore.storage.catalog import rules
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import (
    E_IN,
    E_OUT,
    EDGES,
    StoredObject,
    StoredTable,
)
from gbstore.storage.database.sql import Column, find, quote
from gbstore.storage.ingest.sources import Source, SourceField, query_source
from gbstore.storage.write.conform import Conformer, widened
from gbstore.storage.write.journal import Journal

# The staged column that identifies a row of the table.
ROW = "__gbstore_row"


class Change:
    """One statement's writes to one object. `finish` must follow them."""

    def __init__(self, catalog: Catalog, stored: StoredObject) -> None:
        self.duck, self._transactions = catalog.duck, catalog.transactions
        self._conformer = Conformer(self.duck, stored)
        self._journal = Journal(catalog, stored)

    @property
    def stored(self) -> StoredObject:
        return self._conformer.stored

    def _sql(self, table: StoredTable) -> str:
        return self.stored.sql(self.duck, table.role)

    def columns(self, table: StoredTable) -> list[Column]:
        return self.stored.columns(self.duck, table.role)

    def default(self, table: StoredTable, name: str) -> str:
        defaults = {row[0]: row[4] for row in self.duck.run(f"DESCRIBE {self._sql(table)}")}
        return str(defaults[name] or "NULL")

    def identity(self, table: StoredTable, alias: str) -> str:
        """A property may be called rowid, and then the keys must serve."""
        if find(self.columns(table), "rowid"):
            return f"struct_pack({', '.join(f'{key} := {alias}.{key}' for key in table.keys)})"
        return f"{alias}.rowid"

    def selection(self, table: StoredTable, condition: str, joined: str = "") -> str:
        """Stages the rows, known as t, that meet a condition."""
        return self.duck.scratch(
            f"SELECT {self.identity(table, 't')} AS {ROW}, t.* FROM {self._sql(table)} t {joined} WHERE {condition}"
        )

    def insert(self, table: StoredTable, staged: str, names: list[str], conflict: str | None) -> str:
        """The staged columns go to `names`, in order. Returns the table of the rows as stored."""
        rows, numbered = self.conformed(table, staged, names)
        if not numbered:
            return self._add_unless_present(table, rows, conflict, [name for name in names if name not in table.keys])
        self._add(table, f"FROM {rows}")
        return rows

    def conformed(self, table: StoredTable, staged: str, names: list[str]) -> tuple[str, bool]:
        """A table of whole rows, and whether all of them have been given new edge numbers."""
        source = query_source(self.duck, f"INSERT INTO {self.stored.label(table.role)}", staged)
        given = dict(zip(names, source.columns, strict=bool(names)))
        numbered = given.pop("edge", None) if table.role == EDGES else None
        if numbered and not source.place(self.duck, f"{numbered.sql} IS NULL"):
            given["edge"], numbered = numbered, None
        fields = self._conformer.fields(table, source, given)
        if table.role == EDGES and "edge" not in fields:
            fields["edge"] = self._numbers(source, numbered)
        row = [fields.get(column.name) or self._omitted(table, column) for column in self.columns(table)]
        rows = self.duck.scratch(source.select(row))
        return rows, table.role == EDGES and "edge" not in given and not numbered

    def _omitted(self, table: StoredTable, column: Column) -> SourceField:
        if column.name == table.value:
            if column.type not in types.NUMBERS:
                raise DataError(f"INSERT INTO {self.stored.label(table.role)} needs a value for {column.name}")
            return SourceField(column.name, column.type, widened("1", types.INTEGER, column.type))
        if column.name in table.core:
            raise DataError(f"INSERT INTO {self.stored.label(table.role)} needs the key {column.name}")
        return SourceField(column.name, column.type, f"CAST({self.default(table, column.name)} AS {column.type})")

    def _numbers(self, source: Source, partial: Column | None) -> SourceField:
        if self.stored.column(self.duck, EDGES, "edge").type != types.INTEGER:
            raise DataError(f"{source.label} needs a value for edge, since its edges are not numbered")
        highest = rules.highest_edge(self.duck, self.stored)
        if partial is None:
            return SourceField("edge", types.INTEGER, f"{highest} + row_number() OVER ()")
        given = f"CAST({partial.sql} AS BIGINT)"
        highest = max(highest, self.duck.value(f"SELECT max({given}) FROM {source.rows}") or 0)
        count = f"count(*) FILTER ({given} IS NULL) OVER (ROWS UNBOUNDED PRECEDING)"
        return SourceField("edge", types.INTEGER, f"coalesce({given}, {highest} + {count})")

    def _add_unless_present(self, table: StoredTable, rows: str, conflict: str | None, updated: list[str]) -> str:
        label, keys, same = self.stored.label(table.role), ", ".join(table.keys), _same_keys(table, "t", "n")
        if repeat := rules.first_repeat(self.duck, rows, table.keys):
            if conflict != "ignore":
                raise IntegrityError(f"INSERT INTO {label}: {_name(table, repeat)} is given more than once")
            rows = self.duck.scratch(first_of_each(rows, keys))
        if conflict is None:
            self._refuse_present(table, rows, "; INSERT OR REPLACE overwrites it")
            added = rows
        else:
            added = self.duck.scratch(f"SELECT n.* FROM {rows} n ANTI JOIN {self._sql(table)} t ON {same}")
        names = list(dict.fromkeys([*updated, *filter(None, [table.value])]))
        if conflict == "replace" and names:
            values = ", ".join(f"n.{quote(name)}" for name in names)
            present = (
                f"SELECT {self.identity(table, 't')} AS {ROW}, {values} "
                f"FROM {self._sql(table)} t JOIN {rows} n ON {same}"
            )
            self.update(table, self.duck.scratch(present), names)
        self._add(table, f"FROM {added}")
        return rows if conflict == "replace" else added

    def _refuse_present(self, table: StoredTable, rows: str, hint: str, others: str = "true") -> None:
        same, keys = _same_keys(table, "t", "n"), ", ".join(f"t.{key}" for key in table.keys)
        query = (
            f"SELECT {keys} FROM {self._sql(table)} t SEMI JOIN {rows} n ON {same} WHERE {others} ORDER BY ALL LIMIT 1"
        )
        if found := self.duck.run(query):
            raise IntegrityError(f"{self.stored.label(table.role)} already has {_name(table, found[0])}{hint}")

    def _twins(self, table: StoredTable) -> list[StoredTable]:
        """In an undirected hypergraph, e_out and e_in are written together."""
        if table.role in (E_OUT, E_IN) and not self.stored.directed:
            return [self.stored.table(E_IN if table.role == E_OUT else E_OUT)]
        return []

    def _add(self, table: StoredTable, rows: str) -> None:
        self._add_referred(table, rows, [column for column, _ in table.references])
        for target in (table, *self._twins(table)):
            self.duck.run(f"INSERT INTO {self._sql(target)} BY NAME {rows}")
            self._log(target, rows, 1)

    def _add_referred(self, table: StoredTable, rows: str, names: list[str]) -> None:
        for role in dict.fromkeys(role for column, role in table.references if column in names):
            keys = " UNION ALL ".join(f"SELECT {c} FROM ({rows})" for c, target in table.references if target == role)
            missing = rules.missing_keys(self.duck, self.stored, role, keys)
            if self.duck.run(f"SELECT 1 FROM ({missing}) LIMIT 1"):
                owner = self.stored.table(role)
                others = (
                    self._omitted(owner, column) for column in self.columns(owner) if column.name not in owner.keys
                )
                fields = ", ".join(["*", *(f"{field.sql} AS {field.column.sql}" for field in others)])
                self._add(owner, f"FROM {self.duck.scratch(f'SELECT {fields} FROM ({missing})')}")

    def update(self, table: StoredTable, staged: str, names: list[str]) -> str:
        """The staged columns are ROW and then the new values of `names`. Returns the table of the new rows."""
        source = query_source(self.duck, f"UPDATE {self.stored.label(table.role)}", staged)
        fields = self._conformer.fields(table, source, dict(zip(names, source.columns[1:], strict=True)))
        values = source.select([SourceField(ROW, "", ROW), *(fields[name] for name in names)])
        old = self.selection(table, f"{self.identity(table, 't')} IN (SELECT {ROW} FROM {staged})")
        changed = ", ".join(f"n.{quote(name)} AS {quote(name)}" for name in names)
        once = f"SELECT DISTINCT ON ({ROW}) * FROM ({values})"
        new = self.duck.scratch(f"SELECT o.* REPLACE ({changed}) FROM {old} o JOIN ({once}) n USING ({ROW})")
        rekeyed = any(name in table.keys for name in names)
        if rekeyed:
            if repeat := rules.first_repeat(self.duck, new, table.keys):
                raise IntegrityError(f"{source.label} would give {_name(table, repeat)} to more than one row")
            self._refuse_present(table, new, "", f"{self.identity(table, 't')} NOT IN (SELECT {ROW} FROM {new})")
        self._add_referred(table, f"FROM {new}", names)
        self._rewrite(table, old, new, names)
        for twin in self._twins(table):
            self._remove(twin, self.selection(twin, "true", f"SEMI JOIN {old} o ON {_same_keys(table, 't', 'o')}"))
            self.duck.run(f"INSERT INTO {self._sql(twin)} BY NAME SELECT * EXCLUDE ({ROW}) FROM {new}")
            self._log(twin, f"FROM {new}", 1)
        if rekeyed:
            self._rename_references(table, old, new)
        return f"(SELECT * EXCLUDE ({ROW}) FROM {new})"

    def _rewrite(self, table: StoredTable, old: str, new: str, names: list[str]) -> None:
        assignments = ", ".join(f"{quote(name)} = n.{quote(name)}" for name in names)
        self.duck.run(
            f"UPDATE {self._sql(table)} t SET {assignments} FROM {new} n WHERE {self.identity(table, 't')} = n.{ROW}"
        )
        self._log(table, f"FROM {old}", -1)
        self._log(table, f"FROM {new}", 1)

    def _referring(self, table: StoredTable, rows: str) -> list[tuple[StoredTable, list[str], str]]:
        """Each table that refers to some of these rows, with the columns that do and its staged rows."""
        found = []
        for other in self.stored.tables:
            if names := [column for column, role in other.references if role == table.role]:
                refers = " OR ".join(f"t.{name} IN (SELECT {table.keys[0]} FROM {rows})" for name in names)
                found.append((other, names, self.selection(other, refers)))
        return found

    def _rename_references(self, table: StoredTable, old: str, new: str) -> None:
        key = table.keys[0]
        renames = f"(SELECT o.{key} AS before, n.{key} AS after FROM {old} o JOIN {new} n USING ({ROW}))"
        for other, names, rows in self._referring(table, old):
            renamed = ", ".join(f"coalesce({name}_.after, t.{name}) AS {name}" for name in names)
            joins = " ".join(f"LEFT JOIN {renames} {name}_ ON {name}_.before = t.{name}" for name in names)
            self._rewrite(
                other, rows, self.duck.scratch(f"SELECT t.* REPLACE ({renamed}) FROM {rows} t {joins}"), names
            )

    def delete(self, table: StoredTable, staged: str) -> str:
        """The staged columns are ROW and then the table's. Returns the deleted rows."""
        for other, _, rows in self._referring(table, staged):
            self._remove(other, rows)
        for twin in self._twins(table):
            self._remove(twin, self.selection(twin, "true", f"SEMI JOIN {staged} o ON {_same_keys(table, 't', 'o')}"))
        self._remove(table, staged)
        return f"(SELECT * EXCLUDE ({ROW}) FROM {staged})"

    def _remove(self, table: StoredTable, rows: str) -> None:
        if table.role == EDGES and self.stored.column(self.duck, EDGES, "edge").type == types.INTEGER:
            self._journal.note_deleted_edge(self.duck.value(f"SELECT max(edge) FROM {rows}") or 0)
        self.duck.run(
            f"DELETE FROM {self._sql(table)} t WHERE {self.identity(table, 't')} IN (SELECT {ROW} FROM {rows})"
        )
        self._log(table, f"FROM {rows}", -1)

    def _log(self, table: StoredTable, rows: str, sign: int) -> None:
        if self._conformer.retyped:
            self._journal.give_up()
        self._journal.record(table, rows, sign)

    def finish(self) -> None:
        self._journal.finish(self.stored)
        self._transactions.note_commit()


def first_of_each(rows: str, keys: str) -> str:
    """Of the rows that share their keys, the first, in the order that they had."""
    numbered = f"SELECT *, row_number() OVER () AS {ROW} FROM {rows}"
    first = f"row_number() OVER (PARTITION BY {keys} ORDER BY {ROW}) = 1"
    return f"SELECT * EXCLUDE ({ROW}) FROM ({numbered}) QUALIFY {first} ORDER BY {ROW}"


def _same_keys(table: StoredTable, one: str, other: str) -> str:
    return " AND ".join(f"{one}.{key} = {other}.{key}" for key in table.keys)


def _name(table: StoredTable, key: tuple[object, ...]) -> str:
    shown = ", ".join(map(show, key))
    return f"an entry at ({shown})" if table.keys[0] == "i" else f"{table.keys[0]} {shown}"
