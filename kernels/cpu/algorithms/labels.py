"""Label propagation, with every vertex changing at once."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate, filled
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.simple import simple
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import span, uint32, uint64
from gbstore.kernels.csr import Csr

# Once the changed vertices have less than this share of the entries, only their neighbours vote again.
_FEW_CHANGES = 0.2


def propagated(backend: Backend, links: Csr, directed: bool, iterations: int) -> Array:
    """A neighbour votes once for each direction in which it is one."""
    n, workers, graph = links.height, backend.workers, simple(backend, links)
    graph = backend.mirror(graph) if directed else graph
    lists, ranges = (graph.offsets, graph.columns), workers.balance(graph.offsets)
    labels, following, due = np.arange(n, dtype=np.uint32), allocate(n, np.uint32), filled(n, True, np.bool_)
    space = workers.for_each_thread(lambda: (np.zeros(n, np.uint32), np.empty(2 * n, np.uint32)))

    def vote(rows: tuple[int, int]) -> int:
        return _vote(*rows, lists, labels, following, due, *space())

    for _ in range(iterations):
        if not (changed := sum(workers.map(vote, ranges))):
            break
        due.fill(changed > _FEW_CHANGES * graph.size)
        if not due[0]:
            workers.each(_wake, ranges, lists, labels, following, due)
        labels, following = following, labels
    return labels


@kernel
def _wake(first: int, last: int, lists: Any, labels: Array, following: Array, due: Array) -> None:
    offsets, columns = lists
    for vertex in range(uint64(first), uint64(last)):
        if labels[vertex] != following[vertex]:
            for p in span(offsets, vertex):
                due[columns[p]] = True


@inlined
def _commonest_of_four(columns: Array, start: Any, degree: Any, labels: Array) -> Any:
    """With no branch and no table. A place past the row's end repeats its last label, with no vote."""
    end = start + degree - uint64(1)
    a, b = labels[columns[start]], labels[columns[min(start + uint64(1), end)]]
    c, d = labels[columns[min(start + uint64(2), end)]], labels[columns[end]]
    second, third, fourth = np.int64(degree > 1), np.int64(degree > 2), np.int64(degree > 3)
    best = ((1 + (a == b) * second + (a == c) * third + (a == d) * fourth) << 32) - a
    best = max(best, ((second + (b == c) * third + (b == d) * fourth) << 32) - b)
    best = max(best, ((third + (c == d) * fourth) << 32) - c)
    return uint32(-max(best, (fourth << 32) - d))


@inlined
def _commonest(columns: Array, start: Any, end: Any, labels: Array, own: Any, votes: Array, touched: Array) -> Any:
    """The vertex's own label is counted first, since it soon has a majority."""
    count, loyal = end - start, 0
    for place in range(count):
        touched[place] = labels[columns[start + place]]
        loyal += touched[place] == own
        if 2 * loyal > count:
            return own
    best = 0
    for label in touched[:count]:
        votes[label] += 1
        best = max(best, (np.int64(votes[label]) << 32) - label)
    for label in touched[:count]:
        votes[label] = 0
    return uint32(-best)


@kernel
def _vote(
    first: int, last: int, lists: Any, labels: Array, following: Array, due: Array, votes: Array, touched: Array
) -> int:
    """Gives the entries of the vertices that changed."""
    (offsets, columns), changed = lists, 0
    for vertex in range(uint64(first), uint64(last)):
        start, end, best = uint64(offsets[vertex]), uint64(offsets[vertex + uint64(1)]), labels[vertex]
        if due[vertex] and start < end:
            if end - start <= uint64(4):
                best = _commonest_of_four(columns, start, end - start, labels)
            else:
                best = _commonest(columns, start, end, labels, best, votes, touched)
        following[vertex] = best
        changed += np.int64(end - start) * (best != labels[vertex])
    return changed
