"""Louvain communities (Blondel, 2008), refined on the way back down through the levels."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import load_shared, span
from gbstore.kernels.csr import Csr, from_triples

# The outcome depends on the order of visits, so small graphs get several tries and keep the best.
_ENTRIES_TO_SPEND = 1 << 19
_MOST_TRIES = 24
_LEAST_GAIN = 1e-7


def communities(backend: Backend, graph: Csr, resolution: float, seed: int) -> Array:
    """Each vertex's community, named by its least vertex. The graph is symmetric, with no negative weight."""
    rows = graph.row_ids()
    # A self-loop adds its weight to its vertex's degree twice.
    graph = graph.with_values(graph.all_values() * np.where(rows == graph.columns, 2.0, 1.0))
    total = float(graph.values.sum())
    if total == 0:
        return np.arange(graph.height)
    random = np.random.default_rng(seed)

    def modularity(community: Array) -> float:
        inside = graph.values[community[rows] == community[graph.columns]].sum()
        return float(inside - resolution * (np.bincount(community[rows], graph.values) ** 2).sum() / total)

    tries = min(_MOST_TRIES, _ENTRIES_TO_SPEND // (graph.size + graph.height) + 1)
    best = max((_optimise(backend, graph, resolution / total, random) for _ in range(tries)), key=modularity)
    _, least, numbers = np.unique(best, return_index=True, return_inverse=True)
    return least[numbers]


def _optimise(backend: Backend, graph: Csr, penalty: float, random: np.random.Generator) -> Array:
    levels = []
    while True:
        names, community = np.unique(
            _move(backend, graph, np.arange(graph.height), penalty, random), return_inverse=True
        )
        if len(names) == graph.height:
            break
        levels.append((graph, community))
        merged = from_triples(
            community[graph.row_ids()], community[graph.columns], graph.values, len(names), len(names)
        )
        starts = np.flatnonzero(merged.run_starts())
        graph = merged.take(starts).with_values(np.add.reduceat(merged.all_values(), starts))
    for finer, members in reversed(levels):
        community = _move(backend, finer, community[members], penalty, random)
    return community


def _move(backend: Backend, graph: Csr, community: Array, penalty: float, random: np.random.Generator) -> Array:
    n, workers = graph.height, backend.workers
    degree = np.bincount(graph.row_ids(), graph.values, minlength=n)
    state = degree, np.bincount(community, degree, minlength=n), np.full(n, -1.0), np.empty(n, np.int64)
    order, least = random.permutation(n), _LEAST_GAIN * degree.sum()
    _sweep(graph.arrays, order, community, state, penalty, least, workers.stop)
    workers.check()
    return community


@kernel
def _sweep(
    graph: tuple[Array, Array, Array],
    order: Array,
    community: Array,
    state: tuple[Array, Array, Array, Array],
    penalty: float,
    least: float,
    stop: Array,
) -> None:
    """Moves each vertex to its best neighbouring community, until a pass gains less than `least`."""
    offsets, columns, weights = graph
    degree, volume, links, touched = state
    gained = np.inf
    while gained > least:
        gained = 0.0
        for vertex in order:
            if load_shared(stop, 0):
                return
            own, count = community[vertex], 1
            touched[0], links[own] = own, 0.0
            for p in span(offsets, vertex):
                if columns[p] != vertex:
                    other = community[columns[p]]
                    if links[other] < 0:
                        touched[count], links[other] = other, 0.0
                        count += 1
                    links[other] += weights[p]
            volume[own] -= degree[vertex]
            staying = links[own] - penalty * volume[own] * degree[vertex]
            best, best_gain = own, staying
            for position in range(count):
                other = touched[position]
                gain = links[other] - penalty * volume[other] * degree[vertex]
                if gain > best_gain:
                    best, best_gain = other, gain
                links[other] = -1.0
            volume[best] += degree[vertex]
            community[vertex] = best
            gained += best_gain - staying
