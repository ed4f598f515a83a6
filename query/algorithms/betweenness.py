"""Betweenness centrality, by a kernel for Brandes's algorithm."""

from gbstore.algebra import types
from gbstore.query.algorithms.fusing import Operations, on_vertices, per_vertex
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Output
from gbstore.storage.index.building import Index


def betweenness(g: GraphSource, *, source: Keys | None = None) -> Output:
    """Each `vertex` and its `centrality`: its share of the shortest paths between others, not normalised.

    `source` limits the paths to those from some vertices.
    """
    sources = g.among_vertices(source, "source") if source else g.vertices
    shape = vector_of(g.vertices, types.REAL)
    # An undirected path is found from both of its ends.
    centrality = fused(
        "betweenness", [g.simple(), sources], shape, Kernel(_kernel, "betweenness"), scale=1.0 if g.directed else 0.5
    )
    return output(["vertex"], centrality=centrality)


def _kernel(ops: Operations, graph: Index, sources: Index, scale: float) -> Index:
    from gbstore.kernels.cpu.algorithms.betweenness import centrality

    starts = on_vertices(ops, graph, sources.T).columns
    return per_vertex(graph, scale * centrality(ops.backend, ops.backend.rows(graph.matrix), starts))
