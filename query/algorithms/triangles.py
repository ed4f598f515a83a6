"""Triangles of the simple undirected graph S: the entries of (S·S)⟨S⟩ count those on each edge."""

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.query.plan.algebra import apply, fused, keep, output, product, reduce_rows, total, union, vector_of
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import UNIT, Output, Plan, Query, Shape


def triangles(g: Graph) -> Output:
    return output(["vertex"], triangles=at_each_vertex(g))


def at_each_vertex(g: Graph) -> Plan:
    return fused("triangles", [g.undirected().simple(), g.vertices], vector_of(g.vertices, types.INTEGER), _per_vertex)


def _per_vertex(simple: Plan, vertices: Plan) -> Plan:
    twice = reduce_rows(product(simple, simple, "plus_pair", mask=simple), "plus")
    return union(apply(twice, lambda e: call("//", e.v, 2)), apply(vertices, lambda e: 0))


def triangle_count(g: Graph) -> Query:
    count = output(
        [], triangles=fused("triangle_count", [g.undirected().simple()], Shape(UNIT, UNIT, types.INTEGER), _count)
    )
    return Query(("SELECT coalesce(max(triangles), 0) AS triangles FROM ", count, " AS counted"), count.columns)


def _count(simple: Plan) -> Plan:
    """Σ (L·Lᵀ)⟨L⟩, where L is the lower triangle."""
    lower = keep(simple, lambda e: e.j < e.i)
    return total(product(lower, lower.T, "plus_pair", mask=lower))
