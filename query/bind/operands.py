"""Reads what an argument names as a matrix, a vector or a graph."""

from dataclasses import dataclass, replace

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import (
    Axis,
    Combine,
    External,
    Mirror,
    Output,
    Plan,
    Query,
    RangeKeys,
    Reshape,
    Scan,
    Stored,
    StoredKeys,
    Table,
    TableKeys,
)
from gbstore.query.plan.relations import Edges, Field, Searchable, StoredRows
from gbstore.storage.catalog.objects import EDGES, ENTRIES, StoredObject
from gbstore.storage.catalog.triples import triples_of
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, find, fold, quote
from gbstore.storage.ingest.columns import ends_of, is_identifier, named_ends, weight_of
from gbstore.storage.ingest.sources import Source

# What an argument can stand for. A Source is a file or a registered object, which may know its shape.
Bound = Plan | Table | StoredObject | Source


@dataclass(frozen=True)
class Reading:
    i: Column
    j: Column | None
    v: Column | None


def table_named(duck: Duck, name: str) -> Query:
    return Query((f"FROM {name}",), tuple(duck.describe(f"FROM {name}")), bare=True)


def stored_rows(duck: Duck, stored: StoredObject, role: str) -> StoredRows:
    is_view = role in stored.views
    columns = duck.describe(f"FROM {view_sql(duck, stored, role)}") if is_view else stored.columns(duck, role)
    return StoredRows(stored, role, tuple(map(Field.of, columns)))


def planned(bound: Bound) -> Bound:
    """An algorithm as its plan alone, for where its result goes on as a matrix."""
    return bound.table if isinstance(bound, Searchable) else bound


def as_table(bound: Plan | Table | Source) -> Table:
    if isinstance(bound, Source):
        return Query(
            (f"SELECT {', '.join(c.sql for c in bound.columns)} FROM {bound.rows}",), tuple(bound.columns), bare=True
        )
    return algebra.triples_output(bound) if isinstance(bound, Plan) else bound


def stored_matrix(duck: Duck, stored: StoredObject, part: str = ENTRIES) -> Plan:
    """A matrix or vector, or a graph's e_out, e_in or class."""
    if part in stored.parts or stored.external:
        table, label = table_named(duck, view_sql(duck, stored, part)), stored.label(part)
        if stored.external:
            table = External(table.parts, table.columns, bare=True, owner=stored)
        scan = Scan(table, table.columns[0], table.columns[1], table.columns[2], label)
        rows, columns = (
            Axis.of(RangeKeys(*b)) if (b := stored.bounds(k)) else a
            for k, a in zip("ij", (scan.shape.rows, scan.shape.columns), strict=True)
        )
        if part in stored.parts:
            return Reshape(scan, Axis.of(StoredKeys(stored, EDGES, str(rows.type))), columns)
        return Reshape(scan if stored.options.get("dup") else Combine(scan, None, label), rows, columns)
    triples = triples_of(duck, stored, part)
    return Combine(Stored(triples), None, triples.label) if triples.may_repeat else Stored(triples)


def _valued(columns: tuple[Column, ...], i: Column, j: Column, weight: Column | None) -> Reading:
    """The one other column is the value, unless it numbers the rows, or is a property beside i and j or src and dst."""
    rest = [column for column in columns if column not in (i, j)]
    if weight or len(rest) != 1 or is_identifier(rest[0]):
        return Reading(i, j, weight)
    # An expression with no name of its own, as in SELECT i, j, v * 2, is meant as the value.
    unnamed = not rest[0].name.replace(" ", "_").isidentifier()
    own_names = (fold(i.name), fold(j.name)) in (("i", "j"), ("src", "dst"))
    is_last = rest[0] == columns[2] or not types.is_label(types.value_type(rest[0].type))
    return Reading(i, j, rest[0] if unnamed or (is_last and not own_names) else None)


def _by_name(columns: tuple[Column, ...]) -> Reading | None:
    for first, second, value in (("i", "j", "v"), ("src", "dst", "weight")):
        i, j = find(columns, first), find(columns, second)
        if i and j:
            return _valued(columns, i, j, find(columns, value))
    i, v = find(columns, "i"), find(columns, "v")
    if i and v:
        return Reading(i, None, v)
    ends = named_ends(columns) if len(columns) > 2 else None
    return _valued(columns, ends.src, ends.dst, weight_of(columns, ends)) if ends else None


