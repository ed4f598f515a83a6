"""Core numbers, by peeling the vertices in order of degree (Batagelj and Zaversnik, 2003)."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span
from gbstore.kernels.csr import Csr, offsets_of

_VERTICES_BETWEEN_CHECKS = 1 << 14


def core_numbers(backend: Backend, graph: Csr) -> Array:
    degree = graph.degrees()
    order = np.argsort(degree, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(graph.height)
    bins = offsets_of(np.bincount(degree))
    for first in range(0, graph.height, _VERTICES_BETWEEN_CHECKS):
        backend.workers.check()
        last = min(first + _VERTICES_BETWEEN_CHECKS, graph.height)
        _peel(first, last, graph.offsets, graph.columns, degree, order, place, bins)
    return degree


@kernel
def _peel(
    first: int, last: int, offsets: Array, columns: Array, degree: Array, order: Array, place: Array, bins: Array
) -> None:
    for position in range(first, last):
        vertex = order[position]
        for p in span(offsets, vertex):
            neighbour = columns[p]
            if degree[neighbour] > degree[vertex]:
                front, here = bins[degree[neighbour]], place[neighbour]
                displaced = order[front]
                order[here], place[displaced] = displaced, here
                order[front], place[neighbour] = neighbour, front
                bins[degree[neighbour]] += 1
                degree[neighbour] -= 1
