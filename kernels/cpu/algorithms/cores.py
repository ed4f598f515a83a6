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
# The threads share a wave of so many entries. Low levels have rows too short to cut, and are swept instead.
_WIDE, _SHORT_ROW = 1 << 16, 16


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
def _lower(columns: Array, span: Any, degree: Array, level: int, before: Any, queue: Array, tail: int) -> Any:
    """Queues the neighbours below `before` that fall to the level. A peeled one goes on falling, which does no harm."""
    for p in range(uint64(span[0]), uint64(span[1])):
        neighbour = columns[p]
        degree[neighbour] -= 1
        if degree[neighbour] == level and neighbour < before:
            queue[uint64(tail)], tail = neighbour, tail + 1
    return tail


@kernel
def _lower_own(low: int, high: int, found: Array, lists: Any, wave: Array, degree: Array, level: int) -> int:
    (offsets, columns), count = lists, 0
    for vertex in wave:
        start = lower_bound(columns, offsets[vertex], offsets[vertex + 1], low)
        own = start, lower_bound(columns, start, offsets[vertex + 1], high)
        count = _lower(columns, own, degree, level, high, found, count)
    return count


@inlined
def _sweep(lists: Any, left: Array, degree: Array, core: Array, level: int, queue: Array, head: int) -> int:
    """A whole level in the order of the vertices, which in a mesh is that of memory. Only those behind are queued."""
    offsets, columns = lists
    for front in left:
        if degree[front] <= level:
            queue[uint64(head)], tail = front, head + 1
            while head < tail:
                vertex, head = queue[uint64(head)], head + 1
                core[vertex], row = level, (offsets[vertex], offsets[vertex + uint64(1)])
                tail = _lower(columns, row, degree, level, front, queue, tail)
    return head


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
                if degree[vertex] > level:
                    left[uint64(kept)], kept, least = vertex, kept + 1, min(least, degree[vertex])
            remaining, level = kept, least
            if level < _SHORT_ROW:
                head = tail = _sweep(lists, left[:remaining], degree, core, level, queue, head)
                continue
            for vertex in left[:remaining]:
                if degree[vertex] == level:
                    queue[uint64(tail)], tail = vertex, tail + 1
        wave, entries = queue[head:tail], 0
        for vertex in wave:
            core[vertex] = level
            entries += offsets[vertex + uint64(1)] - offsets[vertex]
        if tail == len(core):
            break
        if entries >= wide:
            state[_HEAD], state[_TAIL], state[_LEVEL], state[_LEFT] = head, tail, level, remaining
            return True
        head = tail
        for vertex in wave:
            row = offsets[vertex], offsets[vertex + uint64(1)]
            tail = _lower(columns, row, degree, level, len(core), queue, tail)
    return False
