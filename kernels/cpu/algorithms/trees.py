"""Counts the matches of a pattern that has no cycle: one product of a matrix and a dense vector for each link."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import add_exact, multiply_exact, span, uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.matrix import JoinQuery
from gbstore.kernels.runtime.workers import Workers


def count_matches(workers: Workers, query: JoinQuery) -> Array:
    """For each vertex of the first level. Every other level has one link, to its parent."""
    weights = list(query.weights)
    for parent, child, csr in reversed(query.links) if query.height else ():
        own, below, out = weights[parent], weights[child], allocate(csr.height, np.int64)
        ranges = workers.split(csr.height) if csr.height > csr.size // 4 else workers.balance(csr.offsets)
        workers.each(_pass_up, ranges, (*csr.arrays, step(csr.values)), (own, step(own)), (below, step(below)), out)
        weights[parent] = out
    return weights[0][: query.height]


@kernel
def _pass_up(first: int, last: int, matrix: Any, own: Any, below: Any, out: Array) -> None:
    (offsets, columns, values, value_step), (held, held_step), (weights, weight_step) = matrix, own, below
    for row in range(uint64(first), uint64(last)):
        total = 0
        if not (value_step or weight_step):
            total = multiply_exact(offsets[row + uint64(1)] - offsets[row], multiply_exact(values[0], weights[0]))
        elif not (held_step and held[row] == 0):
            for p in span(offsets, row):
                total = add_exact(
                    total, multiply_exact(values[p & value_step], weights[uint64(columns[p]) & weight_step])
                )
        out[row] = multiply_exact(total, held[row & held_step])
