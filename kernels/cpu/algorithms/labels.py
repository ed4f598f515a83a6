"""Label propagation, with every vertex changing at once."""

import threading
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span
from gbstore.kernels.csr import Csr


def propagated(backend: Backend, out: Csr, into: Csr | None, iterations: int) -> Array:
    """A neighbour votes once for each direction in which it is one."""
    n, workers, spaces = out.height, backend.workers, threading.local()
    labels, following = np.arange(n, dtype=np.uint32), np.empty(n, np.uint32)
    lists = (
        (out.offsets, out.columns),
        ((into.offsets, into.columns) if into else (np.zeros(n + 1, np.int64), out.columns)),
    )

    def vote(rows: tuple[int, int]) -> bool:
        if not hasattr(spaces, "votes"):
            spaces.votes = np.zeros((2, n + 1), np.uint32)
        return _vote(*rows, lists, labels, following, spaces.votes[0], spaces.votes[1])

    for _ in range(iterations):
        if not any(workers.map(vote, workers.balance(out.offsets))):
            break
        labels, following = following, labels
    return labels


@kernel
def _vote(first: int, last: int, lists: Any, labels: Array, following: Array, votes: Array, touched: Array) -> bool:
    changed = False
    for vertex in range(first, last):
        count = 0
        for offsets, columns in lists:
            previous = vertex
            for p in span(offsets, vertex):
                neighbour = columns[p]
                if neighbour != previous and neighbour != vertex:
                    label = labels[neighbour]
                    touched[count] = label
                    count += votes[label] == 0
                    votes[label] += 1
                previous = neighbour
        best, most = labels[vertex], np.uint32(0)
        for position in range(count):
            label = touched[position]
            if votes[label] > most or (votes[label] == most and label < best):
                best, most = label, votes[label]
            votes[label] = 0
        following[vertex] = best
        changed |= best != labels[vertex]
    return changed
