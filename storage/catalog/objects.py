"""What the file holds, as one snapshot sees it."""

from __future__ import annotations

import json
import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gbstore.algebra.semirings import Definition
from gbstore.algebra.types import named_type
from gbstore.errors import OperationalError, ProgrammingError, suggestion
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column, find, fold, text_literal

MATRIX, VECTOR, GRAPH, HYPERGRAPH = KINDS = "matrix", "vector", "graph", "hypergraph"
EVENTS = ("INSERT", "UPDATE", "DELETE")
Bounds = tuple[int, int]


@dataclass(frozen=True)
class Table:
    """One of an object's tables, and the rules that its rows obey."""

    role: str
    # The columns that no two rows share.
    keys: tuple[str, ...]
    # Each column that holds keys of another table, with that table's role.
    references: tuple[tuple[str, str], ...] = ()
    value: str | None = None

    @property
    def core(self) -> tuple[str, ...]:
        names = (*self.keys, *(column for column, _ in self.references), *filter(None, [self.value]))
        return tuple(dict.fromkeys(names))


ENTRIES, VERTICES, EDGES, E_OUT, E_IN, ADJACENCY = ("entries", "vertices", "edges", "e_out", "e_in", "adjacency")
_VERTICES = Table(VERTICES, ("vertex",))
_INCIDENT = (("i", EDGES), ("j", VERTICES))
_TABLES = {
    MATRIX: (Table(ENTRIES, ("i", "j"), value="v"),),
    VECTOR: (Table(ENTRIES, ("i",), value="v"),),
    GRAPH: (_VERTICES, Table(EDGES, ("edge",), (("src", VERTICES), ("dst", VERTICES)), "weight")),
    HYPERGRAPH: (
        _VERTICES,
        Table(EDGES, ("edge",)),
        Table(E_OUT, ("i", "j"), _INCIDENT, "v"),
        Table(E_IN, ("i", "j"), _INCIDENT, "v"),
    ),
}


@dataclass(frozen=True)
class StoredObject:
    """A row of _gbstore.objects."""

    id: int
    name: str
    kind: str
    options_json: str
    stamp: str
    checked: str | None = None
    last_edge: int = 0
    index_base: str | None = None
    index_version: str | None = None
    index_size: int = 0
    logged: int = 0
    _columns: dict[str, list[Column]] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def options(self) -> dict[str, Any]:
        return dict(json.loads(self.options_json))

    @property
    def verified(self) -> bool:
        """Whether gbstore made the last write, so that the rules hold and the stored index is current."""
        return self.checked == self.stamp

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
    def tables(self) -> tuple[Table, ...]:
        return () if self.external else _TABLES[self.kind]

    @property
    def views(self) -> tuple[str, ...]:
        if self.kind == GRAPH:
            return E_OUT, E_IN, ADJACENCY
        return (ADJACENCY, *self.parts) if self.is_graph else (ENTRIES,) * self.external

    def table(self, role: str) -> Table:
        return next(table for table in self.tables if table.role == role)

    def bounds(self, key: str) -> Bounds | None:
        """The declared range of the axis i or j."""
        declared = self.options.get(key)
        return (int(declared[0]), int(declared[1])) if isinstance(declared, list) else None

    def lists_keys(self, key: str) -> bool:
        """Whether a table of its own holds keys of the axis i or j that may have no entry."""
        return self.options.get(key) == "listed"

    def label(self, role: str) -> str:
        return f"{self.name}.{role}" if self.is_graph else self.name

    def sql(self, session: Session, role: str) -> str:
        return session.qualified(self.schema, role if self.is_graph else self.name)

    def internal(self, session: Session, purpose: str) -> str:
        return session.internal(f"{purpose}_{self.id}")

    def trigger(self, role: str, event: str) -> str:
        return f"gbstore_{self.id}_{role}_{event.lower()}"

    @cached_property
    def triggers(self) -> frozenset[str]:
        return frozenset(self.trigger(table.role, event) for table in self.tables for event in EVENTS)

    def columns(self, session: Session, role: str) -> list[Column]:
        if role not in self._columns or self.external:
            try:
                self._columns[role] = session.describe(f"FROM {self.sql(session, role)}")
            except ProgrammingError as error:
                raise self._damaged(role, str(error).splitlines()[0]) from None
        return self._columns[role]

    def column(self, session: Session, role: str, name: str) -> Column:
        found = find(self.columns(session, role), name)
        if found is None:
            raise self._damaged(role, f"its column {name} is gone")
        return found

    def _damaged(self, role: str, cause: str) -> OperationalError:
        return OperationalError(f"{self.label(role)} was changed outside gbstore and cannot be read: {cause}")


