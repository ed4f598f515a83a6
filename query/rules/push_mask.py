from gbstore.query.plan.nodes import Filter, Intersect, Map, Mask, Plan, Product, Transpose
from gbstore.query.rules.context import Context
from gbstore.query.rules.push_transpose import transposed


def push_mask(node: Plan, context: Context) -> Plan:
    """(AB)⟨M⟩ is computed only under M. An element-wise product masks each operand by the other."""
    match node:
        case Mask(a, mask, complement) if _reaches_product(a, context):
            if isinstance(a, Product):
                return a.changed(mask=mask, complement=complement)
            mask = transposed(mask) if isinstance(a, Transpose) else mask
            return a.map(lambda child: push_mask(Mask(child, mask, complement), context))
        case Intersect(a, b) if _reaches_product(a, context) and not _has_product(b):
            return node.changed(a=push_mask(Mask(a, b), context))
        case Intersect(a, b) if _reaches_product(b, context) and not _has_product(a):
            return node.changed(b=push_mask(Mask(b, a), context))
    return node


def _reaches_product(a: Plan, context: Context) -> bool:
    if a in context.shared:
        return False
    if isinstance(a, Transpose | Map | Filter):
        return _reaches_product(a.a, context)
    return isinstance(a, Product) and a.mask is None


def _has_product(a: Plan) -> bool:
    return isinstance(a, Product) or (isinstance(a, Transpose | Map | Filter) and _has_product(a.a))
