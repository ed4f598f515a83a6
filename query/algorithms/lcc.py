"""The local clustering coefficient: the edges among a vertex's d neighbours, of the d(d - 1) there could be."""

from gbstore.query.algorithms.triangles import at_each_vertex
from gbstore.query.plan.algebra import apply, intersect, keep, output, product, reduce_rows
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Output


def lcc(g: GraphSource) -> Output:
    """Each `vertex` and its clustering `coefficient`: the share of the possible edges that its neighbours have."""
    neighbours = g.undirected().simple()
    if g.directed:
        among = reduce_rows(product(neighbours, g.simple(), "plus_pair", mask=neighbours), "plus")
    else:
        among = apply(at_each_vertex(g), lambda e: e.v * 2)
    degree = keep(reduce_rows(neighbours, "plus"), lambda e: e.v > 1)
    return output(["vertex"], coefficient=g.everywhere(intersect(among, degree, lambda e: e.x / (e.y * (e.y - 1)))))
