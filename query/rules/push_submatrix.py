from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Plan, Restrict, Transpose
from gbstore.query.rules.context import Context
from gbstore.query.rules.push_transpose import transposed


def push_submatrix(node: Plan, context: Context) -> Plan:
    """(AB)[I, J] = A[I, :] B[:, J]. Chosen rows or columns also pass through whatever works entry by entry."""
    if not isinstance(node, Restrict):
        return node
    columns = isinstance(node.a, Transpose)
    a, keys = transposed(node.a) if columns else node.a, node.keys

    def chosen(operand: Plan) -> Plan:
        return Restrict(transposed(operand), keys).T if columns else Restrict(operand, keys)

    if node.a in context.shared or a in context.shared:
        return node
    pushed: Plan
    match a:
        case nodes.Product():
            # A diagonal only scales, so the rows or columns are those of the other operand.
            scales = isinstance(a.b if columns else a.a, nodes.Diagonal)
            pushed = a.changed(b=chosen(a.b)) if columns != scales else a.changed(a=chosen(a.a))
        case nodes.Union() | nodes.Intersect():
            pushed = a.changed(a=chosen(a.a), b=chosen(a.b))
        case nodes.Map() | nodes.Filter() | nodes.Mask() | nodes.Reshape():
            pushed = a.changed(a=chosen(a.a))
        case nodes.Combine() if a.add:
            pushed = a.changed(a=chosen(a.a))
        case nodes.Reduce(whole=False) if not columns:
            pushed = a.changed(a=chosen(a.a))
        case nodes.Derived(nodes.Square(nodes.Combine() as combined)) | nodes.Square(nodes.Combine() as combined):
            pushed = combined.changed(a=chosen(combined.a))
        case nodes.Fused("bfs" | "sssp", (graph, starts, *rest)) if not columns:
            pushed = a.changed(inputs=(graph, chosen(starts), *rest))
        case _:
            return node
    return pushed.T if columns else pushed
