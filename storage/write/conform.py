"""Fits staged rows to an object's columns, so that no key or weight is changed on the way in."""

from dataclasses import replace

from gbstore.algebra import types
from gbstore.errors import DataError, IntegrityError, show
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.objects import HYPERGRAPH, StoredObject, StoredTable
from gbstore.storage.catalog.views import create_views
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, as_value, text_literal
from gbstore.storage.ingest.key_types import changed_by_cast, rounded_as_real
from gbstore.storage.ingest.sources import Source, SourceField, one_key_type

Place = tuple[str, str]


class Conformer:
    """It may change a column's type: an object created empty takes its first keys' types, and integer weights widen."""

    def __init__(self, duck: Duck, stored: StoredObject) -> None:
        self.duck = duck
        self.stored = replace(stored, _columns={})
        self.retyped = False

    def fields(self, table: StoredTable, source: Source, given: dict[str, Column]) -> dict[str, SourceField]:
        """For each target column that is `given`, the staged column as the table stores it."""
        keys = {
            name: source.key(self.duck, c) for name, c in given.items() if name in table.core and name != table.value
        }
        self._adopt(table, source, keys)
        fields = {name: self._key(table, source, name, key) for name, key in keys.items()}
        if table.value in given:
            fields[table.value] = self._value(table, source, given[table.value])
        for name, column in given.items():
            type = self._type(table.role, name)
            fields.setdefault(name, SourceField(name, type, f"CAST({column.sql} AS {type})"))
        return fields

    def _type(self, role: str, name: str) -> str:
        return self.stored.column(self.duck, role, name).type

    def _is_empty(self, role: str) -> bool:
        return not self.duck.run(f"SELECT 1 FROM {self.stored.sql(self.duck, role)} LIMIT 1")

    def _domain(self, table: StoredTable, name: str) -> tuple[Place, ...]:
        """The column that owns these keys, then all that refer to it."""
        owner = dict(table.references).get(name)
        role, key = (owner, self.stored.table(owner).keys[0]) if owner else (table.role, name)
        referring = [(t.role, column) for t in self.stored.tables for column, target in t.references if target == role]
        return (role, key), *referring

    def _adopt(self, table: StoredTable, source: Source, keys: dict[str, SourceField]) -> None:
        if not self.stored.options.get("adopts_types"):
            return
        arriving: dict[tuple[Place, ...], list[tuple[Source, SourceField]]] = {}
        for name, key in keys.items():
            if self.stored.bounds(name) is None:
                arriving.setdefault(self._domain(table, name), []).append((source, key))
        for domain, found in arriving.items():
            held = self._type(*domain[0])
            if any(key.type != held for _, key in found) and self._is_empty(domain[0][0]):
                if (type := one_key_type(self.duck, *found)) != held:
                    self._retype(domain, type, "NULL")

    def _retype(self, places: tuple[Place, ...], type: str, using: str) -> None:
        for role, name in places:
            alter = f"ALTER TABLE {self.stored.sql(self.duck, role)} ALTER COLUMN {name}"
            is_value = name == self.stored.table(role).value
            if is_value:
                self.duck.run(f"{alter} DROP DEFAULT")
            self.duck.run(f"{alter} TYPE {type} USING {using.format(name)}")
            if is_value and tables.default_value(type):
                self.duck.run(f"{alter} SET DEFAULT {tables.default_value(type)}")
        self.stored, self.retyped = replace(self.stored, _columns={}), True
        create_views(self.duck, self.stored)
        self.duck.names_changed()

    def _key(self, table: StoredTable, source: Source, name: str, key: SourceField) -> SourceField:
        type = self._type(table.role, name)
        if type not in (key.type, types.TEXT):
            if found := source.place(self.duck, changed_by_cast(key.sql, key.type, type), key.sql):
                raise DataError(f"{found[0]}: {name} = {show(found[1])}, but the keys are of type {type}")
        value = as_key(key.sql, type)
        bounds = self.stored.bounds(name)
        if bounds and (found := source.place(self.duck, f"{value} NOT BETWEEN {bounds[0]} AND {bounds[1]}", value)):
            raise IntegrityError(f"{found[0]}: {name} = {found[1]} is outside the range {bounds[0]} to {bounds[1]}")
        if self.stored.parts and self._domain(table, name)[0][1] == "vertex":
            self._check_classes(source, value)
        return SourceField(name, type, value)

    def _check_classes(self, source: Source, vertex: str) -> None:
        tests = []
        for view, name in self.stored.parts.items():
            key = f"{vertex}[{len(name) + 2}:]"
            spelt = f"CAST(TRY_CAST({key} AS {self._type(view, 'j')}) AS VARCHAR) = {key}"
            tests.append(f"(starts_with({vertex}, {text_literal(name + ':')}) AND {spelt})")
        if found := source.place(self.duck, f"({' OR '.join(tests)}) IS NOT TRUE", vertex):
            classes = ", ".join(self.stored.parts.values())
            raise DataError(f"{found[0]}: vertex {show(found[1])} is not 'class:key' with a key of one of {classes}")

    def _value(self, table: StoredTable, source: Source, column: Column) -> SourceField:
        name = str(table.value)
        type = self._type(table.role, name)
        if types.is_label(type) or not self.duck.run(
            f"SELECT 1 FROM {source.rows} WHERE {column.sql} IS NOT NULL LIMIT 1"
        ):
            return SourceField(name, type, f"CAST({column.sql} AS {type})")
        value = source.weight(self.duck, column, name)
        sides = self.stored.tables[2:] if self.stored.kind == HYPERGRAPH else (table,)
        places = tuple((side.role, name) for side in sides)
        if value.type != type:
            adopts = self.stored.options.get("adopts_types") and not self.stored.is_graph
            if adopts and self._is_empty(table.role):
                self._retype(places, value.type, "NULL")
            elif not (value.type in types.NUMBERS and type in types.NUMBERS):
                raise DataError(f"{source.label}: {name} holds {type}, not {column.type}")
            elif not types.widens(value.type, type) and not self._fits(source, value, type):
                self._refuse_widening(source, places)
                self._retype(places, value.type, widened("{0}", type, value.type))
        type = self._type(table.role, name)
        if value.type == types.INTEGER and type in (types.REAL, types.COMPLEX):
            source.refuse_rounding(self.duck, value.sql)
        return SourceField(name, type, widened(value.sql, value.type, type))

    def _refuse_widening(self, source: Source, places: tuple[Place, ...]) -> None:
        for role, name in places:
            rounded = f"SELECT {name} FROM {self.stored.sql(self.duck, role)} WHERE {rounded_as_real(name)} LIMIT 1"
            if self._type(role, name) == types.INTEGER and (found := self.duck.value(rounded)):
                raise DataError(
                    f"{source.label}: a fraction would make the weights reals, and so round the stored weight {found}"
                )

    def _fits(self, source: Source, value: SourceField, type: str) -> bool:
        if value.type == types.COMPLEX:
            return False
        lost = f"CAST(TRY_CAST({value.sql} AS {type}) AS {value.type}) IS DISTINCT FROM {value.sql}"
        return source.place(self.duck, lost) is None


def widened(value: str, source: str, target: str) -> str:
    if target == types.COMPLEX != source:
        return as_value(f"struct_pack(re := CAST({value} AS DOUBLE), im := 0.0::DOUBLE)", target)
    return f"CAST({value} AS {target})"
