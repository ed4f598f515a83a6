"""Topological levels by Kahn's algorithm, and the cuts that a depth-first search finds (Hopcroft and Tarjan)."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import signed, span
from gbstore.kernels.csr import Csr


def topological_levels(graph: Csr) -> Array:
    """The longest path to each vertex, or -1 for one on or after a cycle."""
    waiting, level = np.bincount(graph.columns, minlength=graph.height), np.zeros(graph.height, np.int64)
    _release(graph.offsets, graph.columns, waiting, level, np.empty(graph.height, np.int64))
    return np.where(waiting > 0, -1, level)


@kernel
def _release(offsets: Array, columns: Array, waiting: Array, level: Array, queue: Array) -> None:
    head = tail = 0
    for vertex in range(len(level)):
        if not waiting[vertex]:
            queue[tail], tail = vertex, tail + 1
    while head < tail:
        vertex, head = queue[head], head + 1
        for p in span(offsets, vertex):
            waiting[columns[p]] -= 1
            if not waiting[columns[p]]:
                level[columns[p]], queue[tail], tail = level[vertex] + 1, columns[p], tail + 1


def cuts(graph: Csr) -> tuple[Array, Array]:
    """For a symmetric graph that may repeat an entry: whether each entry is a bridge, and each vertex a cut."""
    is_bridge, is_cut = np.zeros(graph.size, np.bool_), np.zeros(graph.height, np.bool_)
    _descend(graph.offsets, graph.columns, np.full((5, graph.height), -1), is_bridge, is_cut)
    return is_bridge, is_cut


@kernel
def _descend(offsets: Array, columns: Array, state: Array, is_bridge: Array, is_cut: Array) -> None:
    found, low, parent, following, back, clock = state[0], state[1], state[2], state[3], state[4], 0
    for root in range(len(found)):
        vertex, children = root if found[root] < 0 else -1, 0
        while vertex >= 0:
            if found[vertex] < 0:
                found[vertex], low[vertex], following[vertex], clock = clock, clock, offsets[vertex], clock + 1
            p, above = following[vertex], parent[vertex]
            if p < offsets[vertex + 1]:
                following[vertex], other = p + 1, signed(columns[p])
                if found[other] < 0:
                    parent[other], vertex = vertex, other
                elif other == above and back[vertex] < 0:
                    back[vertex] = p
                else:
                    low[vertex] = min(low[vertex], found[other])
                continue
            if above >= 0:
                low[above] = min(low[above], low[vertex])
                is_bridge[back[vertex]] = is_bridge[following[above] - 1] = low[vertex] > found[above]
                children += above == root
                is_cut[above] |= children > 1 if above == root else low[vertex] >= found[above]
            vertex = above
