"""Weak components, each named by its least vertex."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import compare_and_swap, load_shared, span, uint32, uint64
from gbstore.kernels.matrix import Sparse

_SAMPLES = 256


def weak(backend: Backend, graph: Sparse) -> Array:
    """Afforest (Sutton, 2018): link two edges of every vertex, then skip the component that has grown large."""
    workers, edges, n = backend.workers, graph.either, graph.height
    if not edges.size:
        return np.arange(n, dtype=np.uint32)
    ranges, parent, second = workers.split(n), allocate(n, np.uint32), allocate(n, np.uint32)
    workers.each(_hook_first, ranges, edges.offsets, edges.columns, parent, second)
    workers.each(_link_second, ranges, parent, second)
    # An edge that leaves the large component is skipped, so it must be seen again from its other end.
    other = graph.T.ready if graph.ready else None
    large = _majority_root(parent) if other else -1
    for rows in (edges, other) if other and not graph.symmetric else (edges,):
        workers.each(_link_rest, workers.balance(rows.offsets), rows.offsets, rows.columns, parent, large)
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


@inlined
def _neighbour(offsets: Array, columns: Array, vertex: Any, rank: int) -> Any:
    """The vertex itself if it has too few. A select, since degrees are not predictable."""
    p = uint64(offsets[vertex] + rank)
    found = uint64(columns[min(p, uint64(len(columns) - 1))])
    return found if p < uint64(offsets[vertex + uint64(1)]) else vertex


@kernel
def _hook_first(first: int, last: int, offsets: Array, columns: Array, parent: Array, second: Array) -> None:
    """Pointing each vertex at a lesser one makes a forest, with no search for roots and no atomics.

    Noting the second neighbour now spares the next pass from reading the rows again.
    """
    for vertex in range(uint64(first), uint64(last)):
        above = parent[vertex] = min(_neighbour(offsets, columns, vertex, 0), vertex)
        parent[vertex] = parent[above if above >= uint64(first) else vertex]
        second[vertex] = _neighbour(offsets, columns, vertex, 1)


@kernel
def _link_second(first: int, last: int, parent: Array, second: Array) -> None:
    for vertex in range(uint64(first), uint64(last)):
        if parent[parent[second[vertex]]] != parent[parent[vertex]]:
            _link(parent, uint32(vertex), second[vertex])


@kernel
def _majority_root(parent: Array) -> int:
    """The root of over half of a sample. Failing that, it is some root, which is as correct to skip."""
    leader = lead = 0
    for vertex in range(0, len(parent), len(parent) // _SAMPLES + 1):
        root = _root(parent, uint32(vertex))
        leader = leader if lead else root
        lead += 1 if root == leader else -1
    return leader


@kernel
def _link_rest(first: int, last: int, offsets: Array, columns: Array, parent: Array, skipped: int) -> None:
    for vertex in range(uint64(first), uint64(last)):
        root = parent[parent[parent[vertex]]]
        if root != skipped and skipped >= 0:
            root, skipped = _root(parent, uint32(vertex)), _root(parent, uint32(skipped))
        if root != skipped:
            for p in span(offsets, vertex):
                if parent[parent[columns[p]]] != parent[parent[vertex]]:
                    _link(parent, uint32(vertex), columns[p])


@kernel
def _compress(first: int, last: int, parent: Array) -> None:
    for vertex in range(uint64(first), uint64(last)):
        # Most paths are this short, so the loop is seldom entered.
        root = parent[parent[parent[vertex]]]
        while parent[root] != root:
            root = parent[root]
        parent[vertex] = root
