"""Runs of small levels of a search, as a road network has by the thousand, in one call of a kernel.

A level takes microseconds, less than waking a thread, so a team of threads stays in the kernel and
spins between levels. Each level is cut into one share for each member. A member takes its own share,
whose vertices lie near those it has in its cache, and then any that is still unclaimed: so none
waits for a member that has not come.
"""

import threading
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import compare_and_swap, int64, load_shared, prefetch, span, store_shared, uint64
from gbstore.kernels.csr import Csr
from gbstore.kernels.runtime.workers import CORES, Workers

_LARGEST_TEAM = 4
# A level of fewer edges takes less time than a team needs to meet.
_TEAM_EDGES = 1 << 9
# Going back to Python for another team is worth it only after this much work.
_EDGES_BEFORE_CHANGE = 1 << 14
_EDGES_BETWEEN_CHECKS = 1 << 25
_SPINS = 1 << 14
_AHEAD = 32
_SAMPLES, _LONGEST_STRIDE = 16, 64

# A share's row of the board: the last levels claimed and done, and a report for odd and for even levels.
_CLAIMED, _DONE, _REPORTS, _ROW = 0, 1, 2, 16
_FOUND, _EDGES, _SPENT, _REPORT = 0, 1, 2, 3
_ENDED = 1 << 40


def narrow_levels(
    workers: Workers, out: Csr, level: Array, frontier: Array, edges: int, depth: int, max_hops: int, wide: int
) -> tuple[Array, int, int, int]:
    """Goes on from a frontier with so many edges, at most until one has `wide`.

    Gives the last frontier, its edges and its depth, and the edges read on the way. Edges are counted by
    samples, since they only steer the search, but only an empty frontier has none.
    """
    largest = min(workers.available, CORES, _LARGEST_TEAM)
    team = largest if edges >= _TEAM_EDGES else 1
    suited = (_TEAM_EDGES // 2, wide) if team > 1 else (0, wide if largest == 1 else _TEAM_EDGES)
    room = max(len(level), len(frontier))
    queues = allocate(2 * team * room, np.uint32).reshape(2, team, room)
    queues[depth & 1, 0, : len(frontier)] = frontier
    board = np.zeros((team, _ROW), np.int64)
    board[:, [_CLAIMED, _DONE]] = depth
    board[0, _report(depth) :][[_FOUND, _EDGES]] = len(frontier), edges

    ended = threading.Event()

    def member(number: int) -> None:
        # The longer the others keep it waiting, the likelier it is that they need its core.
        pause = 5e-5
        while not _work(number, out.offsets, out.columns, level, queues, board.ravel(), (max_hops, wide, *suited)):
            ended.wait(pause)
            pause *= 2
        ended.set()

    workers.map(member, range(team))
    depth = int(board[0, _DONE]) - _ENDED
    reports = board[:, _report(depth) :]
    found = [queue[:count] for queue, count in zip(queues[depth & 1], reports[:, _FOUND], strict=True)]
    return np.concatenate(found), int(reports[:, _EDGES].sum()), depth, int(reports[:, _SPENT].sum())


@kernel
def _report(depth: int) -> int:
    return _REPORTS + _REPORT * (depth & 1)


@kernel
def _work(member: int, offsets: Array, columns: Array, level: Array, queues: Array, board: Array, limits: Any) -> bool:
    """True once the run has ended, and False if the member has long been waiting for another's share."""
    team, spins = len(board) // _ROW, 0
    while spins < _SPINS:
        depth = 2 * _ENDED
        for share in range(team):
            depth = min(depth, load_shared(board, share * _ROW + _DONE))
        if depth >= _ENDED:
            return True
        spins += 1
        for turn in range(team):
            share = (member + turn) % team
            claim = share * _ROW + _CLAIMED
            if load_shared(board, claim) == depth and compare_and_swap(board, claim, depth, depth + 1):
                went_on = _take_share(share, depth, offsets, columns, level, queues, board, limits)
                store_shared(board, share * _ROW + _DONE, depth + 1 if went_on else _ENDED + depth)
                spins = 0
                break
    return False


@inlined
def _take_share(
    share: int, depth: int, offsets: Array, columns: Array, level: Array, queues: Array, board: Array, limits: Any
) -> bool:
    """Every share decides from the same reports, so all go on or all end."""
    max_hops, wide, fewest, most = limits
    team, size, edges, spent = len(board) // _ROW, 0, 0, 0
    for row in range(_report(depth), len(board), _ROW):
        size, edges, spent = size + board[row + _FOUND], edges + board[row + _EDGES], spent + board[row + _SPENT]
    if not size or depth >= max_hops or edges >= wide or spent >= _EDGES_BETWEEN_CHECKS:
        return False
    if spent >= _EDGES_BEFORE_CHANGE and not fewest <= edges < most:
        return False
    first, last, found, following = size * share // team, size * (share + 1) // team, 0, queues[~depth & 1, share]
    for source in range(team):
        count = board[source * _ROW + _report(depth) + _FOUND]
        vertices = queues[depth & 1, source][max(first, 0) : max(min(last, count), 0)]
        found = _expand(offsets, columns, level, vertices, depth + 1, following, found)
        first, last = first - count, last - count
    stride, ahead = min(found // _SAMPLES + 1, _LONGEST_STRIDE), min(found, 1)
    for sample in range(0, found, stride):
        ahead += stride * (offsets[following[sample] + 1] - offsets[following[sample]])
    report = share * _ROW + _report(depth + 1)
    board[report + _FOUND], board[report + _EDGES] = found, ahead
    board[report + _SPENT] = (spent + edges + size) * (share == 0)
    return True


@inlined
def _expand(offsets: Array, columns: Array, level: Array, vertices: Array, depth: int, out: Array, found: int) -> Any:
    """Members that race for a vertex give it the same level, and it is then only read twice."""
    size, back = uint64(len(vertices)), uint64(found)
    for position in range(min(size, uint64(_AHEAD))):
        _prefetch_row(offsets, columns, vertices[position])
    for position in range(size):
        if position + uint64(_AHEAD) < size:
            _prefetch_row(offsets, columns, vertices[position + uint64(_AHEAD)])
        for p in span(offsets, vertices[position]):
            vertex = columns[p]
            if level[vertex] < 0:
                level[vertex], out[back] = depth, vertex
                back += uint64(1)
                # For the next level. In a mesh, the vertices numbered beside this one tend to be its neighbours.
                prefetch(offsets, vertex)
                prefetch(offsets, vertex + 1)
                prefetch(level, vertex - 1)
                prefetch(level, vertex + 1)
    return int64(back)


@inlined
def _prefetch_row(offsets: Array, columns: Array, vertex: Any) -> None:
    """Both ends, since a search that moves up the numbering meets each new cache line at the end of a row."""
    prefetch(columns, offsets[vertex])
    prefetch(columns, offsets[uint64(vertex) + uint64(1)])
