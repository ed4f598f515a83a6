from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Product, Reduce, Transpose
from gbstore.query.rules.context import Context


def count_triangles(node: Plan, context: Context) -> Plan:
    """Σ (L·Lᵀ)⟨L⟩ over plus_pair counts triangles if L is strictly triangular, and then any order of vertices
    will do.
    """
    match node:
        case Reduce(Product(a, Transpose(b), semiring, mask, False), add, True) if a is b is mask:
            if (semiring.name, add.name, a.shape.kind) == ("plus_pair", "plus", "matrix"):
                return algebra.fused("closed_wedges", [a], node.shape, _closed_wedges)
    return node


def _closed_wedges(a: Plan) -> Plan:
    return algebra.total(algebra.product(a, a.T, "plus_pair", mask=a))
