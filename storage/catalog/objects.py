"""The kinds of stored object, and their tables."""

from __future__ import annotations

import json
import secrets
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gbstore.errors import OperationalError, ProgrammingError
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, find, fold

MATRIX, VECTOR, GRAPH, HYPERGRAPH = KINDS = "matrix", "vector", "graph", "hypergraph"
EVENTS = ("INSERT", "UPDATE", "DELETE")
Bounds = tuple[int, int]


class DamagedObject(OperationalError):
    """One of its tables or columns is gone."""


@dataclass(frozen=True)
class StoredTable:
    """One of an object's tables, and the rules that its rows obey."""

    role: str
    # The columns that no two rows share.
    keys: tuple[str, ...]
    # Each column that holds keys of another table, with that table's role.
    references: tuple[tuple[str, str], ...] = ()
    value: str | None = None

    @cached_property
    def core(self) -> tuple[str, ...]:
        names = (*self.keys, *(column for column, _ in self.references), *filter(None, [self.value]))
        return tuple(dict.fromkeys(names))


ENTRIES, VERTICES, EDGES, E_OUT, E_IN, ADJACENCY = ("entries", "vertices", "edges", "e_out", "e_in", "adjacency")
_VERTICES = StoredTable(VERTICES, ("vertex",))
_INCIDENT = (("i", EDGES), ("j", VERTICES))
_TABLES = {
    MATRIX: (StoredTable(ENTRIES, ("i", "j"), value="v"),),
    VECTOR: (StoredTable(ENTRIES, ("i",), value="v"),),
    GRAPH: (_VERTICES, StoredTable(EDGES, ("edge",), (("src", VERTICES), ("dst", VERTICES)), "weight")),
    HYPERGRAPH: (
        _VERTICES,
        StoredTable(EDGES, ("edge",)),
        StoredTable(E_OUT, ("i", "j"), _INCIDENT, "v"),
        StoredTable(E_IN, ("i", "j"), _INCIDENT, "v"),
    ),
}


@dataclass(frozen=True)
class StoredObject:
    """An object's definition. A small write leaves it as it is, and so do the plans that read the object."""

    id: int
    name: str
    kind: str
    options_json: str
    # Changes with its columns, and with each new stored index.
    revision: str
    # Whether its rules hold and its stored index is true, as they do unless plain DuckDB has changed it.
    verified: bool = False
    # The number of entries in the stored index, if there is one.
    index_size: int | None = None
    # In a graph with numbered edges, those above this one are newer than the stored index.
    index_edge: int | None = None
    _columns: dict[str, list[Column]] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def options(self) -> dict[str, Any]:
        return dict(json.loads(self.options_json))

    @property
    def is_graph(self) -> bool:
        return self.kind in (GRAPH, HYPERGRAPH)

    @property
    def directed(self) -> bool:
        return bool(self.options.get("directed", True))

    @property
    def external(self) -> bool:
        return bool(self.options.get("external"))

    @property
    def parts(self) -> dict[str, str]:
        """A multipartite hypergraph's classes, by the names of their views."""
        return dict(self.options.get("parts", {}))

    @property
    def schema(self) -> str:
        return self.name if self.is_graph else "main"

    @property
    def tables(self) -> tuple[StoredTable, ...]:
        return () if self.external else _TABLES[self.kind]

    @property
    def views(self) -> tuple[str, ...]:
        if self.kind == GRAPH:
            return E_OUT, E_IN, ADJACENCY
        return (ADJACENCY, *self.parts) if self.is_graph else (ENTRIES,) * self.external

    def table(self, role: str) -> StoredTable:
        return next(table for table in self.tables if table.role == role)

    def bounds(self, key: str) -> Bounds | None:
        """The declared range of the axis i or j."""
        declared = self.options.get(key)
        return (int(declared[0]), int(declared[1])) if isinstance(declared, list) else None

    def lists_keys(self, key: str) -> bool:
        """Whether a table of its own holds keys of the axis i or j that may have no entry."""
        return self.options.get(key) == "listed"

    def new_name_of(self, column: str) -> str:
        """The tail of a message, if the source had a column of this name that is now one of ours."""
        role = self.options.get("renamed", {}).get(fold(column))
        return f"; {self.name} stores {column} as {role}" if role else ""

    def label(self, role: str) -> str:
        return f"{self.name}.{role}" if self.is_graph else self.name

    def sql(self, duck: Duck, role: str) -> str:
        return duck.qualified(self.schema, role if self.is_graph else self.name)

    def internal(self, duck: Duck, purpose: str) -> str:
        return duck.internal(f"{purpose}_{self.id}")

    def log(self, duck: Duck) -> str:
        """The table of the rows that came and went since the stored index was made."""
        return self.internal(duck, "index_log")

    def trigger(self, role: str, event: str) -> str:
        return f"gbstore_{self.id}_{role}_{event.lower()}"

    @cached_property
    def triggers(self) -> frozenset[str]:
        return frozenset(self.trigger(table.role, event) for table in self.tables for event in EVENTS)

    def columns(self, duck: Duck, role: str) -> list[Column]:
        if role not in self._columns or self.external:
            try:
                self._columns[role] = duck.describe(f"FROM {self.sql(duck, role)}")
            except ProgrammingError as error:
                raise self._damaged(role, str(error).splitlines()[0]) from None
        return self._columns[role]

    def column(self, duck: Duck, role: str, name: str) -> Column:
        found = find(self.columns(duck, role), name)
        if found is None:
            raise self._damaged(role, f"its column {name} is gone")
        return found

    def _damaged(self, role: str, cause: str) -> DamagedObject:
        return DamagedObject(f"{self.label(role)} was changed outside gbstore and cannot be read: {cause}")


def new_stamp() -> str:
    """Random, so that none repeats after a rollback."""
    return secrets.token_hex(16)


def update_object(duck: Duck, stored: StoredObject, **assignments: str) -> None:
    changes = ", ".join(f"{column} = {sql}" for column, sql in assignments.items())
    duck.run(f"UPDATE {duck.internal('objects')} SET {changes} WHERE id = {stored.id:d}")
