"""The k-truss: count each edge's triangles once, then take away the weak edges one at a time."""

import threading
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import load_shared, position_in
from gbstore.kernels.csr import Csr

_GONE = -(1 << 30)


def truss(backend: Backend, graph: Csr, least: int) -> Csr:
    """Each remaining edge of the simple graph, in one of its two directions."""
    n, workers, degree = graph.height, backend.workers, graph.degrees()
    # Edges point at the busier end, so that no list is long.
    rank = degree * n + np.arange(n)
    upward = backend.compress(graph, np.repeat(rank, degree) < rank[graph.columns])
    spaces: dict[int, tuple[Array, Array]] = {}

    def count(rows: tuple[int, int]) -> None:
        if (thread := threading.get_ident()) not in spaces:
            spaces[thread] = np.zeros(upward.size, np.int32), np.zeros(n, np.int32)
        _count(*rows, upward.offsets, upward.columns, *spaces[thread], np.empty(n, np.int32))

    workers.map(count, workers.balance(upward.offsets, 1 << 15))
    support = sum((own for own, _ in spaces.values()), np.zeros(upward.size, np.int32))
    queue, weak = np.empty(upward.size, np.int64), np.flatnonzero(support < least)
    queue[: len(weak)] = weak
    lists = (graph.offsets, graph.columns), (upward.offsets, upward.columns)
    _peel(lists, upward.row_ids(), rank, support, queue, len(weak), least, workers.stop)
    workers.check()
    return backend.compress(upward, support >= least)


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
def _edge(upward: Any, rank: Array, a: Any, b: Any) -> Any:
    return position_in(upward[0], upward[1], a, b) if rank[a] < rank[b] else position_in(upward[0], upward[1], b, a)


@kernel
def _peel(
    lists: Any, rows: Array, rank: Array, support: Array, queue: Array, tail: int, least: int, stop: Array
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
            far = _edge(upward, rank, b, third)
            if far >= 0 and support[far] >= 0 and support[_edge(upward, rank, a, third)] >= 0:
                left -= 1
                for other in (far, _edge(upward, rank, a, third)):
                    support[other] -= 1
                    if support[other] == least - 1:
                        queue[tail] = other
                        tail += 1
