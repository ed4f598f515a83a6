"""A graph or hypergraph, with each algorithm as a method."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from gbstore import display, plotting
from gbstore.algorithm_methods import AlgorithmMethods
from gbstore.client import Client
from gbstore.errors import NotSupportedError, ProgrammingError, optional, suggestion
from gbstore.matrix import Matrix, lazy_call
from gbstore.query.bind.lazy import Lazy
from gbstore.query.execute.answer import Answer, ask
from gbstore.result import Result
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, HYPERGRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.sql import fold, quote
from gbstore.storage.formats.records import records_of
from gbstore.storage.ingest.create import summary


class Graph(AlgorithmMethods):
    """Made by `Connection.graph`. An algorithm takes the options of its SQL call, and runs at once."""

    def __init__(self, client: Client, lazy: Lazy) -> None:
        self._client = client
        self._lazy = lazy

    def _call(self, name: str, *arguments: Any, **options: Any) -> Lazy:
        return lazy_call(self._client, name, (self._lazy, *arguments), options)

    def _run(self, name: str, *arguments: Any, **options: Any) -> Result:
        return Result(self._client.answer(self._call(name, *arguments, **options)))

    def _stored(self, work: Any) -> Any:
        def checked(bound: object) -> Any:
            if not isinstance(bound, StoredObject):
                raise NotSupportedError(f"{self._lazy.label} is a matrix, and this needs a stored graph")
            return work(self._client.session.duck, bound)

        return self._client.bound(self._lazy, checked)

    def match(self, pattern: str, columns: str | Sequence[str] | None = None, params: Any = None) -> Result:
        """The rows of GRAPH_TABLE on this graph. The first MATCH may be left out of `pattern`.

        `columns` is what COLUMNS would hold, as one text or a list of them; by default, all properties.
        """
        if self._lazy.stored is None or self._lazy.part:
            raise NotSupportedError(f"{self._lazy.label} is a matrix, and a pattern needs a graph")
        listed = columns if columns is None or isinstance(columns, str) else "\n, ".join(columns)
        keyword = "" if re.match(r"\s*match\b(?!\s*=)", pattern, re.IGNORECASE) else "MATCH "
        inside = f"{quote(self._lazy.stored)} {keyword}{pattern}" + (
            "" if listed is None else f"\nCOLUMNS ({listed}\n)"
        )
        answers: list[Answer] = []
        self._client.script(f"FROM GRAPH_TABLE ({inside}\n)", params, answers.append, None)
        return Result(answers[-1])

    def adjacency(self, dup: str = "plus", weight: str | None = None) -> Matrix:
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
        return self.matrix(E_OUT)

    def e_in(self) -> Matrix:
        return self.matrix(E_IN)

    def vertices(self) -> Result:
        return Result(self._stored(lambda duck, stored: ask(duck, f"FROM {stored.sql(duck, VERTICES)}")))

    def edges(self) -> Result:
        return Result(self._stored(lambda duck, stored: ask(duck, f"FROM {stored.sql(duck, EDGES)}")))

    def to_networkx(self, multigraph: bool | None = None) -> Any:
        """A multigraph, keyed by edge, if some edges are parallel. A hypergraph gives its bipartite incidence graph."""
        networkx = optional("networkx")

        def convert(duck: Any, stored: StoredObject) -> Any:
            vertices, edges = (list(records_of(duck, stored.sql(duck, role))) for role in (VERTICES, EDGES))
            if stored.kind == HYPERGRAPH:
                return _incidence_graph(networkx, duck, stored, vertices, edges)
            pair = tuple if stored.directed else frozenset
            parallel = max(Counter(pair((edge["src"], edge["dst"])) for edge in edges).values(), default=0) > 1
            if parallel and multigraph is False:
                raise ProgrammingError(f"{stored.name} has parallel edges, so it needs a multigraph")
            keyed = parallel or multigraph
            graph = getattr(networkx, f"{'Multi' * bool(keyed)}{'Di' * stored.directed}Graph")()
            graph.add_nodes_from((vertex.pop("vertex"), vertex) for vertex in vertices)
            ends = ((edge.pop("src"), edge.pop("dst"), edge.pop("edge"), edge) for edge in edges)
            graph.add_edges_from(ends if keyed else ((src, dst, data) for src, dst, _, data in ends))
            return graph

        return self._stored(convert)

    def _summary(self) -> dict[str, Any]:
        found = Result(self._stored(lambda duck, stored: ask(duck, summary(duck, stored))))
        return dict(zip(found.columns, found.fetchall()[0], strict=True))

    def draw(self, ax: Any = None) -> Any:
        """Plots a small graph, and returns the matplotlib axes."""
        about = self._summary()
        plotting.require_drawable(about["name"], about["vertices"] + about["edges"])
        return plotting.draw(self.to_networkx(), about["name"], about["kind"] == HYPERGRAPH, ax)

    def __repr__(self) -> str:
        return f"<gbstore.Graph {self._lazy.label}>"

    def _repr_html_(self) -> str:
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
