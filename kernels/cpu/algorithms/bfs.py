"""Breadth-first search: direction-optimising from one set of sources, bit-parallel from many."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.bfs_narrow import narrow_levels
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import lowest_bit, prefetch, span, uint64
from gbstore.kernels.csr import Csr, offsets_of, stack
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.runtime.workers import Workers

# Pull wins once the frontier's edges outnumber a fifteenth of those not yet seen (Beamer, 2012).
_PULL_SHARE = 15
_NARROW_EDGES = 1 << 15
_LOOKED_AT = 8
_RUN = 64


def levels(backend: Backend, graph: Sparse, sources: Array, max_hops: int) -> Array:
    workers, n = backend.workers, graph.height
    out = backend.rows(graph)
    level = filled(n, -1, np.int32)
    level[sources] = 0
    # After a wide step the frontier is only marked by its level, since the next may need no list.
    frontier: Array | None = sources
    depth, edges, unseen = 0, int((out.offsets[sources + 1] - out.offsets[sources]).sum()), out.size
    # A wide step scans every vertex, so it must have edges enough to pay for that.
    wide = max(_NARROW_EDGES, n // 4)
    while edges and depth < max_hops:
        workers.check()
        pulls = edges >= wide and edges * _PULL_SHARE > unseen and graph.T.rows_pay(edges)
        if frontier is None and not pulls:
            frontier = np.flatnonzero(level == depth).astype(np.uint32)
        if edges < wide:
            frontier, edges, depth, spent = narrow_levels(workers, out, level, frontier, edges, depth, max_hops, wide)
            unseen -= spent
            continue
        depth += 1
        unseen -= edges
        if pulls:
            into, seen = backend.rows(graph.T), np.packbits(level >= 0, bitorder="little")
            rows = into.offsets, into.columns, _likely_parents(workers, graph, into)
            workers.each(_pull, workers.split(n), rows, seen, level, depth, allocate(n, np.uint32))
        else:
            assert frontier is not None
            work = offsets_of(out.offsets[frontier + 1] - out.offsets[frontier])
            workers.each(_push, workers.balance(work), out.offsets, out.columns, frontier, level, depth)
        frontier, edges = None, _edges_at(out.offsets, level, depth)
    return level


@kernel
def _edges_at(offsets: Array, level: Array, depth: int) -> int:
    total = 0
    for vertex in range(uint64(len(level))):
        total += (offsets[vertex + uint64(1)] - offsets[vertex]) * (level[vertex] == depth)
    return total


@kernel
def _push(first: int, last: int, offsets: Array, columns: Array, frontier: Array, level: Array, depth: int) -> None:
    # Threads that race here write the same value.
    for position in range(first, last):
        for p in span(offsets, frontier[position]):
            if level[columns[p]] < 0:
                level[columns[p]] = depth


def _likely_parents(workers: Workers, graph: Sparse, into: Csr) -> Array:
    """For each vertex, a busy one that leads to it. Trying that first spares most a cache miss on their row."""
    if graph.facts.likely_parents is None:
        likely = np.empty(into.height, np.uint32)
        workers.each(_busiest, workers.split(into.height), into.offsets, into.columns, graph.either.offsets, likely)
        graph.facts.likely_parents = (likely,)
    return graph.facts.likely_parents[0]


@kernel
def _busiest(first: int, last: int, offsets: Array, rows: Array, out_offsets: Array, likely: Array) -> None:
    """Of the first few in each row. An empty row gives the vertex itself."""
    for vertex in range(first, last):
        best = vertex
        for p in range(offsets[vertex], min(offsets[vertex] + _LOOKED_AT, offsets[vertex + 1])):
            source = rows[uint64(p)]
            best = max(best, min(out_offsets[source + 1] - out_offsets[source], 1 << 30) << 32 | source)
        likely[vertex] = best


@kernel
def _pull(first: int, last: int, into: Any, seen: Array, level: Array, depth: int, waiting: Array) -> None:
    """Any seen neighbour of an unseen vertex is in the frontier, so one bitmap serves as both."""
    (offsets, rows, likely), end = into, uint64(first)
    for vertex in range(uint64(first), uint64(last)):
        if level[vertex] < 0:
            if _is_set(seen, likely[vertex]):
                level[vertex] = depth
            else:
                waiting[end] = vertex
                end += uint64(1)
    for position in range(uint64(first), end):
        if position + uint64(16) < end:
            prefetch(rows, offsets[waiting[position + uint64(16)]])
        for p in span(offsets, waiting[position]):
            if _is_set(seen, rows[p]):
                level[waiting[position]] = depth
                break


@inlined
def _is_set(bits: Array, number: Any) -> Any:
    return bits[uint64(number >> 3)] >> (number & 7) & 1


def reached(backend: Backend, level: Array) -> Csr:
    """The levels as a row with an entry for each reached vertex."""
    ranges = backend.workers.split(len(level))
    starts = offsets_of(np.array([_count_reached(*bounds, level) for bounds in ranges]))
    columns, values = allocate(int(starts[-1]), np.uint32), allocate(int(starts[-1]), np.int64)
    tasks = [(*bounds, int(starts[part])) for part, bounds in enumerate(ranges)]
    backend.workers.each(_compact, tasks, level, columns, values)
    return Csr(len(level), starts[[0, -1]], columns, values)


@kernel
def _count_reached(first: int, last: int, level: Array) -> int:
    count = 0
    for vertex in range(uint64(first), uint64(last)):
        count += level[vertex] >= 0
    return count


@kernel
def _compact(first: int, last: int, place: int, level: Array, columns: Array, values: Array) -> None:
    """A search tends to reach nearly all vertices or nearly none, so most runs are copied whole or skipped."""
    for start in range(first, last, _RUN):
        size = min(_RUN, last - start)
        count = _count_reached(start, start + size, level)
        if count == size:
            for step in range(size):
                columns[uint64(place + step)], values[uint64(place + step)] = start + step, level[uint64(start + step)]
            place += size
            continue
        vertex, end = uint64(start), place + count
        while place < end:
            columns[uint64(place)], values[uint64(place)] = vertex, level[vertex]
            place += level[vertex] >= 0
            vertex += uint64(1)


def levels_from_each(backend: Backend, graph: Sparse, starts: Csr, max_hops: int) -> Csr:
    """One search for each row of `starts`, 64 at a time in the bits of a word."""
    out, n = backend.rows(graph), graph.height

    def batch(first: int) -> Csr:
        count = min(64, starts.height - first)
        level = np.full((count, n), -1, np.int32)
        words, queues = np.zeros((3, n), np.uint64), np.empty((2, n), np.uint32)
        sources = starts.offsets[first : first + count + 1], starts.columns
        _search_words(out.offsets, out.columns, sources, max_hops, words, queues, level, backend.workers.stop)
        return stack([reached(backend, row) for row in level])

    blocks = backend.workers.map(batch, range(0, starts.height, 64))
    return stack(blocks) if blocks else starts


@kernel
def _search_words(
    offsets: Array,
    columns: Array,
    sources: tuple[Array, Array],
    max_hops: int,
    words: Array,
    queues: Array,
    level: Array,
    stop: Array,
) -> None:
    seen, frontier, arriving, active, following = words[0], words[1], words[2], queues[0], queues[1]
    count = depth = 0
    for search in range(len(level)):
        for p in span(sources[0], search):
            vertex = sources[1][p]
            if not arriving[vertex]:
                following[count] = vertex
                count += 1
            arriving[vertex] |= uint64(1) << uint64(search)
    while count and not stop[0]:
        for position in range(count):
            vertex = active[position] = following[position]
            word = frontier[vertex] = arriving[vertex]
            seen[vertex] |= word
            arriving[vertex] = 0
            while word:
                level[lowest_bit(word), vertex] = depth
                word &= word - uint64(1)
        size, count = count if depth < max_hops else 0, 0
        depth += 1
        for position in range(size):
            word = frontier[active[position]]
            for p in span(offsets, active[position]):
                vertex = columns[p]
                new = word & ~seen[vertex]
                if new:
                    if not arriving[vertex]:
                        following[count] = vertex
                        count += 1
                    arriving[vertex] |= new


def parents(backend: Backend, graph: Sparse, found: Csr) -> Csr:
    """For each row of levels, each vertex's least neighbour on the level before."""
    into = backend.rows(graph.T)
    chosen = np.full(found.size, -1, np.int64)

    def choose(rows: tuple[int, int]) -> None:
        level = np.full(found.width, -2, np.int64)
        _parents(*rows, (found.offsets, found.columns, found.values), into.offsets, into.columns, level, chosen)

    backend.workers.map(choose, backend.workers.balance(found.offsets, 1 << 20))
    return found.with_values(chosen).compress(chosen >= 0)


@kernel
def _parents(
    first: int, last: int, found: tuple[Array, Array, Array], offsets: Array, rows: Array, level: Array, chosen: Array
) -> None:
    bounds, vertices, depths = found
    for search in range(first, last):
        for p in span(bounds, search):
            level[vertices[p]] = depths[p]
        for p in span(bounds, search):
            for q in span(offsets, vertices[p]):
                if level[rows[q]] == depths[p] - 1:
                    chosen[p] = rows[q]
                    break
        for p in span(bounds, search):
            level[vertices[p]] = -2
