"""PageRank, pulled: each vertex sums what its in-neighbours offer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.algorithms.interleaved import LANES, HubsFirst, InOrder, lay_out
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import uint64
from gbstore.kernels.cpu.products import step
from gbstore.kernels.csr import Csr
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.runtime.workers import Range

# Fixed, so that the sums are taken in the same order with any number of threads.
_TASKS = 8
# Laying the rows out in groups takes about as long as this many rounds gain by it.
_ROUNDS_FOR_GROUPS = 12
# Row r has r ones.
_FIRST = np.tri(5, 4, -1).ravel()


def ranks(
    backend: Backend, graph: Sparse, teleport: Array, damping: float, tolerance: float, rounds: int
) -> tuple[Array, bool]:
    """The ranks, and whether they moved by less than `tolerance` in the last of at most `rounds` rounds."""
    into, n = backend.rows(graph.T), graph.height
    if not into.size:
        return np.broadcast_to(teleport if rounds else 1 / max(n, 1), n).copy(), True
    if graph.facts.rank_shares is None:
        weights = np.empty(0) if into.uniform else _summable(into)
        graph.facts.rank_shares = weights, _shares(graph, into, weights)
    weights, share = graph.facts.rank_shares
    groups = _groups(backend, graph, into) if into.uniform and rounds >= _ROUNDS_FOR_GROUPS else None
    sweep: Callable[..., tuple[float, float]]
    rows: tuple[Array, ...]
    if isinstance(groups, HubsFirst):
        sweep, rows, ranges = (
            _sweep_hubs_first,
            groups[1:],
            _ranges(4 * LANES, groups.hub_offsets, groups.other_offsets),
        )
        share, teleport = _renumbered(groups, share[:n]), _renumbered(groups, teleport) if step(teleport) else teleport
    elif groups:
        sweep, rows, ranges = _sweep_in_order, (*groups, n), _ranges(4 * LANES, groups.offsets)
    else:
        sweep, rows, ranges = _sweep_rows, (into.offsets, into.columns, weights), _ranges(4, into.offsets)
    # Each vector has a slot for padding, at one end or the other, that offers nothing.
    rank, offered, following = (allocate(n + 1, np.float64) for _ in range(3))
    following[0] = following[n] = 0
    dangling, change = _start(share, rank, offered), np.inf
    for left in range(rounds, 0, -1):
        # With no tolerance to meet, only the last round's ranks are read.
        vectors = (teleport, step(teleport), share, rank if tolerance or left == 1 else rank[:0], following)
        restart = 1 - damping + damping * dangling
        sums = backend.workers.each(sweep, ranges, rows, offered, vectors, damping, restart)
        change, dangling = map(sum, zip(*sums, strict=True))
        offered, following = following, offered
        if change < tolerance:
            break
    return backend.gather(rank, groups.numbers) if isinstance(groups, HubsFirst) else rank[:n], change < tolerance


def _summable(into: Csr) -> Array:
    """Extreme weights are divided by the largest at their vertex, so that no sum overflows and no quotient does."""
    weights = into.values.astype(np.float64, copy=False)
    if weights.max() < 1e100 and weights.min(where=weights > 0, initial=1) > 1e-100:
        return weights
    largest = np.zeros(into.height)
    np.maximum.at(largest, into.columns, weights)
    return weights / np.where(largest > 0, largest, 1)[into.columns]


def _sent(graph: Sparse, into: Csr, weights: Array | None = None) -> Array:
    if weights is None and graph.ready:
        return graph.ready.degrees()
    return np.bincount(into.columns, weights, into.height)


def _shares(graph: Sparse, into: Csr, weights: Array) -> Array:
    """What part of its rank each vertex offers for a unit of weight; 0 for one that has nowhere to send it."""
    sent = _sent(graph, into, weights if len(weights) else None)
    share = np.zeros(into.height + 1)
    np.divide(1.0, sent, out=share[:-1], where=(sent > 0) & bool(len(weights) or into.values[0]))
    return share


def _groups(backend: Backend, graph: Sparse, into: Csr) -> InOrder | HubsFirst | None:
    if graph.facts.row_groups is None:
        graph.facts.row_groups = lay_out(backend.workers, into, _sent(graph, into)) or ()
    return graph.facts.row_groups or None


def _renumbered(groups: HubsFirst, values: Array) -> Array:
    moved = np.zeros(len(values) + 1)
    moved[groups.numbers] = values
    return moved


def _ranges(fixed_steps: int, *offsets: Array) -> list[Range]:
    """Each row or group takes so many steps, and one for each of its entries."""
    count = len(offsets[0]) - 1
    stride = max(1, count // 4096)
    work = sum(some[::stride] for some in offsets) + fixed_steps * np.arange(0, count + 1, stride)
    parts = max(_TASKS, work[-1] >> 24) if work[-1] > 1 << 17 else 1
    cuts = [*(np.searchsorted(work, np.arange(parts) * work[-1] // parts) * stride).tolist(), count]
    return list(zip(cuts, cuts[1:], strict=False))


@kernel
def _start(share: Array, rank: Array, offered: Array) -> float:
    # The slot for padding is no vertex.
    dangling, each = -1, 1 / (len(share) - 1)
    for vertex in range(len(share)):
        rank[vertex], offered[vertex] = each, each * share[vertex]
        dangling += share[vertex] == 0
    return dangling * each


@inlined
def _settle(vertex: Any, total: float, vectors: Any, damping: float, restart: float, sums: Any) -> tuple[float, float]:
    """Gives the vertex its new rank, and adds to the sums of change and of rank that has nowhere to go."""
    teleport, teleport_step, share, rank, following = vectors
    change, dangling = sums
    value = damping * total + restart * teleport[vertex & teleport_step]
    if len(rank):
        change += abs(value - rank[vertex])
        rank[vertex] = value
    if share[vertex] == 0:
        dangling += value
    following[vertex] = value * share[vertex]
    return change, dangling


@kernel
def _sweep_rows(
    first: int, last: int, rows: Any, offered: Array, vectors: Any, damping: float, restart: float
) -> tuple[float, float]:
    (offsets, sources, weights), sums = rows, (0.0, 0.0)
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
        sums = _settle(vertex, total, vectors, damping, restart, sums)
    return sums


@inlined
def _add_lanes(totals: Any, offsets: Array, sources: Array, group: int, offered: Array) -> Any:
    a, b, c, d = totals
    p, end = uint64(offsets[group]), uint64(offsets[group + 1])
    while p < end:
        a, b = a + offered[sources[p]], b + offered[sources[p + uint64(1)]]
        c, d = c + offered[sources[p + uint64(2)]], d + offered[sources[p + uint64(3)]]
        p += uint64(LANES)
    return a, b, c, d


@kernel
def _sweep_in_order(
    first: int, last: int, groups: Any, offered: Array, vectors: Any, damping: float, restart: float
) -> tuple[float, float]:
    (offsets, sources, n), sums = groups, (0.0, 0.0)
    for group in range(first, last):
        totals = _add_lanes((0.0, 0.0, 0.0, 0.0), offsets, sources, group, offered)
        for lane in range(LANES):
            if group * LANES + lane < n:
                sums = _settle(uint64(group * LANES + lane), totals[lane], vectors, damping, restart, sums)
    return sums


@kernel
def _sweep_hubs_first(
    first: int, last: int, groups: Any, offered: Array, vectors: Any, damping: float, restart: float
) -> tuple[float, float]:
    (rows, hub_offsets, hub_sources, other_offsets, other_sources), sums = groups, (0.0, 0.0)
    for group in range(first, last):
        others = _add_lanes((0.0, 0.0, 0.0, 0.0), other_offsets, other_sources, group, offered)
        totals = _add_lanes(others, hub_offsets, hub_sources, group, offered)
        for lane in range(LANES):
            vertex = uint64(rows[uint64(group * LANES + lane)])
            if vertex:
                sums = _settle(vertex, totals[lane], vectors, damping, restart, sums)
    return sums
