"""Modularity: the weight inside the communities, Σ (W·P)⟨P⟩, less what their degrees would lead one to expect."""

from gbstore.errors import DataError
from gbstore.query.plan.algebra import (
    apply,
    intersect,
    keep,
    output,
    product,
    reduce_rows,
    total,
    union,
    without,
)
from gbstore.query.plan.arguments import Vector
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Check, Indicator, Output


def modularity(g: GraphSource, communities: Vector, *, weight: str | None = None, resolution: float = 1) -> Output:
    """The `modularity` of a table that gives each vertex its community, such as the result of `louvain`.

    As there, direction is ignored and edges count by their weights. A vertex with no community is a DataError.
    """
    weights = g.undirected().proportions(weight)
    weights = union(weights, keep(weights, lambda e: e.i.equals(e.j)), "plus")
    given = g.among_vertices(communities, "communities:")
    members = Indicator(Check(given, without(g.vertices, given), DataError, "vertex {i} has no community"))
    whole = keep(total(weights), lambda e: e.v > 0)
    inside = union(total(product(weights, members, "plus_first", mask=members)), apply(whole, lambda e: 0.0))
    shares = product(product(members.T, reduce_rows(weights, "plus"), "plus_second"), whole, "any_div")
    expected = total(apply(shares, lambda e: e.v * e.v * resolution))
    return output([], modularity=intersect(intersect(inside, whole, "div"), expected, "minus"))
