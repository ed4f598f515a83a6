"""A hypergraph's degrees and components, from its incidence matrices."""

from gbstore.query.algorithms.line_graph import line_graph
from gbstore.query.algorithms.wcc import components
from gbstore.query.plan.algebra import (
    apply,
    axis_keys,
    ones,
    output,
    product,
    reduce_rows,
    union,
)
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Indicator,
    Output,
    Square,
)


def hyperdegrees(h: GraphSource) -> Output:
    """Each `vertex`, with the hyperedges that leave it, `out_degree`, and that enter it, `in_degree`."""
    leaving, arriving = (h.everywhere(reduce_rows(side.T, "plus")) for side in h.incidences())
    return output(["vertex"], out_degree=leaving, in_degree=arriving)


def s_components(h: GraphSource, s: int = 1) -> Output:
    """Each `edge` and its `component`, named by its least edge. Edges that share `s` vertices or more are joined."""
    members = union(*h.incidences())
    edges = axis_keys(members.shape.rows)
    # To join each edge to the least one at each of its vertices is enough, and not quadratic at a hub.
    least = Indicator(reduce_rows(apply(members.T, lambda e: e.j), "min"))
    joined = product(members, least, "any_pair") if s == 1 else ones(line_graph(h, s=s))
    return output(["edge"], component=components(Square(joined, edges, False), edges, directed=True))
