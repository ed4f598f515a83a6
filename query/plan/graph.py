"""A graph as the algorithms see it, whether it is stored, a matrix or a table of edges."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.errors import DataError, ProgrammingError, suggestion
from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.nodes import Check, Derived, Mirror, Plan, RangeKeys, Scan, Square, Stored, Table
from gbstore.query.plan.relations import Field, Project, Search
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.sql import required

DIRECTIONS = ("out", "in", "both")


class GraphSource(ABC):
    """What algorithms and patterns may ask of a graph. `bind/graph_sources.py` has one for each kind of operand."""

    label: str
    directed: bool
    vertices: Plan
    # The stored object whose changes void whatever is derived from this graph, if one alone does.
    owner: StoredObject | None = None

    @abstractmethod
    def rows(self, weight: str | None, dup: str) -> Plan:
        """One entry for each edge, so a pair may repeat; symmetric if the graph is undirected.

        `weight` is a column, or None for the graph's own weights, and `dup` is the ⊕ that is to come.
        """

    def edge_table(self, weight: str | None) -> Table | None:
        """edge, src, dst and weight, unless the edges are only a matrix's entries."""
        return None

    def weighted_edges(self, weight: str | None) -> Table | None:
        """The edge table, with weights that are text read as the numbers that they spell."""
        edges = self.edge_table(weight)
        if edges is None or edges.columns[3].type != types.TEXT:
            return edges
        fault = f"{self.label}: the weight of the edge ({{}}, {{}}) is '{{}}', not an integer or a real"
        number = required("TRY_CAST(weight AS DOUBLE)", fault, "src", "dst", "coalesce(weight, 'NULL')")
        return Project(edges, (*map(Field.of, edges.columns[:3]), Field("weight", types.REAL, expression=number)))

    def incidence(self) -> tuple[Plan, Plan]:
        """E_out and E_in."""
        raise ProgrammingError(f"{self.label} is not a stored hypergraph or graph")

    def search(self, kind: str, direction: str, source: Keys, weight: str | bool | None = False) -> Search | None:
        """A search through the graph's index, if it has one. With `weight` false, every edge counts as 1."""
        return None

    @property
    def key_type(self) -> str:
        return str(self.vertices.shape.rows.type)

    def undirected(self) -> GraphSource:
        return _Undirected(self) if self.directed else self

    def ones(self) -> Plan:
        """The pattern of `rows`."""
        rows = algebra.pattern(self.rows(None, "plus"))
        return rows if isinstance(rows, Stored | Scan) else algebra.ones(rows)

    def towards(self, direction: str) -> GraphSource:
        if direction not in DIRECTIONS:
            hint = suggestion(direction, DIRECTIONS)
            raise ProgrammingError(f"direction is 'out', 'in' or 'both', not {direction!r}{hint}")
        return self.undirected() if direction == "both" else self

    def _derived(self, a: Plan) -> Plan:
        square = Square(a, self.vertices, not self.directed)
        return Derived(square, self.owner) if self.owner else square

    def adjacency(self, dup: str, weight: str | None) -> Plan:
        return self._derived(algebra.combine(self.rows(weight, dup), dup))

    def links(self) -> Plan:
        """A 1 for each edge, parallel ones too."""
        return self._derived(self.ones())

    def simple(self) -> Plan:
        """A 1 for each pair of different vertices that an edge joins."""
        return self._derived(algebra.combine(algebra.off_diagonal(self.ones()), "any"))

    def weights(self, weight: str | None, dup: str, combined: bool = True, negative: bool = True) -> Plan:
        """Integer or real weights. Unless `combined`, parallel edges may remain for the caller to fold by `dup`."""
        rows = self.rows(weight, dup)
        if rows.shape.value == types.TEXT and (edges := self.weighted_edges(weight)):
            rows = Scan(edges, edges.columns[1], edges.columns[2], edges.columns[3], self.label, self.key_type)
            rows = rows if self.directed else Mirror(rows)
        if rows.shape.value not in (types.BOOLEAN, types.INTEGER, types.REAL):
            raise ProgrammingError(f"the weights of {self.label} are {rows.shape.value}, not integers or reals")
        rows = algebra.converted(rows, types.common_type(rows.shape.value, types.INTEGER))
        label = algebra.literal_braces(self.label)
        message = f"{label}: the weight of the edge ({{i}}, {{j}}) is {{v}}"
        if not negative:
            bad = algebra.keep(rows, lambda e: (e.v < 0) | call("isnan", e.v) | call("isinf", e.v))
            rows = Check(rows, bad, DataError, f"{message}; it must be finite, and not negative")
        elif rows.shape.value == types.REAL:
            rows = Check(rows, algebra.keep(rows, lambda e: call("isnan", e.v)), DataError, message)
        rows = algebra.combine(rows, dup) if combined else rows
        if combined and dup == "plus" and not negative and rows.shape.value == types.REAL:
            overflow = f"{label}: the weights of the edges ({{i}}, {{j}}) add up to more than a DOUBLE holds"
            rows = Check(rows, algebra.keep(rows, lambda e: call("isinf", e.v)), DataError, overflow)
        return self._derived(rows)

    def proportions(self, weight: str | None) -> Plan:
        """Summed weights for a measure that ignores their scale, with the largest brought between 0.5 and 1e100."""
        weights = algebra.converted(self.weights(weight, "plus", negative=False), types.REAL)
        largest = algebra.keep(algebra.total(weights, "max"), lambda e: e.v > 0)
        divisor = algebra.apply(largest, lambda e: e.v / call("least", call("greatest", e.v, 0.5), 1e100))
        divisors = algebra.product(algebra.ones(self.vertices), divisor, "any_second")
        return algebra.scale_columns(weights, divisors, "div")

    def among_vertices(self, keys: Keys | Plan, role: str) -> Plan:
        """The keys as a vector on the axis of vertices. Any other key is an error."""
        chosen = keys if isinstance(keys, Plan) else keys.distinct(self.key_type)
        if isinstance(self.vertices, RangeKeys):
            low, high = self.vertices.bounds
            unknown = algebra.keep(chosen, lambda e: (e.i < low) | (e.i > high))
        else:
            unknown = algebra.without(chosen, self.vertices)
        message = f"{role} {{i}} is not a vertex of {algebra.literal_braces(self.label)}"
        return algebra.on_axes(Check(chosen, unknown, ProgrammingError, message), self.vertices.shape)

    def everywhere(self, values: Plan, default: int | float = 0) -> Plan:
        """A value for every vertex."""
        return algebra.union(values, algebra.apply(self.vertices, lambda e: default))

    def incidences(self) -> tuple[Plan, Plan]:
        tails, heads = self.incidence()
        return algebra.ones(tails), algebra.ones(heads)


class _Undirected(GraphSource):
    def __init__(self, graph: GraphSource) -> None:
        self._graph = graph
        self.label, self.directed, self.vertices, self.owner = graph.label, False, graph.vertices, graph.owner

    def rows(self, weight: str | None, dup: str) -> Plan:
        return Mirror(self._graph.rows(weight, dup))

    def ones(self) -> Plan:
        return Mirror(self._graph.ones())

    def edge_table(self, weight: str | None) -> Table | None:
        return self._graph.edge_table(weight)

    def incidence(self) -> tuple[Plan, Plan]:
        return self._graph.incidence()

    def search(self, kind: str, direction: str, source: Keys, weight: str | bool | None = False) -> Search | None:
        return self._graph.search(kind, "both", source, weight)
