"""Random walks, as a matrix with a row for each walk and a column for each step."""

from math import inf

import numpy as np

from gbstore.algebra import types
from gbstore.errors import OperationalError
from gbstore.kernels.csr import Csr, offsets_of
from gbstore.kernels.matrix import Sparse
from gbstore.query.algorithms.fusing import Operations, as_keys
from gbstore.query.plan.algebra import (
    fused,
    output,
)
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Axis,
    Kernel,
    Output,
    Shape,
)
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import Space


def random_walks(
    g: GraphSource,
    length: int = 80,
    walks: int = 10,
    *,
    p: float = 1,
    q: float = 1,
    seed: int = 0,
    weight: str | None = None,
) -> Output:
    """`walks` walks from every vertex, each of up to `length` vertices, as `walk, step, vertex`, counted from 0.

    As in node2vec, a step back has the odds 1 / `p`, and one away from the last vertex's neighbours 1 / `q`.
    """
    require(length >= 1 and walks >= 1 and seed >= 0, "length and walks are at least 1, and seed is not negative")
    require(0 < p < inf and 0 < q < inf, "p and q are numbers above 0")
    edges = g.links() if weight is None else g.weights(weight, "plus", negative=False)
    shape, options = Shape(Axis(types.INTEGER), Axis(types.INTEGER), g.key_type), (length, walks, p, q, seed)
    return output(
        ["walk", "step"], vertex=fused("random_walks", [edges], shape, Kernel(_kernel, "walks"), options=options)
    )


def _kernel(ops: Operations, graph: Index, options: tuple[int, int, float, float, int]) -> Index:
    from gbstore.kernels.cpu.algorithms.walks import walked

    length, walks, p, q, seed = options
    count = walks * len(graph.rows)
    if count * length * 48 > ops.duck.environment.memory_limit:
        raise OperationalError(f"{count:,} walks of {length:,} vertices need more than the memory_limit")
    found = walked(ops.backend, ops.backend.rows(graph.matrix), count, length, p, q, seed)
    taken = found >= 0
    values, labels = as_keys(ops, found[taken], graph.rows)
    rows = Csr(length, offsets_of(taken.sum(axis=1)), np.nonzero(taken)[1].astype(np.uint32), values)
    return Index(
        Sparse.of(rows), Space(types.INTEGER, np.arange(count)), Space(types.INTEGER, np.arange(length)), labels
    )
