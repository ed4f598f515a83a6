"""The random walks of node2vec. Each has a generator of its own, so threads change nothing."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import position_in, signed
from gbstore.kernels.csr import Csr

# A step is first tried by rejection, which costs nothing for a hub's degree.
_TRIES = 24


def walked(backend: Backend, graph: Csr, count: int, length: int, p: float, q: float, seed: int) -> Array:
    """A row of vertices for each walk, ending in -1 where it is stuck."""
    found, weights = np.full((count, length), -1), graph.all_values().astype(np.float64)
    heaviest, rows = np.zeros(graph.height), graph.row_ids()
    np.maximum.at(heaviest, rows, weights)
    # Each vertex's weights are scaled to about 1, so that no sum overflows and no product underflows.
    heaviest, exponents = np.frexp(heaviest)
    weights = np.ldexp(weights, -exponents[rows])
    odds = np.array([1 / p, 1, 1 / q]) / max(1 / p, 1, 1 / q)
    seeds = np.random.default_rng(seed).integers(0, 2**64, count, np.uint64)
    ranges = [(first, min(first + 4096, count)) for first in range(0, count, 4096)]
    backend.workers.each(_walk, ranges, (graph.offsets, graph.columns, weights), heaviest, odds, seeds, found)
    return found


@inlined
def _uniform(seeds: Array, walk: int) -> Any:
    """SplitMix64."""
    seeds[walk] += np.uint64(0x9E3779B97F4A7C15)
    bits = (seeds[walk] ^ (seeds[walk] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def _appeal(graph: Any, odds: Array, before: Any, entry: Any) -> Any:
    offsets, columns, weights = graph
    if before < 0 or odds[0] == odds[1] == odds[2]:
        return weights[entry]
    return (
        weights[entry]
        * odds[
            0 if columns[entry] == before else 1 if position_in(offsets, columns, before, columns[entry]) >= 0 else 2
        ]
    )


@kernel
def _walk(first: int, last: int, graph: Any, heaviest: Array, odds: Array, seeds: Array, found: Array) -> None:
    offsets, columns, _ = graph
    for walk in range(first, last):
        before, vertex = -1, walk % len(heaviest)
        found[walk, 0] = vertex
        for step in range(1, found.shape[1]):
            start, end, chosen, total = offsets[vertex], offsets[vertex + 1], -1, 0.0
            for _try in range(_TRIES * (end > start)):
                entry = start + int(_uniform(seeds, walk) * (end - start))
                if _uniform(seeds, walk) * heaviest[vertex] < _appeal(graph, odds, before, entry):
                    chosen = entry
                    break
            for entry in range(start, end if chosen < 0 else start):
                appeal = _appeal(graph, odds, before, entry)
                total += appeal
                chosen = entry if _uniform(seeds, walk) * total < appeal else chosen
            if chosen < 0:
                break
            before, vertex = vertex, signed(columns[chosen])
            found[walk, step] = vertex
