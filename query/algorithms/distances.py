"""Distances between given pairs: one search from each origin, under the pairs as a mask."""

import numpy as np

from gbstore.kernels.csr import Csr, stack
from gbstore.kernels.matrix import Sparse
from gbstore.query.algorithms.bfs import UNLIMITED, levels
from gbstore.query.algorithms.fusing import Operations
from gbstore.query.algorithms.sssp import distances as least_distances
from gbstore.query.algorithms.sssp import search_each
from gbstore.query.plan.algebra import (
    combine,
    fused,
    masked,
    on_axes,
    ones,
    output,
    reduce_rows,
)
from gbstore.query.plan.arguments import MatrixRows
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Diagonal,
    Kernel,
    Output,
    Plan,
    Restrict,
)
from gbstore.storage.index.building import Index

_MOST_ENTRIES, _SEARCHES_IN_A_WORD = 1 << 22, 64


def distances(g: GraphSource, pairs: MatrixRows, *, weight: str | None = None) -> Output:
    """For a table of origins and destinations, each `source, target` that a path joins, and its least `distance`.

    It counts hops, unless `weight` names a column of lengths.
    """
    wanted = combine(ones(pairs), "any")
    sources, targets = (
        g.among_vertices(reduce_rows(m, "any"), role) for m, role in ((wanted, "source"), (wanted.T, "target"))
    )
    wanted = Restrict(Restrict(wanted, sources).T, targets).T
    graph = g.links() if weight is None else g.weights(weight, "min", combined=False)
    shape, kernel = wanted.shape.holding(graph.shape.value), Kernel(_kernel, "bfs" if weight is None else "sssp")
    found = fused("distances", [graph, wanted, g.vertices], shape, kernel, _all_at_once, weighted=weight is not None)
    return output(["source", "target"], distance=found)


def _all_at_once(graph: Plan, wanted: Plan, vertices: Plan, weighted: bool) -> Plan:
    starts = Diagonal(on_axes(reduce_rows(wanted, "any"), vertices.shape))
    return masked(least_distances(graph, starts, vertices) if weighted else levels(graph, starts), wanted)


def _kernel(ops: Operations, graph: Index, wanted: Index, vertices: Index, weighted: bool) -> Index:
    """A few origins at a time, since a search has an entry for every vertex that it reaches."""
    backend, n = ops.backend, len(graph.rows)
    pairs = backend.rows(ops.moved(wanted, graph.rows, graph.rows).matrix)
    origins, blocks = (
        np.flatnonzero(pairs.degrees()),
        [pairs.take_rows(np.arange(0)).with_values(graph.matrix.either.values[:0])],
    )
    at_once = max(_MOST_ENTRIES // (n + 1), backend.workers.threads if weighted else _SEARCHES_IN_A_WORD)
    for first in range(0, len(origins), at_once):
        some = origins[first : first + at_once]
        starts = Csr(n, np.arange(len(some) + 1), some.astype(np.uint32), np.ones(1, np.int64))
        found = search_each(ops, graph, starts) if weighted else backend.bfs(graph.matrix, starts, UNLIMITED)
        places = backend.match(pairs.take_rows(some), found)
        blocks.append(found.take(places[places >= 0]))
    return Index(Sparse.of(stack(blocks)), graph.rows.take(origins), graph.rows)
