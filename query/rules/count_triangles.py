import numpy as np

from gbstore.algebra import types
from gbstore.algebra.semirings import find_semiring
from gbstore.query.algorithms.fusing import counted
from gbstore.query.algorithms.triangles import count_kernel
from gbstore.query.engines.kernel.products import multiply_indexes
from gbstore.query.engines.kernel.values import Aligner
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Kernel, Plan, Product, Reduce, Transpose
from gbstore.query.rules.context import Context
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index


def count_triangles(node: Plan, context: Context) -> Plan:
    """Σ (L·Lᵀ)⟨L⟩ over plus_pair counts triangles if L is strictly triangular, and then any order of vertices
    will do.
    """
    match node:
        case Reduce(Product(a, Transpose(b), semiring, mask, False), add, True) if a is b is mask:
            if (semiring.name, add.name, a.shape.kind) == ("plus_pair", "plus", "matrix"):
                return algebra.fused("closed_wedges", [a], node.shape, Kernel(_kernel, "triangles"), _closed_wedges)
    return node


def _closed_wedges(a: Plan) -> Plan:
    return algebra.total(algebra.product(a, a.T, "plus_pair", mask=a))


def _kernel(ops: Aligner, a: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.triangles import is_strictly_triangular

    space = keys.unite(ops.duck, a.rows, a.columns)
    a = ops.moved(a, space, space).pattern() if not (space.same(a.rows) and space.same(a.columns)) else a
    if is_strictly_triangular(a.matrix.either):
        whole = ops.backend.merge(ops.backend.rows(a.matrix), ops.backend.rows(a.matrix.T))[0]
        return count_kernel(ops, a.holding(whole.pattern()))
    pairs = find_semiring("plus_pair", {}).bind(types.INTEGER, types.INTEGER, None, None, None)
    blocks = multiply_indexes(ops, a, a.T, a, False, pairs)
    return counted(np.array([sum(blocks.each(lambda block: int(block.matrix.either.values.sum())))], np.int64))
