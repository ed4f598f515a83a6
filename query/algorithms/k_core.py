"""Core numbers of the simple undirected graph, by a kernel that peels one vertex at a time."""

from gbstore.algebra import types
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Output


def k_core(g: Graph) -> Output:
    return output(["vertex"], core=fused("k_core", [g.undirected().simple()], vector_of(g.vertices, types.INTEGER)))
