"""Reads what an argument names as a matrix, a vector or a graph."""

from dataclasses import dataclass, replace

from gbstore.algebra import types
from gbstore.algebra.semirings import Definition
from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.plan import algebra
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import (
    Axis,
    Combine,
    External,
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
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, ENTRIES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.triples import edge_property, triples_of
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column, as_key, find, quote
from gbstore.storage.ingest.sources import Source, shared_key_type

# What an argument can stand for. A Source is a file or a registered object, which may know its shape.
Bound = Plan | Table | StoredObject | Source


@dataclass(frozen=True)
class _Reading:
    i: Column
    j: Column | None
    v: Column | None


def table_named(session: Session, name: str, bare: bool = True) -> Query:
    return Query((f"FROM {name}",), tuple(session.describe(f"FROM {name}")), bare=bare)


def as_table(bound: Plan | Table | Source) -> Table:
    if isinstance(bound, Source):
        return Query(
            (f"SELECT {', '.join(c.sql for c in bound.columns)} FROM {bound.rows}",), tuple(bound.columns), bare=True
        )
    return algebra.triples_output(bound) if isinstance(bound, Plan) else bound


def stored_matrix(session: Session, stored: StoredObject, part: str = ENTRIES) -> Plan:
    """A matrix or vector, or a graph's e_out, e_in, adjacency or class."""
    if part == ADJACENCY:
        return stored_graph(session, stored).adjacency("plus", None)
    if part in stored.parts or stored.external:
        table, label = table_named(session, view_sql(session, stored, part)), stored.label(part)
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
    triples = triples_of(session, stored, part)
    return Combine(Stored(triples), None, triples.label) if triples.may_repeat else Stored(triples)


def _by_name(columns: tuple[Column, ...]) -> _Reading | None:
    for first, second, value in (("i", "j", "v"), ("src", "dst", "weight")):
        i, j = find(columns, first), find(columns, second)
        if i and j:
            # An expression with no name of its own, as in SELECT i, j, v * 2, is meant as the value.
            rest = [column for column in columns if column not in (i, j)]
            unnamed = rest[0] if len(rest) == 1 and not rest[0].name.replace(" ", "_").isidentifier() else None
            return _Reading(i, j, find(columns, value) or unnamed)
    i, v = find(columns, "i"), find(columns, "v")
    return _Reading(i, None, v) if i and v else None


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


def _read(table: Table, kind: str, label: str) -> _Reading:
    columns, reading = table.columns, _by_name(table.columns)
    if reading and bool(reading.j) != (kind == "matrix"):
        raise ProgrammingError(f"{label} is a {'matrix' if reading.j else 'vector'}, but a {kind} is needed")
    if reading:
        return reading
    if kind == "matrix" and len(columns) in (2, 3):
        return _Reading(columns[0], columns[1], columns[2] if len(columns) == 3 else None)
    if kind == "vector" and len(columns) in (1, 2):
        return _Reading(columns[0], None, columns[1] if len(columns) == 2 else None)
    wanted = "i, j[, v] or src, dst[, weight], or just two or three" if kind == "matrix" else "i, v, or just one or two"
    raise ProgrammingError(f"{label} has the columns {', '.join(c.name for c in columns)}; a {kind} needs {wanted}")


def _guess(table: Table) -> str:
    first, second = (types.key_type(column.type) for column in table.columns)
    return "vector" if first != second and types.value_type(second) in types.VALUE_TYPES else "matrix"


def operand(bound: Bound, kind: str | None, label: str, repeats: bool = False) -> Plan:
    """With `repeats`, a table's rows are not checked for a repeated entry."""
    if isinstance(bound, StoredObject):
        name = bound.name if bound.name.isidentifier() else quote(bound.name)
        raise ProgrammingError(
            f"{bound.name} is a {bound.kind}; write {name}.adjacency, or adjacency({name}, dup := 'min')"
        )
    if isinstance(bound, Output) and len(bound.values) == 1 and bound.keys and bound.keys != ("src", "dst"):
        bound = bound.values[0]
    if isinstance(bound, Plan):
        if bound.shape.kind != (kind or bound.shape.kind) or bound.shape.kind == "scalar":
            raise ProgrammingError(f"{label} is a {bound.shape.kind}, but a {kind or 'matrix or vector'} is needed")
        return bound
    table = as_table(bound)
    reading = _read(table, kind or natural_kind(table) or _guess(table), label)
    plan: Plan = Scan(table, reading.i, reading.j, reading.v, label)
    shape, declared = plan.shape, bound.axes if isinstance(bound, Source) else {}
    if not repeats:
        plan = Combine(plan, None, label)
    rows, columns = (
        Axis.of(RangeKeys(*bounds)) if key and isinstance(bounds := declared.get(key.name), tuple) else axis
        for key, axis in ((reading.i, shape.rows), (reading.j, shape.columns))
    )
    return algebra.on_axes(plan, replace(shape, rows=rows, columns=columns))


def graph(session: Session, bound: Bound, label: str, directed: bool | None) -> Graph:
    if isinstance(bound, StoredObject):
        found = stored_graph(session, bound)
    elif isinstance(bound, Plan) or (isinstance(bound, Source) and bound.axes):
        found = _matrix_graph(operand(bound, "matrix", label), label)
    else:
        found = _table_graph(bound, label)
    if directed and not found.directed:
        raise ProgrammingError(f"{label} is undirected, so directed := true has no meaning")
    return found.undirected() if directed is False else found


def stored_graph(session: Session, stored: StoredObject) -> Graph:
    vertices = StoredKeys(stored, VERTICES, types.key_type(stored.column(session, VERTICES, "vertex").type))

    def incidence() -> tuple[Plan, Plan]:
        return stored_matrix(session, stored, E_OUT), stored_matrix(session, stored, E_IN)

    edges = stored.sql(session, EDGES)
    if stored.kind == GRAPH:

        def edge_table(weight: str | None) -> Table:
            v = triples_of(session, stored, ADJACENCY, weight).v
            assert v
            query = f"SELECT e.edge, e.src, e.dst, e.{v.sql} AS weight FROM {edges} e"
            return Query((query,), tuple(session.describe(query)), bare=True)

        def rows(weight: str | None, dup: str) -> Plan:
            return Stored(triples_of(session, stored, ADJACENCY, weight))

        return Graph(stored.name, stored.directed, vertices, rows, None, edge_table, incidence, stored)

    e_out, e_in = incidence()

    def incident(weight: str | None, dup: str) -> Plan:
        """E_outᵀ dup.× E_in, or with a weight for each edge."""
        if weight is None:
            return algebra.product(e_out.T, e_in, Definition(f"{dup}_times", dup, "times"))
        column, table = edge_property(session, stored, weight), table_named(session, edges)
        weights = Scan(table, stored.column(session, EDGES, "edge"), None, column, stored.label(EDGES))
        heads = algebra.scale_rows(weights, e_in, "first")
        return algebra.product(e_out.T, heads, Definition(f"{dup}_second", dup, "second"))

    def hyper_rows(weight: str | None, dup: str) -> Plan:
        product = incident(weight, "plus" if weight is None else dup)
        return product if stored.directed else algebra.off_diagonal(product)

    def hyper_links() -> Plan:
        product = algebra.product(e_out.T, e_in, "any_pair")
        return product if stored.directed else algebra.off_diagonal(product)

    return Graph(stored.name, stored.directed, vertices, hyper_rows, incident, None, incidence, stored, hyper_links)


def _matrix_graph(matrix: Plan, label: str) -> Graph:
    rows, columns = matrix.shape.rows, matrix.shape.columns
    algebra.meet(rows, columns, f"{label} is not square: its rows and columns")

    def entries(weight: str | None, dup: str) -> Plan:
        if weight is not None and weight.lower() != "v":
            raise ProgrammingError(f"{label} is a matrix, whose only weight is v")
        return matrix

    owner = matrix.triples.owner if isinstance(matrix, Stored) else None
    return Graph(label, True, algebra.axis_keys(rows.unite(columns)), entries, owner=owner)


def _table_graph(bound: Table | Source, label: str) -> Graph:
    table = as_table(bound)
    reading = _read(table, "matrix", label)
    src, dst = reading.i, reading.j
    assert dst
    key_type = shared_key_type(*(types.key_type(column.type) for column in (src, dst)))
    vertices: Plan = TableKeys(table, (src, dst), key_type)

    def weights(weight: str | None) -> Column | None:
        found = reading.v if weight is None else find(table.columns, weight)
        if weight is not None and found is None:
            raise ProgrammingError(
                f"{label} has no column {weight!r}{suggestion(weight, (c.name for c in table.columns))}"
            )
        return found

    def rows(weight: str | None, dup: str) -> Plan:
        return Scan(table, src, dst, weights(weight), label, key_type)

    def edge_table(weight: str | None) -> Table:
        edge, v = find(table.columns, "edge"), weights(weight)
        fields = (
            f"{edge.sql if edge else 'row_number() OVER ()'} AS edge, {as_key(src.sql, key_type)} AS src, "
            f"{as_key(dst.sql, key_type)} AS dst, {v.sql if v else 1} AS weight"
        )
        return Query(
            (f"SELECT {fields} FROM ", table, " AS given"), (Column("edge", edge.type if edge else types.INTEGER),)
        )

    directed = True
    if isinstance(bound, Source):
        directed = bound.implied.get("directed", True)
        if bound.vertices:
            listed = as_table(bound.vertices)
            vertices = algebra.union(vertices, TableKeys(listed, listed.columns[:1], key_type))
    found = Graph(label, True, vertices, rows, None, edge_table)
    return found if directed else found.undirected()
