"""A maximum flow, by Dinic's algorithm."""

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import signed, span
from gbstore.kernels.csr import Csr


def net_flow(backend: Backend, capacity: Csr, source: int, target: int) -> Csr:
    """Along each entry, in a matrix that has the mirror image of every entry."""
    room, state = capacity.all_values().copy(), np.empty((3, capacity.height), np.int64)
    mirror = np.lexsort((capacity.row_ids(), capacity.columns))
    flow = np.zeros_like(room)
    while _phase(capacity.offsets, capacity.columns, mirror, room, flow, source, target, state):
        backend.workers.check()
    return capacity.with_values(flow)


@kernel
def _phase(
    offsets: Array, columns: Array, mirror: Array, room: Array, flow: Array, source: int, target: int, state: Array
) -> bool:
    """Fills every shortest path that has room. False if there is none."""
    level, following, path = state[0], state[1], state[2]
    for vertex in range(len(level)):
        level[vertex], following[vertex] = -1, offsets[vertex]
    level[source], path[0], head, tail = 0, source, 0, 1
    while head < tail:
        vertex, head = path[head], head + 1
        for p in span(offsets, vertex):
            if room[p] > 0 and level[columns[p]] < 0:
                level[columns[p]], path[tail], tail = level[vertex] + 1, columns[p], tail + 1
    depth = 0 if level[target] >= 0 else -1
    while depth >= 0:
        vertex = signed(columns[path[depth - 1]]) if depth else source
        if vertex == target:
            amount, narrowest = room[path[0]], 0
            for step in range(depth):
                if room[path[step]] < amount:
                    amount, narrowest = room[path[step]], step
            for step in range(depth):
                entry = path[step]
                room[entry], flow[entry] = room[entry] - amount, flow[entry] + amount
                room[mirror[entry]], flow[mirror[entry]] = room[mirror[entry]] + amount, -flow[entry]
            depth = narrowest
        elif following[vertex] == offsets[vertex + 1]:
            level[vertex], depth = -2, depth - 1
        elif room[following[vertex]] > 0 and level[columns[following[vertex]]] == depth + 1:
            path[depth], depth = following[vertex], depth + 1
        else:
            following[vertex] += 1
    return bool(level[target] >= 0)
