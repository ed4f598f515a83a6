"""A graph or hypergraph, with each algorithm as a method."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from types import NoneType
from typing import Any

from gbstore import display, plotting
from gbstore.algorithm_methods import AlgorithmMethods
from gbstore.client import Client
from gbstore.editing import edit
from gbstore.errors import DataError, NotSupportedError, ProgrammingError, optional, suggestion
from gbstore.matching import graph_table
from gbstore.matrix import Matrix, lazy_call
from gbstore.query.bind.graph_sources import graph_of
from gbstore.query.bind.key_lists import constant_keys
from gbstore.query.bind.lazy import Lazy
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.parameters import python_value
from gbstore.query.bind.subgraphs import GIVEN, SUBGRAPH
from gbstore.query.execute.answer import Answer, ask
from gbstore.query.execute.reads import Read
from gbstore.query.plan import algebra
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Plan
from gbstore.query.plan.relations import Edges
from gbstore.query.statements import inspection
from gbstore.result import Result
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, HYPERGRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.sql import fold
from gbstore.storage.formats.records import records_of
from gbstore.storage.ingest.create import summary


class Graph(AlgorithmMethods):
    """Made by `Connection.graph`. An algorithm takes the options of its SQL call, and runs at once."""

    __networkx_backend__ = "gbstore"

    def __init__(self, client: Client, lazy: Lazy) -> None:
        self._client = client
        self._lazy = lazy

    def _call(self, name: str, *arguments: Any, **options: Any) -> Lazy:
        return lazy_call(self._client, name, (self._lazy, *arguments), options)

    def _run(self, name: str, *arguments: Any, **options: Any) -> Result:
        lazy = self._call(name, *arguments, **options)
        return Result(self._client.answer(lazy), lambda: Matrix(self._client, lazy))

    def _stored(self, work: Any) -> Any:
        def checked(bound: object) -> Any:
            if not isinstance(bound, StoredObject):
                raise NotSupportedError(f"{self._lazy.label} is a matrix or a subgraph, and this needs a stored graph")
            return work(self._client.session.duck, bound)

        return self._client.bound(self._lazy, checked)

    def match(self, pattern: str, columns: str | Sequence[str] | None = None, params: Any = None) -> Result:
        """The rows of GRAPH_TABLE on this graph. The first MATCH may be left out of `pattern`.

        `columns` is what COLUMNS would hold, as one text or a list of them; by default, all properties.
        """
        return Result(self._client.last_answer(*graph_table(self._lazy, pattern, columns, params)))

    def subgraph(self, edges: str | None = None, vertices: str | None = None, params: Any = None) -> Graph:
        """The part whose edges and vertices meet two SQL conditions. It is lazy, and keeps the direction."""
        named = params.items() if isinstance(params, Mapping) else enumerate(params or (), 1)
        given = {f"{GIVEN}{name}".lower(): value for name, value in named}
        return Graph(self._client, self._call(SUBGRAPH, edges=edges, vertices=vertices, **given))

    def __len__(self) -> int:
        """The number of vertices."""
        return self._count(lambda graph: graph.vertices)

    def __contains__(self, vertex: object) -> bool:
        def chosen(graph: GraphSource) -> Plan:
            keys = constant_keys(self._client.session.duck, python_value(vertex), "vertex")
            return algebra.masked(keys.distinct(graph.key_type), graph.vertices)

        try:
            return not isinstance(vertex, list | set | tuple | NoneType) and bool(self._count(chosen))
        except (DataError, ProgrammingError):
            # A key of another type is no vertex. If the fault is the graph's own, this raises it.
            len(self)
            return False

    def __bool__(self) -> bool:
        return True

    def is_directed(self) -> bool:
        """Whether its edges have a direction."""
        duck = self._client.session.duck
        return self._client.bound(self._lazy, lambda bound: graph_of(duck, bound, self._lazy.label, None).directed)

    def is_multigraph(self) -> bool:
        """Whether some of its edges are parallel."""
        return self._count(lambda graph: algebra.keep(algebra.combine(graph.links(), "plus"), lambda e: e.v > 1)) > 0

    def _count(self, keys: Callable[[GraphSource], Plan]) -> int:
        def count(bound: Bound) -> int:
            graph = graph_of(self._client.session.duck, bound, self._lazy.label, None)
            return inspection.count(self._client.planner, algebra.triples_output(keys(graph)))

        return self._client.bound(self._lazy, count)

    def _edit(self, role: str, rows: Any, adding: bool) -> int:
        graph = self._stored(lambda duck, stored: stored)
        if graph.kind == HYPERGRAPH and role == EDGES:
            raise NotSupportedError(f"{graph.name} is a hypergraph; write to its edges, e_out and e_in in SQL")
        return edit(self._client, graph, role, rows, adding)

    def add_edges(self, rows: Any) -> int:
        """Adds a frame of edges, or rows of (src, dst[, weight]) or of dicts, and their vertices. Gives how many."""
        return self._edit(EDGES, rows, adding=True)

    def add_vertices(self, rows: Any) -> int:
        """Adds a frame of vertices, or keys, or rows of (key, properties). One that is there is an IntegrityError."""
        return self._edit(VERTICES, rows, adding=True)

    def remove_edges(self, rows: Any) -> int:
        """Removes every edge between each (src, dst), or those in a frame's column `edge`. Gives how many."""
        return self._edit(EDGES, rows, adding=False)

    def remove_vertices(self, rows: Any) -> int:
        """Removes the vertices with these keys, and their edges. Gives how many vertices."""
        return self._edit(VERTICES, rows, adding=False)

    def _table(self, role: str) -> Result:
        def read(bound: Bound) -> Answer:
            duck = self._client.session.duck
            if isinstance(bound, StoredObject):
                return ask(duck, f"FROM {bound.sql(duck, role)}")
            if not isinstance(bound, Edges):
                raise NotSupportedError(f"{self._lazy.label} is a matrix or a table, and this needs a stored graph")
            return Read(self._client.planner, bound.table if role == EDGES else bound.sources)()

        return Result(self._client.bound(self._lazy, read))

    def adjacency(self, dup: str = "plus", weight: str | None = None) -> Matrix:
        """A graph as a matrix, with parallel edges combined by `dup`. `weight` names a column of its edges."""
        return Matrix(self._client, self._call("adjacency", dup=dup, weight=weight))

    def matrix(self, name: str) -> Matrix:
        """e_out, e_in, adjacency, or the incidence matrix of one class of a multipartite hypergraph.

        For a property graph, it is one of its edge tables.
        """
        declared = self._client.statement(lambda binder: binder.names.property_graphs.get(fold(self._lazy.label)))
        known: list[str] = (
            [table.alias for table in declared.tables if table.ends]
            if declared
            else self._stored(lambda duck, stored: [E_OUT, E_IN, ADJACENCY, *stored.parts])
        )
        part = next((part for part in known if fold(part) == fold(name)), None)
        if part is None:
            raise ProgrammingError(f"{self._lazy.label} has no matrix {name}{suggestion(name, known)}")
        return Matrix(self._client, Lazy(stored=self._lazy.stored, part=part))

    def e_out(self) -> Matrix:
        """The incidence matrix of the vertices that each edge leaves."""
        return self.matrix(E_OUT)

    def e_in(self) -> Matrix:
        """The incidence matrix of the vertices that each edge enters."""
        return self.matrix(E_IN)

    def vertices(self) -> Result:
        """The table of vertices, with their properties."""
        return self._table(VERTICES)

    def edges(self) -> Result:
        """The table of edges, with their properties."""
        return self._table(EDGES)

    def to_networkx(self, multigraph: bool | None = None) -> Any:
        """A multigraph, keyed by edge, if some edges are parallel. A hypergraph gives its bipartite incidence graph."""
        networkx = optional("networkx")

        def convert(bound: Bound) -> Any:
            duck = self._client.session.duck
            if isinstance(bound, StoredObject) and bound.kind == HYPERGRAPH:
                vertices, edges = (list(records_of(duck, bound.sql(duck, role))) for role in (VERTICES, EDGES))
                return _incidence_graph(networkx, duck, bound, vertices, edges)
            if not (isinstance(bound, StoredObject) or (isinstance(bound, Edges) and bound.is_square)):
                raise NotSupportedError(f"{self._lazy.label} is a matrix or a table, and this needs a stored graph")
            if isinstance(bound, Edges):
                tables = self._client.planner.stage([bound.sources, bound.table])
            else:
                tables = [bound.sql(duck, role) for role in (VERTICES, EDGES)]
            vertices, edges = (list(records_of(duck, table)) for table in tables)
            pair = tuple if bound.directed else frozenset
            parallel = max(Counter(pair((edge["src"], edge["dst"])) for edge in edges).values(), default=0) > 1
            if parallel and multigraph is False:
                raise ProgrammingError(f"{self._lazy.label} has parallel edges, so it needs a multigraph")
            keyed = parallel or multigraph
            graph = getattr(networkx, f"{'Multi' * bool(keyed)}{'Di' * bound.directed}Graph")()
            graph.add_nodes_from((vertex.pop("vertex"), vertex) for vertex in vertices)
            ends = ((edge.pop("src"), edge.pop("dst"), edge.pop("edge"), edge) for edge in edges)
            graph.add_edges_from(ends if keyed else ((src, dst, data) for src, dst, _, data in ends))
            return graph

        return self._client.bound(self._lazy, convert)

    def _summary(self) -> dict[str, Any]:
        found = Result(self._stored(lambda duck, stored: ask(duck, summary(duck, stored))))
        return dict(zip(found.columns, found.fetchall()[0], strict=True))

    def draw(self, ax: Any = None, *, pos: Any = None, color: Any = None, size: Any = None, labels: Any = None) -> Any:
        """Plots a small graph, with parallel edges as one thicker line, and returns the matplotlib axes.

        `pos` is the names of two properties, for x and y, or a dict. Each of `color`, `size` and `labels` is a
        property's name, a dict by vertex, or an algorithm's result. `labels=False` leaves the labels out.
        """
        is_hypergraph = self._client.bound(self._lazy, lambda bound: getattr(bound, "kind", None) == HYPERGRAPH)

        def lines(graph: GraphSource) -> Plan:
            if is_hypergraph:
                return algebra.union(*graph.incidences())
            return graph.links() if graph.directed else algebra.keep(graph.links(), lambda e: e.i <= e.j)

        plotting.require_drawable(self._lazy.label, len(self) + self._count(lines))
        graph = self.to_networkx()
        return plotting.draw(graph, self._lazy.label, is_hypergraph, ax, plotting.Style(pos, color, size, labels))

    def __repr__(self) -> str:
        return f"<gbstore.Graph {self._lazy.label}>"

    def _repr_html_(self) -> str:
        if (
            self._lazy.stored is None
            or self._lazy.part is not None
            or not self._client.statement(lambda b: b.names.find(self._lazy.label))
        ):
            return html.escape(repr(self))
        about = self._summary()
        head = self._stored(
            lambda duck, stored: ask(duck, f"FROM {stored.sql(duck, EDGES)} LIMIT {display.PREVIEW_ROWS // 2}")
        )
        kind = f"{'directed' if about['directed'] else 'undirected'} {about['kind']}"
        return display.html_table(
            head, f"{kind} {about['name']}: {about['vertices']:,} vertices, {about['edges']:,} edges"
        )


def _incidence_graph(networkx: Any, duck: Any, stored: StoredObject, vertices: list[Any], edges: list[Any]) -> Any:
    graph = networkx.DiGraph() if stored.directed else networkx.Graph()
    graph.add_nodes_from((("vertex", vertex.pop("vertex")), vertex) for vertex in vertices)
    graph.add_nodes_from((("edge", edge.pop("edge")), edge) for edge in edges)
    for role in (E_OUT, E_IN):
        for incidence in records_of(duck, view_sql(duck, stored, role)):
            vertex, edge = ("vertex", incidence.pop("j")), ("edge", incidence.pop("i"))
            data = {"weight": incidence.pop("v", None), **incidence}
            graph.add_edges_from([(vertex, edge, data) if role == E_OUT else (edge, vertex, data)])
    return graph
