"""Betweenness centrality (Brandes, 2001), with the sources shared among threads."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import load_shared, span
from gbstore.kernels.csr import Csr

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 16
_SAFE_EXPONENT = 990


def centrality(backend: Backend, graph: Csr, sources: Array, weighted: bool) -> Array:
    n, workers = graph.height, backend.workers
    # Scaled down where the length of a path might overflow.
    shift = max(int(np.frexp(graph.values.max(initial=0))[1]) - _SAFE_EXPONENT, 0) if weighted else 0
    lengths = np.ldexp(graph.all_values(), -shift, dtype=np.float64) if weighted else None

    def accumulate(share: Array) -> Array:
        scores, reals = np.zeros(n), np.zeros((3, n))
        if weighted:
            heap = np.empty(graph.size + 1), np.empty(graph.size + 1, np.int64)
            _by_weight(
                (graph.offsets, graph.columns, lengths), share, heap, np.empty(n, np.int64), reals, scores, workers.stop
            )
            return scores
        _brandes(
            graph.offsets, graph.columns, share, np.full(n, -1), np.empty(n, np.int64), reals, scores, workers.stop
        )
        return scores

    shares = [sources[task::_TASKS].copy() for task in range(min(_TASKS, len(sources)))]
    return sum(workers.map(accumulate, shares), np.zeros(n))


@kernel
def _brandes(
    offsets: Array, columns: Array, sources: Array, level: Array, queue: Array, reals: Array, scores: Array, stop: Array
) -> None:
    """Path counts grow exponentially with depth, so each level's are divided by their largest."""
    paths, dependency, scale = reals[0], reals[1], reals[2]
    for source in sources:
        if load_shared(stop, 0):
            return
        queue[0], level[source], paths[source] = source, 0, 1.0
        head, tail = 0, 1
        while head < tail:
            end, largest = tail, 0.0
            for position in range(head, end):
                largest = max(largest, paths[queue[position]])
            scale[level[queue[head]]] = largest
            for position in range(head, end):
                vertex = queue[position]
                paths[vertex] /= largest
                for p in span(offsets, vertex):
                    target = columns[p]
                    if level[target] < 0:
                        level[target], queue[tail], paths[target] = level[vertex] + 1, target, 0.0
                        tail += 1
                    if level[target] == level[vertex] + 1:
                        paths[target] += paths[vertex]
            head = end
        for position in range(tail - 1, 0, -1):
            vertex, total = queue[position], 0.0
            for p in span(offsets, vertex):
                target = columns[p]
                if level[target] == level[vertex] + 1:
                    total += paths[vertex] / paths[target] * (1 + dependency[target]) / scale[level[target]]
            dependency[vertex] = total
            scores[vertex] += total
        for position in range(tail):
            level[queue[position]] = -1


@inlined
def _push(heap: Any, size: int, distance: float, vertex: Any) -> None:
    keys, items = heap
    while size and keys[(size - 1) >> 1] > distance:
        keys[size], items[size] = keys[(size - 1) >> 1], items[(size - 1) >> 1]
        size = (size - 1) >> 1
    keys[size], items[size] = distance, vertex


@inlined
def _drop_least(heap: Any, size: int) -> None:
    """`size` is the number left."""
    (keys, items), hole = heap, 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[hole], items[hole], hole = keys[child], items[child], child
    keys[hole], items[hole] = keys[size], items[size]


@kernel
def _by_weight(graph: Any, sources: Array, heap: Any, order: Array, reals: Array, scores: Array, stop: Array) -> None:
    """Dijkstra's search in place of the levels. Path counts are kept as logarithms, so that they cannot overflow."""
    (offsets, columns, lengths), paths, dependency, distance = graph, reals[0], reals[1], reals[2]
    for vertex in range(len(distance)):
        distance[vertex] = np.inf
    for source in sources:
        if load_shared(stop, 0):
            return
        distance[source], paths[source], heap[0][0], heap[1][0] = 0.0, 0.0, 0.0, source
        size, count = 1, 0
        while size:
            least, vertex, size = heap[0][0], heap[1][0], size - 1
            _drop_least(heap, size)
            if least == distance[vertex]:
                order[count], count = vertex, count + 1
                for p in span(offsets, vertex):
                    target, offered = columns[p], least + lengths[p]
                    if offered < distance[target]:
                        distance[target], paths[target] = offered, paths[vertex]
                        _push(heap, size, offered, target)
                        size += 1
                    elif offered == distance[target] > least:
                        paths[target] = np.logaddexp(paths[target], paths[vertex])
        for position in range(count - 1, 0, -1):
            vertex, total = order[position], 0.0
            for p in span(offsets, vertex):
                if distance[vertex] + lengths[p] == distance[columns[p]] > distance[vertex]:
                    total += np.exp(paths[vertex] - paths[columns[p]]) * (1 + dependency[columns[p]])
            dependency[vertex] = total
            scores[vertex] += total
        for position in range(count):
            distance[order[position]] = np.inf
