"""PageRank, pulled: each vertex sums what its in-neighbours offer."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span, uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.matrix import Sparse

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 8


def ranks(
    backend: Backend, graph: Sparse, teleport: Array, damping: float, tolerance: float, rounds: int
) -> tuple[Array, bool]:
    """The ranks, and whether they moved by less than `tolerance` in the last of at most `rounds` rounds."""
    into, n = backend.rows(graph.T), graph.height
    if not n:
        return np.empty(0), True
    if into.uniform:
        weights = np.empty(0)
        sent = graph.ready.degrees() if graph.ready else np.bincount(into.columns, minlength=n)
        sent = sent if into.values[0] else np.zeros(n, np.int64)
    else:
        weights = into.values.astype(np.float64, copy=False)
        sent = np.bincount(into.columns, weights, minlength=n)
    share, rank, offered, following = (allocate(n, np.float64) for _ in range(4))
    dangling = _start(sent.astype(np.float64, copy=False), share, rank, offered)
    work = into.offsets[:: max(1, n // 1024)] + 4 * np.arange(0, n + 1, max(1, n // 1024))
    parts = max(_TASKS, into.size >> 24) if into.size + n > 1 << 16 else 1
    cuts = [*(np.searchsorted(work, np.arange(parts) * work[-1] // parts) * max(1, n // 1024)).tolist(), n]
    ranges = list(zip(cuts, cuts[1:], strict=False))
    for _ in range(rounds):
        vectors = teleport, step(teleport), share, offered, rank, following
        restart = 1 - damping + damping * dangling
        sums = backend.workers.each(
            _round, ranges, into.offsets, into.columns, weights, vectors, damping, restart
        )
        change, dangling = map(sum, zip(*sums, strict=True))
        offered, following = following, offered
        if change < tolerance:
            return rank, True
    return rank, False


@kernel
def _start(sent: Array, share: Array, rank: Array, offered: Array) -> float:
    dangling, each = 0, 1 / len(sent)
    for vertex in range(len(sent)):
        share[vertex] = 1 / sent[vertex] if sent[vertex] > 0 else 0.0
        rank[vertex], offered[vertex] = each, each * share[vertex]
        dangling += sent[vertex] <= 0
    return dangling * each


@kernel
def _round(
    first: int,
    last: int,
    offsets: Array,
    rows: Array,
    weights: Array,
    vectors: Any,
    damping: float,
    restart: float,
) -> tuple[float, float]:
    teleport, teleport_step, share, offered, rank, following = vectors
    change = dangling = 0.0
    one, two, three, four = uint64(1), uint64(2), uint64(3), uint64(4)
    for vertex in range(uint64(first), uint64(last)):
        total = 0.0
        if len(weights):
            for q in span(offsets, vertex):
                total += offered[rows[q]] * weights[q]
        else:
            # Four at a time, so that the additions do not wait for one another.
            p, end = uint64(offsets[vertex]), uint64(offsets[vertex + one])
            while p + four <= end:
                total += (offered[rows[p]] + offered[rows[p + one]]) + (
                    offered[rows[p + two]] + offered[rows[p + three]]
                )
                p += four
            while p < end:
                total += offered[rows[p]]
                p += one
        value = damping * total + restart * teleport[vertex & teleport_step]
        change += abs(value - rank[vertex])
        dangling += value * (share[vertex] == 0)
        rank[vertex], following[vertex] = value, value * share[vertex]
    return change, dangling
