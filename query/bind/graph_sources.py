"""Each kind of operand as a graph: a stored graph or hypergraph, a square matrix, or a table of edges."""

from gbstore.algebra import types
from gbstore.algebra.semirings import Definition
from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.bind import operands
from gbstore.query.bind.operands import Bound
from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Plan, Scan, Stored, StoredKeys, Table, TableKeys
from gbstore.query.plan.relations import Edges, Field, Search, StoredRows, project
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, ENTRIES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.triples import edge_property, triples_of
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, find, uncollated
from gbstore.storage.ingest.key_types import shared_key_type
from gbstore.storage.ingest.sources import Source


def graph_of(duck: Duck, bound: Bound, label: str, directed: bool | None) -> GraphSource:
    found: GraphSource
    if isinstance(bound, StoredObject):
        found = (_StoredGraph if bound.kind == GRAPH else _StoredHypergraph)(duck, bound)
    elif isinstance(bound, Plan) or (isinstance(bound, Source) and bound.axes):
        found = _MatrixGraph(operands.operand(bound, "matrix", label), label)
    elif isinstance(bound, Edges):
        if not bound.is_square:
            raise ProgrammingError(
                f"{label} joins two vertex tables, so it is a matrix and not a graph; use it in a product"
            )
        found = TableGraph(duck, bound.table, label)
        found.add_vertices(bound.sources)
        found = found if bound.directed else found.undirected()
    else:
        found = TableGraph(duck, operands.as_table(bound), label)
        if isinstance(bound, Source):
            if bound.vertices:
                found.add_vertices(operands.as_table(bound.vertices))
            found = found if bound.implied.get("directed", True) else found.undirected()
    if directed and not found.directed:
        raise ProgrammingError(f"{label} is undirected, so directed := true has no meaning")
    return found.undirected() if directed is False else found


def matrix_of(duck: Duck, stored: StoredObject, part: str | None) -> Plan:
    """A stored matrix or vector, or one of a graph's matrices."""
    if part == ADJACENCY:
        return graph_of(duck, stored, stored.name, None).adjacency("plus", None)
    return operands.stored_matrix(duck, stored, part or ENTRIES)


class _Stored(GraphSource):
    owner: StoredObject

    def __init__(self, duck: Duck, stored: StoredObject) -> None:
        self._duck = duck
        self.label, self.directed, self.owner = stored.name, stored.directed, stored
        self.vertices = StoredKeys(stored, VERTICES, types.key_type(stored.column(duck, VERTICES, "vertex").type))

    def incidence(self) -> tuple[Plan, Plan]:
        tails, heads = (operands.stored_matrix(self._duck, self.owner, part) for part in (E_OUT, E_IN))
        return tails, heads


class _StoredGraph(_Stored):
    def rows(self, weight: str | None, dup: str) -> Plan:
        return Stored(triples_of(self._duck, self.owner, ADJACENCY, weight))

    def _weight(self, weight: str | None) -> Column:
        return edge_property(self._duck, self.owner, weight or "weight")

    def edge_table(self, weight: str | None) -> Table:
        ends = (Field.of(self.owner.column(self._duck, EDGES, name)) for name in ("edge", "src", "dst"))
        return StoredRows(self.owner, EDGES, (*ends, Field.of(self._weight(weight), "weight")))

    def search(self, kind: str, direction: str, source: Keys, weight: str | bool | None = False) -> Search | None:
        sources = source.given(self.key_type)
        lengths = None if isinstance(weight, bool) else self._weight(weight)
        direction = direction if self.directed else "both"
        return Search(kind, self.owner, direction, tuple(sources), weight=lengths) if sources else None


class _StoredHypergraph(_Stored):
    """An edge leads from each of its out-vertices to each of its in-vertices."""

    def adjacency(self, dup: str, weight: str | None) -> Plan:
        """E_outᵀ dup.× E_in, or with a weight for each edge."""
        duck, (tails, heads) = self._duck, self.incidence()
        if weight is None:
            return algebra.product(tails.T, heads, Definition(f"{dup}_times", dup, "times"))
        edge, column = self.owner.column(duck, EDGES, "edge"), edge_property(duck, self.owner, weight)
        weights = Scan(operands.stored_rows(duck, self.owner, EDGES), edge, None, column, self.owner.label(EDGES))
        heads = algebra.scale_rows(weights, heads, "first")
        return algebra.product(tails.T, heads, Definition(f"{dup}_second", dup, "second"))

    def _between_members(self, a: Plan) -> Plan:
        return a if self.directed else algebra.off_diagonal(a)

    def rows(self, weight: str | None, dup: str) -> Plan:
        return self._between_members(self.adjacency("plus" if weight is None else dup, weight))

    def ones(self) -> Plan:
        tails, heads = self.incidence()
        return self._between_members(algebra.product(tails.T, heads, "any_pair"))


class _MatrixGraph(GraphSource):
    def __init__(self, matrix: Plan, label: str) -> None:
        rows, columns = matrix.shape.rows, matrix.shape.columns
        algebra.meet(rows, columns, f"{label} is not square: its rows and columns")
        self._matrix = matrix
        self.label, self.directed, self.vertices = label, True, algebra.axis_keys(rows.unite(columns))
        self.owner = matrix.triples.owner if isinstance(matrix, Stored) else None

    def rows(self, weight: str | None, dup: str) -> Plan:
        if weight is not None and weight.lower() != "v":
            raise ProgrammingError(f"{self.label} is a matrix, whose only weight is v")
        return self._matrix


class TableGraph(GraphSource):
    def __init__(self, duck: Duck, table: Table, label: str) -> None:
        reading = operands.read(table, "matrix", label)
        assert reading.j
        self._table, self._ends, self._own_weight = table, (reading.i, reading.j), reading.v
        key_type = shared_key_type(duck, *(types.key_type(column.type) for column in self._ends))
        self.label, self.directed, self.vertices = label, True, TableKeys(table, self._ends, key_type)

    def add_vertices(self, listed: Table) -> None:
        self.vertices = algebra.union(self.vertices, TableKeys(listed, listed.columns[:1], self.key_type))

    def _weight(self, weight: str | None) -> Column | None:
        found = self._own_weight if weight is None else find(self._table.columns, weight)
        if weight is not None and found is None:
            hint = suggestion(weight, (column.name for column in self._table.columns))
            raise ProgrammingError(f"{self.label} has no column {weight!r}{hint}")
        return found

    def rows(self, weight: str | None, dup: str) -> Plan:
        return Scan(self._table, *self._ends, self._weight(weight), self.label, self.key_type)

    def edge_table(self, weight: str | None) -> Table:
        edge, length, type = find(self._table.columns, "edge"), self._weight(weight), self.key_type
        ends = zip(("src", "dst"), self._ends, strict=True)
        fields = (
            Field.of(edge, "edge") if edge else Field.null("edge", types.INTEGER),
            *(Field(name, type, expression=uncollated(column.sql, type)) for name, column in ends),
            Field.of(length, "weight") if length else Field("weight", types.INTEGER, expression="1"),
        )
        return project(self._table, fields)
