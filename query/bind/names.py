"""Looks up names and parameters for one statement, and notes what its plan therefore rests on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from gbstore.algebra.semirings import Definition
from gbstore.errors import ProgrammingError
from gbstore.query.bind.parameters import ParameterUse
from gbstore.query.plan.nodes import LateKey
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.catalog.plain_tables import PlainTables
from gbstore.storage.catalog.property_graphs import PropertyGraph, read_property_graphs
from gbstore.storage.catalog.semirings import read_semirings
from gbstore.storage.database.registry import Registry
from gbstore.storage.database.sql import Column, fold, quote

# An object, and for a graph one of its tables or views.
Member = tuple[StoredObject, str | None]


class Names:
    def __init__(self, catalog: Catalog, registry: Registry) -> None:
        self.catalog = catalog
        self.registry = registry
        self.duck = catalog.duck
        self._epoch = self.duck.shared.epoch
        self._objects: dict[str, StoredObject | None] = {}
        self._described: dict[str, list[Column]] = {}
        self._parameters = ParameterUse()
        self._once_only = False

    def bound_once_only(self) -> None:
        """Binding has read rows or a file, which may be otherwise the next time."""
        self._once_only = True

    @property
    def can_repeat(self) -> bool:
        return self._parameters.can_repeat and not self._once_only and self._epoch is self.duck.shared.epoch

    def still_hold(self) -> bool:
        """Whether binding the statement again would find all as it did."""
        if not (self.can_repeat and self._parameters.agrees_with(self.duck.parameters)):
            return False
        for name, stored in self._objects.items():
            if (found := self.catalog.find(name)) is not stored and found != stored:
                return False
        try:
            return all(self._describe(query) == columns for query, columns in self._described.items())
        except ProgrammingError:
            return False

    def parameter(self, name: str) -> Any:
        return self._parameters.value(name, self.duck.parameters)

    def late_key(self, name: str) -> LateKey | None:
        return self._parameters.late_key(name, self.duck.parameters)

    def _describe(self, query: str) -> list[Column]:
        with self.duck.as_user():
            return self.duck.describe(query)

    def describe(self, query: str, may_change: bool = True) -> tuple[Column, ...]:
        """The columns of the user's query. They may change, with no change to the catalog, by files and parameters."""
        if not may_change:
            return tuple(self._describe(query))
        self._described[query] = self._describe(query)
        return tuple(self._described[query])

    @cached_property
    def semirings(self) -> dict[str, Definition]:
        return read_semirings(self.catalog)

    @cached_property
    def property_graphs(self) -> dict[str, PropertyGraph]:
        return read_property_graphs(self.catalog)

    @cached_property
    def plain_tables(self) -> PlainTables:
        return PlainTables(self.duck)

    def find(self, name: str) -> StoredObject | None:
        self._objects[name] = self.catalog.find(name)
        return self._objects[name]

    def require(self, name: str, *kinds: str) -> StoredObject:
        self.find(name)
        return self.catalog.require(name, *kinds)

    def is_table(self, name: Sequence[str]) -> bool:
        try:
            return bool(self.duck.describe("FROM " + ".".join(map(quote, name))))
        except ProgrammingError:
            return False

    def knows(self, name: str) -> bool:
        return bool(self.find(name) or fold(name) in self.property_graphs or self.is_table([name]))

    def stored(self, name: Sequence[str]) -> Member | None:
        """What a qualified name means. After USE, a name that the other database lacks is still looked for here."""
        parts, here = [fold(part) for part in name], self.duck.environment
        database = fold(self.duck.database)
        if len(parts) > 3 or (len(parts) == 3 and parts[0] != database):
            return None
        found = self._bare(parts[0]) if len(parts) == 1 else self._qualified(parts, database)
        elsewhere = not (here.in_database or (len(parts) > 1 and parts[0] == database))
        return None if found and elsewhere and self.is_table(name) else found

    def _bare(self, name: str) -> Member | None:
        here = self.duck.environment
        graph = self.find(here.schema) if here.in_database and name not in here.temporary else None
        if member := _member(graph, name):
            return member
        found = self.find(name)
        shadowed = found and not found.is_graph and (name in here.temporary or here.schema != "main")
        return (found, None) if found and not shadowed else None

    def _qualified(self, parts: list[str], database: str) -> Member | None:
        schema, table = parts[-2:]
        if member := _member(self.find(schema), table):
            return member
        found = self.find(table) if schema == "main" or (len(parts) == 2 and schema == database) else None
        return (found, None) if found else None


def _member(graph: StoredObject | None, name: str) -> Member | None:
    if graph is None or not graph.is_graph:
        return None
    roles = (*(table.role for table in graph.tables), *graph.views)
    return next(((graph, role) for role in roles if fold(role) == name), None)
