"""Strong components, each named by its least vertex."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.bfs import levels
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import load_shared, span, uint32, uint64
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse

# A vertex's place in the search: none yet, or greater than all once it has its component.
_UNSEEN, _PLACED = 0, 0xFFFFFFFF
# Only a large, dense and shallow graph is searched on all threads first.
_MANY_ENTRIES, _DENSE, _SHALLOW = 1 << 18, 4, 24


def strong(backend: Backend, edges: Csr) -> Array:
    """Reversing the edges changes no component, so either orientation serves."""
    n, workers = edges.height, backend.workers
    component, order = allocate(n, np.uint32), filled(n, _UNSEEN, np.uint32)
    if edges.size >= max(_MANY_ENTRIES, _DENSE * n) and len(members := _around_the_hub(backend, edges)):
        component[members], order[members] = members[0], _PLACED
    stacks = (*(allocate(n, np.uint32) for _ in range(3)), allocate(n, np.uint64))
    _tarjan(edges.offsets, edges.columns, component, order, stacks, workers.stop)
    workers.check()
    return component


def _around_the_hub(backend: Backend, edges: Csr) -> Array:
    """The busiest vertex's component: those that it reaches, and that reach it. None of them, if the search is long."""
    workers, hub = backend.workers, edges.degrees().argmax(keepdims=True).astype(np.uint32)
    level = levels(backend, Sparse.of(edges), hub, _SHALLOW)
    returns = level == 0
    for _ in range(_SHALLOW if level.max() < _SHALLOW else 0):
        if not any(workers.each(_return, workers.balance(edges.offsets), edges.offsets, edges.columns, level, returns)):
            return np.flatnonzero(returns)
    return hub[:0]


@kernel
def _return(first: int, last: int, offsets: Array, columns: Array, level: Array, returns: Array) -> bool:
    """A search backwards that needs no transpose: a vertex looks for an edge to one that is known to return."""
    changed = False
    for vertex in range(uint64(first), uint64(last)):
        if level[vertex] >= 0 and not returns[vertex]:
            for p in span(offsets, vertex):
                if returns[columns[p]]:
                    returns[vertex] = changed = True
                    break
    return changed


@kernel
def _tarjan(offsets: Array, columns: Array, component: Array, order: Array, stacks: Any, stop: Array) -> None:
    """Tarjan's search, with its stack in arrays."""
    path, lows, unplaced, cursors = stacks
    visited = waiting = depth = 0
    for start in range(uint64(len(order))):
        vertex, entering, low, p = uint32(start), order[start] == _UNSEEN, uint32(0), uint64(0)
        busy = entering
        while busy and not load_shared(stop, 0):
            if entering:
                visited += 1
                unplaced[uint64(waiting)], order[vertex], waiting = vertex, visited, waiting + 1
                low, p = uint32(visited), uint64(offsets[vertex])
            end = uint64(offsets[vertex + uint64(1)])
            while p < end and order[columns[p]] != _UNSEEN:
                low, p = min(low, order[columns[p]]), p + uint64(1)
            entering = p < end
            if entering:
                path[uint64(depth)], lows[uint64(depth)], cursors[uint64(depth)] = vertex, low, p + uint64(1)
                vertex, depth = columns[p], depth + 1
                continue
            if low == order[vertex]:
                bottom, name = waiting - 1, vertex
                while unplaced[uint64(bottom)] != vertex:
                    name, bottom = min(name, unplaced[uint64(bottom)]), bottom - 1
                for member in unplaced[bottom:waiting]:
                    component[member], order[member] = name, _PLACED
                waiting = bottom
            busy = depth > 0
            if busy:
                depth -= 1
                vertex, low, p = path[uint64(depth)], min(low, lows[uint64(depth)]), cursors[uint64(depth)]
