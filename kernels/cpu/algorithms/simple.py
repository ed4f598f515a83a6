"""A graph without its self-loops and parallel edges."""

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span
from gbstore.kernels.csr import Csr


def simple(backend: Backend, graph: Csr) -> Csr:
    keep, workers = allocate(graph.size, np.bool_), backend.workers
    workers.each(_first_of_each, workers.balance(graph.offsets), graph.offsets, graph.columns, keep)
    return backend.compress(graph.pattern(), keep)


@kernel
def _first_of_each(first: int, last: int, offsets: Array, columns: Array, keep: Array) -> None:
    for vertex in range(np.uint32(first), np.uint32(last)):
        previous = vertex
        for p in span(offsets, vertex):
            keep[p], previous = (columns[p] != previous) & (columns[p] != vertex), columns[p]
