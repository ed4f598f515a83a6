"""Weak components: each vertex points at a lesser one, and the pointers are hooked and halved (FastSV)."""

from gbstore.query.algorithms.fusing import Operations, named_by_vertex
from gbstore.query.plan.algebra import apply, combine, fused, loop, moved, on_axes, output, product, union, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Indicator, Kernel, Last, Mirror, Output, Plan
from gbstore.storage.index.building import Index


def wcc(g: GraphSource) -> Output:
    """Each `vertex` and its weakly connected `component`, which is named by its least vertex."""
    return output(["vertex"], component=components(g.links(), g.vertices, g.directed))


def components(links: Plan, vertices: Plan, directed: bool) -> Plan:
    shape = vector_of(vertices, str(vertices.shape.rows.type))
    return fused("wcc", [links, vertices], shape, Kernel(_kernel, "components"), _hook, directed=directed)


def _hook(links: Plan, vertices: Plan, directed: bool) -> Plan:
    joined = combine(Mirror(links) if directed else links, "any")

    def step(parent: Plan) -> tuple[list[Plan], Plan]:
        pointers = on_axes(Indicator(parent), joined.shape)
        grandparent = product(pointers, parent, "any_second")
        least = union(product(joined, grandparent, "min_second"), grandparent, "min")
        following = union(least, product(pointers.T, least, "min_second"), "min")
        return [following], moved(parent, following)

    return Last(loop({"parent": apply(vertices, lambda e: e.i)}, step))


def _kernel(ops: Operations, graph: Index, vertices: Index, directed: bool) -> Index:
    from gbstore.kernels.cpu.algorithms.components import weak

    return named_by_vertex(ops, graph, weak(ops.backend, graph.matrix), vertices)
