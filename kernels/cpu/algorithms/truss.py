"""The k-truss: count each edge's triangles once, then take away the weak edges one at a time."""

from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.simple import simple
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import load_shared, position_in, span
from gbstore.kernels.csr import Csr

_GONE = -(1 << 30)


def truss(backend: Backend, links: Csr, least: int) -> Csr:
    """Each remaining edge of the simple graph, in one of its two directions."""
    graph, n, workers = simple(backend, links), links.height, backend.workers
    # Edges point at the busier end, so that no list is long.
    degree, rises = graph.degrees(), allocate(graph.size, np.bool_)
    workers.each(_orient, workers.balance(graph.offsets), graph.offsets, graph.columns, degree, rises)
    upward, tallies = backend.compress(graph, rises), []

    def arrays() -> tuple[Array, Array, Array]:
        tallies.append(tally := filled(upward.size, 0, np.int32))
        return tally, filled(n, 0, np.int32), allocate(n, np.int32)

    space = workers.for_each_thread(arrays)
    workers.map(
        lambda rows: _count(*rows, upward.offsets, upward.columns, *space()), workers.balance(upward.offsets, 1 << 16)
    )
    support = reduce(iadd, tallies)
    # An edge in no triangle takes none from another.
    weak = np.flatnonzero((support < least) & (support > 0))
    if len(weak):
        lists = (graph.offsets, graph.columns), (upward.offsets, upward.columns)
        queue = allocate(upward.size, np.int64)
        queue[: len(weak)] = weak
        _peel(lists, upward.row_ids(), degree, support, queue, len(weak), least, workers.stop)
        workers.check()
    return backend.compress(upward, support >= least)


@inlined
def _rises(degree: Array, a: Any, b: Any) -> Any:
    return (degree[a] < degree[b]) | ((degree[a] == degree[b]) & (a < b))


@kernel
def _orient(first: int, last: int, offsets: Array, columns: Array, degree: Array, rises: Array) -> None:
    for vertex in range(np.uint32(first), np.uint32(last)):
        for p in span(offsets, vertex):
            rises[p] = _rises(degree, vertex, columns[p])


@kernel
def _count(first: int, last: int, offsets: Array, columns: Array, support: Array, marks: Array, hits: Array) -> None:
    for a in range(first, last):
        start = offsets[a] - 1
        for p in range(offsets[a], offsets[a + 1]):
            marks[columns[p]] = p - start
        for p in range(offsets[a], offsets[a + 1]):
            found, base = 0, offsets[columns[p]]
            for q in range(offsets[columns[p] + 1] - base):
                hits[found] = q
                found += marks[columns[base + q]] != 0
            support[p] += found
            for hit in range(found):
                support[base + hits[hit]] += 1
                support[start + marks[columns[base + hits[hit]]]] += 1
        for p in range(offsets[a], offsets[a + 1]):
            marks[columns[p]] = 0


@inlined
def _edge(upward: Any, degree: Array, a: Any, b: Any) -> Any:
    return position_in(upward[0], upward[1], a, b) if _rises(degree, a, b) else position_in(upward[0], upward[1], b, a)


@kernel
def _peel(
    lists: Any, rows: Array, degree: Array, support: Array, queue: Array, tail: int, least: int, stop: Array
) -> None:
    (offsets, columns), upward = lists
    head = 0
    while head < tail and not load_shared(stop, 0):
        edge = queue[head]
        head += 1
        a, b, left = np.int64(rows[edge]), np.int64(upward[1][edge]), support[edge]
        support[edge] = _GONE
        for p in range(offsets[a], offsets[a + 1]):
            if left <= 0:
                break
            third = np.int64(columns[p])
            far = _edge(upward, degree, b, third)
            if far >= 0 and support[far] >= 0 and support[_edge(upward, degree, a, third)] >= 0:
                left -= 1
                for other in (far, _edge(upward, degree, a, third)):
                    support[other] -= 1
                    if support[other] == least - 1:
                        queue[tail] = other
                        tail += 1
