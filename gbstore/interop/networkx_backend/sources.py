"""NetworkX's graphs and our own as one kind of source, and the ways to decline a call."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np

import gbstore
from gbstore.kernels.arrays import table


class Source:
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

    def __contains__(self, node: Any) -> bool:
        return isinstance(node, Hashable) and node in (self.graph if self._nodes is None else self._numbers)

    def key(self, node: Any) -> Any:
        if node not in self:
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

    def column(self, weight: Any, default: float = 1) -> str | None:
        """The property that stands for an edge attribute. To NetworkX, one that no edge has is the `default`."""
        decline_if(callable(weight))
        if self.original is not None and weight not in (None, self.attribute):
            # NetworkX may hand back a conversion that it takes to hold every attribute.
            self.graph, self.attribute = convert_from_nx(self.original, {weight: default}).graph, weight
        if weight is None or self.original is not None:
            return None if weight is None else "weight"
        return weight if weight in self.graph.subgraph("false").edges().columns else None


def decline_if(*reasons: Any) -> None:
    if any(reasons):
        raise NotImplementedError


def source_of(graph: Any, directed: bool | None = None) -> Source:
    source = graph if isinstance(graph, Source) else Source(graph)
    if directed not in (None, source.is_directed()):
        raise nx.NetworkXNotImplemented(f"not implemented for {'undirected' if directed else 'directed'} type")
    return source


def require_simple(source: Source) -> None:
    decline_if(source.is_multigraph(), len(source.graph.subgraph("src = dst").edges()))


def convert_from_nx(graph: Any, edge_attrs: dict[Any, Any] | None = None, **_: Any) -> Source:
    """Into a database in memory, with the nodes numbered in their order."""
    nodes = list(graph)
    numbers = {node: number for number, node in enumerate(nodes)}
    attribute, default = next(iter((edge_attrs or {None: 1}).items()))
    edges = [(numbers[a], numbers[b], data.get(attribute, default)) for a, b, data in graph.edges(data=True)]
    src, dst, weights = zip(*edges, strict=True) if edges else ((), (), ())
    is_plain = all(isinstance(weight, int | float) and abs(weight) < 2**53 for weight in weights)
    db = gbstore.connect()
    lengths = np.array(weights if is_plain else [np.nan] * len(weights))
    db.register("edges", table(src=np.array(src, np.int64), dst=np.array(dst, np.int64), weight=lengths))
    db.sql(f"CREATE GRAPH g FROM edges WITH (directed = {graph.is_directed()}, vertices = (FROM range({len(nodes)})))")
    source = Source(db.graph("g"), nodes, graph)
    source.attribute = attribute
    return source


def convert_to_nx(value: Any, **_: Any) -> Any:
    if isinstance(value, gbstore.Graph):
        return value.to_networkx()
    return value.original if isinstance(value, Source) else value


def exactly(work: Any) -> Any:
    """Weights that we refuse, such as negative ones, are left for NetworkX to judge."""
    try:
        return work()
    except gbstore.DataError:
        raise NotImplementedError from None
