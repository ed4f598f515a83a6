"""The matrices that a stored object offers, each as a view of one table's columns."""

from dataclasses import dataclass, replace

from gbstore.algebra import types
from gbstore.errors import ProgrammingError, suggestion
from gbstore.storage.catalog.objects import (
    ADJACENCY,
    E_IN,
    E_OUT,
    EDGES,
    ENTRIES,
    GRAPH,
    HYPERGRAPH,
    VERTICES,
    StoredObject,
)
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, as_value, find, required


@dataclass(frozen=True)
class Triples:
    """(i, j, v) rows, among which a pair may repeat. A vector has no j, and a pattern no v."""

    owner: StoredObject
    part: str
    role: str
    i: Column
    j: Column | None
    v: Column | None
    # Whether each row also stands for its mirror image.
    mirrored: bool = False

    @property
    def label(self) -> str:
        return self.owner.label(self.part)

    @property
    def row_type(self) -> str:
        return types.key_type(self.i.type)

    @property
    def column_type(self) -> str | None:
        return types.key_type(self.j.type) if self.j else None

    @property
    def value_type(self) -> str:
        return types.value_type(self.v.type) if self.v else types.INTEGER

    @property
    def is_adjacency(self) -> bool:
        return self.part == ADJACENCY

    @property
    def may_repeat(self) -> bool:
        return self.is_adjacency or not self.owner.verified

    def pattern(self) -> "Triples":
        return replace(self, v=None)

    def select(self, duck: Duck, checked: bool = True) -> str:
        """The table's rows, before any mirroring. If `checked`, a NULL value raises."""
        i, j = (self._key(column) if column else "CAST(0 AS BIGINT)" for column in (self.i, self.j))
        v = "CAST(1 AS BIGINT)"
        if self.v:
            clean = self.owner.verified and self.v.type == self.value_type != types.TEXT
            v = self.v.sql if clean else as_value(self.v.sql, self.value_type)
            if checked:
                place = "({}, {})" if self.j else "{}"
                message = f"{self.owner.label(self.role)}: the {self.v.name} at {place} is NULL"
                v = required(v, message, *(column.sql for column in (self.i, self.j) if column))
        return f"SELECT {i} AS i, {j} AS j, {v} AS v FROM {self.owner.sql(duck, self.role)} AS stored"

    def _key(self, column: Column) -> str:
        value = f"stored.{column.sql}"
        if self.owner.verified:
            return value
        return required(as_key(value, types.key_type(column.type)), f"{self.label}: a key in {column.name} is NULL")

    def holds_null(self, duck: Duck) -> bool:
        """DuckDB's statistics answer this without a scan."""
        table = self.owner.sql(duck, self.role)
        return bool(self.v and duck.run(f"SELECT 1 FROM {table} WHERE {self.v.sql} IS NULL LIMIT 1"))

    def sql(self, duck: Duck) -> str:
        return mirror(self.select(duck)) if self.mirrored else self.select(duck)


def mirror(rows: str) -> str:
    """Each (i, j, v) and its mirror image; a self-loop once."""
    return f"{rows} UNION ALL SELECT j, i, v FROM ({rows}) WHERE i <> j"


def triples_of(duck: Duck, stored: StoredObject, part: str, weight: str | None = None) -> Triples:
    def column(role: str, name: str) -> Column:
        return stored.column(duck, role, name)

    if stored.kind != GRAPH:
        j = column(part, "j") if stored.kind != "vector" else None
        return Triples(stored, part, part, column(part, "i"), j, column(part, "v"))
    edge, src, dst, v = (column(EDGES, name) for name in ("edge", "src", "dst", "weight"))
    if weight is not None:
        v = edge_property(duck, stored, weight)
    if part == ADJACENCY:
        return Triples(stored, part, EDGES, src, dst, v, mirrored=not stored.directed)
    return Triples(stored, part, EDGES, edge, *((src, None) if part == E_OUT else (dst, v)))


def edge_property(duck: Duck, stored: StoredObject, name: str) -> Column:
    columns = duck.describe(f"FROM {stored.sql(duck, EDGES)}")
    found = find(columns, name)
    if found is None:
        hint = stored.new_name_of(name) or suggestion(name, (column.name for column in columns))
        raise ProgrammingError(f"{stored.label(EDGES)} has no column {name!r}{hint}")
    return found


def indexed_parts(stored: StoredObject) -> tuple[str, ...]:
    """The matrices whose index the file holds."""
    if stored.kind == HYPERGRAPH:
        return E_OUT, E_IN
    return (ADJACENCY,) if stored.kind == GRAPH else () if stored.external else (ENTRIES,)


def keys_sql(duck: Duck, stored: StoredObject, role: str = VERTICES) -> str:
    """All of a graph's vertices or edges, with those that a write by plain DuckDB only referred to."""
    own = f"SELECT {stored.table(role).keys[0]} AS key FROM {stored.sql(duck, role)}"
    if stored.verified:
        return own
    referred = [
        f"SELECT {column} FROM {stored.sql(duck, table.role)}"
        for table in stored.tables
        for column, target in table.references
        if target == role
    ]
    return f"SELECT DISTINCT key FROM ({' UNION ALL '.join([own, *referred])})"
