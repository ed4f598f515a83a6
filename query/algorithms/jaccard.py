"""Jaccard similarity: S·S counts the shared neighbours, and d[i] + d[j] less that is their union."""

from gbstore.query.plan.algebra import intersect, keep, product, reduce_rows, scale_columns, scale_rows
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Plan


def jaccard(g: GraphSource) -> Plan:
    """For vertices `i` < `j` with a neighbour in common, the share `v` of their neighbours that both have."""
    simple = g.undirected().simple()
    degree = reduce_rows(simple, "plus")
    shared = keep(product(simple, simple, "plus_pair"), lambda e: e.i < e.j)
    both_degrees = scale_columns(scale_rows(degree, shared, "first"), degree, "plus")
    return intersect(shared, both_degrees, lambda e: e.x / (e.y - e.x))
