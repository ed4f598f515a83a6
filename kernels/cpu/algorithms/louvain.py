"""Communities by Louvain's method (Blondel, 2008), refined on the way back down, and by Leiden's (Traag, 2019)."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import load_shared, span
from gbstore.kernels.csr import Csr, stable_order

# The outcome depends on the order of visits, so small graphs get several tries and keep the best.
_ENTRIES_TO_SPEND = 1 << 19
_MOST_TRIES = 24
_LEAST_GAIN = 1e-12
# Vertices are visited in a random order of runs, each of which lies together in memory.
_RUNS = 4096


def communities(backend: Backend, graph: Csr, resolution: float, seed: int, connected: bool) -> Array:
    """Each vertex's community, named by its least vertex. The graph is symmetric, with no negative weight."""
    largest = graph.values.max(initial=0)
    if not graph.size or largest == 0:
        return np.arange(graph.height)
    rows = graph.row_ids()
    # Scaled, so that no product overflows. A self-loop adds its weight to its vertex's degree twice.
    weights = np.ldexp(graph.all_values(), -np.frexp(largest)[1], dtype=np.float64)
    weights[rows == graph.columns] *= 2
    graph, total = graph.with_values(weights), float(weights.sum())
    search = _Search(backend, resolution / total, np.random.default_rng(seed))

    def modularity(community: Array) -> float:
        inside = weights[community[rows] == community[graph.columns]].sum()
        return float(inside - resolution * (np.bincount(community[rows], weights) ** 2).sum() / total)

    tries = min(_MOST_TRIES, _ENTRIES_TO_SPEND // (graph.size + graph.height) + 1)
    found = [(search.leiden if connected else search.louvain)(graph) for _ in range(tries)]
    best = max(found, key=modularity) if found[1:] else found[0]
    least = np.empty(graph.height, np.int64)
    least[best[::-1]] = np.arange(graph.height)[::-1]
    return least[best]


def _renumbered(community: Array) -> tuple[int, Array]:
    numbers = np.cumsum(np.bincount(community) > 0)
    return int(numbers[-1]), numbers[community] - 1


class _Search:
    def __init__(self, backend: Backend, penalty: float, random: np.random.Generator) -> None:
        self._workers, self._penalty, self._random = backend.workers, penalty, random

    def louvain(self, graph: Csr) -> Array:
        levels = []
        while True:
            count, community = _renumbered(self._moved(graph, np.arange(graph.height)))
            if count == graph.height:
                break
            levels.append((graph, community))
            graph = _merged(graph, community, count)
        for finer, members in reversed(levels):
            community = self._moved(finer, community[members])
        return community

    def leiden(self, graph: Csr) -> Array:
        """The second pass starts from what the first found."""
        return self._leiden_pass(graph, self._leiden_pass(graph, np.arange(graph.height)))

    def _leiden_pass(self, graph: Csr, community: Array) -> Array:
        """Only connected parts are merged, so every community is connected."""
        members = np.arange(graph.height)
        while True:
            community = self._moved(graph, community)
            count, parts = _renumbered(self._moved(graph, np.arange(graph.height), within=community))
            if count == graph.height:
                return members
            coarse = np.empty(count, np.int64)
            coarse[parts] = community
            graph, members, community = _merged(graph, parts, count), parts[members], _renumbered(coarse)[1]

    def _moved(self, graph: Csr, community: Array, within: Array | None = None) -> Array:
        n, run = graph.height, graph.height // _RUNS + 1
        order = (self._random.permutation(-(-n // run))[:, None] * run + self._random.permutation(run)).ravel()
        degree = np.empty(n)
        _degrees(graph.offsets, graph.values, degree)
        state = degree, np.bincount(community, degree, minlength=n), np.full(n, -1.0), np.empty(n + 1, np.int32)
        labels, bounds = (
            community.astype(np.int32),
            np.empty(0, np.int32) if within is None else within.astype(np.int32),
        )
        _sweep(
            graph.arrays,
            order[order < n],
            labels,
            bounds,
            np.ones(n, np.bool_),
            state,
            self._penalty,
            self._workers.stop,
        )
        self._workers.check()
        return labels


def _merged(graph: Csr, community: Array, count: int) -> Csr:
    """A vertex for each community. Its rows are not sorted."""
    offsets, columns, weights = np.zeros(count + 1, np.int64), np.empty(graph.size, np.uint32), np.empty(graph.size)
    members = stable_order(community)
    _merge(graph.arrays, members, community, np.full(count, -1), (offsets, columns, weights))
    return Csr(count, offsets, columns[: offsets[-1]], weights[: offsets[-1]])


@kernel
def _degrees(offsets: Array, weights: Array, degree: Array) -> None:
    for vertex in range(len(degree)):
        total = 0.0
        for p in span(offsets, vertex):
            total += weights[p]
        degree[vertex] = total


@kernel
def _merge(graph: Any, members: Array, community: Array, places: Array, merged: Any) -> None:
    (offsets, columns, weights), (new_offsets, new_columns, new_weights), size = graph, merged, 0
    for vertex in members:
        own = community[vertex]
        for p in span(offsets, vertex):
            other = community[columns[p]]
            if places[other] < new_offsets[own]:
                places[other], new_columns[size], new_weights[size] = size, other, 0.0
                size += 1
            new_weights[places[other]] += weights[p]
        new_offsets[own + 1] = size


@kernel
def _sweep(
    graph: Any, order: Array, community: Array, bounds: Array, due: Array, state: Any, penalty: float, stop: Array
) -> None:
    """Moves each vertex to its best neighbouring community, and again if a neighbour has moved since.

    With `bounds`, only a vertex that is alone moves, and only to a neighbour that has the same bound.
    """
    offsets, columns, weights = graph
    degree, volume, links, touched = state
    is_bounded, moved = len(bounds) > 0, True
    while moved and not load_shared(stop, 0):
        moved = False
        for vertex in order:
            if not due[vertex]:
                continue
            due[vertex] = False
            own, count = community[vertex], 1
            touched[0], links[own] = own, 0.0
            for p in span(offsets, vertex):
                if columns[p] != vertex and (not is_bounded or bounds[columns[p]] == bounds[vertex]):
                    other = community[columns[p]]
                    touched[count], held = other, links[other]
                    count += held < 0
                    links[other] = max(held, 0.0) + weights[p]
            volume[own] -= degree[vertex]
            best, best_gain = own, links[own] - (penalty * volume[own] - _LEAST_GAIN) * degree[vertex]
            for position in range(count):
                other = touched[position]
                gain = links[other] - penalty * volume[other] * degree[vertex]
                if gain > best_gain:
                    best, best_gain = other, gain
                links[other] = -1.0
            volume[best] += degree[vertex]
            community[vertex] = best
            if best != own and is_bounded:
                due[best] = False
            elif best != own:
                moved = True
                for p in span(offsets, vertex):
                    due[columns[p]] |= community[columns[p]] != best
