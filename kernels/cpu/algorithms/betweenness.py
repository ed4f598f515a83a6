"""Betweenness centrality (Brandes, 2001), with the sources shared among threads."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import load_shared, span
from gbstore.kernels.csr import Csr

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 16


def centrality(backend: Backend, graph: Csr, sources: Array) -> Array:
    n, workers = graph.height, backend.workers

    def accumulate(share: Array) -> Array:
        scores, reals = np.zeros(n), np.zeros((3, n))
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
