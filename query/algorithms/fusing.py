"""What the algorithms' kernels share. A kernel takes a Fused node's inputs as indexes, and gives its value.

A graph comes with its vertices on both axes. Each imports its compiled code only when it runs.
"""

from typing import Protocol

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import Array
from gbstore.kernels.backend import Backend
from gbstore.kernels.csr import Csr, dense_row, single_row
from gbstore.kernels.matrix import Sparse
from gbstore.storage.database.duck import Duck
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import UNIT, Space


class Operations(Protocol):
    """What an engine lends a kernel."""

    backend: Backend
    duck: Duck

    def moved(self, index: Index, rows: Space, columns: Space) -> Index: ...

    def occupied(self, x: Index) -> Space: ...

    def keys_at(self, space: Space, positions: Array) -> Array: ...


def on_vertices(ops: Operations, graph: Index, rows: Index) -> Csr:
    """The rows of a matrix, with its columns numbered as the graph's vertices are."""
    return ops.backend.rows(ops.moved(rows, rows.rows, graph.rows).matrix)


def per_vertex(graph: Index, values: Array, vertices: Index | None = None, labels: Space | None = None) -> Index:
    """The vector of all `vertices`, where it is at hand, saves numbering them again."""
    full = vertices and vertices.matrix.T.ready
    row = full.with_values(values) if full and full.size == full.width == len(values) else dense_row(values)
    return Index(Sparse.of(row).T, graph.rows, UNIT, labels)


def as_keys(ops: Operations, positions: Array, space: Space) -> tuple[Array, Space | None]:
    if types.is_label(space.type):
        return positions.astype(np.int64), space
    return ops.keys_at(space, positions), None


def named_by_vertex(ops: Operations, graph: Index, positions: Array, vertices: Index | None = None) -> Index:
    """A vector that gives each vertex the key of another."""
    values, labels = as_keys(ops, positions, graph.rows)
    return per_vertex(graph, values, vertices, labels)


def counted(total: Array) -> Index:
    """A scalar. As the sum of no entries, a count of none is no value."""
    return Index(Sparse.of(single_row(1, np.flatnonzero(total), total)), UNIT, UNIT)
