"""Distances between given pairs: one search from each origin, under the pairs as a mask."""

from gbstore.query.algorithms.bfs import levels
from gbstore.query.algorithms.sssp import distances as least_distances
from gbstore.query.plan.algebra import (
    combine,
    masked,
    ones,
    output,
    reduce_rows,
)
from gbstore.query.plan.arguments import MatrixRows
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Diagonal,
    Output,
    Restrict,
)


def distances(g: GraphSource, pairs: MatrixRows, *, weight: str | None = None) -> Output:
    """For a table of origins and destinations, each `source, target` that a path joins, and its least `distance`.

    It counts hops, unless `weight` names a column of lengths.
    """
    wanted = combine(ones(pairs), "any")
    sources, targets = (
        g.among_vertices(reduce_rows(m, "any"), role) for m, role in ((wanted, "source"), (wanted.T, "target"))
    )
    starts = Diagonal(sources)
    found = (
        levels(g.links(), starts)
        if weight is None
        else least_distances(g.weights(weight, "min", combined=False), starts, g.vertices)
    )
    return output(["source", "target"], distance=masked(found, Restrict(wanted.T, targets).T))
