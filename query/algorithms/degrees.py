"""Degrees: the row and column sums of the pattern."""

from gbstore.query.plan.algebra import output, reduce_rows
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Output


def degrees(g: GraphSource) -> Output:
    """Each `vertex` with its `out_degree` and `in_degree`. Parallel edges all count."""
    leaving, arriving = (g.everywhere(reduce_rows(links, "plus")) for links in (g.links(), g.links().T))
    return output(["vertex"], out_degree=leaving, in_degree=arriving)
