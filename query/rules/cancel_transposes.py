from gbstore.query.plan.nodes import Diagonal, Plan, Transpose
from gbstore.query.rules.context import Context


def cancel_transposes(node: Plan, context: Context) -> Plan:
    """(Aᵀ)ᵀ = A, and a diagonal matrix is its own transpose."""
    match node:
        case Transpose(Transpose(a)):
            return a
        case Transpose(Diagonal() as diagonal):
            return diagonal
    return node
