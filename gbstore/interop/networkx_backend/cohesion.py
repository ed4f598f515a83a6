"""Triangles, cores and communities."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from gbstore.interop.networkx_backend.sources import (
    convert_to_nx,
    decline_if,
    exactly,
    require_simple,
    source_of,
)


def triangles(G: Any, nodes: Any = None) -> dict[Any, int]:
    source = source_of(G, directed=False)
    decline_if(nodes is not None)
    return source.by_node(source.graph.triangles())


def core_number(G: Any) -> dict[Any, int]:
    return _core_numbers(G)


def _core_numbers(G: Any) -> dict[Any, int]:
    source = source_of(G)
    decline_if(source.is_directed())
    require_simple(source)
    return source.by_node(source.graph.k_core())


def clustering(G: Any, nodes: Any = None, weight: Any = None) -> dict[Any, float]:
    source = source_of(G)
    decline_if(nodes is not None, weight is not None, source.is_directed(), source.is_multigraph())
    return source.by_node(source.graph.lcc())


def average_clustering(G: Any, nodes: Any = None, weight: Any = None, count_zeros: bool = True) -> float:
    counted = [value for value in clustering(G, nodes, weight).values() if value or count_zeros]
    return sum(counted) / len(counted)


def transitivity(G: Any) -> float:
    source = source_of(G)
    decline_if(source.is_directed())
    require_simple(source)
    closed = 2 * sum(count for _, count in source.graph.triangles())
    return closed and closed / sum(degree * (degree - 1) for _, degree, _ in source.graph.degrees())


def k_core(G: Any, k: Any = None, core_number: Any = None) -> Any:
    decline_if(core_number is not None)
    cores = _core_numbers(G)
    least = max(cores.values()) if k is None else k
    return convert_to_nx(G).subgraph(node for node, core in cores.items() if core >= least).copy()


def k_truss(G: Any, k: Any) -> Any:
    source = source_of(G, directed=False)
    decline_if(type(k) is not int)
    require_simple(source)
    pairs = [(source.node(a), source.node(b)) for a, b in source.graph.k_truss(max(k, 2))]
    return convert_to_nx(G).edge_subgraph(pairs).copy()


def modularity(G: Any, communities: Any, weight: Any = "weight", resolution: float = 1) -> float:
    source = source_of(G)
    # An iterator that we had used up would be empty for whoever is asked next.
    decline_if(source.is_directed(), isinstance(communities, Iterator), resolution < 0)
    members = [(node, number) for number, community in enumerate(communities) for node in community]
    decline_if(
        not all(node in source for node, _ in members), not len(members) == len(dict(members)) == len(source.graph)
    )
    column = source.column(weight)
    decline_if(
        column is None and len(source.graph.subgraph("weight IS DISTINCT FROM 1").edges()),
        not len(source.graph.edges()),
    )
    given = pa.table({"i": [source.key(node) for node, _ in members], "v": [number for _, number in members]})
    return float(exactly(lambda: source.graph.modularity(given, weight=column, resolution=resolution)).fetchone()[0])
