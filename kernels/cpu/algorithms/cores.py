"""Core numbers, by peeling the vertices of least degree in waves (Kabir and Madduri, 2017)."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.simple import simple
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import load_shared, lower_bound, uint64
from gbstore.kernels.csr import Csr

_HEAD, _TAIL, _LEVEL, _LEFT = range(4)
# The threads share a wave of so many entries, if its rows are long enough to cut.
_WIDE, _LONG_ROW = 1 << 17, 64


def core_numbers(backend: Backend, links: Csr) -> Array:
    graph, n, workers = simple(backend, links), links.height, backend.workers
    lists, degree, core = (graph.offsets, graph.columns), graph.degrees().astype(np.int32), allocate(n, np.int64)
    left, queue, state = np.arange(n, dtype=np.uint32), allocate(n + 1, np.uint32), np.array([0, 0, -1, n])
    # Each thread lowers the degrees of its own vertices, so none waits for another.
    cuts = [*np.searchsorted(graph.offsets, np.arange(workers.threads) * graph.size // workers.threads).tolist(), n]
    shares = [(low, high, allocate(high - low + 1, np.uint32)) for low, high in zip(cuts, cuts[1:], strict=False)]
    while _peel(lists, degree, core, left, queue, state, _WIDE if workers.available > 1 else 2**62, workers.stop):
        counts = workers.each(_lower_own, shares, lists, queue[state[_HEAD] : state[_TAIL]], degree, state[_LEVEL])
        state[_HEAD] = state[_TAIL]
        for (_, _, found), count in zip(shares, counts, strict=True):
            queue[state[_TAIL] :][:count] = found[:count]
            state[_TAIL] += count
    workers.check()
    return core


@inlined
def _lower(columns: Array, start: int, end: int, degree: Array, level: int, queue: Array, tail: int) -> Any:
    """A peeled vertex's degree goes on falling, which does no harm, so nothing here branches."""
    for p in range(uint64(start), uint64(end)):
        neighbour = queue[uint64(tail)] = columns[p]
        degree[neighbour] -= 1
        tail += degree[neighbour] == level
    return tail


@kernel
def _lower_own(low: int, high: int, found: Array, lists: Any, wave: Array, degree: Array, level: int) -> int:
    (offsets, columns), count = lists, 0
    for vertex in wave:
        start = lower_bound(columns, offsets[vertex], offsets[vertex + 1], low)
        count = _lower(
            columns, start, lower_bound(columns, start, offsets[vertex + 1], high), degree, level, found, count
        )
    return count


@kernel
def _peel(
    lists: Any, degree: Array, core: Array, left: Array, queue: Array, state: Array, wide: int, stop: Array
) -> bool:
    """Until all are peeled, or else, with True, until the wave in the queue is one to share."""
    offsets, columns = lists
    head, tail, level, remaining = state[_HEAD], state[_TAIL], state[_LEVEL], state[_LEFT]
    while head < len(core) and not load_shared(stop, 0):
        if head == tail:
            kept, least = 0, 1 << 40
            for vertex in left[:remaining]:
                left[uint64(kept)] = vertex
                kept += degree[vertex] > level
                least = min(least, degree[vertex] if degree[vertex] > level else least)
            remaining, level = kept, least
            for vertex in left[:remaining]:
                queue[uint64(tail)] = vertex
                tail += degree[vertex] == level
        wave, entries = queue[head:tail], 0
        for vertex in wave:
            core[vertex] = level
            entries += offsets[vertex + uint64(1)] - offsets[vertex]
        if tail == len(core):
            break
        if entries >= max(wide, _LONG_ROW * len(wave)):
            state[_HEAD], state[_TAIL], state[_LEVEL], state[_LEFT] = head, tail, level, remaining
            return True
        head = tail
        for vertex in wave:
            tail = _lower(columns, offsets[vertex], offsets[vertex + uint64(1)], degree, level, queue, tail)
    return False
