"""A minimum spanning forest by Borůvka's method: in each round, every tree takes the lightest edge that leaves it.

Of equal weights the least pair of ends wins, so there is only one such forest.
"""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import position_in, span, uint32, uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.csr import Csr

_NONE = 0xFFFFFFFF


def spanning_forest(backend: Backend, graph: Csr) -> Csr:
    """From a symmetric matrix, each edge as (i, j) with i < j, and whether the matrix repeats that entry."""
    n, workers = graph.height, backend.workers
    tree, parent, active, exits = (np.arange(n, dtype=np.uint32) for _ in range(4))
    lightest, chosen, roots = allocate(n, graph.values.dtype), filled(n, _NONE, np.uint32), allocate(n + 1, np.uint32)
    pairs, found, ranges = allocate(n, np.uint64), 0, workers.balance(graph.offsets)
    # Each range keeps its vertices that still have an edge to another tree at its own start.
    for _ in range(n):
        ends = workers.each(_find_exits, ranges, (*graph.arrays, step(graph.values)), tree, active, exits, lightest)
        ranges = [(first, end) for (first, _), end in zip(ranges, ends, strict=True) if end > first]
        if not ranges:
            break
        found = _join(np.array(ranges), active, (exits, lightest), (tree, parent, chosen, roots), pairs, found)
        workers.each(_rename, workers.split(n), tree, parent)
    taken, repeated = filled(graph.size, False, np.bool_), filled(graph.size, False, np.bool_)
    workers.each(_locate, workers.split(found), pairs, graph.offsets, graph.columns, taken, repeated)
    return backend.compress(graph.with_values(repeated), taken)


@kernel
def _find_exits(first: int, last: int, graph: Any, tree: Array, active: Array, exits: Array, lightest: Array) -> int:
    """Each vertex's lightest edge to another tree. It stays so until the two trees are one."""
    offsets, columns, weights, step = graph
    for vertex in active[first:last]:
        own, far = tree[vertex], exits[vertex]
        if tree[far] == own:
            far, least = vertex, lightest[vertex]
            for p in span(offsets, vertex):
                better = (tree[columns[p]] != own) & ((weights[p & step] < least) | (far == vertex))
                far, least = columns[p] if better else far, weights[p & step] if better else least
            exits[vertex], lightest[vertex] = far, least
        active[uint64(first)] = vertex
        first += far != vertex
    return first


@inlined
def _pair(a: Any, b: Any) -> Any:
    return uint64(min(a, b)) << uint64(32) | uint64(max(a, b))


@kernel
def _join(ranges: Array, active: Array, edges: Any, trees: Any, pairs: Array, found: int) -> int:
    (exits, lightest), (tree, parent, chosen, roots), count = edges, trees, 0
    for part in range(len(ranges)):
        for vertex in active[ranges[part, 0] : ranges[part, 1]]:
            root = roots[uint64(count)] = tree[vertex]
            is_first = chosen[root] == _NONE
            count += is_first
            held = vertex if is_first else chosen[root]
            earlier = _pair(vertex, exits[vertex]) < _pair(held, exits[held])
            better = (lightest[vertex] < lightest[held]) | ((lightest[vertex] == lightest[held]) & earlier)
            chosen[root] = vertex if better else held
    for root in roots[:count]:
        vertex = chosen[root]
        other = tree[exits[vertex]]
        # Two trees that choose each other have chosen the same edge, and the lesser stays a root.
        stays = (chosen[other] == exits[vertex]) & (exits[exits[vertex]] == vertex) & (root < other)
        parent[root], pairs[uint64(found)] = root if stays else other, _pair(vertex, exits[vertex])
        found += not stays
    for root in roots[:count]:
        top = parent[parent[parent[root]]]
        while parent[top] != top:
            parent[top] = parent[parent[top]]
            top = parent[top]
        parent[root], chosen[root] = top, _NONE
    return found


@kernel
def _rename(first: int, last: int, tree: Array, parent: Array) -> None:
    for vertex in range(uint64(first), uint64(last)):
        tree[vertex] = parent[tree[vertex]]


@kernel
def _locate(first: int, last: int, pairs: Array, offsets: Array, columns: Array, taken: Array, repeated: Array) -> None:
    for pair in pairs[first:last]:
        row = np.int64(pair >> uint64(32))
        p = position_in(offsets, columns, row, uint32(pair))
        taken[p], repeated[p] = True, p + 1 < offsets[row + 1] and columns[p + 1] == columns[p]
