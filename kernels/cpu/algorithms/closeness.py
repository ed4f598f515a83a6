"""Distances from every vertex, by breadth-first searches that run 64 at a time in the bits of a word."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import count_bits, span
from gbstore.kernels.csr import Csr

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 16


def distance_sums(backend: Backend, graph: Csr) -> Array:
    """For each vertex: how many others reach it, the sum of their distances, and that of the reciprocals."""
    n, workers = graph.height, backend.workers

    def search(task: int) -> Array:
        sums, words, queues = np.zeros((3, n)), np.zeros((3, n), np.uint64), np.empty((2, n + 1), np.uint32)
        for first in range(64 * task, n, 64 * _TASKS):
            workers.check()
            words[0] = 0
            _search(graph.offsets, graph.columns, first, min(first + 64, n), words, queues, sums)
        return sums

    return sum(workers.map(search, range(min(_TASKS, -(-n // 64)))), np.zeros((3, n)))


@kernel
def _search(offsets: Array, columns: Array, first: int, last: int, words: Array, queues: Array, sums: Array) -> None:
    seen, fresh, arriving, frontier, touched = words[0], words[1], words[2], queues[0], queues[1]
    size, level = last - first, 0
    for bit in range(size):
        frontier[bit] = first + bit
        seen[first + bit] = fresh[first + bit] = np.uint64(1) << np.uint64(bit)
    while size:
        count, level = 0, level + 1
        for position in range(size):
            bits = fresh[frontier[position]]
            for p in span(offsets, frontier[position]):
                touched[count] = columns[p]
                count += arriving[columns[p]] == 0
                arriving[columns[p]] |= bits
        size = 0
        for position in range(count):
            vertex = touched[position]
            bits, arriving[vertex] = arriving[vertex] & ~seen[vertex], 0
            if bits:
                seen[vertex] |= bits
                fresh[vertex], frontier[size], reached = bits, vertex, np.float64(count_bits(bits))
                size += 1
                sums[0, vertex] += reached
                sums[1, vertex] += reached * level
                sums[2, vertex] += reached / level
