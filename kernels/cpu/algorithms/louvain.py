"""Communities by Louvain's method (Blondel, 2008), refined on the way back down, and by Leiden's (Traag, 2019)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import span, uint32, uint64
from gbstore.kernels.csr import Csr, offsets_of, stable_order, stack

# The outcome depends on the order of visits, so small graphs get several tries and keep the best.
_ENTRIES_TO_SPEND = 1 << 19
_MOST_TRIES = 24
# One more pass gains about a hundredth of the modularity, for up to half as much time again.
_ENTRIES_TO_POLISH = 1 << 21
# On a large graph, a level of a Leiden pass ends once only this share moves: the next level goes on from there.
_FEW_MOVES = 0.05
_LEAST_GAIN = 1e-12
# Vertices are visited in a random order of runs, each of which lies together in memory.
_RUNS = 4096
_WORTH_SHARING = 1 << 17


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
    if not connected and graph.size + graph.height <= _ENTRIES_TO_POLISH:
        best = max(best, search.polished(graph, best), key=modularity)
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
            graph = self._merged(graph, community, count)
        for finer, members in reversed(levels):
            community = self._moved(finer, community[members], settled=True)
        return community

    def polished(self, graph: Csr, community: Array) -> Array:
        """Lets whole parts of a community move to another."""
        return self._moved(graph, self._leiden_pass(graph, community), settled=True)

    def leiden(self, graph: Csr) -> Array:
        """The second pass starts from what the first found."""
        return self._leiden_pass(graph, self._leiden_pass(graph, np.arange(graph.height), _FEW_MOVES), _FEW_MOVES)

    def _leiden_pass(self, graph: Csr, community: Array, few: float = 0) -> Array:
        """Only connected parts are merged, so every community is connected."""
        members = np.arange(graph.height)
        while True:
            enough = int(graph.height * few) if graph.size > _ENTRIES_TO_SPEND else 0
            community = self._moved(graph, community, community.max() < graph.height // 2, enough)
            count, parts = _renumbered(self._refined(graph, community))
            if count == graph.height:
                return members
            coarse = np.empty(count, np.int64)
            coarse[parts] = community
            graph, members, community = self._merged(graph, parts, count), parts[members], _renumbered(coarse)[1]

    def _moved(self, graph: Csr, community: Array, settled: bool = False, enough: int = 0) -> Array:
        """Moves each vertex to its best neighbouring community, and again if a neighbour has moved since.

        Moves are made in one order, so the outcome is the same for any number of threads. Where few vertices are
        likely to move, as when the communities are `settled`, the threads first find which. It ends
        with a sweep that makes no more than `enough` moves.
        """
        (state, order, space), workers = self._start(graph, community), self._workers
        ranges, everywhere, due = workers.balance(graph.offsets), np.empty(0, np.int32), state[-1]
        while True:
            screened = settled and int(np.count_nonzero(due)) * graph.size > _WORTH_SHARING * graph.height
            if screened:
                workers.map(
                    lambda rows: _screen(*rows, graph.arrays, everywhere, state, space(), self._penalty), ranges
                )
            visits, moves = _sweep(graph.arrays, order, everywhere, state, space(), self._penalty)
            workers.check()
            if moves <= enough:
                return state[0]
            settled = screened or moves * 2 < visits

    def _refined(self, graph: Csr, within: Array) -> Array:
        """Each vertex that is still alone may join a neighbour of its own community. No community affects another."""
        (state, order, space), bounds = self._start(graph, np.arange(graph.height)), within.astype(np.int32)
        parts = self._workers.available if graph.size > _WORTH_SHARING else 1
        sizes = np.bincount(bounds, graph.degrees())
        shares = ((sizes.cumsum() - sizes / 2) * parts // (graph.size + 1)).astype(np.int32)[bounds[order]]
        self._workers.map(
            lambda part: _sweep(graph.arrays, order[shares == part], bounds, state, space(), self._penalty),
            range(parts),
        )
        return state[0]

    def _start(self, graph: Csr, community: Array) -> tuple[tuple[Array, ...], Array, Callable[[], Any]]:
        """Each vertex's community and degree, each community's volume and who is due; an order; and workspaces."""
        n, run, workers = graph.height, graph.height // _RUNS + 1, self._workers
        order = (self._random.permutation(-(-n // run))[:, None] * run + self._random.permutation(run)).ravel()
        degree = allocate(n, np.float64)
        workers.each(_degrees, workers.balance(graph.offsets), graph.offsets, graph.values, degree)
        state = community.astype(np.int32), degree, np.bincount(community, degree, minlength=n), np.ones(n, np.bool_)
        space = workers.for_each_thread(lambda: (filled(n, -1.0, np.float64), allocate(n + 1, np.int32)))
        return state, order[order < n], space

    def _merged(self, graph: Csr, community: Array, count: int) -> Csr:
        """A vertex for each community. Its rows are not sorted."""
        workers, members, firsts = self._workers, stable_order(community), offsets_of(np.bincount(community))
        entries = offsets_of(np.bincount(community, graph.degrees()).astype(np.int64))

        def merge(communities: tuple[int, int]) -> Csr:
            first, last = communities
            room, offsets = int(entries[last] - entries[first]), np.zeros(last - first + 1, np.int64)
            columns, weights, own = (
                allocate(room, np.uint32),
                allocate(room, np.float64),
                members[firsts[first] : firsts[last]],
            )
            _merge(graph.arrays, own, community, first, filled(count, -1, np.int64), (offsets, columns, weights))
            return Csr(count, offsets, columns[: offsets[-1]], weights[: offsets[-1]])

        return stack(workers.map(merge, workers.balance(entries)))


@kernel
def _degrees(first: int, last: int, offsets: Array, weights: Array, degree: Array) -> None:
    for vertex in range(first, last):
        total = 0.0
        for p in span(offsets, vertex):
            total += weights[p]
        degree[vertex] = total


@kernel
def _merge(graph: Any, members: Array, community: Array, first: int, places: Array, merged: Any) -> None:
    (offsets, columns, weights), (new_offsets, new_columns, new_weights), size = graph, merged, 0
    for vertex in members:
        own = community[vertex] - first
        for p in span(offsets, vertex):
            other = community[columns[p]]
            if places[other] < new_offsets[own]:
                places[other], new_columns[size], new_weights[size] = size, other, 0.0
                size += 1
            new_weights[places[other]] += weights[p]
        new_offsets[own + 1] = size


@inlined
def _best(graph: Any, vertex: Any, bounds: Array, state: Any, space: Any, penalty: float) -> Any:
    """The community that the vertex gains most by joining: with `bounds`, that of a neighbour with the same bound."""
    (offsets, columns, weights), (community, degree, volume, _), (links, touched) = graph, state, space
    own, count, is_bounded, start = community[vertex], 1, len(bounds) > 0, uint64(offsets[vertex] - 1)
    touched[0], links[own] = own, 0.0
    # Read first, in a loop of their own, so that the misses overlap.
    for p in span(offsets, vertex):
        touched[p - start] = community[columns[p]]
    for p in span(offsets, vertex):
        if columns[p] != vertex and (not is_bounded or bounds[columns[p]] == bounds[vertex]):
            other = uint32(touched[p - start])
            touched[uint64(count)], held = other, links[other]
            count += held < 0
            links[other] = max(held, 0.0) + weights[p]
    best, best_gain = own, links[own] - (penalty * (volume[own] - degree[vertex]) - _LEAST_GAIN) * degree[vertex]
    links[own] = -1.0
    for label in touched[1:count]:
        gain = links[uint32(label)] - penalty * volume[uint32(label)] * degree[vertex]
        if gain > best_gain:
            best, best_gain = label, gain
        links[uint32(label)] = -1.0
    return best


@kernel
def _screen(first: int, last: int, graph: Any, bounds: Array, state: Any, space: Any, penalty: float) -> None:
    """Leaves due only the vertices that would move."""
    community, due = state[0], state[3]
    for vertex in range(first, last):
        if due[vertex]:
            due[vertex] = _best(graph, vertex, bounds, state, space, penalty) != community[vertex]


@kernel
def _sweep(graph: Any, order: Array, bounds: Array, state: Any, space: Any, penalty: float) -> tuple[int, int]:
    """Gives the numbers of visits and of moves. With `bounds`, only a vertex that is alone moves."""
    (offsets, columns, _), (community, degree, volume, due) = graph, state
    visits = moves = 0
    for vertex in order:
        if not due[vertex]:
            continue
        due[vertex], visits = False, visits + 1
        own, best = community[vertex], _best(graph, vertex, bounds, state, space, penalty)
        if best == own:
            continue
        volume[own] -= degree[vertex]
        volume[best] += degree[vertex]
        community[vertex], moves = best, moves + 1
        if len(bounds):
            due[best] = False
        else:
            for p in span(offsets, vertex):
                due[columns[p]] |= community[columns[p]] != best
    return visits, moves
