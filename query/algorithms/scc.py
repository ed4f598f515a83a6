"""Strong components. Tarjan's search has no form in the algebra, so this is a kernel alone."""

from gbstore.query.algorithms.fusing import Operations, named_by_vertex
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Output
from gbstore.storage.index.building import Index


def scc(g: GraphSource) -> Output:
    """Each `vertex` and its strongly connected `component`, which is named by its least vertex."""
    component = fused("scc", [g.links()], vector_of(g.vertices, g.key_type), Kernel(_kernel, "strong"))
    return output(["vertex"], component=component)


def _kernel(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.strong import strong

    return named_by_vertex(ops, graph, strong(ops.backend, graph.matrix.either))
