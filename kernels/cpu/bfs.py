"""Breadth-first search: direction-optimising from one set of sources, bit-parallel from many."""

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.bfs_narrow import narrow_levels
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import lowest_bit, prefetch, span, uint64
from gbstore.kernels.csr import Csr, offsets_of, stack
from gbstore.kernels.matrix import Sparse

# Pull wins once the frontier's edges outnumber a fifteenth of those not yet seen (Beamer, 2012).
_PULL_SHARE = 15
_SAMPLED = 1 << 12
_NARROW_EDGES = 1 << 15


def levels(backend: Backend, graph: Sparse, sources: Array, max_hops: int) -> Array:
    workers, n = backend.workers, graph.height
    out = backend.rows(graph)
    level = filled(n, -1, np.int32)
    level[sources] = 0
    frontier, depth, unseen = sources, 0, out.size
    # A wide step scans every vertex, so it must have edges enough to pay for that.
    wide = max(_NARROW_EDGES, n // 4)
    while len(frontier) and depth < max_hops:
        workers.check()
        # The count only steers the search, so a sample of a large frontier will do.
        stride = len(frontier) // _SAMPLED + 1
        edges = stride * _count_edges(out.offsets, frontier[::stride].copy())
        if edges < wide:
            frontier, depth, spent = narrow_levels(workers, out, level, frontier, edges, depth, max_hops, wide)
            unseen -= spent
            continue
        depth += 1
        unseen -= edges
        ranges = workers.split(n)
        found = allocate(n, np.uint32)
        if edges * _PULL_SHARE > unseen and graph.T.rows_pay(edges):
            into = backend.rows(graph.T)
            seen = np.packbits(level >= 0, bitorder="little")
            counts = workers.each(_pull, ranges, into.offsets, into.columns, seen, level, depth, found)
        else:
            work = offsets_of(out.offsets[frontier + 1] - out.offsets[frontier])
            workers.each(_push, workers.balance(work), out.offsets, out.columns, frontier, level, depth)
            counts = workers.each(_collect, ranges, level, depth, found)
        parts = [found[first : first + count] for (first, _), count in zip(ranges, counts, strict=True)]
        frontier = np.concatenate(parts, out=allocate(sum(counts), np.uint32))
    return level


@kernel
def _count_edges(offsets: Array, vertices: Array) -> int:
    total = 0
    for vertex in vertices:
        total += offsets[uint64(vertex) + uint64(1)] - offsets[vertex]
    return total


@kernel
def _push(first: int, last: int, offsets: Array, columns: Array, frontier: Array, level: Array, depth: int) -> None:
    # Threads that race here write the same value.
    for position in range(first, last):
        for p in span(offsets, frontier[position]):
            if level[columns[p]] < 0:
                level[columns[p]] = depth


@kernel
def _collect(first: int, last: int, level: Array, depth: int, found: Array) -> int:
    count = 0
    for vertex in range(uint64(first), uint64(last)):
        found[uint64(first + count)] = vertex
        count += level[vertex] == depth
    return count


@kernel
def _pull(
    first: int, last: int, offsets: Array, rows: Array, seen: Array, level: Array, depth: int, found: Array
) -> int:
    """Any seen neighbour of an unseen vertex is in the frontier, so one bitmap serves as both."""
    candidates = 0
    for vertex in range(uint64(first), uint64(last)):
        found[uint64(first + candidates)] = vertex
        candidates += (level[vertex] < 0) & (offsets[vertex + uint64(1)] > offsets[vertex])
    count, end = 0, uint64(first + candidates)
    for position in range(uint64(first), end):
        if position + uint64(16) < end:
            prefetch(rows, offsets[found[position + uint64(16)]])
        candidate = found[position]
        for p in span(offsets, candidate):
            if seen[rows[p] >> 3] >> (rows[p] & 7) & 1:
                level[candidate], found[uint64(first + count)] = depth, candidate
                count += 1
                break
    return count


def reached(backend: Backend, level: Array) -> Csr:
    """The levels as a row with an entry for each reached vertex."""
    ranges = backend.workers.split(len(level))
    starts = offsets_of(np.array([np.count_nonzero(level[first:last] >= 0) for first, last in ranges]))
    columns, values = allocate(int(starts[-1]), np.uint32), allocate(int(starts[-1]), np.int64)
    tasks = [(*bounds, int(starts[part]), int(starts[part + 1])) for part, bounds in enumerate(ranges)]
    backend.workers.map(lambda task: _compact(*task, level, columns, values), tasks)
    return Csr(len(level), starts[[0, -1]], columns, values)


@kernel
def _compact(first: int, last: int, place: int, end: int, level: Array, columns: Array, values: Array) -> None:
    for vertex in range(uint64(first), uint64(last)):
        if place == end:
            break
        columns[uint64(place)], values[uint64(place)] = vertex, level[vertex]
        place += level[vertex] >= 0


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
