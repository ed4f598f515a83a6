"""Weak and strong components, each named by its least vertex, and spanning forests."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import compare_and_swap, load_shared, prefetch, uint32, uint64
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse

_SAMPLED_NEIGHBOURS = 2
_STEPS_BETWEEN_CHECKS = 1 << 23


def weak(backend: Backend, graph: Sparse) -> Array:
    """Afforest (Sutton, 2018): link a few edges of every vertex, then skip the component that has grown large."""
    workers, edges, n = backend.workers, graph.either, graph.height
    parent = np.arange(n, dtype=np.uint32)
    ranges = workers.split(n)
    workers.each(_link_edges, ranges, edges.offsets, edges.columns, parent, 0, _SAMPLED_NEIGHBOURS, -1)
    workers.each(_compress, ranges, parent)
    # An edge that leaves the large component is skipped, so it must be seen again from its other end.
    other = graph.T.ready if graph.ready else None
    roots, counts = np.unique(parent[:: n // 1024 + 1], return_counts=True)
    large = int(roots[counts.argmax()]) if n and other else -1
    rest = workers.balance(edges.offsets)
    workers.each(_link_edges, rest, edges.offsets, edges.columns, parent, _SAMPLED_NEIGHBOURS, 1 << 62, large)
    if other and not graph.symmetric:
        workers.each(_link_edges, ranges, other.offsets, other.columns, parent, 0, 1 << 62, large)
    workers.each(_compress, ranges, parent)
    return parent


@inlined
def _root(parent: Array, vertex: Any) -> Any:
    above = load_shared(parent, vertex)
    while above != vertex:
        # Halving the path is safe under races: it only ever points a vertex at an ancestor.
        higher = load_shared(parent, above)
        if higher != above:
            parent[vertex] = higher
        vertex, above = above, higher
    return vertex


@inlined
def _link(parent: Array, u: Any, v: Any) -> bool:
    """Hooks the greater root under the lesser, and says whether there were two."""
    while True:
        u, v = _root(parent, u), _root(parent, v)
        if u == v:
            return False
        if compare_and_swap(parent, max(u, v), max(u, v), min(u, v)):
            return True


@kernel
def _link_edges(
    first: int, last: int, offsets: Array, columns: Array, parent: Array, begin: int, end: int, skipped: int
) -> None:
    for vertex in range(first, last):
        if parent[uint64(vertex)] != skipped:
            prefetch(columns, offsets[uint64(min(vertex + 16, last))])
            start = offsets[uint64(vertex)]
            for p in range(start + begin, min(start + end, offsets[uint64(vertex + 1)])):
                neighbour = columns[uint64(p)]
                if parent[neighbour] != parent[uint64(vertex)]:
                    _link(parent, uint32(vertex), neighbour)


@kernel
def _compress(first: int, last: int, parent: Array) -> None:
    for vertex in range(uint64(first), uint64(last)):
        root = parent[vertex]
        while parent[root] != root:
            root = parent[root]
        parent[vertex] = root


def strong(backend: Backend, graph: Sparse) -> Array:
    """Tarjan's algorithm, with its stack in arrays. Reversing the edges changes no component."""
    edges, n = graph.either, graph.height
    component, order = np.full(n, -1), np.full(n, -1)
    stacks, stop = np.empty((4, n), np.int64), backend.workers.stop
    _tarjan(edges.offsets, edges.columns, component, order, stacks, stop)
    backend.workers.check()
    return component


@kernel
def _tarjan(offsets: Array, columns: Array, component: Array, order: Array, stacks: Array, stop: Array) -> None:
    path, cursor, low, open_vertices = stacks[0], stacks[1], stacks[2], stacks[3]
    visited = opened = 0
    for start in range(len(order)):
        depth, entering = 0, start if order[start] < 0 else -1
        while (depth or entering >= 0) and not load_shared(stop, 0):
            if entering >= 0:
                path[depth], cursor[depth], open_vertices[opened] = entering, offsets[entering], entering
                order[entering] = low[entering] = visited
                depth, opened, visited, entering = depth + 1, opened + 1, visited + 1, -1
            vertex = path[depth - 1]
            if cursor[depth - 1] < offsets[vertex + 1]:
                target = columns[cursor[depth - 1]]
                cursor[depth - 1] += 1
                if order[target] < 0:
                    entering = target
                elif component[target] < 0:
                    low[vertex] = min(low[vertex], order[target])
                continue
            depth -= 1
            if low[vertex] < order[vertex]:
                low[path[depth - 1]] = min(low[path[depth - 1]], low[vertex])
                continue
            bottom, name = opened - 1, vertex
            while open_vertices[bottom] != vertex:
                name = min(name, open_vertices[bottom])
                bottom -= 1
            for position in range(bottom, opened):
                component[open_vertices[position]] = name
            opened = bottom


def spanning_forest(backend: Backend, upper: Csr) -> Csr:
    """Kruskal's algorithm. Of equal weights, the entry that comes first in the matrix wins."""
    order = np.argsort(upper.all_values(), kind="stable")
    parent, taken = np.arange(upper.height, dtype=np.uint32), np.zeros(upper.size, np.bool_)
    rows = upper.row_ids()
    for start in range(0, upper.size, _STEPS_BETWEEN_CHECKS):
        backend.workers.check()
        _take_edges(order[start : start + _STEPS_BETWEEN_CHECKS], rows, upper.columns, parent, taken)
    return upper.compress(taken)


@kernel
def _take_edges(order: Array, rows: Array, columns: Array, parent: Array, taken: Array) -> None:
    for p in order:
        taken[p] = _link(parent, rows[p], columns[p])
