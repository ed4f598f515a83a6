"""A topological order, level by level."""

import numpy as np

from gbstore.algebra import types
from gbstore.errors import DataError, show
from gbstore.query.algorithms.fusing import Operations, per_vertex
from gbstore.query.plan.algebra import (
    fused,
    output,
    vector_of,
)
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Kernel,
    Table,
)
from gbstore.query.plan.relations import Ordered
from gbstore.storage.index.building import Index


def topological_sort(g: GraphSource) -> Table:
    """Each `vertex`, its `position` from 0 in an order in which every edge leads forward, and its `level`.

    The level is the longest path to it, and in one the least vertex is first. A cycle is a DataError.
    """
    require(g.directed, f"{g.label} is undirected, so it has no such order")
    shape = vector_of(g.vertices, types.INTEGER)
    level = fused("topological_sort", [g.links()], shape, Kernel(_levels, "orders"))
    position = fused("positions", [level], shape, Kernel(_positions, "orders"))
    return Ordered(output(["vertex"], position=position, level=level), ((1, "asc"),))


def _levels(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.orders import topological_levels

    level = topological_levels(ops.backend.rows(graph.matrix))
    if (level >= 0).all():
        return per_vertex(graph, level)
    into, vertex, seen = ops.backend.rows(graph.matrix.T), int(level.argmin()), dict[int, int]()
    while vertex not in seen:
        seen[vertex], before = len(seen), into.columns[into.offsets[vertex] : into.offsets[vertex + 1]]
        vertex = int(before[level[before].argmin()])
    cycle = [vertex, *reversed(list(seen)[seen[vertex] :])]
    shown = " → ".join(show(graph.rows.key(each)) for each in cycle[:20])
    raise DataError(f"there is no topological order, because of the cycle {shown}{' → …' * (len(cycle) > 20)}")


def _positions(ops: Operations, level: Index) -> Index:
    return per_vertex(level, np.argsort(np.argsort(ops.backend.rows(level.matrix.T).all_values(), kind="stable")))
