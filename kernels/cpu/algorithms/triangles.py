"""Triangles of a simple undirected graph, with its vertices renumbered by degree."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import count_bits, prefetch, span, uint64
from gbstore.kernels.csr import Csr, offsets_of

_MOST_WORDS = 32


def is_strictly_triangular(csr: Csr) -> bool:
    rows = np.flatnonzero(csr.degrees())
    return bool((csr.columns[csr.offsets[rows + 1] - 1] < rows).all() or (csr.columns[csr.offsets[rows]] > rows).all())


def count(backend: Backend, graph: Csr, per_vertex: bool) -> Array:
    """The triangles at each vertex, or else their total in an array of one.

    With the busiest vertex first, each vertex lists only the busier neighbours, which are few. A
    triangle w < v < u is then found at v: mark v's list, and scan the list of each u up to v.
    """
    workers, n = backend.workers, graph.height
    by_degree = np.argsort(-graph.degrees(), kind="stable")
    rank = np.empty(n, np.uint32)
    rank[by_degree] = np.arange(n, dtype=np.uint32)
    busier, ranges = np.empty(n, np.int64), workers.balance(graph.offsets)
    workers.each(_count_busier, ranges, graph.offsets, graph.columns, rank, busier)
    up_offsets = offsets_of(busier)
    down_offsets = offsets_of(graph.degrees()[by_degree] - busier)
    size = graph.size // 2
    up, down, starts = allocate(size, np.uint32), allocate(size + 1, np.uint32), allocate(size, np.int64)
    workers.each(_list_quieter, ranges, graph.offsets, graph.columns, rank, down_offsets, down)
    cursors = up_offsets[:-1].copy()
    _list_busier(down_offsets, down, cursors, up, starts)
    # Most triangles have a hub, so each list's busiest vertices are also bits, met 64 at a time.
    hubs, rest = (
        np.zeros((n, 0 if per_vertex else min(_MOST_WORDS, size // max(n, 1))), np.uint64),
        np.empty(n, np.int64),
    )
    workers.each(_set_bits, workers.balance(up_offsets), up_offsets, up, hubs, rest)
    lists, tallies = (up_offsets, up, down_offsets, down, starts, hubs, rest), []

    def arrays() -> tuple[Array, Array]:
        tallies.append(tally := np.zeros(n if per_vertex else 0, np.int64))
        return np.zeros(n, np.uint8), tally

    space = workers.for_each_thread(arrays)
    total = sum(workers.map(lambda rows: _close(*rows, lists, *space()), workers.balance(down_offsets, 1 << 17)))
    return np.sum(tallies, axis=0)[rank] if per_vertex else np.array([total], np.int64)


@kernel
def _count_busier(first: int, last: int, offsets: Array, columns: Array, rank: Array, busier: Array) -> None:
    for vertex in range(first, last):
        own, total = rank[vertex], 0
        for p in span(offsets, vertex):
            total += rank[columns[p]] < own
        busier[own] = total


@kernel
def _list_quieter(
    first: int, last: int, offsets: Array, columns: Array, rank: Array, down_offsets: Array, down: Array
) -> None:
    for vertex in range(first, last):
        own = rank[vertex]
        place, end = uint64(down_offsets[own]), uint64(down_offsets[own + 1])
        for p in span(offsets, vertex):
            if place == end:
                break
            other = down[place] = rank[columns[p]]
            place += uint64(other > own)


@kernel
def _list_busier(down_offsets: Array, down: Array, cursors: Array, up: Array, places: Array) -> None:
    """Transposing leaves each list in order. `places` records where v stands in the list of each u."""
    for v in range(len(cursors)):
        for p in span(down_offsets, v):
            if p + uint64(8) < uint64(len(places)):
                prefetch(up, cursors[down[p + uint64(8)]])
            place = places[p] = cursors[down[p]]
            up[uint64(place)], cursors[down[p]] = v, place + 1


@kernel
def _set_bits(first: int, last: int, offsets: Array, up: Array, hubs: Array, rest: Array) -> None:
    """`rest` gets the position at which each list leaves the hubs."""
    for u in range(first, last):
        p = offsets[u]
        while p < offsets[u + 1] and up[p] < 64 * hubs.shape[1]:
            hubs[u, up[p] >> 6] |= uint64(1) << uint64(up[p] & 63)
            p += 1
        rest[u] = p


@kernel
def _close(first: int, last: int, lists: Any, marks: Array, tally: Array) -> int:
    up_offsets, up, down_offsets, down, places, hubs, rest = lists
    total, width = 0, hubs.shape[1]
    for v in range(uint64(first), uint64(last)):
        words = uint64(min(width, int(v) // 64 + 1))
        for p in span(up_offsets, v):
            marks[up[p]] = 1
        for p in span(down_offsets, v):
            if p + uint64(6) < uint64(len(places)):
                ahead = down[p + uint64(6)]
                prefetch(up, places[p + uint64(6)] - 1)
                prefetch(rest, ahead)
                for word in range(0, int(words), 8):
                    prefetch(hubs, ahead * width + word)
            u, found = down[p], 0
            if len(tally):
                for q in range(uint64(rest[u]), uint64(places[p])):
                    tally[up[q]] += marks[up[q]]
                    found += marks[up[q]]
                tally[u] += found
                tally[v] += found
            else:
                for word in range(words):
                    found += count_bits(hubs[u, word] & hubs[v, word])
                for q in range(uint64(rest[u]), uint64(places[p])):
                    found += marks[up[q]]
            total += found
        for p in span(up_offsets, v):
            marks[up[p]] = 0
    return total
