"""The back end that NetworkX calls for `backend="gbstore"`, or when it is given a stored Graph.

Each function has NetworkX's signature and answer. What it cannot answer exactly, it declines.
"""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import Any

import networkx as nx
import numpy as np

import gbstore
from gbstore.kernels.arrays import table
from gbstore.storage.database.sql import quote


class _Source:
    """A graph to run on, and the way from NetworkX's nodes to its keys and back."""

    __networkx_backend__ = "gbstore"

    def __init__(self, graph: gbstore.Graph, nodes: list[Any] | None = None, original: Any = None) -> None:
        self.graph, self.original, self._nodes = graph, original, nodes
        # The one edge attribute of the original that it holds, as its weight.
        self.attribute: Any = None
        self._numbers = {node: number for number, node in enumerate(nodes or ())}

    def is_directed(self) -> bool:
        return bool((self.graph if self.original is None else self.original).is_directed())

    def is_multigraph(self) -> bool:
        return bool((self.graph if self.original is None else self.original).is_multigraph())

    def key(self, node: Any) -> Any:
        if node not in (self.graph if self._nodes is None else self._numbers):
            raise nx.NodeNotFound(f"Node {node} not found in graph")
        return node if self._nodes is None else self._numbers[node]

    def node(self, key: Any) -> Any:
        return key if self._nodes is None else self._nodes[key]

    def by_node(self, result: gbstore.Result) -> dict[Any, Any]:
        return {self.node(key): value for key, value in sorted(result, key=lambda row: row[0])}

    def groups(self, result: gbstore.Result) -> list[set[Any]]:
        found = defaultdict(set)
        for key, name in sorted(result, key=lambda row: row[0]):
            found[name].add(self.node(key))
        return list(found.values())

    def column(self, weight: Any) -> str | None:
        """The property that stands for an edge attribute. To NetworkX, one that no edge has is 1."""
        _decline_if(callable(weight))
        if self.original is not None and weight not in (None, self.attribute):
            # NetworkX may hand back a conversion that it takes to hold every attribute.
            self.graph, self.attribute = convert_from_nx(self.original, {weight: 1}).graph, weight
        if weight is None or self.original is not None:
            return None if weight is None else "weight"
        return weight if weight in self.graph.subgraph("false").edges().columns else None


def _decline_if(*reasons: Any) -> None:
    if any(reasons):
        raise NotImplementedError


def _source(graph: Any, directed: bool | None = None) -> _Source:
    source = graph if isinstance(graph, _Source) else _Source(graph)
    if directed not in (None, source.is_directed()):
        raise nx.NetworkXNotImplemented(f"not implemented for {'undirected' if directed else 'directed'} type")
    return source


def _without_loops_or_repeats(source: _Source) -> None:
    _decline_if(source.is_multigraph(), len(source.graph.subgraph("src = dst").edges()))


def convert_from_nx(graph: Any, edge_attrs: dict[Any, Any] | None = None, **_: Any) -> _Source:
    """Into a database in memory, with the nodes numbered in their order."""
    nodes = list(graph)
    numbers, attribute = {node: number for number, node in enumerate(nodes)}, next(iter(edge_attrs or ()), None)
    edges = [(numbers[a], numbers[b], data.get(attribute, 1)) for a, b, data in graph.edges(data=True)]
    src, dst, weights = zip(*edges, strict=True) if edges else ((), (), ())
    is_plain = all(isinstance(weight, int | float) and abs(weight) < 2**53 for weight in weights)
    db = gbstore.connect()
    lengths = np.array(weights if is_plain else [np.nan] * len(weights))
    db.register("edges", table(src=np.array(src, np.int64), dst=np.array(dst, np.int64), weight=lengths))
    db.sql(f"CREATE GRAPH g FROM edges WITH (directed = {graph.is_directed()}, vertices = (FROM range({len(nodes)})))")
    source = _Source(db.graph("g"), nodes, graph)
    source.attribute = attribute
    return source


def convert_to_nx(value: Any, **_: Any) -> Any:
    if isinstance(value, gbstore.Graph):
        return value.to_networkx()
    return value.original if isinstance(value, _Source) else value


def _exactly(work: Any) -> Any:
    """Weights that we refuse, such as negative ones, are left for NetworkX to judge."""
    try:
        return work()
    except gbstore.DataError:
        raise NotImplementedError from None


