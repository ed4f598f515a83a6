"""Triangles of the simple undirected graph S: the entries of (S·S)⟨S⟩ count those on each edge."""

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.query.algorithms.fusing import Operations, counted, per_vertex
from gbstore.query.plan.algebra import apply, fused, keep, output, product, reduce_rows, total, union, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import UNIT, Kernel, Output, Plan, Shape, Table
from gbstore.query.plan.relations import Aggregate, Field, Measure, project
from gbstore.storage.index.building import Index


def triangles(g: GraphSource) -> Output:
    """Each `vertex` and the number of `triangles` at it, in the simple undirected graph."""
    return output(["vertex"], triangles=at_each_vertex(g))


def at_each_vertex(g: GraphSource) -> Plan:
    shape, kernel = vector_of(g.vertices, types.INTEGER), Kernel(_per_vertex_kernel, "triangles")
    return fused("triangles", [g.undirected().simple(), g.vertices], shape, kernel, _per_vertex)


def _per_vertex_kernel(ops: Operations, graph: Index, vertices: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.triangles import count

    return per_vertex(graph, count(ops.backend, graph.matrix.either, per_vertex=True))


def _per_vertex(simple: Plan, vertices: Plan) -> Plan:
    twice = reduce_rows(product(simple, simple, "plus_pair", mask=simple), "plus")
    return union(apply(twice, lambda e: call("//", e.v, 2)), apply(vertices, lambda e: 0))


def triangle_count(g: GraphSource) -> Table:
    """One row, with the number of `triangles` in the simple undirected graph."""
    shape, kernel = Shape(UNIT, UNIT, types.INTEGER), Kernel(count_kernel, "triangles")
    count = output([], n=fused("triangle_count", [g.undirected().simple()], shape, kernel, _count))
    one_row = Aggregate(count, (), (Measure("n", types.INTEGER, "max", ("n",)),))
    return project(one_row, [Field("triangles", types.INTEGER, expression="coalesce(n, 0)")])


def count_kernel(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.triangles import count

    return counted(count(ops.backend, graph.matrix.either, per_vertex=False))


def _count(simple: Plan) -> Plan:
    """Σ (L·Lᵀ)⟨L⟩, where L is the lower triangle."""
    lower = keep(simple, lambda e: e.j < e.i)
    return total(product(lower, lower.T, "plus_pair", mask=lower))
