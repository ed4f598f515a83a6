"""Ranks and centralities."""

from typing import Any

from gbstore.interop.networkx_backend.sources import Source, decline_if, exactly, source_of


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
    source = source_of(G)
    decline_if(
        personalization is not None,
        nstart is not None,
        dangling is not None,
        max_iter != 100,
        not 0 <= alpha <= 0.85,
        tol < 1e-6,
    )
    size, column = len(source.graph), source.column(weight)
    return (
        source.by_node(exactly(lambda: source.graph.pagerank(damping=alpha, tolerance=tol * size, weight=column)))
        if size
        else {}
    )


def betweenness_centrality(
    G: Any, k: Any = None, normalized: bool = True, weight: Any = None, endpoints: bool = False, seed: Any = None
) -> dict[Any, float]:
    source = source_of(G)
    decline_if(k is not None, endpoints)
    column = source.column(weight)
    found, size = (
        source.by_node(exactly(lambda: source.graph.betweenness(weight=column))),
        len(source.graph),
    )
    scale = (1 if source.is_directed() else 2) / ((size - 1) * (size - 2)) if normalized and size > 2 else 1
    return {node: value * scale for node, value in found.items()}


def closeness_centrality(G: Any, u: Any = None, distance: Any = None, wf_improved: bool = True) -> dict[Any, float]:
    source = source_of(G)
    decline_if(u is not None, distance is not None, not wf_improved)
    return source.by_node(source.graph.closeness())


def harmonic_centrality(G: Any, nbunch: Any = None, distance: Any = None, sources: Any = None) -> dict[Any, float]:
    source = source_of(G)
    decline_if(nbunch is not None, distance is not None, sources is not None)
    return source.by_node(source.graph.harmonic())


def eigenvector_centrality(
    G: Any, max_iter: int = 100, tol: float = 1e-6, nstart: Any = None, weight: Any = None
) -> dict[Any, float]:
    source = source_of(G)
    decline_if(max_iter < 100, tol <= 0, nstart is not None, source.is_multigraph(), not len(source.graph))
    column = source.column(weight)
    return source.by_node(exactly(lambda: source.graph.eigenvector(weight=column, tolerance=tol)))


def katz_centrality(
    G: Any,
    alpha: float = 0.1,
    beta: Any = 1.0,
    max_iter: int = 1000,
    tol: float = 1e-6,
    nstart: Any = None,
    normalized: bool = True,
    weight: Any = None,
) -> dict[Any, float]:
    source = source_of(G)
    decline_if(max_iter < 1000, tol <= 0, nstart is not None, not normalized, source.is_multigraph())
    decline_if(not isinstance(beta, int | float) or beta <= 0)
    column = source.column(weight)
    return source.by_node(exactly(lambda: source.graph.katz(alpha, beta, weight=column, tolerance=tol)))


def hits(
    G: Any, max_iter: int = 100, tol: float = 1e-8, nstart: Any = None, normalized: bool = True
) -> tuple[dict[Any, float], dict[Any, float]]:
    source = source_of(G)
    decline_if(max_iter < 100, tol <= 0, nstart is not None, not normalized, not len(source.graph.edges()))
    column = source.column("weight")
    scores = sorted(exactly(lambda: source.graph.hits(weight=column, tolerance=tol / 100)))
    return {source.node(key): hub for key, hub, _ in scores}, {source.node(key): x for key, _, x in scores}


def _by_degree(source: Source, leaving: int, entering: int) -> dict[Any, float]:
    others = len(source.graph) - 1
    decline_if(others < 1)
    return {
        source.node(key): (leaving * out + entering * into) / others
        for key, out, into in sorted(source.graph.degrees())
    }


def degree_centrality(G: Any) -> dict[Any, float]:
    source = source_of(G)
    # To NetworkX, an undirected self-loop counts twice.
    decline_if(not source.is_directed() and len(source.graph.subgraph("src = dst").edges()))
    return _by_degree(source, 1, source.is_directed())


def in_degree_centrality(G: Any) -> dict[Any, float]:
    return _by_degree(source_of(G, directed=True), 0, 1)


def out_degree_centrality(G: Any) -> dict[Any, float]:
    return _by_degree(source_of(G, directed=True), 1, 0)
