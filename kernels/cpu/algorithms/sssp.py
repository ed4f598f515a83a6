"""Shortest distances: delta-stepping, or Bellman-Ford where a weight is negative."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import add_lengths, compare_and_swap, load_shared, prefetch, span, uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.csr import Csr, offsets_of, single_row
from gbstore.kernels.matrix import Sparse

_NEAR, _FAR = 1, 2
_SERIAL_EDGES = 1 << 18
_EDGES_BETWEEN_CHECKS = 1 << 24


class NegativeCycle(Exception):
    """Carries a vertex that lies on the cycle."""


def distances(backend: Backend, graph: Sparse, sources: Array) -> Csr:
    out = backend.rows(graph)
    # Neither mark for "unreached" is at most any length, so any length replaces it.
    unreached = np.nan if out.values.dtype == np.float64 else np.iinfo(np.int64).max
    distance = filled(out.height, unreached, out.values.dtype)
    distance[sources] = 0
    if graph.facts.lengths is None:
        sample = out.values[:: out.size // 1000 + 1]
        sample = sample[np.isfinite(sample) & (sample > 0)]
        graph.facts.lengths = out.values.min(initial=0), float(np.median(sample)) if len(sample) else 1.0
    least, typical = graph.facts.lengths
    if least == -np.inf:
        # Nothing improves on -inf, so a cycle shows only on finite weights.
        finite = np.where(np.isfinite(out.values), out.values * 2.0**-64, 0)
        plunge = -2 * np.abs(finite).sum() - 2.0**-64
        probe = np.where(out.values == -np.inf, plunge, np.where(out.values == np.inf, np.inf, finite))
        _bellman_ford(backend, out.with_values(probe), sources, distance.copy())
    if least < 0:
        _bellman_ford(backend, out, sources, distance)
    else:
        _delta_stepping(backend, out, sources, distance, 4 * typical * out.height / max(out.size, 1))
    found = np.flatnonzero(distance < unreached if distance.dtype == np.int64 else distance == distance)
    return single_row(out.height, found, distance if len(found) == len(distance) else distance[found])


def _delta_stepping(backend: Backend, out: Csr, sources: Array, distance: Array, delta: float) -> None:
    """Two buckets: the vertices below a threshold, and the rest. A vertex is in each at most once."""
    workers, n = backend.workers, out.height
    graph = (*out.arrays, step(out.values))
    queued = np.zeros(n, np.uint8)
    near, spare, far = (allocate(n + 1, np.uint32) for _ in range(3))
    near[: len(sources)], queued[sources] = sources, _NEAR
    sizes, limits = np.array([len(sources), 0]), np.array([delta, delta])
    while sizes.any():
        workers.check()
        if _settle(graph, distance, queued, (near, spare, far), sizes, limits):
            frontier = near[: sizes[0]]
            queued[frontier] &= _FAR
            work = offsets_of(out.offsets[frontier + 1] - out.offsets[frontier])
            improved = np.zeros(n, np.bool_)
            workers.each(_relax_shared, workers.balance(work), graph, frontier, distance, improved)
            sizes[0] = 0
            _enqueue_all(np.flatnonzero(improved), distance, queued, near, far, sizes, limits[0])


@inlined
def _enqueue(vertex: Any, is_near: bool, queued: Array, near: Array, far: Array, sizes: Array) -> None:
    if is_near:
        if not queued[vertex] & _NEAR:
            queued[vertex] |= _NEAR
            near[sizes[0]] = vertex
            sizes[0] += 1
    elif not queued[vertex] & _FAR:
        queued[vertex] |= _FAR
        far[sizes[1]] = vertex
        sizes[1] += 1


@kernel
def _enqueue_all(
    vertices: Array, distance: Array, queued: Array, near: Array, far: Array, sizes: Array, threshold: float
) -> None:
    for vertex in vertices:
        _enqueue(vertex, distance[vertex] <= threshold, queued, near, far, sizes)


@kernel
def _settle(graph: Any, distance: Array, queued: Array, queues: Any, sizes: Array, limits: Array) -> bool:
    """Bucket after bucket on one thread. True when it stops at a frontier that is worth sharing out."""
    offsets, columns, weights, weight_step = graph
    near, frontier, far = queues
    spent = 0
    while spent < _EDGES_BETWEEN_CHECKS and (sizes[0] or sizes[1]):
        if not sizes[0]:
            _advance(distance, queued, near, far, sizes, limits)
        size, edges, threshold = sizes[0], 0, limits[0]
        for position in range(size):
            vertex = frontier[position] = near[position]
            prefetch(columns, offsets[vertex])
            prefetch(weights, offsets[vertex] & weight_step)
            edges += offsets[vertex + 1] - offsets[vertex]
        if edges > max(_SERIAL_EDGES, len(distance)):
            return True
        spent += edges + size
        sizes[0] = 0
        for position in range(size):
            vertex = frontier[position]
            queued[vertex] &= _FAR
            base = distance[vertex]
            for p in span(offsets, vertex):
                target, length = columns[p], add_lengths(base, weights[p & weight_step])
                if not distance[target] <= length:
                    distance[target] = length
                    _enqueue(target, length <= threshold, queued, near, far, sizes)
    return False


@inlined
def _advance(distance: Array, queued: Array, near: Array, far: Array, sizes: Array, limits: Array) -> None:
    """Raises the threshold past the nearest waiting vertex, and moves those below it to the near bucket."""
    settled, waiting, nearest = limits[0], 0, np.inf
    for position in range(sizes[1]):
        vertex = far[position]
        if distance[vertex] > settled:
            far[waiting], nearest = vertex, min(nearest, distance[vertex])
            waiting += 1
    limits[0], sizes[1] = nearest + limits[1], 0
    for position in range(waiting):
        vertex = far[position]
        queued[vertex] = 0
        _enqueue(vertex, distance[vertex] <= limits[0], queued, near, far, sizes)
    # A bucket that takes few of the waiting vertices does not pay for the scan over them.
    if sizes[0] * 256 < waiting:
        limits[1] *= 2


@kernel
def _relax_shared(first: int, last: int, graph: Any, frontier: Array, distance: Array, improved: Array) -> None:
    offsets, columns, weights, weight_step = graph
    for position in range(first, last):
        base = load_shared(distance, frontier[position])
        for p in span(offsets, frontier[position]):
            target, length = columns[p], add_lengths(base, weights[p & weight_step])
            known = distance[target]
            while not known <= length:
                if compare_and_swap(distance, target, known, length):
                    improved[target] = True
                known = load_shared(distance, target)


def _bellman_ford(backend: Backend, out: Csr, sources: Array, distance: Array) -> None:
    n, graph = out.height, (*out.arrays, step(out.values))
    ring, queued, parent = np.empty(n, np.uint32), np.zeros(n, np.bool_), np.full(n, -1)
    ring[: len(sources)], queued[sources] = sources, True
    head, size = 0, len(sources)
    while size:
        backend.workers.check()
        head, size = _relax_ring(graph, distance, parent, ring, queued, head, size)
        # The pointers to parents form a cycle only along a negative one, and sooner or later they do.
        on_cycle = _find_cycle(parent, np.full(n, -1))
        if on_cycle >= 0:
            raise NegativeCycle(on_cycle)


@kernel
def _relax_ring(
    graph: Any, distance: Array, parent: Array, ring: Array, queued: Array, head: int, size: int
) -> tuple[int, int]:
    offsets, columns, weights, weight_step = graph
    for _ in range(len(ring)):
        if not size:
            break
        vertex = ring[head]
        head, size, queued[vertex] = (head + 1) % len(ring), size - 1, False
        for p in span(offsets, vertex):
            target, length = columns[p], add_lengths(distance[vertex], weights[p & weight_step])
            if not distance[target] <= length:
                distance[target], parent[target] = length, vertex
                if not queued[target]:
                    ring[uint64((head + size) % len(ring))], queued[target] = target, True
                    size += 1
    return head, size


@kernel
def _find_cycle(parent: Array, walk: Array) -> int:
    for start in range(len(parent)):
        vertex = start
        while vertex >= 0 and walk[vertex] < 0:
            walk[vertex] = start
            vertex = parent[vertex]
        if vertex >= 0 and walk[vertex] == start:
            return vertex
    return -1
