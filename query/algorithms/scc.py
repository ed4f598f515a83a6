"""Strong components. Tarjan's search has no form in the algebra, so this is a kernel alone."""

from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Output


def scc(g: Graph) -> Output:
    return output(["vertex"], component=fused("scc", [g.links()], vector_of(g.vertices, g.key_type)))