def pagerank(
    G: Any,
    alpha: float = 0.85,
    personalization: Any = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    nstart: Any = None,
    weight: Any = "weight",
    dangling: Any = None,
) -> dict[Any, float]:
    source = _source(G)
    _decline_if(
        personalization is not None,
        nstart is not None,
        dangling is not None,
        max_iter != 100,
        not 0 <= alpha <= 0.85,
        tol < 1e-6,
    )
    size, column = len(source.graph), source.column(weight)
    return (
        source.by_node(_exactly(lambda: source.graph.pagerank(damping=alpha, tolerance=tol * size, weight=column)))
        if size
        else {}
    )


def connected_components(G: Any) -> Iterator[set[Any]]:
    source = _source(G, directed=False)
    return (group for group in source.groups(source.graph.wcc()))


def weakly_connected_components(G: Any) -> Iterator[set[Any]]:
    source = _source(G, directed=True)
    return (group for group in source.groups(source.graph.wcc()))


def strongly_connected_components(G: Any) -> Iterator[set[Any]]:
    source = _source(G, directed=True)
    groups = source.groups(source.graph.scc())
    numbers = {node: number for number, group in enumerate(groups) for node in group}
    # As in NetworkX, a component comes after all that it leads to.
    order = TopologicalSorter[int](dict.fromkeys(range(len(groups)), ()))
    for ends in source.graph.adjacency():
        a, b = (numbers[source.node(end)] for end in ends[:2])
        order.add(a, *{b} - {a})
    return (groups[number] for number in order.static_order())


def number_connected_components(G: Any) -> int:
    return len(list(connected_components(G)))


def number_weakly_connected_components(G: Any) -> int:
    return len(list(weakly_connected_components(G)))


def number_strongly_connected_components(G: Any) -> int:
    source = _source(G, directed=True)
    return len(source.groups(source.graph.scc()))


def triangles(G: Any, nodes: Any = None) -> dict[Any, int]:
    source = _source(G, directed=False)
    _decline_if(nodes is not None)
    return source.by_node(source.graph.triangles())


def core_number(G: Any) -> dict[Any, int]:
    source = _source(G)
    _decline_if(source.is_directed())
    _without_loops_or_repeats(source)
    return source.by_node(source.graph.k_core())


def betweenness_centrality(
    G: Any, k: Any = None, normalized: bool = True, weight: Any = None, endpoints: bool = False, seed: Any = None
) -> dict[Any, float]:
    source = _source(G)
    _decline_if(k is not None, endpoints)
    column = source.column(weight)
    found, size = (
        source.by_node(_exactly(lambda: source.graph.betweenness(weight=column))),
        len(source.graph),
    )
    scale = (1 if source.is_directed() else 2) / ((size - 1) * (size - 2)) if normalized and size > 2 else 1
    return {node: value * scale for node, value in found.items()}


def closeness_centrality(G: Any, u: Any = None, distance: Any = None, wf_improved: bool = True) -> dict[Any, float]:
    source = _source(G)
    _decline_if(u is not None, distance is not None, not wf_improved)
    return source.by_node(source.graph.closeness())


def harmonic_centrality(G: Any, nbunch: Any = None, distance: Any = None, sources: Any = None) -> dict[Any, float]:
    source = _source(G)
    _decline_if(nbunch is not None, distance is not None, sources is not None)
    return source.by_node(source.graph.harmonic())


def _nearest_first(found: dict[Any, Any]) -> dict[Any, Any]:
    return dict(sorted(found.items(), key=lambda item: item[1]))


def single_source_shortest_path_length(G: Any, source: Any, cutoff: Any = None) -> dict[Any, int]:
    graph = _source(G)
    _decline_if(cutoff is not None and (type(cutoff) is not int or cutoff < 0))
    return _nearest_first(graph.by_node(graph.graph.bfs(graph.key(source), max_hops=cutoff)))


def single_source_dijkstra_path_length(
    G: Any, source: Any, cutoff: Any = None, weight: Any = "weight"
) -> dict[Any, Any]:
    graph = _source(G)
    key, column = graph.key(source), graph.column(weight)
    _decline_if(column is None, cutoff is not None and cutoff < 0)
    _decline_if(len(graph.graph.subgraph(f"{quote(str(column))} < 0").edges()))
    return _nearest_first(graph.by_node(_exactly(lambda: graph.graph.sssp(key, weight=column, max_distance=cutoff))))


def has_path(G: Any, source: Any, target: Any) -> bool:
    graph = _source(G)
    return len(graph.graph.shortest_path(graph.key(source), graph.key(target), weighted=False)) > 0


def articulation_points(G: Any) -> Iterator[Any]:
    source = _source(G, directed=False)
    return (source.node(key) for (key,) in source.graph.articulation_points())
