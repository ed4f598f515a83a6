"""Components, cuts and orders."""

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import Any

import gbstore
from gbstore.interop.networkx_backend.sources import (
    Source,
    decline_if,
    source_of,
)


def connected_components(G: Any) -> Iterator[set[Any]]:
    source = source_of(G, directed=False)
    return (group for group in source.groups(source.graph.wcc()))


def weakly_connected_components(G: Any) -> Iterator[set[Any]]:
    source = source_of(G, directed=True)
    return (group for group in source.groups(source.graph.wcc()))


def strongly_connected_components(G: Any) -> Iterator[set[Any]]:
    source = source_of(G, directed=True)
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
    source = source_of(G, directed=True)
    return len(source.groups(source.graph.scc()))


def articulation_points(G: Any) -> Iterator[Any]:
    source = source_of(G, directed=False)
    return (source.node(key) for (key,) in source.graph.articulation_points())


def _is_one(source: Source, components: gbstore.Result) -> bool:
    decline_if(not len(components))
    return len(source.groups(components)) == 1


def is_connected(G: Any) -> bool:
    source = source_of(G, directed=False)
    return _is_one(source, source.graph.wcc())


def is_weakly_connected(G: Any) -> bool:
    source = source_of(G, directed=True)
    return _is_one(source, source.graph.wcc())


def is_strongly_connected(G: Any) -> bool:
    source = source_of(G, directed=True)
    return _is_one(source, source.graph.scc())


def node_connected_component(G: Any, n: Any) -> set[Any]:
    source = source_of(G, directed=False)
    decline_if(n not in source)
    return set(source.by_node(source.graph.bfs(source.key(n))))


def bridges(G: Any, root: Any = None) -> Iterator[tuple[Any, Any]]:
    source = source_of(G, directed=False)
    decline_if(root is not None)
    pairs = sorted(sorted(ends) for _, *ends in source.graph.bridges())
    return ((source.node(a), source.node(b)) for a, b in pairs)


def has_bridges(G: Any, root: Any = None) -> bool:
    return next(bridges(G, root), None) is not None


def is_directed_acyclic_graph(G: Any) -> bool:
    source = source_of(G)
    if not source.is_directed() or len(source.graph.subgraph("src = dst").edges()):
        return False
    return all(vertex == component for vertex, component in source.graph.scc())