def natural_kind(bound: Bound) -> str | None:
    """None for two columns that could be a pattern or a vector."""
    if isinstance(bound, Plan):
        return bound.shape.kind
    if isinstance(bound, StoredObject):
        return None
    columns = tuple(bound.columns)
    if reading := _by_name(columns):
        return "matrix" if reading.j else "vector"
    if len(columns) != 2:
        return "vector" if len(columns) == 1 else "matrix"
    return "vector" if columns[0].name in ("vertex", "i") else None


def read(table: Table, kind: str, label: str) -> Reading:
    columns, reading = table.columns, _by_name(table.columns)
    if reading and bool(reading.j) != (kind == "matrix"):
        raise ProgrammingError(f"{label} is a {'matrix' if reading.j else 'vector'}, but a {kind} is needed")
    if reading:
        return reading
    if kind == "matrix" and len(columns) in (2, 3):
        ends = ends_of(columns)
        assert ends
        return _valued(columns, ends.src, ends.dst, weight_of(columns, ends))
    if kind == "vector" and len(columns) in (1, 2):
        return Reading(columns[0], None, columns[1] if len(columns) == 2 else None)
    wanted = "i, j[, v] or src, dst[, weight], or just two or three" if kind == "matrix" else "i, v, or just one or two"
    raise ProgrammingError(f"{label} has the columns {', '.join(c.name for c in columns)}; a {kind} needs {wanted}")


def _guess(table: Table) -> str:
    first, second = (types.key_type(column.type) for column in table.columns)
    return "vector" if first != second and types.value_type(second) in types.VALUE_TYPES else "matrix"


def _edge_matrix(edges: Edges, label: str, repeats: bool) -> Plan:
    """As a stored graph's adjacency: parallel edges add up."""
    src, dst, weight = (find(edges.columns, name) for name in ("src", "dst", "weight"))
    assert src and dst
    rows: Plan = Scan(edges.table, src, dst, weight, label)
    rows = rows if edges.directed else Mirror(rows)
    axes = (Axis.of(TableKeys(keys, keys.columns[:1], keys.columns[0].type)) for keys in (edges.sources, edges.targets))
    return Reshape(rows if repeats else algebra.combine(rows, "plus"), *axes)


def operand(bound: Bound, kind: str | None, label: str, repeats: bool = False) -> Plan:
    """With `repeats`, a table's rows are not checked for a repeated entry."""
    if isinstance(bound, StoredObject):
        name = bound.name if bound.name.isidentifier() else quote(bound.name)
        raise ProgrammingError(
            f"{bound.name} is a {bound.kind}; write {name}.adjacency, or adjacency({name}, dup := 'min')"
        )
    bound = bound.table if isinstance(bound, Searchable) else bound
    if isinstance(bound, Output) and len(bound.values) == 1 and bound.keys and bound.keys != ("src", "dst"):
        bound = bound.values[0]
    if isinstance(bound, Plan):
        if bound.shape.kind != (kind or bound.shape.kind) or bound.shape.kind == "scalar":
            raise ProgrammingError(f"{label} is a {bound.shape.kind}, but a {kind or 'matrix or vector'} is needed")
        return bound
    if isinstance(bound, Edges) and kind != "vector":
        return _edge_matrix(bound, label, repeats)
    table = as_table(bound)
    reading = read(table, kind or natural_kind(table) or _guess(table), label)
    plan: Plan = Scan(table, reading.i, reading.j, reading.v, label)
    shape, declared = plan.shape, bound.axes if isinstance(bound, Source) else {}
    if not repeats:
        plan = Combine(plan, None, label)
    rows, columns = (
        Axis.of(RangeKeys(*bounds)) if key and isinstance(bounds := declared.get(key.name), tuple) else axis
        for key, axis in ((reading.i, shape.rows), (reading.j, shape.columns))
    )
    return algebra.on_axes(plan, replace(shape, rows=rows, columns=columns))
