"""A graph as the algorithms see it, whether it is stored, a matrix or a table of edges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.errors import DataError, ProgrammingError, suggestion
from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.nodes import Check, Mirror, Plan, Prepared, RangeKeys, Scan, Square, Stored, Table
from gbstore.storage.catalog.objects import StoredObject

DIRECTIONS = ("out", "in", "both")


@dataclass(frozen=True)
class Graph:
    label: str
    directed: bool
    vertices: Plan
    # Given a column or None for the graph's own weights, and the ⊕ that is to come: one entry for
    # each edge, so a pair may repeat. If undirected, it is symmetric.
    rows: Callable[[str | None, str], Plan]
    # The same for `adjacency`, where that differs.
    adjacency_rows: Callable[[str | None, str], Plan] | None = None
    # Given a column or None: a table of edge, src, dst, weight.
    edge_table: Callable[[str | None], Table] | None = None
    # E_out and E_in.
    incidence: Callable[[], tuple[Plan, Plan]] | None = None
    owner: StoredObject | None = None
    # The pattern of `rows`, where there is a way to it that reads no weights.
    pattern: Callable[[], Plan] | None = None

    @property
    def key_type(self) -> str:
        return str(self.vertices.shape.rows.type)

    def undirected(self) -> Graph:
        if not self.directed:
            return self
        return replace(
            self,
            directed=False,
            rows=lambda weight, dup: Mirror(self.rows(weight, dup)),
            adjacency_rows=None,
            pattern=lambda: Mirror(self._ones()),
        )

    def _ones(self) -> Plan:
        if self.pattern:
            return self.pattern()
        rows = algebra.pattern(self.rows(None, "plus"))
        return rows if isinstance(rows, Stored | Scan) else algebra.ones(rows)

    def towards(self, direction: str) -> Graph:
        if direction not in DIRECTIONS:
            hint = suggestion(direction, DIRECTIONS)
            raise ProgrammingError(f"direction is 'out', 'in' or 'both', not {direction!r}{hint}")
        return self.undirected() if direction == "both" else self

    def _prepared(self, a: Plan) -> Plan:
        square = Square(a, self.vertices, not self.directed)
        return Prepared(square, self.owner) if self.owner else square

    def adjacency(self, dup: str, weight: str | None) -> Plan:
        if self.adjacency_rows:
            return self.adjacency_rows(weight, dup)
        return self._prepared(algebra.combine(self.rows(weight, dup), dup))

    def links(self) -> Plan:
        """A 1 for each edge, parallel ones too."""
        return self._prepared(self._ones())

    def simple(self) -> Plan:
        """A 1 for each pair of different vertices that an edge joins."""
        return self._prepared(algebra.combine(algebra.off_diagonal(self._ones()), "any"))

    def weights(self, weight: str | None, dup: str, combined: bool = True, negative: bool = True) -> Plan:
        """Integer or real weights. Unless `combined`, parallel edges may remain for the caller to fold by `dup`."""
        rows = self.rows(weight, dup)
        if rows.shape.value not in (types.BOOLEAN, types.INTEGER, types.REAL):
            raise ProgrammingError(f"the weights of {self.label} are {rows.shape.value}, not integers or reals")
        rows = algebra.converted(rows, types.common_type(rows.shape.value, types.INTEGER))
        message = f"{algebra.literal_braces(self.label)}: the weight of the edge ({{i}}, {{j}}) is {{v}}"
        if not negative:
            bad = algebra.keep(rows, lambda e: (e.v < 0) | call("isnan", e.v) | call("isinf", e.v))
            rows = Check(rows, bad, DataError, f"{message}; it must be finite, and not negative")
        elif rows.shape.value == types.REAL:
            rows = Check(rows, algebra.keep(rows, lambda e: call("isnan", e.v)), DataError, message)
        return self._prepared(algebra.combine(rows, dup) if combined else rows)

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
        if self.incidence is None:
            raise ProgrammingError(f"{self.label} is not a stored hypergraph or graph")
        tails, heads = self.incidence()
        return algebra.ones(tails), algebra.ones(heads)
