"""A minimum spanning forest, by a kernel for Kruskal's algorithm."""

from gbstore.query.algorithms.edge_lookup import least_edges
from gbstore.query.plan.algebra import fused, keep, output
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Query
from gbstore.storage.database.sql import Column


def msf(g: Graph, *, weight: str | None = None) -> Query:
    g = g.undirected()
    upper = keep(g.weights(weight, "min"), lambda e: e.i < e.j)
    forest = output(["i", "j"], weight=fused("msf", [upper], upper.shape))
    edges, edge_type = least_edges(g, weight, forest)
    parts = ("SELECT edge, src, dst, weight FROM ", forest, " AS forest JOIN (", *edges, ") USING (i, j)")
    found = (edge_type, g.key_type, g.key_type, upper.shape.value)
    return Query(parts, tuple(map(Column, ("edge", "src", "dst", "weight"), found)))
