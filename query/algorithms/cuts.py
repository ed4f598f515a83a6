"""The edges and the vertices without which a component would fall apart."""

from gbstore.algebra import types
from gbstore.query.algorithms.edge_lookup import least_edges
from gbstore.query.algorithms.fusing import Operations, per_vertex
from gbstore.query.plan.algebra import fused, keep, output, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Table
from gbstore.query.plan.relations import pick
from gbstore.storage.index.building import Index


def bridges(g: GraphSource) -> Table:
    """The edges that lie on no cycle, as `edge, src, dst`. Direction is ignored, and a parallel edge is no bridge."""
    g = g.undirected()
    found = fused("bridges", [g.links()], g.links().shape, Kernel(_bridges, "orders"))
    return pick(
        least_edges(g, None, output(["i", "j"], v=keep(found, lambda e: e.i < e.j)), False), "edge", "src", "dst"
    )


def articulation_points(g: GraphSource) -> Table:
    """Each `vertex` whose removal would split its component. Direction is ignored."""
    found = fused(
        "articulation_points", [g.undirected().links()], vector_of(g.vertices, types.BOOLEAN), Kernel(_points, "orders")
    )
    return pick(output(["vertex"], v=keep(found, lambda e: e.v)), "vertex")


def _bridges(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.orders import cuts

    return graph.holding(graph.matrix.either.compress(cuts(graph.matrix.either)[0]))


def _points(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.orders import cuts

    return per_vertex(graph, cuts(graph.matrix.either)[1])
