from gbstore.query.plan.nodes import Filter, Map, Node, Plan, Product, Reduce, Reshape, Transpose
from gbstore.query.rules.context import Context


def fuse_product(node: Plan, context: Context) -> Plan:
    """A reduction, apply or keep takes each block of rows as the product makes it, so the product is never stored."""
    if isinstance(node, Map | Filter | Reduce):
        return node.changed(a=streamed(node.a, context.shared))
    return node


def streamed(a: Plan, shared: set[Node]) -> Plan:
    if a in shared:
        return a
    if isinstance(a, Transpose | Reshape):
        return a.changed(a=streamed(a.a, shared))
    return a.changed(streamed=True) if isinstance(a, Product) and a.shape.kind == "matrix" else a
