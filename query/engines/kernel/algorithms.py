"""The fused kernels, as functions from the inputs of a Fused node to its value.

A graph comes with its vertices on both axes. Each imports its kernels only when it runs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.semirings import find_semiring
from gbstore.errors import DataError, show
from gbstore.kernels.arrays import Array
from gbstore.kernels.csr import Csr, dense_row, single_row, stack
from gbstore.kernels.matrix import Sparse
from gbstore.query.algorithms.pagerank import MOST_ROUNDS, NO_CONVERGENCE
from gbstore.query.algorithms.sssp import NEGATIVE_CYCLE
from gbstore.query.engines.base import CUPY, NUMBA
from gbstore.query.engines.kernel.elementwise import Elementwise
from gbstore.query.engines.kernel.products import multiply_indexes
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import UNIT, Space


def _searches(ops: Elementwise, graph: Index, starts: Index) -> Csr:
    return ops.backend.rows(ops.moved(starts, starts.rows, graph.rows).matrix)


def _per_vertex(graph: Index, values: Array, vertices: Index | None = None, labels: Space | None = None) -> Index:
    """The vector of all `vertices`, where it is at hand, saves numbering them again."""
    full = vertices and vertices.matrix.T.ready
    row = full.with_values(values) if full and full.size == full.width == len(values) else dense_row(values)
    return Index(Sparse.of(row).T, graph.rows, UNIT, labels)


def _as_keys(ops: Elementwise, positions: Array, space: Space) -> tuple[Array, Space | None]:
    if types.is_label(space.type):
        return positions.astype(np.int64), space
    return ops.keys_at(space, positions), None


def _named(ops: Elementwise, graph: Index, positions: Array, vertices: Index | None = None) -> Index:
    values, labels = _as_keys(ops, positions, graph.rows)
    return _per_vertex(graph, values, vertices, labels)


def bfs(ops: Elementwise, graph: Index, starts: Index, max_hops: int) -> Index:
    found = ops.backend.bfs(graph.matrix, _searches(ops, graph, starts), max_hops)
    return Index(Sparse.of(found), starts.rows, graph.rows)


def bfs_parents(ops: Elementwise, graph: Index, level: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.bfs import parents

    found = _searches(ops, graph, level)
    chosen = parents(ops.backend, graph.matrix, found.with_values(found.all_values()))
    values, labels = _as_keys(ops, chosen.values, graph.rows)
    return Index(Sparse.of(chosen.with_values(values)), level.rows, graph.rows, labels)


def sssp(ops: Elementwise, graph: Index, starts: Index, vertices: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.sssp import NegativeCycle, distances

    searches = _searches(ops, graph, starts)
    sources = [searches.columns[a:b] for a, b in zip(searches.offsets, searches.offsets[1:], strict=False)]
    ops.backend.rows(graph.matrix)
    try:
        rows = ops.backend.workers.map(lambda own: distances(ops.backend, graph.matrix, own), sources)
    except NegativeCycle as cycle:
        raise DataError(f"{NEGATIVE_CYCLE}; it passes through {show(graph.rows.key(cycle.args[0]))}") from None
    found = stack(rows) if rows else searches.with_values(graph.matrix.either.values[:0])
    return Index(Sparse.of(found), starts.rows, graph.rows)


def pagerank(
    ops: Elementwise,
    graph: Index,
    vertices: Index,
    teleport: Index | None = None,
    *,
    damping: float,
    tolerance: float,
    iterations: int | None,
) -> Index:
    from gbstore.kernels.cpu.algorithms.pagerank import ranks

    shares = np.full(1, 1 / max(len(graph.rows), 1))
    if teleport is not None:
        given, shares = _searches(ops, graph, teleport.T), np.zeros(len(graph.rows))
        shares[given.columns] = given.values
    limits = (tolerance, MOST_ROUNDS) if iterations is None else (0.0, iterations)
    rank, converged = ranks(ops.backend, graph.matrix, shares, float(damping), *limits)
    if iterations is None and not converged:
        raise DataError(NO_CONVERGENCE.format(steps=MOST_ROUNDS))
    return _per_vertex(graph, rank, vertices)


def wcc(ops: Elementwise, graph: Index, vertices: Index, directed: bool) -> Index:
    from gbstore.kernels.cpu.algorithms.components import weak

    return _named(ops, graph, weak(ops.backend, graph.matrix), vertices)


def scc(ops: Elementwise, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.components import strong

    return _named(ops, graph, strong(ops.backend, graph.matrix))


def msf(ops: Elementwise, upper: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.components import spanning_forest

    return upper.holding(spanning_forest(ops.backend, ops.backend.rows(upper.matrix)))


def triangles(ops: Elementwise, graph: Index, vertices: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.triangles import count

    return _per_vertex(graph, count(ops.backend, graph.matrix.either, per_vertex=True))


def triangle_count(ops: Elementwise, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.triangles import count

    return _scalar(count(ops.backend, graph.matrix.either, per_vertex=False))


def closed_wedges(ops: Elementwise, a: Index) -> Index:
    """Σ (A·Aᵀ)⟨A⟩ over plus_pair."""
    from gbstore.kernels.cpu.algorithms.triangles import is_strictly_triangular

    space = keys.unite(ops.session, a.rows, a.columns)
    a = ops.moved(a, space, space).pattern() if not (space.same(a.rows) and space.same(a.columns)) else a
    if is_strictly_triangular(a.matrix.either):
        whole = ops.backend.merge(ops.backend.rows(a.matrix), ops.backend.rows(a.matrix.T))[0]
        return triangle_count(ops, a.holding(whole.pattern()))
    pairs = find_semiring("plus_pair", {}).bind(types.INTEGER, types.INTEGER, None, None, None)
    total = sum(
        multiply_indexes(ops, a, a.T, a, False, pairs).each(lambda block: int(block.matrix.either.values.sum()))
    )
    return _scalar(np.array([total], np.int64))


def _scalar(total: Array) -> Index:
    # As the sum of no entries, a count of none is no value.
    return Index(Sparse.of(single_row(1, np.flatnonzero(total), total)), UNIT, UNIT)


def k_core(ops: Elementwise, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.cores import core_numbers

    return _per_vertex(graph, core_numbers(ops.backend, graph.matrix.either))


def betweenness(ops: Elementwise, graph: Index, sources: Index, scale: float) -> Index:
    from gbstore.kernels.cpu.algorithms.betweenness import centrality

    starts = _searches(ops, graph, sources.T).columns
    return _per_vertex(graph, scale * centrality(ops.backend, ops.backend.rows(graph.matrix), starts))


def louvain(ops: Elementwise, graph: Index, resolution: float, seed: int) -> Index:
    from gbstore.kernels.cpu.algorithms.louvain import communities

    return _named(ops, graph, communities(ops.backend, graph.matrix.either, float(resolution), seed))


class Kernel(NamedTuple):
    run: Callable[..., Index]
    # The module in kernels/cpu that it compiles.
    module: str


FUSED = {
    NUMBA: {
        "bfs": Kernel(bfs, "bfs"),
        "bfs_parents": Kernel(bfs_parents, "bfs"),
        "sssp": Kernel(sssp, "sssp"),
        "pagerank": Kernel(pagerank, "pagerank"),
        "wcc": Kernel(wcc, "components"),
        "scc": Kernel(scc, "components"),
        "msf": Kernel(msf, "components"),
        "triangles": Kernel(triangles, "triangles"),
        "triangle_count": Kernel(triangle_count, "triangles"),
        "closed_wedges": Kernel(closed_wedges, "triangles"),
        "k_core": Kernel(k_core, "cores"),
        "betweenness": Kernel(betweenness, "betweenness"),
        "louvain": Kernel(louvain, "louvain"),
    },
    CUPY: {"bfs": Kernel(bfs, "")},
}
