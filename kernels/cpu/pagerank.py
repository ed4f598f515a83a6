"""PageRank, pulled: each vertex sums what its in-neighbours offer."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 8
# Row r has r ones.
_FIRST = np.tri(5, 4, -1).ravel()


def ranks(
    backend: Backend, graph: Sparse, teleport: Array, damping: float, tolerance: float, rounds: int
) -> tuple[Array, bool]:
    """The ranks, and whether they moved by less than `tolerance` in the last of at most `rounds` rounds."""
    into, n = backend.rows(graph.T), graph.height
    if not into.size:
        return np.broadcast_to(teleport if rounds else 1 / max(n, 1), n).copy(), True
    weights = np.empty(0) if into.uniform else into.values.astype(np.float64, copy=False)
    if "pagerank" not in graph.facts:
        graph.facts["pagerank"] = (_shares(graph, into, weights),)
    [share] = graph.facts["pagerank"]
    rank, offered, following = (allocate(n, np.float64) for _ in range(3))
    dangling = _start(share, rank, offered)
    stride = max(1, n // 1024)
    work = into.offsets[::stride] + 4 * np.arange(0, n + 1, stride)
    parts = max(_TASKS, into.size >> 24) if into.size + n > 1 << 16 else 1
    cuts = [*(np.searchsorted(work, np.arange(parts) * work[-1] // parts) * stride).tolist(), n]
    ranges = list(zip(cuts, cuts[1:], strict=False))
    for left in range(rounds, 0, -1):
        # With no tolerance to meet, only the last round's ranks are read.
        vectors = (teleport, step(teleport), share, offered, rank if tolerance or left == 1 else rank[:0], following)
        restart = 1 - damping + damping * dangling
        sums = backend.workers.each(_round, ranges, into.offsets, into.columns, weights, vectors, damping, restart)
        change, dangling = map(sum, zip(*sums, strict=True))
        offered, following = following, offered
        if change < tolerance:
            return rank, True
    return rank, False


def _shares(graph: Sparse, into: Csr, weights: Array) -> Array:
    """What part of its rank each vertex offers for a unit of weight; 0 for one that has nowhere to send it."""
    if len(weights) or not graph.ready:
        sent = np.bincount(into.columns, weights if len(weights) else None, into.height)
    else:
        sent = graph.ready.degrees()
    return np.divide(1.0, sent, out=np.zeros(into.height), where=(sent > 0) & bool(len(weights) or into.values[0]))


@kernel
def _start(share: Array, rank: Array, offered: Array) -> float:
    dangling, each = 0, 1 / len(share)
    for vertex in range(len(share)):
        rank[vertex], offered[vertex] = each, each * share[vertex]
        dangling += share[vertex] == 0
    return dangling * each


@kernel
def _round(
    first: int, last: int, offsets: Array, sources: Array, weights: Array, vectors: Any, damping: float, restart: float
) -> tuple[float, float]:
    teleport, teleport_step, share, offered, rank, following = vectors
    change = dangling = 0.0
    one, two, three, four, size = uint64(1), uint64(2), uint64(3), uint64(4), uint64(len(sources))
    for vertex in range(uint64(first), uint64(last)):
        total, p, end = 0.0, uint64(offsets[vertex]), uint64(offsets[vertex + one])
        if len(weights) or end + four > size:
            for q in range(p, end):
                total += offered[sources[q]] * (weights[q] if len(weights) else 1.0)
        else:
            # Four at a time, so that the additions do not wait for one another. The last four are
            # masked, since a loop of so few turns would be mispredicted.
            while p + four < end:
                pair = offered[sources[p]] + offered[sources[p + one]]
                total += pair + (offered[sources[p + two]] + offered[sources[p + three]])
                p += four
            mask = (end - p) * four
            total += (offered[sources[p]] * _FIRST[mask] + offered[sources[p + one]] * _FIRST[mask + one]) + (
                offered[sources[p + two]] * _FIRST[mask + two] + offered[sources[p + three]] * _FIRST[mask + three]
            )
        value = damping * total + restart * teleport[vertex & teleport_step]
        if len(rank):
            change += abs(value - rank[vertex])
            rank[vertex] = value
        if share[vertex] == 0:
            dangling += value
        following[vertex] = value * share[vertex]
    return change, dangling
