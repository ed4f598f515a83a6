"""Finds the edges behind pairs of vertices."""

from gbstore.algebra import types
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Aggregate, Concat, Field, Join, Measure, pick, project

_ENDS = ("edge", "src", "dst")


def least_edges(g: GraphSource, weight: str | None, pairs: Table, weighted: bool = True) -> Table:
    """For each pair (i, j), the least of the lightest edges, as i, j, edge, src and dst.

    A matrix has no names for its edges, so there `edge` is NULL.
    """
    edges = g.weighted_edges(weight)
    if edges is None:
        ends = pick(pairs, "i", "j", src="i", dst="j")
        return project(ends, [*map(Field.of, ends.columns), Field.null("edge", types.INTEGER)])
    ways = pick(edges, *_ENDS, "weight", i="src", j="dst")
    if not g.directed:
        ways = Concat((ways, pick(edges, *_ENDS, "weight", i="dst", j="src")))
    between = Join(ways, pick(pairs, start="i", end="j"), (("i", "start"), ("j", "end")), "semi")
    order = ("weight", "edge", "src") if weighted else ("edge", "src")
    least = (Measure(c.name, c.type, "arg_min", (c.name, *order)) for c in edges.columns[:3])
    return Aggregate(between, ("i", "j"), tuple(least))
