"""Reach, the lengths of paths, and flows."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from gbstore.interop.networkx_backend.sources import (
    decline_if,
    exactly,
    source_of,
)
from gbstore.storage.database.sql import quote


def _nearest_first(found: dict[Any, Any]) -> dict[Any, Any]:
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _hops(G: Any, start: Any, cutoff: Any, direction: str) -> dict[Any, int]:
    graph = source_of(G)
    decline_if(cutoff is not None and (type(cutoff) is not int or cutoff < 0))
    return _nearest_first(graph.by_node(graph.graph.bfs(graph.key(start), max_hops=cutoff, direction=direction)))


def single_source_shortest_path_length(G: Any, source: Any, cutoff: Any = None) -> dict[Any, int]:
    return _hops(G, source, cutoff, "out")


def single_target_shortest_path_length(G: Any, target: Any, cutoff: Any = None) -> dict[Any, int]:
    if target not in source_of(G):
        raise nx.NodeNotFound(f"Target {target} is not in G")
    return _hops(G, target, cutoff, "in")


def descendants(G: Any, source: Any) -> set[Any]:
    decline_if(source not in source_of(G))
    return set(_hops(G, source, None, "out")) - {source}


def ancestors(G: Any, source: Any) -> set[Any]:
    decline_if(source not in source_of(G))
    return set(_hops(G, source, None, "in")) - {source}


def descendants_at_distance(G: Any, source: Any, distance: int) -> set[Any]:
    decline_if(source not in source_of(G))
    return {node for node, level in _hops(G, source, distance, "out").items() if level == distance}


def _lengths(G: Any, starts: Any, cutoff: Any, weight: Any, negative: bool = False) -> dict[Any, Any]:
    graph = source_of(G)
    keys, column = [graph.key(start) for start in starts], graph.column(weight)
    decline_if(not keys, cutoff is not None and cutoff < 0)
    if column is None:
        return _nearest_first(
            graph.by_node(graph.graph.bfs(keys, max_hops=None if cutoff is None else int(min(cutoff, 2**31))))
        )
    decline_if(not negative and len(graph.graph.subgraph(f"{quote(column)} < 0").edges()))
    return _nearest_first(graph.by_node(exactly(lambda: graph.graph.sssp(keys, weight=column, max_distance=cutoff))))


def _length_to(lengths: dict[Any, Any], source: Any, target: Any) -> Any:
    if target not in lengths:
        raise nx.NetworkXNoPath(f"No path leads from {source} to {target}")
    return lengths[target]


def single_source_dijkstra_path_length(
    G: Any, source: Any, cutoff: Any = None, weight: Any = "weight"
) -> dict[Any, Any]:
    return _lengths(G, [source], cutoff, weight)


def multi_source_dijkstra_path_length(
    G: Any, sources: Any, cutoff: Any = None, weight: Any = "weight"
) -> dict[Any, Any]:
    decline_if(isinstance(sources, Iterator))
    return _lengths(G, sources, cutoff, weight)


def dijkstra_path_length(G: Any, source: Any, target: Any, weight: Any = "weight") -> Any:
    return _length_to(_lengths(G, [source], None, weight), source, target)


def single_source_bellman_ford_path_length(G: Any, source: Any, weight: Any = "weight") -> dict[Any, Any]:
    return _lengths(G, [source], None, weight, negative=True)


def bellman_ford_path_length(G: Any, source: Any, target: Any, weight: Any = "weight") -> Any:
    return _length_to(_lengths(G, [source], None, weight, negative=True), source, target)


def has_path(G: Any, source: Any, target: Any) -> bool:
    graph = source_of(G)
    return len(graph.graph.shortest_path(graph.key(source), graph.key(target), weighted=False)) > 0


def maximum_flow_value(
    flowG: Any, _s: Any, _t: Any, capacity: Any = "capacity", flow_func: Any = None, **more: Any
) -> Any:
    graph = source_of(flowG)
    decline_if(flow_func is not None, more, _s not in graph, _t not in graph, _s == _t, graph.is_multigraph())
    column, start = graph.column(capacity, np.inf), graph.key(_s)
    decline_if(column is None)
    flows = exactly(lambda: graph.graph.max_flow(start, graph.key(_t), weight=column))
    return sum(flow * ((src == start) - (dst == start)) for _, src, dst, flow in flows)
