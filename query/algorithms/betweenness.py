"""Betweenness centrality, by a kernel for Brandes's algorithm."""

from gbstore.algebra import types
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Output


def betweenness(g: Graph, *, source: Keys | None = None) -> Output:
    sources = g.among_vertices(source, "source") if source else g.vertices
    shape = vector_of(g.vertices, types.REAL)
    # An undirected path is found from both of its ends.
    centrality = fused("betweenness", [g.simple(), sources], shape, scale=1.0 if g.directed else 0.5)
    return output(["vertex"], centrality=centrality)