@dataclass(frozen=True)
class Catalog:
    objects: dict[str, StoredObject]

    def find(self, name: str) -> StoredObject | None:
        return self.objects.get(fold(name))

    def require(self, name: str, *kinds: str) -> StoredObject:
        found = self.find(name)
        if found is None:
            known = [stored.name for stored in self.objects.values() if stored.kind in kinds]
            raise ProgrammingError(f"there is no {kinds[0]} named {name}{suggestion(name, known)}")
        if found.kind not in kinds:
            raise ProgrammingError(f"{found.name} is a {found.kind}, not a {kinds[0]}")
        return found


def new_stamp() -> str:
    """Random, so that none repeats after a rollback."""
    return str(uuid.uuid4())


@dataclass(frozen=True)
class _Memo:
    catalog: Catalog
    # What the file looked like when the triggers were listed.
    sign: object
    triggers: frozenset[str]


def _trigger_names(session: Session) -> frozenset[str]:
    ours = f"database_name = {text_literal(session.database)}"
    return frozenset(name for (name,) in session.run(f"SELECT trigger_name FROM duckdb_triggers() WHERE {ours}"))


def read_catalog(session: Session) -> Catalog:
    memo: _Memo | None = session.catalog_memo
    if not session.has_catalog or (memo and (session.read_only or session.unbegun)):
        return memo.catalog if memo else Catalog({})
    found = [StoredObject(*row) for row in session.object_rows()]
    known = {stored: stored for stored in memo.catalog.objects.values()} if memo else {}
    # A table that plain DuckDB replaced has lost the triggers that keep its stamp true. Listing them
    # takes longer than a small query, so it is done only if something has changed.
    sign, triggers = session.path and session.snapshot_sign, memo.triggers if memo else frozenset()
    if session.path and not (memo and sign and memo.sign == sign and all(stored in known for stored in found)):
        triggers = _trigger_names(session)

    def trusted(stored: StoredObject) -> StoredObject:
        if stored.kind not in KINDS:
            raise OperationalError(f"the catalog is damaged: {stored.name} is of the unknown kind {stored.kind!r}")
        stored = known.get(stored, stored)
        if not session.path or stored.triggers <= triggers:
            return stored
        return replace(stored, stamp=new_stamp(), checked=None, _columns={})

    catalog = Catalog({fold(stored.name): trusted(stored) for stored in found})
    session.catalog_memo = _Memo(catalog, sign, triggers)
    return catalog


def update_object(session: Session, stored: StoredObject, **assignments: str) -> None:
    changes = ", ".join(f"{column} = {sql}" for column, sql in assignments.items())
    session.run(f"UPDATE {session.internal('objects')} SET {changes} WHERE id = {stored.id:d}")


def read_semirings(session: Session) -> dict[str, Definition]:
    rows = session.run(f"FROM {session.internal('semirings')}") if session.has_catalog else []
    return {name: Definition(name, add, times, named_type(type), law) for name, add, times, type, law in rows}


def store_semiring(session: Session, definition: Definition) -> None:
    texts = (definition.name, definition.add, definition.multiply, definition.type)
    values = ", ".join(text_literal(str(text)) for text in texts)
    session.run(f"INSERT OR REPLACE INTO {session.internal('semirings')} VALUES ({values}, {definition.distributive})")


def drop_semiring(session: Session, name: str) -> None:
    session.run(f"DELETE FROM {session.internal('semirings')} WHERE name = {text_literal(name)}")
