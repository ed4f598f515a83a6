"""Core numbers of the simple undirected graph, by a kernel that peels the vertices of least degree."""

from gbstore.algebra import types
from gbstore.query.algorithms.fusing import Operations, per_vertex
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Output
from gbstore.storage.index.building import Index


def k_core(g: GraphSource) -> Output:
    """Each `vertex` and its `core`: the highest k for which it is in a subgraph where every degree is at least k."""
    core = fused("k_core", [g.undirected().links()], vector_of(g.vertices, types.INTEGER), Kernel(_kernel, "cores"))
    return output(["vertex"], core=core)


def _kernel(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.cores import core_numbers

    return per_vertex(graph, core_numbers(ops.backend, graph.matrix.either))
