"""The random walks of node2vec. Each has a generator of its own, so threads change nothing."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import lower_bound, position_in, signed, span
from gbstore.kernels.csr import Csr


def walked(backend: Backend, graph: Csr, count: int, length: int, p: float, q: float, seed: int) -> Array:
    """A row of vertices for each walk, ending in -1 where it is stuck."""
    found, weights = np.full((count, length), -1), graph.all_values().astype(np.float64)
    heaviest, rows = np.zeros(graph.height), graph.row_ids()
    np.maximum.at(heaviest, rows, weights)
    # Each vertex's weights are scaled to about 1, so that no sum overflows and no product underflows.
    weights = np.ldexp(weights, -np.frexp(heaviest)[1][rows])
    running = np.empty(graph.size)
    backend.workers.each(_running_sums, backend.workers.balance(graph.offsets), graph.offsets, weights, running)
    odds = np.array([1 / p, 1, 1 / q]) / max(1 / p, 1, 1 / q)
    seeds = np.random.default_rng(seed).integers(0, 2**64, count, np.uint64)
    ranges = [(first, min(first + 1024, count)) for first in range(0, count, 1024)]
    arrays = graph.offsets, graph.columns, weights, running
    backend.workers.each(_walk, ranges, arrays, graph.uniform, odds, seeds, found)
    return found


@kernel
def _running_sums(first: int, last: int, offsets: Array, weights: Array, running: Array) -> None:
    for vertex in range(first, last):
        total = 0.0
        for p in span(offsets, vertex):
            total += weights[p]
            running[p] = total


@inlined
def _uniform(seeds: Array, walk: int) -> Any:
    """SplitMix64."""
    seeds[walk] += np.uint64(0x9E3779B97F4A7C15)
    bits = (seeds[walk] ^ (seeds[walk] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def _bias(graph: Any, odds: Array, before: Any, entry: Any) -> Any:
    offsets, columns, _, _ = graph
    if before < 0 or odds[0] == odds[1] == odds[2]:
        return 1.0
    if columns[entry] == before:
        return odds[0]
    return odds[1] if position_in(offsets, columns, before, columns[entry]) >= 0 else odds[2]


@inlined
def _step(graph: Any, alike: bool, odds: Array, before: Any, vertex: Any, seeds: Array, walk: int) -> Any:
    """An edge is drawn by its weight and kept by its bias, so the tries depend on p and q but not on a hub's degree.

    Once they have cost as much as reading every edge would, that is done.
    """
    offsets, _, weights, running = graph
    start, end, chosen, total = offsets[vertex], offsets[vertex + 1], -1, 0.0
    for _try in range(start, end if end > start and running[end - 1] > 0 else start):
        share = 1 - _uniform(seeds, walk)
        if alike:
            entry = end - int(np.ceil(share * (end - start)))
        else:
            entry = signed(lower_bound(running, start, end, share * running[end - 1]))
        if _uniform(seeds, walk) < _bias(graph, odds, before, entry):
            return entry
    for entry in range(start, end):
        appeal = weights[entry] * _bias(graph, odds, before, entry)
        total += appeal
        chosen = entry if _uniform(seeds, walk) * total < appeal else chosen
    return chosen


@kernel
def _walk(first: int, last: int, graph: Any, alike: bool, odds: Array, seeds: Array, found: Array) -> None:
    offsets, columns, _, _ = graph
    for walk in range(first, last):
        before, vertex = -1, walk % (len(offsets) - 1)
        found[walk, 0] = vertex
        for step in range(1, found.shape[1]):
            chosen = _step(graph, alike, odds, before, vertex, seeds, walk)
            if chosen < 0:
                break
            before, vertex = vertex, signed(columns[chosen])
            found[walk, step] = vertex
