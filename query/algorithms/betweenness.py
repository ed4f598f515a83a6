"""Betweenness centrality, by a kernel for Brandes's algorithm."""

from gbstore.algebra import types
from gbstore.errors import DataError
from gbstore.query.algorithms.fusing import Operations, on_vertices, per_vertex
from gbstore.query.plan.algebra import fused, keep, off_diagonal, output, vector_of
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Check, Kernel, Output
from gbstore.storage.index.building import Index


def betweenness(g: GraphSource, *, source: Keys | None = None, weight: str | None = None) -> Output:
    """Each `vertex` and its `centrality`: its share of the shortest paths between others, not normalised.

    `source` limits the paths to those from some vertices. `weight` names a column of lengths, all above 0.
    """
    sources = g.among_vertices(source, "source") if source else g.vertices
    edges = g.simple() if weight is None else off_diagonal(g.weights(weight, "min", negative=False))
    if weight is not None:
        edges = Check(edges, keep(edges, lambda e: e.v.equals(0)), DataError, "the edge ({i}, {j}) has the length 0")
    shape = vector_of(g.vertices, types.REAL)
    # An undirected path is found from both of its ends.
    centrality = fused(
        "betweenness",
        [edges, sources],
        shape,
        Kernel(_kernel, "betweenness"),
        scale=1.0 if g.directed else 0.5,
        weighted=weight is not None,
    )
    return output(["vertex"], centrality=centrality)


def _kernel(ops: Operations, graph: Index, sources: Index, scale: float, weighted: bool) -> Index:
    from gbstore.kernels.cpu.algorithms.betweenness import centrality

    starts = on_vertices(ops, graph, sources.T).columns
    return per_vertex(graph, scale * centrality(ops.backend, ops.backend.rows(graph.matrix), starts, weighted))
