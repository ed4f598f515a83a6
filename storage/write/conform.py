"""Fits staged rows to an object's columns, so that no key or weight is changed on the way in."""

from dataclasses import replace

from gbstore.algebra import types
from gbstore.errors import DataError, IntegrityError, show
from gbstore.storage.catalog import tables as objects
from gbstore.storage.catalog.objects import HYPERGRAPH, StoredObject, Table
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column, as_key, as_value, text_literal
from gbstore.storage.ingest.sources import Field, Source, shared_key_type

Place = tuple[str, str]


class Conformer:
    """It may change a column's type: an object created empty takes its first keys' types, and integer weights widen."""

    def __init__(self, session: Session, stored: StoredObject) -> None:
        self.session = session
        self.stored = replace(stored, _columns={})
        self.retyped = False

    def fields(self, table: Table, source: Source, given: dict[str, Column]) -> dict[str, Field]:
        """For each target column that is `given`, the staged column as the table stores it."""
        keys = {
            name: source.key(self.session, c) for name, c in given.items() if name in table.core and name != table.value
        }
        self._adopt(table, keys)
        fields = {name: self._key(table, source, name, key) for name, key in keys.items()}
        if table.value in given:
            fields[table.value] = self._value(table, source, given[table.value])
        for name, column in given.items():
            type = self._type(table.role, name)
            fields.setdefault(name, Field(name, type, f"CAST({column.sql} AS {type})"))
        return fields

    def _type(self, role: str, name: str) -> str:
        return self.stored.column(self.session, role, name).type

    def _is_empty(self, role: str) -> bool:
        return not self.session.run(f"SELECT 1 FROM {self.stored.sql(self.session, role)} LIMIT 1")

    def _domain(self, table: Table, name: str) -> tuple[Place, ...]:
        """The column that owns these keys, then all that refer to it."""
        owner = dict(table.references).get(name)
        role, key = (owner, self.stored.table(owner).keys[0]) if owner else (table.role, name)
        referring = [(t.role, column) for t in self.stored.tables for column, target in t.references if target == role]
        return (role, key), *referring

    def _adopt(self, table: Table, keys: dict[str, Field]) -> None:
        if not self.stored.options.get("adopts_types"):
            return
        arriving: dict[tuple[Place, ...], list[str]] = {}
        for name, key in keys.items():
            if self.stored.bounds(name) is None:
                arriving.setdefault(self._domain(table, name), []).append(key.type)
        for domain, found in arriving.items():
            type = shared_key_type(*found)
            if type != self._type(*domain[0]) and self._is_empty(domain[0][0]):
                self._retype(domain, type, "NULL")

    def _retype(self, places: tuple[Place, ...], type: str, using: str) -> None:
        for role, name in places:
            alter = f"ALTER TABLE {self.stored.sql(self.session, role)} ALTER COLUMN {name}"
            is_value = name == self.stored.table(role).value
            if is_value:
                self.session.run(f"{alter} DROP DEFAULT")
            self.session.run(f"{alter} TYPE {type} USING {using.format(name)}")
            if is_value and objects.default_value(type):
                self.session.run(f"{alter} SET DEFAULT {objects.default_value(type)}")
        self.stored, self.retyped = replace(self.stored, _columns={}), True
        create_views(self.session, self.stored)

    def _key(self, table: Table, source: Source, name: str, key: Field) -> Field:
        type = self._type(table.role, name)
        if type not in (key.type, types.TEXT):
            converted = f"TRY_CAST({key.sql} AS {type})"
            spelt = key.type == types.TEXT and not types.is_whole(type)
            lost = (
                f"{converted} IS NULL" if spelt else f"TRY_CAST({converted} AS {key.type}) IS DISTINCT FROM {key.sql}"
            )
            if found := source.place(self.session, lost, key.sql):
                raise DataError(f"{found[0]}: {name} = {show(found[1])}, but the keys are of type {type}")
        value = as_key(key.sql, type)
        bounds = self.stored.bounds(name)
        if bounds and (found := source.place(self.session, f"{value} NOT BETWEEN {bounds[0]} AND {bounds[1]}", value)):
            raise IntegrityError(f"{found[0]}: {name} = {found[1]} is outside the range {bounds[0]} to {bounds[1]}")
        if self.stored.parts and self._domain(table, name)[0][1] == "vertex":
            self._check_classes(source, value)
        return Field(name, type, value)

    def _check_classes(self, source: Source, vertex: str) -> None:
        tests = []
        for view, name in self.stored.parts.items():
            key = f"{vertex}[{len(name) + 2}:]"
            spelt = f"CAST(TRY_CAST({key} AS {self._type(view, 'j')}) AS VARCHAR) = {key}"
            tests.append(f"(starts_with({vertex}, {text_literal(name + ':')}) AND {spelt})")
        if found := source.place(self.session, f"({' OR '.join(tests)}) IS NOT TRUE", vertex):
            classes = ", ".join(self.stored.parts.values())
            raise DataError(f"{found[0]}: vertex {show(found[1])} is not 'class:key' with a key of one of {classes}")

    def _value(self, table: Table, source: Source, column: Column) -> Field:
        name = str(table.value)
        type = self._type(table.role, name)
        if types.is_label(type) or not self.session.run(
            f"SELECT 1 FROM {source.rows} WHERE {column.sql} IS NOT NULL LIMIT 1"
        ):
            return Field(name, type, f"CAST({column.sql} AS {type})")
        value = source.weight(self.session, column, name)
        sides = self.stored.tables[2:] if self.stored.kind == HYPERGRAPH else (table,)
        places = tuple((side.role, name) for side in sides)
        if value.type != type:
            adopts = self.stored.options.get("adopts_types") and not self.stored.is_graph
            if adopts and self._is_empty(table.role):
                self._retype(places, value.type, "NULL")
            elif not (value.type in types.NUMBERS and type in types.NUMBERS):
                raise DataError(f"{source.label}: {name} holds {type}, not {column.type}")
            elif not types.widens(value.type, type) and not self._fits(source, value, type):
                self._retype(places, value.type, widened("{0}", type, value.type))
        type = self._type(table.role, name)
        return Field(name, type, widened(value.sql, value.type, type))

    def _fits(self, source: Source, value: Field, type: str) -> bool:
        if value.type == types.COMPLEX:
            return False
        lost = f"CAST(TRY_CAST({value.sql} AS {type}) AS {value.type}) IS DISTINCT FROM {value.sql}"
        return source.place(self.session, lost) is None


def widened(value: str, source: str, target: str) -> str:
    if target == types.COMPLEX != source:
        return as_value(f"struct_pack(re := CAST({value} AS DOUBLE), im := 0.0::DOUBLE)", target)
    return f"CAST({value} AS {target})"
